"""The arrays that one panel draws, and its title."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.linalg.operators import Array
from xsv.plot.canvas.labels import choices, label_words
from xsv.plot.canvas.shading import (
    Scale,
    Shading,
    colour_bar,
    interior,
    isolines,
    scale_of,
    sign_lines,
)
from xsv.plot.canvas.style import label, plain, units
from xsv.plot.panels.snapshots import Pressures, Snapshot
from xsv.plot.panels.subjects import Subject


@dataclass(frozen=True, eq=False)
class Chart:
    """A `shaded` field over `contours` of the basic state, with a `wind`; each may be absent."""

    subject: Subject
    shaded: xr.DataArray | None
    scale: Scale | None = None
    contours: xr.DataArray | None = None
    wind: tuple[xr.DataArray, ...] = ()
    where: str = ""

    @classmethod
    def of(
        cls,
        subject: Subject,
        field: Any,
        pressures: Pressures,
        contours: str | bool,
        usual_contours: Sequence[str],
        wind: bool = False,
    ) -> Chart:
        """The fields of a subject. `contours=True` takes the first of the usual that there is."""
        snapshot, shaded, scale = subject.snapshot, subject.array, None
        if shaded is None and snapshot is not None and snapshot.states is not None:
            name = field or snapshot.usual
            shaded, scale = snapshot.shown(name, pressures), snapshot.scale(name)
        basic = xr.Dataset()
        if snapshot is not None and snapshot.basic is not None and (contours or wind):
            basic = snapshot.fields(pressures, of_basic=True).isel(_state=0)
        lines: xr.DataArray | None
        if isinstance(contours, str):
            lines = basic[one_of(contours, "contours", [str(each) for each in basic])]
        else:
            lines = next((basic[n] for n in usual_contours if contours and n in basic), None)
        return cls(subject, shaded, scale, lines, _wind(snapshot, basic, pressures) if wind else ())

    def cut(self, shown: Sequence[str], selection: Mapping[str, Any]) -> Chart:
        """The chart at one label of each dimension that is not shown: by default, the middle."""
        main = self.contours if self.shaded is None else self.shaded
        if main is None:
            return self

        def cut(array: Any) -> Any:
            if array is None:
                return None
            places = {
                dim: choices(array[dim], selection[dim])[0] if dim in selection else size // 2
                for dim, size in array.sizes.items()
                if dim not in shown
            }
            return array.isel(places)

        one = cut(main)
        labels = [
            one[dim] for dim in dict.fromkeys([*main.dims, "level", "sigma"]) if dim in one.coords
        ]
        labels = [_true(one, each) for each in labels if not each.ndim]
        return replace(
            self,
            shaded=cut(self.shaded),
            contours=cut(self.contours),
            wind=tuple(map(cut, self.wind)),
            where=", ".join(label_words(each).removeprefix("level ") for each in labels),
        )

    @property
    def span(self) -> Array:
        """The values that the colours must cover."""
        assert self.shaded is not None
        snapshot = self.subject.snapshot
        field = snapshot.model.fields.get(str(self.shaded.name)) if snapshot else None
        has_sheets = field is not None and field.has_sheets
        return interior(self.shaded.values) if has_sheets else self.shaded.values

    @property
    def quantity(self) -> str:
        """The name and units of what is shaded."""
        if self.shaded is None:
            return ""
        return label({"long_name": self.shaded.name or "values", **self.shaded.attrs})

    @property
    def title(self) -> str:
        """What is shown and where, and on a second line when."""
        what = " at ".join(filter(None, [self.quantity, self.where if self.quantity else ""]))
        first = ": ".join(
            filter(None, [plain(self.subject.heading), "" if self.subject.has_own_title else what])
        )
        return "\n".join(filter(None, [first, ", ".join(self.subject.notes)]))

    def draw(
        self,
        ax: Any,
        sample: Any,
        shading: Shading,
        *,
        bar: bool = True,
        span: Any = None,
        interval: float | None = None,
    ) -> float | None:
        """Shade and contour the chart; `sample` gives the x, y and values of an array.

        It returns the `interval` of the contours, with which another panel may be drawn.
        """
        filled, key = None, [f"{self.quantity} {self.subject.measure}".rstrip()]
        if self.shaded is not None:
            if not np.isfinite((grid := sample(self.shaded))[2]).any():
                raise InputError(
                    f"{self.shaded.name} has no value in the figure: it lies below the ground, "
                    "beyond the model's levels or outside the extent"
                )
            scale = self.scale or scale_of(self.shaded.values.astype(float))
            if span is None and self.span.size < self.shaded.size:
                span = self.span
            filled = shading.fill(ax, grid, scale, span=span)
            if scale == "signed" and self.contours is None:
                sign_lines(ax, grid, filled)
        if self.contours is not None and (
            interval := isolines(ax, sample(self.contours), interval)
        ):
            level = self.contours.coords.get("level")
            place = f" at {level.item():g} hPa" if level is not None and not level.ndim else ""
            name, unit = plain(self.contours.attrs["long_name"]), units(self.contours.attrs)
            key.append(f"contours: {name}{place}, every {interval:g} {unit}".rstrip())
        if bar and filled is not None:
            text = "\n".join(key)
            colour_bar(ax, filled, text, location="bottom", shrink=0.8, aspect=35)
        elif bar and key[1:]:
            ax.annotate(
                key[1], (0.5, 0), (0, -18), "axes fraction", "offset points", ha="center", va="top"
            )
        ax.set_title(self.title, loc="left", fontsize=10, pad=12)
        return interval


def _true(field: xr.DataArray, place: xr.DataArray) -> xr.DataArray:
    """Where a field really holds, if that is off the grid."""
    return field.coords.get(f"{field.name}_{place.name}", place).rename(place.name)


def _wind(
    snapshot: Snapshot | None, basic: xr.Dataset, pressures: Pressures
) -> tuple[xr.DataArray, ...]:
    """The wind of a single perturbation, or else that of the basic state."""
    fields = basic
    if snapshot is not None and snapshot.states is not None and not snapshot.is_spread:
        fields = snapshot.fields(pressures).isel(_state=0)
    if "u" not in fields or "v" not in fields:
        raise InputError("wind=True needs a flow, or a result with one, whose model has u and v")
    return fields["u"], fields["v"]
