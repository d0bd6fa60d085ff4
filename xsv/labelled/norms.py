"""What singular vectors optimise: the initial norm, and criteria at the final time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import listed
from xsv.labelled.grid import model_axes
from xsv.labelled.regions import Region, read_region, weights_on
from xsv.labelled.times import Time, seconds
from xsv.linalg.operators import Operator, diagonal, selection, stack
from xsv.models.protocol import Model


def norm_name(model: Model, name: str | None) -> str:
    """A checked name of a norm; None means the model's default."""
    if name is None:
        return model.norm_names[0]
    if not isinstance(name, str) or name not in model.norm_names:
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise InputError(f"the norm must be one of {listed(model.norm_names)}, not {shown}")
    return name


@dataclass(frozen=True, eq=False)
class InitialNorm:
    """A norm given by the map `root` from control vectors, whose plain length it is, to states."""

    name: str
    root: Operator
    to_control: Operator
    units: str

    @classmethod
    def read(cls, model: Model, norm: str | None) -> InitialNorm:
        """One of the model's norms."""
        name = norm_name(model, norm)
        factors = model.norm(name)
        return cls(name, factors.inverse, factors.factor, factors.units)

    def require_same(self, other: InitialNorm) -> None:
        """Refuse to mix vectors whose inner products would mean nothing."""
        if self.name != other.name:
            raise InputError(
                f"the sets have different initial norms, {self.name} and {other.name}; compute "
                "them with the same one"
            )
        if (self.root.inputs, self.root.outputs) == (other.root.inputs, other.root.outputs):
            probe = np.random.default_rng(0).standard_normal((1, self.root.inputs))
            ours, theirs = self.root(probe), other.root(probe)
            if np.linalg.norm(ours - theirs) <= 1e-6 * np.linalg.norm(ours):
                return
        raise InputError(
            f"the sets have different initial norms: both are called {self.name}, but their "
            "grids or parameters differ"
        )


@dataclass(frozen=True, eq=False)
class Criterion:
    """The size of a perturbation after `time`, in the norm `norm`, within `region`."""

    time: float
    norm: str
    region: xr.Variable | None

    @classmethod
    def read(
        cls, model: Model, time: Time, norm: str | None = None, region: Region | None = None
    ) -> Criterion:
        """A criterion from a user's arguments."""
        return cls(seconds(time), norm_name(model, norm), read_region(model, region))

    def same_as(self, other: Criterion) -> bool:
        """Whether two criteria measure the same thing."""
        if (self.time, self.norm) != (other.time, other.norm):
            return False
        if self.region is None or other.region is None:
            return self.region is other.region
        return bool(self.region.equals(other.region))

    def is_zonal(self, model: Model) -> bool:
        """Whether shifting a perturbation along the waves leaves its size the same."""
        dims = () if self.region is None else self.region.dims
        return not any(axis.waves and name in dims for name, axis in model_axes(model).items())

    def measure(self, model: Model) -> Operator:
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
