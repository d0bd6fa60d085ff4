"""The rows of dropsondes that must not count towards a gain or an analysis.

A row is spare for one of two reasons. It repeats an earlier row, because a sonde was read twice and
joined. Or it is at a level that the model does not ask for: the reader of dropsonde files knows no
model, so by default it takes the levels of all models, and each model uses those at which it would
plan a sonde. A plan that is flown exactly then scores as planned.
"""

import numpy as np
import pandas as pd
import scipy

from xsv.errors import warn
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.networks.columns import Columns
from xsv.labelled.networks.positions import in_usual_units, usual_column
from xsv.labelled.space import geometry
from xsv.linalg.operators import Array
from xsv.models.observing import Observer

DROPSONDE_LEVELS = np.array([200.0, 250, 300, 400, 500, 700, 800, 850, 925])
"""In hPa: the levels of the default soundings of the sphere and of the primitive equations."""

THINNING = "thinning"
BY_MODEL = "by model"
"""The column `THINNING` has this text in the rows whose levels the user did not choose."""

SAME_PLACE = 0.01
"""In degrees: how far two copies of one sonde may differ, as after another quality control."""
_SAME_MOMENT = 10.0
"""Likewise, in seconds."""
_MOST_NAMES = 4


def spare_rows(observer: Observer, table: Columns, batch: Array, title: str) -> Array:
    """Which rows of a table are spare. `batch` numbers the network of each row."""
    return _repeats(table, batch, title) | _at_other_levels(observer, table, title)


def sondes_in_words(table: Columns, rows: Array) -> str:
    """The sondes of some rows, such as " (from the sondes 'D1', 'D2')", or "" if they have none."""
    if "sonde" not in table:
        return ""
    names = [name for name in dict.fromkeys(_texts(table["sonde"][rows]).tolist()) if name]
    if not names:
        return ""
    words = listed(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        words += f" and {len(names) - _MOST_NAMES} more"
    return f" (from {words})"


def _texts(column: Array) -> Array:
    """A column as text, with "" where `xr.concat` left NaN for the networks that lack it."""
    return np.where(pd.isna(column), "", column.astype(str))


def _repeats(table: Columns, batch: Array, title: str) -> Array:
    """Which rows repeat what the same sonde observed in an earlier row of the same network."""
    is_repeat = np.zeros(len(batch), bool)
    if not {"sonde_id", "lat", "lon"} <= table.keys():
        return is_repeat
    sonde_ids = _texts(table["sonde_id"])
    rows = np.flatnonzero(sonde_ids != "")

    # Each row becomes a point, scaled so that two copies differ by less than 1 along every axis.
    labels = [batch, sonde_ids, table["variable"], table.get("level", batch)]
    axes = [2.0 * pd.factorize(label[rows])[0] for label in labels]
    axes += [table[name][rows].astype(float) / SAME_PLACE for name in ("lat", "lon")]
    if "time" in table and table["time"].dtype.kind in "Mm":
        elapsed = table["time"][rows] - table["time"][rows[:1]]
        axes.append(elapsed / np.timedelta64(1, "s") / _SAME_MOMENT)
    points = np.nan_to_num(np.column_stack(axes))
    pairs = scipy.spatial.KDTree(points).query_pairs(1, p=np.inf, output_type="ndarray")

    is_repeat[rows[pairs.max(axis=1)]] = True
    if is_repeat.any():
        warn(
            f"{is_repeat.sum()} observations of {title}{sondes_in_words(table, is_repeat)} repeat "
            "earlier ones of the same sonde, and count only once; read all the files in one call"
        )
    return is_repeat


def _at_other_levels(observer: Observer, table: Columns, title: str) -> Array:
    """Which rows leave the choice of levels to the model, and are at none of its levels."""
    vertical = geometry.sounding_axis(observer)
    has_pressures = vertical is not None and usual_column(vertical) == "level"
    if vertical is None or not has_pressures or not {THINNING, "level"} <= table.keys():
        return np.zeros(len(table["error"]), bool)

    planned = in_usual_units(vertical, vertical.values)
    nearest = DROPSONDE_LEVELS[abs(planned[:, None] - DROPSONDE_LEVELS).argmin(axis=1)]
    is_offered = (_texts(table[THINNING]) == BY_MODEL) & np.isin(table["level"], DROPSONDE_LEVELS)
    is_other = is_offered & ~np.isin(table["level"], nearest)

    remedy = f"read them with levels={planned.round(2).tolist()}, or with the levels that you want"
    if is_offered.any() and is_other[is_offered].all():
        warn(f"the sondes of {title} have none of this model's levels, and are left out; {remedy}")
    elif is_offered.any() and not np.allclose(nearest, planned):
        warn(
            f"the sondes of {title} lack some of this model's levels, so the nearest that they "
            f"have are used, and they will not score quite as planned; {remedy}"
        )
    return is_other
