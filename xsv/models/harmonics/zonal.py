"""The zonal waves in a state of spherical harmonics.

Each model lays out its states in its own way. The functions here need to know only the `orders`:
the zonal wavenumber m of each element of a state.
"""

import numpy as np

from xsv.linalg.operators import Array
from xsv.linalg.sectors import Partition, Sector

_ROUNDING = 1e-13


def is_zonally_symmetric(state: Array, orders: Array) -> bool:
    """Whether the waves in a state are no larger than rounding errors."""
    waves = state[orders > 0]
    return bool(np.linalg.norm(waves) <= _ROUNDING * np.linalg.norm(state))


def zonal_partition(orders: Array, parts: Array) -> Partition:
    """The elements of each zonal wavenumber. `parts` is 0 for a real part, 1 for an imaginary."""
    sectors = []
    for order in range(orders.max() + 1):
        real = np.flatnonzero((orders == order) & (parts == 0))
        if order == 0:  # a zonal mean has no phase
            sectors.append(Sector(order, real))
        else:
            imaginary = np.flatnonzero((orders == order) & (parts == 1))
            sectors.append(Sector(order, real, imaginary))
    return Partition(len(orders), tuple(sectors))
