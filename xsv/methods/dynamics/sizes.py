"""Whether perturbations are of a size that an analysis error could have."""

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

_USUAL = np.array([9.0, 3.5])
"""The largest wind (m s-1) and temperature (K) in samples of the routine analysis error."""

_LIMITS = np.array([15.0, 6.0])


def excess(model: FullModel, block: Array) -> tuple[str, float] | None:
    """For perturbations that are too large: their peaks in words, and a factor that mends them."""
    if not model.traits.is_dimensional:
        return None
    peaks = np.zeros(2)
    for states in np.array_split(block, -(-len(block) // 16) or 1):
        wind, warmth = (
            sum(model.fields[name](states) ** 2 for name in names if name in model.fields)
            for names in (("u", "v"), ("temperature",))
        )
        peaks = np.maximum(peaks, np.sqrt([np.max(each, initial=0) for each in (wind, warmth)]))
    if (peaks < _LIMITS).all():
        return None
    words = (
        f"{peaks[0]:.3g} m s-1 and {peaks[1]:.3g} K, where analysis errors reach about "
        f"{_USUAL[0]:g} m s-1 and {_USUAL[1]:g} K"
    )
    return words, float(1 / np.max(peaks / _USUAL))
