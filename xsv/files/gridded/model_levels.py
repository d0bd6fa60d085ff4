"""Model levels, which follow the ground: their pressures, from the formula that a file states.

Each formula that xsv reads comes to p = A + B pₛ, where pₛ is the surface pressure and A and B are
numbers for each level. A model level is labelled by its nominal pressure, which is the pressure
that it has where pₛ is 1000 hPa. Files can then be joined level by level, as on pressure levels.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.levels import HIGHEST_PRESSURE, as_labels, outside_analysis
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import conversion
from xsv.labelled.space.grid import finite_values
from xsv.linalg.operators import Array

NOMINAL_SURFACE = 1000.0
"""In hPa: the surface pressure at which a model level has its nominal pressure."""

_HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
_SIGMA = "atmosphere_sigma_coordinate"
_PRESSURE_TERMS = ("ap", "p0", "ptop")
_REMEDY = "or interpolate it to pressure levels first, as `cdo ml2pl` does"


@dataclass(frozen=True, eq=False)
class ModelLevels:
    """Levels whose pressures in hPa are `offset + share * surface_pressure`.

    The methods that interpolate need the levels from the top down, as `joined` leaves them.
    """

    offset: Array
    share: Array

    @classmethod
    def joined(cls, sets: Iterable[ModelLevels], name: object) -> ModelLevels:
        """The levels that the sources of one variable have between them, from the top down."""
        offsets, shares = zip(*((levels.offset, levels.share) for levels in sets), strict=True)
        every = cls(np.concatenate(offsets), np.concatenate(shares))
        _, first, repeats = np.unique(every.labels, return_index=True, return_inverse=True)
        distinct = every.at_indices(first)
        if not np.allclose(distinct.share[repeats], every.share, atol=1e-5):
            raise InputError(f"the sources of {name!r} have different model levels; keep one set")
        return distinct

    @property
    def labels(self) -> Array:
        """The nominal pressures."""
        return as_labels(self.pressures(NOMINAL_SURFACE))

    def pressures(self, surface_pressure: float) -> Array:
        """The pressure of each level in one column."""
        return self.offset + self.share * surface_pressure

    def at_indices(self, indices: Array | slice) -> ModelLevels:
        """Some of the levels."""
        return ModelLevels(self.offset[indices], self.share[indices])

    def require_in_order(self, surface_pressure: Array, name: object) -> None:
        """Refuse levels that cross, as they do if a term of their formula has the wrong units."""
        for extreme in (surface_pressure.min(), surface_pressure.max()):
            if (np.diff(self.pressures(extreme)) <= 0).any():
                raise InputError(
                    f"the model levels of {name!r} cross where the surface pressure is "
                    f"{extreme:.0f} hPa; correct the terms of their formula, or the terms' units"
                )

    def around(self, wanted: Sequence[float], surface_pressure: Array) -> ModelLevels:
        """The levels that are needed to interpolate to some pressures, in any of the columns.

        A pressure may lie below the lowest level over mountains. It is refused if it does so in
        most columns, or lies above the top level in any.
        """
        over_lowest_ground = self.pressures(surface_pressure.max())
        over_highest_ground = self.pressures(surface_pressure.min())
        top = over_lowest_ground[0]
        bottom = self.pressures(float(np.median(surface_pressure)))[-1]
        for pressure in wanted:
            if not top <= pressure <= bottom:
                raise outside_analysis(pressure, float(f"{top:.4g}"), float(f"{bottom:.4g}"))
        # From the last level that is above them all everywhere, to the first that is below.
        first = np.searchsorted(over_lowest_ground, min(wanted)) - 1
        last = np.searchsorted(over_highest_ground, max(wanted), side="right")
        return self.at_indices(slice(max(first, 0), last + 1))

    def up_to_sigma(self, sigma: float, surface_pressure: Array) -> ModelLevels:
        """The levels that are needed to interpolate to any σ = p/pₛ from the ground up to one."""
        # A level lies at its largest σ over the highest ground.
        lowest_pressure = surface_pressure.min()
        sigmas = self.pressures(lowest_pressure) / lowest_pressure
        first = np.searchsorted(sigmas, sigma) - 1
        return self.at_indices(slice(max(first, 0), None))

    def with_labels(self, labels: Array) -> ModelLevels:
        """The levels that have some nominal pressures."""
        return self.at_indices(np.isin(self.labels, labels))

    def interpolated(
        self, values: Array, surface_pressure: Array, pressure: Array | float
    ) -> Array:
        """A field by (..., level, lat, lon) at one pressure in each column, linearly in ln p.

        The surface pressure, the wanted pressure and the result are by (..., 1, lat, lon). Beyond
        its outermost levels a column keeps the values that it has there.
        """

        def pressure_of(level: Array) -> Array:
            return self.offset[level] + self.share[level] * surface_pressure

        upper = np.zeros(surface_pressure.shape, int)
        lower = np.full(surface_pressure.shape, len(self.offset) - 1)
        pressure = np.clip(pressure, pressure_of(upper), pressure_of(lower))
        # Bisect all the columns at once, until `upper` and `lower` are neighbouring levels.
        while (lower - upper).max() > 1:
            middle = (upper + lower) // 2
            is_above = pressure_of(middle) <= pressure
            upper = np.where(is_above, middle, upper)
            lower = np.where(is_above, lower, middle)

        upper_pressure = pressure_of(upper)
        weight = np.log(pressure / upper_pressure) / np.log(pressure_of(lower) / upper_pressure)
        upper_values = np.take_along_axis(values, upper, axis=-3)
        lower_values = np.take_along_axis(values, lower, axis=-3)
        return upper_values + weight * (lower_values - upper_values)


@dataclass(frozen=True, eq=False)
class Formula:
    """What a file says of its model levels: their A and B, and the name of its surface pressure."""

    levels: ModelLevels
    surface_pressure: str


def read_formula(field: xr.DataArray, level: xr.DataArray, ds: xr.Dataset) -> Formula:
    """The formula of a field's vertical coordinate, whose terms are variables of a Dataset."""
    subject = f"{field.name!r} is on model levels"
    kind = str(level.attrs.get("standard_name", "")).strip()
    if level.ndim > 1 or not _formula_terms(level):
        raise InputError(
            f"{subject}, but {level.name!r} has no formula_terms that give their pressures; add "
            f"those as CF describes, {_REMEDY}"
        )
    if kind not in (_HYBRID, _SIGMA):
        raise InputError(
            f"{subject}, but the standard name of {level.name!r} is {kind or None!r}; only the "
            f"formulas {_HYBRID!r} and {_SIGMA!r} are read, so correct the name, {_REMEDY}"
        )

    names = _formula_terms(level)
    needed = _needed_terms(kind, names)
    if unnamed := [term for term in (*needed, "ps") if term not in names]:
        raise InputError(
            f"{subject}, but the formula_terms of {level.name!r} lack {listed(unnamed)}; "
            f"complete them, {_REMEDY}"
        )
    if absent := [names[term] for term in needed if names[term] not in ds.variables]:
        raise InputError(
            f"{subject}, but the formula of {level.name!r} needs {listed(absent)}, which its "
            f"source lacks; keep every term of the formula with the field, {_REMEDY}"
        )

    levels = _decoded(kind, {term: _term(term, ds[names[term]], level) for term in needed})
    nominal = levels.pressures(NOMINAL_SURFACE)
    if not (nominal.min() > 0 and nominal.max() <= 1.001 * NOMINAL_SURFACE):
        raise InputError(
            f"the model levels of {field.name!r} come to {nominal.min():g} to {nominal.max():g} "
            f"hPa above ground at {NOMINAL_SURFACE:g} hPa, which is implausible; correct "
            f"{listed(names[term] for term in needed)} or their units"
        )
    return Formula(levels, names["ps"])


