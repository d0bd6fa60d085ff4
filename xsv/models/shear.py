"""A uniform shear, on which waves have steering levels and tilts."""

from dataclasses import dataclass

from xsv.linalg.operators import Array


@dataclass(frozen=True, eq=False)
class Shear:
    """A uniform shear between two lids, in SI units.

    `rate` is the shear, `aspect` is N/f, and the wind is zero at the height `calm`. Each wave has
    a wavenumber `k`, and is advected as if it had `k_advection`.
    """

    rate: float
    aspect: float
    calm: float
    z: Array
    k: Array
    k_advection: Array

    @property
    def wind(self) -> Array:
        """The wind at each level."""
        return self.rate * (self.z - self.calm)

    def steering_level(self, wave: int | Array, frequency: Array) -> Array:
        """The height in km at which the wind carries a wave along at a given frequency."""
        return (self.calm + frequency / (self.k_advection[wave] * self.rate)) / 1e3
