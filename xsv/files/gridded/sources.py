"""The open files and Datasets of an analysis, and finding a quantity in them."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NoReturn

import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError
from xsv.files.gridded.global_grid import on_globe
from xsv.files.gridded.model_levels import with_formulas_as_stored
from xsv.files.gridded.names import (
    COORDINATES,
    RULES,
    Overrides,
    coordinate_candidates,
    meaning_of,
    only_candidate,
    unrecognised,
    vague_candidates,
    variable_candidates,
)
from xsv.files.gridded.selecting import Selection
from xsv.files.opening.datasets import open_gridded, require_whole_sources
from xsv.files.opening.grib import UNUSABLE, WATER
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.units import without_pint

Analysis = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]

Where = Literal["aloft", "surface", "anywhere"]
"""Where a variable is sought: on levels in the atmosphere, without levels, or either."""

_NEAR_GROUND_WORDS = {"m", "meters", "metres", "height", "sigma_level"}


class Holding(NamedTuple):
    """A variable, and the Dataset that holds it."""

    array: xr.DataArray
    ds: xr.Dataset


@dataclass(frozen=True)
class Sources:
    """The Datasets of an analysis, with the user's arguments `names` and `select`."""

    datasets: list[xr.Dataset]
    overrides: Overrides
    selection: Selection

    def holdings(self, quantity: str, where: Where) -> list[Holding]:
        """A quantity, such as "u", from each Dataset that has it. No values are loaded."""
        holdings = []
        for ds in self.datasets:
            for variables in _places_to_look(ds, where, self.overrides):
                candidates = variable_candidates(ds, variables, quantity, self.overrides)
                if candidates:
                    holdings.append(Holding(ds[only_candidate(candidates, quantity)], ds))
                    break
        if holdings or where == "aloft":
            return holdings
        return [
            Holding(ds[name], ds)
            for ds in self.datasets
            for name in vague_candidates(ds, quantity, self.overrides)
        ]

    def arrays(self, quantity: str, where: Where) -> list[xr.DataArray]:
        """The variables of `holdings`, without their Datasets."""
        return [holding.array for holding in self.holdings(quantity, where)]

    def variable_names(self) -> list[Hashable]:
        """The names of the data variables in all the Datasets."""
        return [name for ds in self.datasets for name in ds]

    def refuse_absent(self, quantity: str) -> NoReturn:
        """Say why a quantity was not found aloft, and offer only a remedy that could help."""
        for ds in self.datasets:
            reason = ds.attrs.get(UNUSABLE, {}).get(quantity)  # the reader of GRIB left it out
            if reason:
                raise InputError(reason)

        meaning = meaning_of(quantity)
        without_levels = self.arrays(quantity, "anywhere")
        if without_levels:
            field = without_levels[0]
            on_globe(field, self.overrides)  # a wrong grid is the greater fault, so it comes first
            remedy = "give a file that has"
            if field.ndim > 2:
                remedy += ", or name them with names={'level': ...}"
            raise InputError(
                f"the {meaning} {field.name!r} has no pressure levels among "
                f"{listed(field.coords)}; {remedy}"
            )

        names = listed(dict.fromkeys(self.variable_names()))
        if self._has_unrecognised_fields() and quantity not in self.overrides:
            raise unrecognised(quantity, names)
        if quantity in self.overrides:
            meaning += f" called {self.overrides[quantity]!r}"
        raise InputError(
            f"found no {meaning} among {names}; add a file that has it on pressure levels"
        )

    def _has_unrecognised_fields(self) -> bool:
        """Whether some variable that is large enough to have levels matches no rule."""
        large = {name for ds in self.datasets for name, array in ds.items() if array.ndim > 2}
        known = {array.name for quantity in RULES for array in self.arrays(quantity, "anywhere")}
        return bool(large - known)


@contextmanager
def opened(
    analysis: Analysis,
    overrides: Overrides,
    selection: Selection,
    *,
    with_mass: bool = False,
    with_water: bool = False,
) -> Iterator[Sources]:
    """The sources of an analysis, whose files stay open within the `with` block.

    Of a GRIB file only the winds are opened. `with_mass` adds the temperature, the geopotential
    and the fields at the ground, and `with_water` adds those that a moist model needs.
    """
    for quantity in overrides:
        one_of(quantity, "each key of names", [*RULES, *COORDINATES])
    more_grib_names = list(overrides.values())
    if with_water:
        more_grib_names += WATER

    with ExitStack() as files:
        datasets = []
        for source in _as_list(analysis):
            if isinstance(source, xr.Dataset | xr.DataArray):
                datasets.append(_from_memory(source))
            else:
                in_file = open_gridded(source, files, with_mass=with_mass, more=more_grib_names)
                datasets += [with_formulas_as_stored(ds) for ds in in_file]
        yield Sources(datasets, overrides, selection)


def _as_list(analysis: Analysis) -> list[Any]:
    if isinstance(analysis, Sequence | Iterator) and not isinstance(analysis, str):
        return list(analysis)
    return [analysis]


def _from_memory(source: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A user's own Dataset or DataArray, in the form that a file has when xsv opens it."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "")
    ds = without_pint(source)
    require_whole_sources(ds)
    ds = with_formulas_as_stored(ds).drop_encoding()
    # A Dataset that was opened with mask_and_scale=False still holds packed integers.
    return xr.decode_cf(ds, decode_times=False, decode_timedelta=False)


def _places_to_look(ds: xr.Dataset, where: Where, overrides: Overrides) -> list[list[Hashable]]:
    """Lists of a Dataset's variables, to be searched in turn until one has the quantity.

    A name does not say where a field lies: the wind at 10 m has the same standard name as the wind
    on pressure levels, and ERA5's `z` is the geopotential both aloft and at the ground.
    """
    deep, aloft, at_surface = [], [], []
    for name, array in ds.items():
        coordinates = array.coords.variables
        level_names = coordinate_candidates(coordinates, "level", overrides)
        levels = [coordinates[level_name] for level_name in level_names]
        if any(not _is_near_ground(level) for level in levels):
            aloft.append(name)
            long_dimensions = [size for size in array.shape if size > 1]
            if len(long_dimensions) >= 3:  # a whole column is better than a field on one level
                deep.append(name)
        # Some programs give a field at the surface one level, without units.
        if all(level.size <= 1 and not level.attrs.get("units") for level in levels):
            at_surface.append(name)

    if where == "aloft":
        return [deep, aloft]
    if where == "surface":
        return [at_surface]
    return [deep, aloft, at_surface]


def _is_near_ground(level: xr.Variable) -> bool:
    """Whether a coordinate that is called a level is a height such as 10 m, or one sigma."""
    description = f"{level.attrs.get('units', '')} {level.attrs.get('standard_name', '')}"
    return level.size <= 3 and not _NEAR_GROUND_WORDS.isdisjoint(description.split())
