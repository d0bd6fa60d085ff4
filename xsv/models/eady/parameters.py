"""The parameters of the Eady model, and the published choices of them."""

from dataclasses import asdict, dataclass
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array

_CHOICES = {"scheme": ("one_sided", "finite_volume"), "zonal_scheme": ("spectral", "centred")}
_LEAST_COUNTS = {"nz": 3, "n_waves": 1, "nx": 3}

_EXTENSIONS = ("beta", "wind_profile", "stability_profile")
"""The parameters that go beyond Eady's own problem. Each is zero or empty when it is not used."""


@dataclass(frozen=True)
class Parameters:
    """All that defines an Eady model. `xsv.eady` describes each parameter.

    Lengths are in km and rates in s-1. `wind_profile` is the wind on each level, in m s-1, and
    `stability_profile` is N² between each pair of levels. Where there is such a profile, `shear`
    or `buoyancy_frequency` only sets the units of the equations.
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
            value = getattr(self, name)
            if value not in choices:
                raise InputError(f"{name} must be one of {choices}, not {value!r}")
        for name, least in _LEAST_COUNTS.items():
            value = getattr(self, name)
            is_whole = isinstance(value, Integral) and not isinstance(value, bool)
            if not is_whole or value < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
        for name in ("length", "height", "shear", "buoyancy_frequency", "coriolis"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < inf):
                raise InputError(f"{name} must be a positive number, not {value!r}")
        for name in ("rest_level", "beta"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and isfinite(value)):
                raise InputError(f"{name} must be a number, not {value!r}")
        if self.nx <= 2 * self.n_waves:
            raise InputError(
                f"{self.nx} points cannot hold {self.n_waves} waves; nx must exceed 2 * n_waves"
            )

    @property
    def settings(self) -> dict[str, Any]:
        """The parameters that a Dataset stores, and from which its checksum is made."""
        settings = asdict(self)
        # Unused extensions are left out, so that Eady's own problem keeps its checksum.
        for name in _EXTENSIONS:
            if not settings[name]:
                del settings[name]
        return settings

    @property
    def is_uniform(self) -> bool:
        """Whether this is Eady's own problem: uniform shear and stability, and no β."""
        return not any(getattr(self, name) for name in _EXTENSIONS)

    @property
    def wind(self) -> Array:
        """The basic wind on each level, in m s-1."""
        if self.wind_profile:
            return np.array(self.wind_profile)
        z = np.linspace(0, 1, self.nz)  # as a share of the height, as `rest_level` is
        return 1e3 * self.height * self.shear * (z - self.rest_level)

    @property
    def radius(self) -> float:
        """The deformation radius NH/f in m, the unit of length."""
        return 1e3 * self.buoyancy_frequency * self.height / self.coriolis

    @property
    def time_unit(self) -> float:
        """The unit of time, N/(fS), in seconds. S is the shear."""
        return self.buoyancy_frequency / (self.coriolis * self.shear)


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
"""The channels of Leutbecher (2007) and of Frame (2006)."""