def with_formulas_as_stored(ds: xr.Dataset) -> xr.Dataset:
    """A Dataset whose `formula_terms` are attributes, and name data variables.

    Opening a file with `decode_coords="all"` moves that attribute to the encoding, and makes the
    terms coordinates. As coordinates they would pass for labels, or for the level, of every field.
    """
    for name in list(ds.coords):
        if name not in ds.coords:  # it is a term of an earlier coordinate's formula
            continue
        coordinate = ds.variables[name]
        if "formula_terms" in coordinate.encoding:
            coordinate = coordinate.copy(deep=False)
            coordinate.attrs["formula_terms"] = coordinate.encoding.pop("formula_terms")
            ds = ds.assign_coords({name: coordinate})
        if "formula_terms" in coordinate.attrs:
            terms = set(_formula_terms(ds[name]).values()) - {name}
            ds = ds.reset_coords(terms & (set(ds.coords) - set(ds.xindexes)))
    return ds


def _formula_terms(level: xr.DataArray) -> dict[str, str]:
    """For each term of a coordinate's formula, in lower case, the name of its variable."""
    if "formula_terms" not in level.attrs:
        return {}
    try:
        return {term.lower(): name for term, name in level.cf.formula_terms.items()}
    except (ValueError, TypeError):  # the attribute is no list of "term: variable"
        return {}


