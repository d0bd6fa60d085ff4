"""How perturbations are measured: by an initial norm at the start, and by criteria later on.

The initial norm is one of the model's named norms, or the inverse of an error covariance. Both
forms offer a `root`, which turns control vectors into perturbations.
"""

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
    """The name of one of the model's norms, checked. None means the model's default norm."""
    if name is None:
        return model.norm_names[0]
    expected = f"the norm must be one of {listed(model.norm_names)}"
    if not isinstance(name, str):
        raise InputError(
            f"{expected}, not a {type(name).__name__}; give a model its norms when you make its "
            "flow"
        )
    if name not in model.norm_names:
        raise InputError(f"{expected}, not {name!r}")
    return name


@dataclass(frozen=True, eq=False)
class NamedNorm:
    """One of a model's own norms, such as "energy", used as the initial norm."""

    model: FullModel
    name: str

    is_homogeneous = True
    """A control vector is laid out as a state is, and the root does not mix wavenumbers."""

    @property
    def root(self) -> Operator:
        """The operator from control vectors, whose plain length is the norm, to states."""
        return self.model.norm(self.name).inverse

    @property
    def units(self) -> str:
        return self.model.norm(self.name).units

    def same_as(self, other: object) -> bool:
        """Whether a control vector stands for the same perturbation in both initial norms."""
        if not isinstance(other, NamedNorm) or self.name != other.name:
            return False
        if not same_space(self.model, other.model):
            return False
        if self.name == self.model.norm_names[0]:
            return True  # `same_space` covers the default norm
        # Two operators that agree on a random vector are the same.
        probe = np.random.default_rng(0).standard_normal((1, self.root.inputs))
        return np.allclose(self.root(probe), other.root(probe), rtol=1e-9, atol=0)

    def extends(self, other: object) -> bool:
        """Whether this is a norm of a moist model, which equals the other norm on dry states."""
        if not isinstance(other, NamedNorm) or not self.model.moisture.is_present:
            return False
        dry_model = self.model.moisture.dry_model()
        if not same_space(dry_model, other.model):
            return False
        # A moist state is a dry state followed by the humidity, so zeros make a dry state moist.
        moist_size = self.root.inputs
        dry_probe = np.random.default_rng(0).standard_normal((1, dry_model.state.size))
        by_moist_norm = self.root(resized(dry_probe, moist_size))
        by_dry_norm = resized(other.root(dry_probe), moist_size)
        return np.allclose(by_moist_norm, by_dry_norm)


InitialNorm = NamedNorm | Covariance


def read_initial_norm(model: FullModel, norm: str | xr.Dataset | None) -> InitialNorm:
    """The initial norm that a user names, or gives as a covariance."""
    if not isinstance(norm, xr.Dataset):
        return NamedNorm(model, norm_name(model, norm))

    model_of_covariance = read_flow(norm).model
    require_same_grid(model_of_covariance, model, "the covariance and the flow")
    if not same_space(model_of_covariance, model):
        raise InputError("the covariance was made for a model with other parameters")
    covariance = read_covariance(norm, model)
    if covariance.is_timed and not same_flow(model_of_covariance, model):
        raise InputError(
            "the covariance comes from 4D-Var along another flow; assimilate along this one"
        )
    return covariance


@dataclass(frozen=True, eq=False)
class Criterion:
    """A way to measure the size that a perturbation grows to: when, in which norm, and where."""

    time: float
    """The length of the forecast, in the model's units of time."""

    norm: str
    """The name of the final norm."""

    region: xr.Variable | None
    """The weight of each grid point in the norm, or None for the whole domain."""

    @classmethod
    def read(
        cls, model: FullModel, time: Time, norm: str | None = None, region: Region | None = None
    ) -> Criterion:
        """A criterion from a user's arguments."""
        return cls(Clock(model).read(time), norm_name(model, norm), read_region(model, region))

    @classmethod
    def now(cls, model: FullModel, norm: str | None, region: Region | None) -> Criterion:
        """A criterion that measures a perturbation as it is, without a forecast."""
        return cls(time=0.0, norm=norm_name(model, norm), region=read_region(model, region))

    def same_as(self, other: Criterion) -> bool:
        """Whether two criteria measure the same thing."""
        if self.time != other.time or self.norm != other.norm:
            return False
        if self.region is None or other.region is None:
            return self.region is None and other.region is None
        return bool(self.region.equals(other.region))

    def is_zonal(self, model: FullModel) -> bool:
        """Whether shifting a perturbation east or west leaves its size the same."""
        if self.region is None:
            return True
        wave_dims = [name for name, axis in model_axes(model).items() if axis.waves]
        return not any(dim in self.region.dims for dim in wave_dims)

    def measure(self, model: FullModel) -> Operator:
        """The operator from an evolved perturbation to numbers whose plain length is its size."""
        norm = model.norm(self.norm)
        if self.region is None:
            return norm.factor

        # The squared norm is the sum of the squares of some gridded fields. A region weights those
        # squares, so each field is multiplied by the square root of the weights.
        weighted_fields = []
        for field in norm.density:
            weights = weights_on(field, self.region)
            is_inside = weights > 0
            weighting = diagonal(np.sqrt(weights[is_inside]))
            weighted_fields.append(weighting @ selection(is_inside) @ field.operator)
        return stack(weighted_fields)
