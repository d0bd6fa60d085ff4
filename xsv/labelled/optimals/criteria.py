"""What singular vectors optimise: the initial norm, and criteria at the final time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.comparing import require_same_grid, same_flow, same_space
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.optimals.covariance import Covariance, read_covariance
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region, read_region, weights_on
from xsv.linalg.operators import Operator, diagonal, resized, selection, stack
from xsv.models.capabilities import FullModel


def norm_name(model: FullModel, name: str | None) -> str:
    """A checked name of a norm; None means the model's default."""
    if name is None:
        return model.norm_names[0]
    if not isinstance(name, str) or name not in model.norm_names:
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        hint = "" if isinstance(name, str) else "; give a model its norms when you make its flow"
        raise InputError(f"the norm must be one of {listed(model.norm_names)}, not {shown}" + hint)
    return name


@dataclass(frozen=True, eq=False)
class NamedNorm:
    """One of a model's own norms, in the role of the initial norm."""

    model: FullModel
    name: str

    is_homogeneous = True

    @property
    def root(self) -> Operator:
        """From control vectors, whose plain length is the norm, to states."""
        return self.model.norm(self.name).inverse

    @property
    def units(self) -> str:
        return self.model.norm(self.name).units

    def same_as(self, other: object) -> bool:
        """Whether control vectors mean the same in both."""
        if not isinstance(other, NamedNorm) or self.name != other.name:
            return False
        probe = np.random.default_rng(0).standard_normal((1, self.root.inputs))
        return same_space(self.model, other.model) and (
            self.name == self.model.norm_names[0]
            or np.allclose(self.root(probe), other.root(probe), 1e-9, 0)
        )

    def extends(self, other: object) -> bool:
        """Whether this is a moist model's norm, and on dry states is the other."""
        if not isinstance(other, NamedNorm) or not self.model.moisture.is_present:
            return False
        dry = self.model.moisture.dry_model()
        probe = np.random.default_rng(0).standard_normal((1, dry.state.size))
        return same_space(dry, other.model) and np.allclose(
            self.root(resized(probe, self.root.inputs)),
            resized(other.root(probe), self.root.inputs),
        )


InitialNorm = NamedNorm | Covariance


def read_initial_norm(model: FullModel, norm: str | xr.Dataset | None) -> InitialNorm:
    """The initial norm that a user names, or gives as a covariance."""
    if not isinstance(norm, xr.Dataset):
        return NamedNorm(model, norm_name(model, norm))
    own = read_flow(norm).model
    require_same_grid(own, model, "the covariance and the flow")
    if not same_space(own, model):
        raise InputError("the covariance was made for a model with other parameters")
    covariance = read_covariance(norm, model)
    if covariance.is_timed and not same_flow(own, model):
        raise InputError(
            "the covariance comes from 4D-Var along another flow; assimilate along this one"
        )
    return covariance


@dataclass(frozen=True, eq=False)
class Criterion:
    """The size of a perturbation after `time`, in the norm `norm`, within `region`."""

    time: float
    norm: str
    region: xr.Variable | None

    @classmethod
    def read(
        cls, model: FullModel, time: Time, norm: str | None = None, region: Region | None = None
    ) -> Criterion:
        """A criterion from a user's arguments."""
        return cls(
            Clock(model).read(time),
            norm_name(model, norm),
            read_region(model, region),
        )

    @classmethod
    def now(cls, model: FullModel, norm: str | None, region: Region | None) -> Criterion:
        """The size of a perturbation as it is."""
        return cls(0.0, norm_name(model, norm), read_region(model, region))

    def same_as(self, other: Criterion) -> bool:
        """Whether two criteria measure the same thing."""
        if (self.time, self.norm) != (other.time, other.norm):
            return False
        if self.region is None or other.region is None:
            return self.region is other.region
        return bool(self.region.equals(other.region))

    def is_zonal(self, model: FullModel) -> bool:
        """Whether shifting a perturbation along the waves leaves its size the same."""
        dims = () if self.region is None else self.region.dims
        return not any(axis.waves and name in dims for name, axis in model_axes(model).items())

    def measure(self, model: FullModel) -> Operator:
        """From a state at the final time to numbers whose plain length is its size."""
        norm = model.norm(self.norm)
        if self.region is None:
            return norm.factor
        parts = []
        for field in norm.density:
            weights = weights_on(field, self.region)
            inside = weights > 0
            parts.append(diagonal(np.sqrt(weights[inside])) @ selection(inside) @ field.operator)
        return stack(parts)
