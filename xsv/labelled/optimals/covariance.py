"""Error covariances, held as the recipe for a square root and never as a matrix.

A covariance is a background and a chain of updates, one for each network assimilated. Its root
is L F₁ F₂ ..., where L is the background's root and each F shrinks the white control vector.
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
from xsv.labelled.networks.columns import column_variable
from xsv.labelled.networks.observations import Observations
from xsv.labelled.space.grid import model_axes, without_copies
from xsv.linalg.operators import Array, Operator, diagonal, matrix
from xsv.linalg.update import posterior_root, spectral_root
from xsv.models.capabilities import OBSERVED, FullModel

_ROUTINE = "routine_"
_recent: deque[Covariance] = deque(maxlen=2)
"""The covariances factored last, since every method call reads its Dataset anew."""


@dataclass(frozen=True, eq=False)
class Update:
    """Observations assimilated: exactly, or through the leading `eigenpairs` of their Hessian."""

    observations: Observations
    eigenpairs: tuple[Array, Array] | None = None

    @property
    def arrays(self) -> list[Array]:
        columns = self.observations.columns
        return [columns[name] for name in sorted(columns) if name != "batch"] + list(
            self.eigenpairs or ()
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    """A background of some `settings` (and `members`, for an ensemble) after some `updates`."""

    model: FullModel
    settings: dict[str, Any]
    members: Array | None = None
    updates: tuple[Update, ...] = ()

    name = "covariance"
    units = "1"

    @property
    def size(self) -> int:
        """The length of a control vector."""
        return self.model.state.size if self.members is None else len(self.members) - 1

    @property
    def is_large(self) -> bool:
        """Whether a whole basis of control vectors is out of reach."""
        return self.model.traits.is_large and self.members is None

    @property
    def is_homogeneous(self) -> bool:
        """Whether control vectors are laid out as states, and the root keeps to their waves."""
        return self.members is None and not self.updates

    @property
    def is_timed(self) -> bool:
        """Whether it depends on the flow, through observations after the analysis time."""
        return any(each.observations.columns["time"].any() for each in self.updates)

    @cached_property
    def shrinking(self) -> Operator:
        """The F of the last update."""
        update = self.updates[-1]
        if update.eigenpairs:
            return spectral_root(*update.eigenpairs)
        observed = update.observations.whitened @ self.prior.root
        with progress("assimilation", "vectors", min(observed.inputs, observed.outputs)) as tick:
            return posterior_root(observed, tick=tick, is_large=self.is_large)

    @cached_property
    def prior(self) -> Covariance:
        """The covariance before the last update."""
        return replace(self, updates=self.updates[:-1])

    @cached_property
    def root(self) -> Operator:
        """From white control vectors to errors."""
        if not self.updates:
            return self._background_root()
        for known in list(_recent):
            if self.same_as(known):
                return known.root
        self.__dict__["root"] = root = self.prior.root @ self.shrinking
        _recent.append(self)
        return root

    def _background_root(self) -> Operator:
        amplitude, size = self.settings["amplitude"], self.size
        if self.members is not None:
            # Helmert's contrasts remove the mean and leave one control for each degree of freedom.
            contrasts = scipy.linalg.helmert(size + 1) @ self.members
            return matrix(amplitude / np.sqrt(size) * contrasts.T)
        if self.settings["kind"] == "norm":
            norm = self.model.norm(self.settings["norm"])
            freedom = size if norm.support is None else norm.support.sum()
            return norm.inverse @ diagonal(np.full(size, amplitude / np.sqrt(freedom)))
        scales = {k: v for k, v in self.settings.items() if k not in ("kind", "amplitude")}
        root = self.model.errors.root(scales.pop("length"), scales.pop("depth"), **scales)
        return root @ diagonal(np.full(size, amplitude))

    def same_as(self, other: object) -> bool:
        """Whether two recipes make the same root."""
        if not isinstance(other, Covariance) or self.settings != other.settings:
            return False
        ours, theirs = (
            [each for update in c.updates for each in update.arrays] for c in (self, other)
        )
        return (
            len(ours) == len(theirs)
            and all(
                np.array_equal(a, b, a.dtype.kind == "f") for a, b in zip(ours, theirs, strict=True)
            )
            and same_space(self.model, other.model)
            and (not ours or len({c.model.settings.get(OBSERVED) for c in (self, other)}) == 1)
            and (not self.is_timed or same_flow(self.model, other.model, 1e-12))
            and _same_members(self.members, other.members)
        )

    def carried(self) -> xr.Dataset:
        """The variables from which `read_covariance` rebuilds the recipe."""
        model = self.model
        ds = xr.Dataset(coords={COVARIANCE: record("the background error", self.settings)})
        if self.members is not None:
            member = numbered("background_member", len(self.members), "ensemble member")
            states = States.along(self.members, member)
            ds.coords["background_member"] = member
            for name in model.variables:
                ds[f"{name}_background"] = states.variable(model.fields[name], prefix="member's ")
        if not self.updates:
            return ds

        def stages(lengths: list[int], dim: str) -> xr.Variable:
            values = np.repeat(np.arange(1, len(lengths) + 1, dtype="int32"), lengths)
            return xr.Variable(dim, values, described("turn in which it was assimilated"))

        parts = [update.observations for update in self.updates]
        ds.coords["routine_obs"] = numbered("routine_obs", sum(map(len, parts)), "observation")
        ds["routine_stage"] = stages([len(part) for part in parts], "routine_obs")
        for name in (name for name in parts[0].columns if name != "batch"):
            values = np.concatenate([part.columns[name] for part in parts])
            if name == "time":
                values = Clock(model).variable(("obs",), values, "time").values
            variable = column_variable(name, values, "routine_obs")
            variable.attrs = {
                k: v for k, v in variable.attrs.items() if k in ("long_name", "units")
            }
            ds[_ROUTINE + name] = variable
        if pairs := [update.eigenpairs for update in self.updates if update.eigenpairs]:
            values, vectors = map(np.concatenate, zip(*pairs, strict=True))
            ranks = [len(u.eigenpairs[0]) if u.eigenpairs else 0 for u in self.updates]
            ds.coords["hessian_mode"] = numbered("hessian_mode", len(values), "Hessian eigenpair")
            ds["hessian_stage"] = stages(ranks, "hessian_mode")
            ds["hessian_value"] = ("hessian_mode", values, described("eigenvalue of the Hessian"))
            ds = ds.merge(write_controls("hessian_vector", "hessian_mode", vectors))
        return ds


def _same_members(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    if first.shape != second.shape:
        return False
    return bool(np.linalg.norm(first - second) <= 1e-12 * np.linalg.norm(first))


def write_controls(name: str, dim: str, vectors: Array) -> xr.Dataset:
    """Control vectors along `dim`."""
    element = numbered("control_element", vectors.shape[1], "element of a control vector")
    variable = ((dim, "control_element"), vectors, described("vector in control space"))
    return xr.Dataset({name: variable}, {"control_element": element})


def read_controls(array: xr.DataArray, size: int) -> Array:
    """The inverse of `write_controls`."""
    if array.sizes.get("control_element") != size:
        raise InputError(f"{array.name!r} has lost some of its elements")
    return (
        array.sortby("control_element").transpose(..., "control_element").values.reshape(-1, size)
    )


def read_covariance(ds: xr.Dataset, model: FullModel) -> Covariance:
    """The covariance that a Dataset is or carries, for a model on its grid."""
    if not isinstance(ds, xr.Dataset) or COVARIANCE not in ds.variables:
        raise InputError(
            "this needs a covariance; make one with ds.sv.background_error(), and perhaps "
            ".sv.assimilate(network)"
        )
    settings = read_record(ds, COVARIANCE)
    shown = ds.get(f"{model.variables[0]}_std")
    if STD_SQUARE in ds and shown is not None and not is_waiting(shown.variable):
        squares = (shown**2).sum([dim for dim in shown.dims if dim in model_axes(model)])
        if (abs(squares - ds[STD_SQUARE]) > 1e-5 * squares).any():
            raise InputError(
                "the standard deviations of this covariance have been edited, and it does not "
                "follow them; give background_error another amplitude="
            )
    own = xr.Dataset({
        name: without_copies(array)
        for name, array in ds.data_vars.items()
        if {"routine_obs", "hessian_mode", "background_member"} & set(array.dims)
    })  # fmt: skip
    own = own.sortby(
        [d for d in ("routine_obs", "hessian_mode", "background_member") if d in own.dims]
    )
    members = None
    if settings["kind"] == "ensemble":
        members = read_states(model, own, "the background's members", "_background").block
    covariance = Covariance(model, settings, members)
    if "routine_stage" not in own:
        return covariance

    network = xr.Dataset({
        str(name).removeprefix(_ROUTINE): ("obs", array.values, array.attrs)
        for name, array in own.items()
        if str(name).startswith(_ROUTINE)
    })  # fmt: skip
    updates = []
    for stage in np.unique(own["routine_stage"]):
        observations = Observations.read(
            model, [network.isel(obs=network["stage"].values == stage)]
        )
        eigenpairs = None
        if "hessian_stage" in own and (modes := own["hessian_stage"].values == stage).any():
            vectors = read_controls(own["hessian_vector"], covariance.size)
            eigenpairs = own["hessian_value"].values[modes], vectors[modes]
        updates.append(Update(observations, eigenpairs))
    return replace(covariance, updates=tuple(updates))
