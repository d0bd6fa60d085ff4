"""The parameters of the Eady model, and the published choices of them."""

from dataclasses import asdict, dataclass
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array


@dataclass(frozen=True)
class Parameters:
    """Lengths are in km and rates in s-1; `xsv.eady` describes each parameter.

    The profiles are the wind on the levels and N² between them. With them, `shear` and
    `buoyancy_frequency` only set the units.
    """

    nz: int
    nx: int
    n_waves: int
    scheme: str
    zonal_scheme: str
    length: float
    shear: float
    rest_level: float
    height: float = 10.0
    buoyancy_frequency: float = 1e-2
    coriolis: float = 1e-4
    beta: float = 0.0
    wind_profile: tuple[float, ...] = ()
    stability_profile: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        for name, least in (("nz", 3), ("n_waves", 1), ("nx", 3)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
        for name in ("length", "height", "shear", "buoyancy_frequency", "coriolis"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < inf):
                raise InputError(f"{name} must be a positive number, not {value!r}")
        for name in ("rest_level", "beta"):
            if not (isinstance(value := getattr(self, name), Real) and isfinite(value)):
                raise InputError(f"{name} must be a number, not {value!r}")
        if self.nx <= 2 * self.n_waves:
            raise InputError(
                f"{self.nx} points cannot hold {self.n_waves} waves; nx must exceed 2 * n_waves"
            )

    @property
    def settings(self) -> dict[str, Any]:
        """All but the extras that are not used, so that Eady's own problem keeps its checksum."""
        return {k: v for k, v in asdict(self).items() if k not in _EXTRAS or v}

    @property
    def is_uniform(self) -> bool:
        """Whether this is Eady's own problem."""
        return not any(getattr(self, name) for name in _EXTRAS)

    @property
    def wind(self) -> Array:
        """The wind on the levels, in m s-1."""
        uniform = 1e3 * self.height * self.shear * (np.linspace(0, 1, self.nz) - self.rest_level)
        return np.array(self.wind_profile) if self.wind_profile else uniform

    @property
    def radius(self) -> float:
        """The deformation radius NH/f in m, the unit of length."""
        return 1e3 * self.buoyancy_frequency * self.height / self.coriolis

    @property
    def time_unit(self) -> float:
        """N/(fS) in seconds."""
        return self.buoyancy_frequency / (self.coriolis * self.shear)


_EXTRAS = ("beta", "wind_profile", "stability_profile")
_CHOICES = {"scheme": ("one_sided", "finite_volume"), "zonal_scheme": ("spectral", "centred")}

PRESETS = {
    "leutbecher2007": Parameters(
        nz=21,
        nx=128,
        n_waves=16,
        scheme="one_sided",
        zonal_scheme="spectral",
        length=10_000.0,
        shear=1 / 216,  # a time unit of exactly six hours
        rest_level=0.0,
    ),
    "frame2006": Parameters(
        nz=51,
        nx=120,
        n_waves=10,
        scheme="one_sided",
        zonal_scheme="centred",
        length=8_000.0,
        shear=4e-3,
        rest_level=0.5,
    ),
}
