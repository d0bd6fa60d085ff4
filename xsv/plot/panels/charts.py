"""The chart of a panel: the arrays that it draws, and its title."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.linalg.operators import Array
from xsv.plot.canvas.shading import Scale
from xsv.plot.canvas.style import escaped, label, units
from xsv.plot.panels.labels import chosen_indices, label_words
from xsv.plot.panels.snapshots import Pressures, Snapshot
from xsv.plot.panels.subjects import Subject

LEVEL_OPTIONS = ("level", "sigma")
"""The options by which the user chooses a pressure, or a level of the primitive equations."""


class Cut(NamedTuple):
    """Where a chart cuts through a dimension that it does not show.

    Some fields hold between the levels of their grid. Then the label is the true position, and
    `is_off_grid` is set.
    """

    label: xr.DataArray
    is_off_grid: bool


@dataclass(frozen=True, eq=False)
class Chart:
    """A shaded field over contours of the basic state, with wind arrows. Each may be absent.

    A chart with no `scale` takes the one that suits the values of its shaded field.
    """

    subject: Subject
    shaded: xr.DataArray | None
    scale: Scale | None = None
    contours: xr.DataArray | None = None
    wind: tuple[xr.DataArray, ...] = ()
    cuts: tuple[Cut, ...] = ()

    @classmethod
    def of(
        cls,
        subject: Subject,
        field: Any,
        pressures: Pressures,
        contours: str | bool,
        default_contours: Sequence[str],
        wind: bool = False,
    ) -> Chart:
        """The fields of a subject, for the user's options `field`, `contours` and `wind`.

        With `contours=True`, the first of the `default_contours` that the model has is drawn.
        """
        snapshot, shaded, scale = subject.snapshot, subject.array, None
        if shaded is None and snapshot is not None and snapshot.states is not None:
            name = field or snapshot.default_field
            shaded, scale = snapshot.shaded(name, pressures), snapshot.scale(name)
        basic = xr.Dataset()
        if snapshot is not None and snapshot.basic is not None and (contours or wind):
            basic = snapshot.basic_fields(pressures)
        contoured = _contoured_field(basic, contours, default_contours)
        components = _wind_components(snapshot, basic, pressures) if wind else ()
        return cls(subject, shaded, scale, contoured, components)

    def changed(self, change: Callable[[xr.DataArray], xr.DataArray]) -> Chart:
        """The chart with one change made to each of its arrays."""
        return replace(
            self,
            shaded=None if self.shaded is None else change(self.shaded),
            contours=None if self.contours is None else change(self.contours),
            wind=tuple(map(change, self.wind)),
        )

    def cut(self, shown_dims: Collection[str], selection: Mapping[str, Any]) -> Chart:
        """The chart at one label of each dimension that is not shown; by default the middle one."""
        main = self.contours if self.shaded is None else self.shaded
        if main is None:
            return self

        def cut_array(array: xr.DataArray) -> xr.DataArray:
            indices = {}
            for dim, size in array.sizes.items():
                if dim in shown_dims:
                    continue
                if dim in selection:
                    indices[dim] = chosen_indices(array[dim], selection[str(dim)])[0]
                else:
                    indices[dim] = size // 2
            return array.isel(indices)

        # The title also gives a level that the user had selected before calling the figure.
        names = dict.fromkeys([*map(str, main.dims), *LEVEL_OPTIONS])
        cuts = _cuts(cut_array(main), names)
        return replace(self.changed(cut_array), cuts=cuts)

    @property
    def span(self) -> Array:
        """The values that the colours must cover."""
        assert self.shaded is not None
        values, snapshot = self.shaded.values, self.subject.snapshot
        field = snapshot.model.fields.get(str(self.shaded.name)) if snapshot else None
        if field is None or not field.has_sheets:
            return values
        # The sheets of potential vorticity on the lids grow with the resolution, and would leave
        # the rest one colour. So they are left out, unless there is nothing else.
        interior = values[1:-1]
        has_interior = np.abs(interior).max(initial=0) > 1e-6 * np.abs(values).max()
        return interior if has_interior else values

    @property
    def quantity(self) -> str:
        """The name and the units of the shaded field."""
        if self.shaded is None:
            return ""
        return label({"long_name": self.shaded.name or "values", **self.shaded.attrs})

    @property
    def title(self) -> str:
        """The title of a map or a section: what is shown and where, and below that the notes."""
        what = ""
        if self.quantity and not self.subject.has_own_title:
            what = _joined(" at ", self.quantity, self.level_words)
        first_line = _joined(": ", escaped(self.subject.heading), what)
        return _joined("\n", first_line, ", ".join(self.subject.notes))

    @property
    def short_title(self) -> str:
        """The title on plain axes: a single line, which leaves the quantity to the colour bar."""
        where = [escaped(_short_words(cut)) for cut in self.cuts]
        return ", ".join([self.subject.heading, *where, *self.subject.notes])

    @property
    def colour_words(self) -> str:
        """What the colour bar says of the shaded field."""
        return _joined(" ", self.quantity, self.subject.measure)

    @property
    def level_words(self) -> str:
        """Where the chart is cut, such as "500 hPa"."""
        return ", ".join(label_words(cut.label).removeprefix("level ") for cut in self.cuts)

    def contour_words(self, interval: float | None) -> str:
        """What the contours are, given their interval. With no interval there are no contours."""
        if self.contours is None or not interval:
            return ""
        name = escaped(self.contours.attrs["long_name"])
        level = self.contours.coords.get("level")
        if level is not None and not level.ndim:
            name += f" at {level.item():g} hPa"
        return f"contours: {name}, every {interval:g} {units(self.contours.attrs)}".rstrip()


def true_positions_along(array: xr.DataArray, dim: str) -> xr.DataArray:
    """Where along a dimension the values of a field really hold, which may be off its grid."""
    return array.coords.get(f"{array.name}_{dim}", array[dim])


def _cuts(array: xr.DataArray, names: Collection[str]) -> tuple[Cut, ...]:
    """Where an array lies along those of some dimensions that it has been cut through."""
    cuts = []
    for name in names:
        if name in array.coords and not array[name].ndim:
            position = true_positions_along(array, name)
            cuts.append(Cut(position.rename(name), is_off_grid=position.name != name))
    return tuple(cuts)


def _short_words(cut: Cut) -> str:
    """A cut in a few characters, such as "500 hPa" or "sigma 0.45"."""
    value = cut.label.item()
    if cut.is_off_grid:
        value = round(value)
    text = value if isinstance(value, str) else f"{value:.4g}"
    unit = cut.label.attrs.get("units", "1")
    return f"{cut.label.name} {text}" if unit == "1" else f"{text} {unit}"


def _contoured_field(
    basic: xr.Dataset, contours: str | bool, defaults: Sequence[str]
) -> xr.DataArray | None:
    if isinstance(contours, str):
        return basic[one_of(contours, "contours", list(map(str, basic)))]
    if not contours:
        return None
    return next((basic[name] for name in defaults if name in basic), None)


def _wind_components(
    snapshot: Snapshot | None, basic: xr.Dataset, pressures: Pressures
) -> tuple[xr.DataArray, ...]:
    """The wind of the state that is shaded, if there is just one, or else of the basic state."""
    fields = basic
    if snapshot is not None and snapshot.states is not None and not snapshot.is_spread:
        fields = snapshot.state_fields(pressures)
    if "u" not in fields or "v" not in fields:
        raise InputError("wind=True needs a flow, or a result with one, whose model has u and v")
    return fields["u"], fields["v"]


def _joined(separator: str, *texts: str) -> str:
    """Some texts joined, leaving out the empty ones."""
    return separator.join(text for text in texts if text)
