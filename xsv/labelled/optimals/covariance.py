"""Error covariances, held as the recipe for a square root and never as a matrix.

A *root* of a covariance C is an operator S with C = S Sᵀ. It turns a control vector of white noise
into a random error that has the covariance C.

The recipe is a background error and a chain of updates, one for each network assimilated. The root
is then L F₁ F₂ ..., where L is the root of the background error. Each factor F shrinks the control
vectors in the directions that its network observes.

A Dataset *carries* a covariance if it has the variables of the recipe. There, the `stage` of an
observation is the number of the update that assimilated it.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.conventions.deferred import is_waiting
from xsv.labelled.conventions.records import COVARIANCE, STD_SQUARE, read_record, record
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.comparing import same_flow, same_space
from xsv.labelled.flow.states import States, read_states
from xsv.labelled.kinds import in_words
from xsv.labelled.networks.columns import column_variable
from xsv.labelled.networks.observations import Observations
from xsv.labelled.space.grid import model_axes, without_copies
from xsv.linalg.operators import Array, Operator, diagonal, matrix
from xsv.linalg.update import posterior_root, spectral_root
from xsv.models.capabilities import OBSERVED, FullModel

_ROUTINE = "routine_"
"""The prefix of the variables in which a Dataset carries the assimilated observations."""

_RECIPE_DIMS = ("routine_obs", "hessian_mode", "background_member")
"""Each variable of a stored recipe has one of these dimensions."""

_ROUNDING = 1e-12
"""The relative difference up to which two flows, or two ensembles, give the same root."""

_recent: deque[Covariance] = deque(maxlen=2)
"""The latest covariances whose roots were computed.

Every call of a method reads its Dataset anew, and would otherwise repeat that costly computation.
"""


@dataclass(frozen=True, eq=False)
class Update:
    """The assimilation of one network."""

    observations: Observations

    eigenpairs: tuple[Array, Array] | None = None
    """None for an exact update. An update of limited rank keeps only the leading eigenvalues of
    the observations' Hessian, and their eigenvectors by (mode, control element)."""

    @property
    def arrays(self) -> list[Array]:
        """All the arrays that determine the update, in a fixed order."""
        columns = _stored_columns(self.observations)
        arrays = [columns[name] for name in sorted(columns)]
        if self.eigenpairs:
            arrays.extend(self.eigenpairs)
        return arrays


@dataclass(frozen=True, eq=False)
class Covariance:
    """A background error covariance, or the analysis error covariance after some updates."""

    model: FullModel

    settings: dict[str, Any]
    """The background's `kind` ("homogeneous", "norm" or "ensemble"), `amplitude` and scales."""

    members: Array | None = None
    """For an ensemble background, the departures from the mean, by (member, state element)."""

    updates: tuple[Update, ...] = ()

    # As an initial norm, a covariance has a name and units like any other norm.
    name = "covariance"
    units = "1"

    @property
    def size(self) -> int:
        """The length of a control vector."""
        if self.members is None:
            return self.model.state.size
        return len(self.members) - 1

    @property
    def is_large(self) -> bool:
        """Whether a whole basis of control vectors is out of reach."""
        return self.model.traits.is_large and self.members is None

    @property
    def is_homogeneous(self) -> bool:
        """Whether control vectors are laid out as states are, and the root mixes no wavenumbers."""
        return self.members is None and not self.updates

    @property
    def is_timed(self) -> bool:
        """Whether the covariance depends on the flow, through observations after time zero."""
        return any(update.observations.columns["time"].any() for update in self.updates)

    @cached_property
    def prior(self) -> Covariance:
        """The covariance before the last update."""
        return replace(self, updates=self.updates[:-1])

    @cached_property
    def shrinking(self) -> Operator:
        """The factor F of the last update, so that `root` is `prior.root @ shrinking`."""
        update = self.updates[-1]
        if update.eigenpairs:
            return spectral_root(*update.eigenpairs)
        # From a control vector to what is observed of it, in units of the observation errors.
        observed = update.observations.whitened @ self.prior.root
        with progress("assimilation", "vectors", min(observed.inputs, observed.outputs)) as tick:
            return posterior_root(observed, tick=tick, is_large=self.is_large)

    @cached_property
    def root(self) -> Operator:
        """The operator from white control vectors to errors."""
        if not self.updates:
            return self._background_root()
        for recent in list(_recent):  # a copy, since another thread may append meanwhile
            if self.same_as(recent):
                return recent.root
        root = self.prior.root @ self.shrinking
        # `cached_property` stores the root only on return. Another thread must find the root as
        # soon as it can find this covariance among the recent ones.
        self.__dict__["root"] = root
        _recent.append(self)
        return root

    def _background_root(self) -> Operator:
        """The root L of the background error."""
        amplitude = self.settings["amplitude"]
        if self.members is not None:
            # Helmert's contrasts remove the mean and leave one control for each degree of freedom.
            contrasts = scipy.linalg.helmert(len(self.members)) @ self.members
            return matrix(amplitude / np.sqrt(self.size) * contrasts.T)

        if self.settings["kind"] == "norm":
            # The amplitude is the size of the whole error, to which every control adds its share.
            norm = self.model.norm(self.settings["norm"])
            freedom = self.size if norm.support is None else norm.support.sum()
            return norm.inverse @ diagonal(np.full(self.size, amplitude / np.sqrt(freedom)))

        scales = dict(self.settings)
        del scales["kind"], scales["amplitude"]
        return self.model.errors.root(**scales) @ diagonal(np.full(self.size, amplitude))

    def same_as(self, other: object) -> bool:
        """Whether two recipes make the same root."""
        if not isinstance(other, Covariance) or self.settings != other.settings:
            return False
        if not _same_updates(self.updates, other.updates):
            return False
        if not same_space(self.model, other.model):
            return False
        observe_alike = self.model.settings.get(OBSERVED) == other.model.settings.get(OBSERVED)
        if self.updates and not observe_alike:
            return False
        if self.is_timed and not same_flow(self.model, other.model, _ROUNDING):
            return False
        return _same_members(self.members, other.members)

    def carried(self) -> xr.Dataset:
        """The variables from which `read_covariance` rebuilds the recipe."""
        ds = xr.Dataset(coords={COVARIANCE: record("the background error", self.settings)})
        if self.members is not None:
            ds = _with_members(ds, self.model, self.members)
        if self.updates:
            ds = _with_observations(ds, self.model, self.updates)
            ds = _with_eigenpairs(ds, self.updates)
        return ds