def _needed_terms(kind: str, names: dict[str, str]) -> tuple[str, ...]:
    """The terms, other than the surface pressure, of the form of the formula that a file uses."""
    if kind == _SIGMA:
        return ("sigma", "ptop") if "ptop" in names else ("sigma",)
    if "ap" in names:
        return ("ap", "b")
    return ("a", "b", "p0")


def _term(term: str, variable: xr.DataArray, level: xr.DataArray) -> Array:
    """The value of a term of the formula at each level, in hPa if the term is a pressure."""
    what = f"the term {variable.name!r} of the formula of {level.name!r}"
    # Joining files along time repeats the terms for every date.
    other_dims = [dim for dim in variable.dims if dim not in level.dims]
    copies = finite_values(variable.transpose(*other_dims, ...), what)
    values = copies[(0,) * len(other_dims)]
    if (copies != values).any():
        raise InputError(f"{what} must vary only with the level, not along {listed(other_dims)}")
    if term in _PRESSURE_TERMS:
        values = values * _to_hectopascals(term, variable, float(values.max()), what)
    return np.broadcast_to(values, (level.size,))


def _to_hectopascals(term: str, variable: xr.DataArray, largest: float, what: str) -> float:
    """The factor for a term that is a pressure. Without units, its size must settle them."""
    stated = conversion(variable, "hPa")
    if stated is not None:
        return stated
    if largest > HIGHEST_PRESSURE:
        return 0.01
    is_reference_in_hectopascals = term == "p0" and largest >= NOMINAL_SURFACE
    if is_reference_in_hectopascals or largest == 0:
        return 1.0
    raise InputError(f"{what} has no units, and could be in Pa or in hPa; give it its units")


def _decoded(kind: str, terms: dict[str, Array]) -> ModelLevels:
    """A and B, from the pressures that cf-xarray finds for a surface pressure of 0 and of 1.

    The formulas are linear in the surface pressure, so two columns tell all. Decoding the user's
    own Dataset would load the surface pressure of every date, and make a pressure for every point.
    """
    count = len(next(iter(terms.values())))
    if kind == _SIGMA:  # CF lets a file leave out a top at zero, but cf-xarray does not
        terms = {"ptop": np.zeros(count)} | terms
    variables = {term: ("level", values) for term, values in terms.items()}
    variables["ps"] = ("column", np.array([0.0, 1.0]))
    formula = " ".join(f"{term}: {term}" for term in variables)
    attrs = {"standard_name": kind, "formula_terms": formula}
    two_columns = xr.Dataset(variables, {"level": ("level", np.arange(count), attrs)})
    two_columns.cf.decode_vertical_coords(outnames={"level": "pressure"})
    at_zero, at_one = two_columns["pressure"].transpose("column", "level").values
    return ModelLevels(offset=at_zero, share=at_one - at_zero)
