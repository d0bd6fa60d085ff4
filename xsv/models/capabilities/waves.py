"""The waves that a state is made of."""

from dataclasses import dataclass

from xsv.linalg.operators import Array
from xsv.linalg.sectors import Partition


@dataclass(frozen=True, eq=False)
class Waves:
    """What each element of a state is, as a wave. A state of grid points has none of these."""

    wavenumbers: Array | None = None
    """The wavenumber of each element, for spectra. On the sphere it is the total wavenumber."""

    harmonics: Array | None = None
    """A row of integers that names each element, and is the same at any truncation."""

    zonal: Partition | None = None
    """The elements of each zonal wave, paired as the real and imaginary parts of amplitudes."""