def _stored_columns(observations: Observations) -> dict[str, Array]:
    """The columns that matter to a covariance. `batch` only says which network a row came from."""
    return {name: column for name, column in observations.columns.items() if name != "batch"}


def _same_updates(first: tuple[Update, ...], second: tuple[Update, ...]) -> bool:
    first_arrays = [array for update in first for array in update.arrays]
    second_arrays = [array for update in second for array in update.arrays]
    if len(first_arrays) != len(second_arrays):
        return False
    for first_array, second_array in zip(first_arrays, second_arrays, strict=True):
        may_hold_nan = first_array.dtype.kind == "f"  # NumPy cannot look for NaN among strings
        if not np.array_equal(first_array, second_array, equal_nan=may_hold_nan):
            return False
    return True


def _same_members(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is None and second is None
    if first.shape != second.shape:
        return False
    return bool(np.linalg.norm(first - second) <= _ROUNDING * np.linalg.norm(first))


def _with_members(ds: xr.Dataset, model: FullModel, members: Array) -> xr.Dataset:
    """Add the members of an ensemble background, under names such as `psi_background`."""
    member_numbers = numbered("background_member", len(members), "ensemble member")
    states = States.along(members, member_numbers)
    ds.coords["background_member"] = member_numbers
    for name in model.variables:
        ds[f"{name}_background"] = states.variable(model.fields[name], prefix="member's ")
    return ds


def _with_observations(ds: xr.Dataset, model: FullModel, updates: tuple[Update, ...]) -> xr.Dataset:
    """Add the observations of all the updates, as one table along `routine_obs`."""
    networks = [update.observations for update in updates]
    counts = [len(network) for network in networks]
    ds.coords["routine_obs"] = numbered("routine_obs", sum(counts), "observation")
    ds["routine_stage"] = _stage_numbers(counts, "routine_obs")
    for name in _stored_columns(networks[0]):
        values = np.concatenate([network.columns[name] for network in networks])
        if name == "time":
            values = Clock(model).variable(("obs",), values, "time").values
        variable = column_variable(name, values, "routine_obs")
        # Further attributes would make CF tools take these for the Dataset's own coordinates.
        variable.attrs = {
            key: value for key, value in variable.attrs.items() if key in ("long_name", "units")
        }
        ds[_ROUTINE + name] = variable
    return ds


def _with_eigenpairs(ds: xr.Dataset, updates: tuple[Update, ...]) -> xr.Dataset:
    """Add the eigenpairs of any updates of limited rank, as one table along `hessian_mode`."""
    eigenpairs = [update.eigenpairs for update in updates if update.eigenpairs]
    if not eigenpairs:
        return ds
    eigenvalues = np.concatenate([values for values, _ in eigenpairs])
    eigenvectors = np.concatenate([vectors for _, vectors in eigenpairs])
    ranks = [len(update.eigenpairs[0]) if update.eigenpairs else 0 for update in updates]
    ds.coords["hessian_mode"] = numbered("hessian_mode", len(eigenvalues), "Hessian eigenpair")
    ds["hessian_stage"] = _stage_numbers(ranks, "hessian_mode")
    ds["hessian_value"] = ("hessian_mode", eigenvalues, described("eigenvalue of the Hessian"))
    return ds.merge(write_controls("hessian_vector", "hessian_mode", eigenvectors))


def _stage_numbers(counts: list[int], dim: str) -> xr.Variable:
    """For each row of a table, the number of its update, given how many rows each update has."""
    stages = np.arange(1, len(counts) + 1, dtype="int32")
    return xr.Variable(
        dim, np.repeat(stages, counts), described("turn in which it was assimilated")
    )


def write_controls(name: str, dim: str, vectors: Array) -> xr.Dataset:
    """Control vectors as one variable, with the dimensions (`dim`, "control_element")."""
    elements = numbered("control_element", vectors.shape[1], "element of a control vector")
    variable = ((dim, "control_element"), vectors, described("vector in control space"))
    return xr.Dataset({name: variable}, {"control_element": elements})


def read_controls(array: xr.DataArray, size: int) -> Array:
    """The control vectors that `write_controls` wrote, by (vector, control element)."""
    if array.sizes.get("control_element") != size:
        raise InputError(f"{array.name!r} has lost some of its elements")
    in_order = array.sortby("control_element").transpose(..., "control_element")
    return in_order.values.reshape(-1, size)


def read_covariance(ds: xr.Dataset, model: FullModel) -> Covariance:
    """The covariance that a Dataset is or carries, for a model on its grid."""
    if not isinstance(ds, xr.Dataset) or COVARIANCE not in ds.variables:
        raise InputError(
            f"this needs a covariance, and was given {in_words(ds)}; make one with "
            "ds.sv.background_error(), and perhaps .sv.assimilate(network)"
        )
    settings = read_record(ds, COVARIANCE)
    _refuse_edited_deviations(ds, model)

    recipe = _recipe_variables(ds)
    members = None
    if settings["kind"] == "ensemble":
        members = read_states(model, recipe, "the background's members", "_background").block
    background = Covariance(model, settings, members)
    if "routine_stage" not in recipe:
        return background
    return replace(background, updates=_read_updates(recipe, model, background.size))


def _refuse_edited_deviations(ds: xr.Dataset, model: FullModel) -> None:
    """Refuse standard deviations that have been changed, as by `2 * covariance`.

    The deviations are only for show, so a method would silently use the unchanged covariance.
    """
    deviations = ds.get(f"{model.variables[0]}_std")
    if deviations is None or STD_SQUARE not in ds or is_waiting(deviations.variable):
        return
    grid_dims = [dim for dim in deviations.dims if dim in model_axes(model)]
    sum_of_squares = (deviations**2).sum(grid_dims)
    if (abs(sum_of_squares - ds[STD_SQUARE]) > 1e-5 * sum_of_squares).any():
        raise InputError(
            "the standard deviations of this covariance have been edited, and it does not "
            "follow them; give background_error another amplitude="
        )


def _recipe_variables(ds: xr.Dataset) -> xr.Dataset:
    """The variables that `Covariance.carried` wrote, with their rows in the original order."""
    variables = {}
    for name, array in ds.data_vars.items():
        if any(dim in array.dims for dim in _RECIPE_DIMS):
            variables[name] = without_copies(array)
    recipe = xr.Dataset(variables)
    return recipe.sortby([dim for dim in _RECIPE_DIMS if dim in recipe.dims])


def _read_updates(recipe: xr.Dataset, model: FullModel, control_size: int) -> tuple[Update, ...]:
    """The updates of a stored recipe, in the order in which they were assimilated."""
    columns = {}
    for name, array in recipe.items():
        if str(name).startswith(_ROUTINE):
            columns[str(name).removeprefix(_ROUTINE)] = ("obs", array.values, array.attrs)
    all_observations = xr.Dataset(columns)

    updates = []
    stages = all_observations["stage"].values
    for stage in np.unique(stages):
        observations = Observations.read(model, [all_observations.isel(obs=stages == stage)])
        updates.append(Update(observations, _read_eigenpairs(recipe, stage, control_size)))
    return tuple(updates)


def _read_eigenpairs(
    recipe: xr.Dataset, stage: int, control_size: int
) -> tuple[Array, Array] | None:
    """The eigenpairs of one update, or None if that update is exact."""
    if "hessian_stage" not in recipe:
        return None
    is_of_stage = recipe["hessian_stage"].values == stage
    if not is_of_stage.any():
        return None
    eigenvectors = read_controls(recipe["hessian_vector"], control_size)
    return recipe["hessian_value"].values[is_of_stage], eigenvectors[is_of_stage]
