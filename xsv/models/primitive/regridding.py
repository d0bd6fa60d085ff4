"""States and perturbations of the primitive equations at another truncation, or on other layers.

A `Space` is the layout of the states of one truncation and one set of layers. A **row** is the
spectrum of one variable in one layer, and an **entry** is one number of a spectrum.
"""

from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.primitive import vertical
from xsv.models.primitive.equations import shared_equations
from xsv.models.primitive.space import Space, shared_space
from xsv.models.quantities import GRAVITY
from xsv.models.vertical import log_pressure_weights


def converter(source: Space, target: Space) -> Operator:
    """The linear map from the perturbations of one space to those of another.

    The map keeps the harmonics that both spaces have, and interpolates in ln σ. A dry target drops
    the humidity, and a dry source gives a humidity of zero.
    """
    old, new = source.column, target.column
    layers = log_pressure_weights(old.sigma, new.sigma)
    # The matrix (new row, old row), with a block for each variable in the order of `Rows`. The
    # last block is for the humidity, and is cut off on any side that is dry.
    rows = scipy.linalg.block_diag(layers, layers, layers, np.eye(1), layers)
    rows = rows[: len(new.units), : len(old.units)] * old.units / new.units[:, None]

    harmonics = _common_harmonics(source, target)
    between_spectra: Any = scipy.sparse.kron(scipy.sparse.csr_array(rows), harmonics, "csr")
    # States are spectra without their padding.
    to_states = between_spectra[target.equations.kept.ravel()]
    return matrix(to_states[:, source.equations.kept.ravel()])


def adopted(
    source: Space, old_ground: Array | None, target: Space, new_ground: Array | None, states: Array
) -> Array:
    """Whole states of one space as states of another, which may have other orography.

    Each ground is the spectrum of a surface geopotential, or None for a flat earth. The air stays
    where it is. The new ground meets that air at another pressure, and the sigma levels follow.
    """
    # First change only the truncation. Fields are then (state, old level, new lat, new lon).
    halfway = shared_space(shared_equations(target.grid.truncation, source.column))
    states = converter(source, halfway)(states)
    fields = {name: halfway.fields[name](states) for name in (*source.variables, "height")}
    old_levels = np.log(source.column.sigma)

    # The heights are above the old ground. Interpolation does not put a height of zero at exactly
    # σ = 1, so both grounds are located alike. Ground that has not moved then changes nothing.
    rise = _rise_of_ground(source, old_ground, target, new_ground)
    at_new_ground = vertical.level_of(rise, fields, old_levels)
    at_old_ground = vertical.level_of(np.zeros_like(rise), fields, old_levels)
    shift = at_new_ground - at_old_ground  # the change of ln pₛ

    new_levels = np.log(target.column.sigma)[:, None, None] + shift  # in the old ln σ
    grids = []
    for name in target.variables:
        if name == "log_surface_pressure":
            grids.append(shift)
        else:
            grids.append(vertical.at(name, fields, old_levels, new_levels))
    new_states = target.from_grid(np.concatenate(grids, axis=1).reshape(len(states), -1))

    # Only the change of ln pₛ went through the grid. Add the old ln pₛ to it.
    old_surface = states[:, halfway.elements_of(halfway.column.rows.surface)]
    new_states[:, target.elements_of(target.column.rows.surface)] += old_surface
    return new_states


def _rise_of_ground(
    source: Space, old_ground: Array | None, target: Space, new_ground: Array | None
) -> Array:
    """How far the new ground lies above the old, in m, on the target's grid."""
    geopotential = np.zeros(len(target.grid.used))
    if new_ground is not None:
        geopotential += new_ground
    if old_ground is not None:
        geopotential -= _common_harmonics(source, target) @ old_ground
    return target.grid.synthesis(geopotential) / GRAVITY


def _common_harmonics(source: Space, target: Space) -> Any:
    """The sparse matrix (new entry, old entry) that carries a spectrum to another truncation."""
    # The two sides label their other entries differently, so that those never match.
    new_labels = _entry_labels(target, beyond_truncation=-1)
    old_labels = _entry_labels(source, beyond_truncation=-2)
    _, new_entries, old_entries = np.intersect1d(new_labels, old_labels, return_indices=True)
    ones = np.ones(len(new_entries))
    shape = (len(new_labels), len(old_labels))
    return scipy.sparse.csr_array((ones, (new_entries, old_entries)), shape)


def _entry_labels(space: Space, beyond_truncation: int) -> Array:
    """A number for each entry of a spectrum, which names its harmonic at any truncation."""
    order, degree, part = space.grid.entries
    labels = (order * 2**16 + degree) * 2 + part
    return np.where(space.equations.within_truncation, labels, beyond_truncation)
