"""Whether perturbations are of a size that an analysis error could have."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

# The largest values in samples of the routine analysis error.
_USUAL_WIND = 9.0  # m s-1
_USUAL_TEMPERATURE = 3.5  # K

# Perturbations that reach either of these are too large.
_WIND_LIMIT = 15.0  # m s-1
_TEMPERATURE_LIMIT = 6.0  # K

_STATES_AT_ONCE = 16


class Excess(NamedTuple):
    """By how much some perturbations are too large."""

    description: str
    """Their largest wind and temperature beside the usual ones, in words for a warning."""

    factor: float
    """The factor that would bring them down to the size of an analysis error."""


def excess(model: FullModel, perturbations: Array) -> Excess | None:
    """By how much a block of perturbations is too large, or None if its size is realistic."""
    if not model.traits.is_dimensional:
        return None
    wind = _peak(model, ("u", "v"), perturbations)
    temperature = _peak(model, ("temperature",), perturbations)
    if wind < _WIND_LIMIT and temperature < _TEMPERATURE_LIMIT:
        return None
    description = (
        f"{wind:.3g} m s-1 and {temperature:.3g} K, where analysis errors reach about "
        f"{_USUAL_WIND:g} m s-1 and {_USUAL_TEMPERATURE:g} K"
    )
    return Excess(description, 1 / max(wind / _USUAL_WIND, temperature / _USUAL_TEMPERATURE))


def _peak(model: FullModel, components: Sequence[str], perturbations: Array) -> float:
    """The largest magnitude of a field with some components. Those that a model lacks are zero."""
    fields = [model.fields[name] for name in components if name in model.fields]
    # The gridded fields of all the perturbations together might not fit in memory.
    batch_count = max(1, math.ceil(len(perturbations) / _STATES_AT_ONCE))
    peaks = []
    for batch in np.array_split(perturbations, batch_count):
        squares = sum(field(batch) ** 2 for field in fields)
        peaks.append(np.sqrt(np.max(squares, initial=0)))
    return float(np.max(peaks))
