"""States and perturbations at another truncation, or on other layers."""

from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator, matrix
from xsv.models.primitive import initial, vertical
from xsv.models.primitive.equations import shared_equations
from xsv.models.primitive.space import Space, shared_space
from xsv.models.quantities import GRAVITY


def converter(source: Space, target: Space) -> Operator:
    """The linear map: it keeps the harmonics that both have, and interpolates in ln σ.

    Humidity that only one of them has is dropped, or zero.
    """
    old, new = source.equations.column, target.equations.column
    units, x = np.eye(len(old))[..., None, None], np.log(new.sigma)[:, None, None]
    weights = vertical.at("u", {"u": units}, np.log(old.sigma), x)[..., 0, 0].T
    rows = scipy.linalg.block_diag(weights, weights, weights, np.eye(1), weights)
    rows = rows[: len(new.units), : len(old.units)] * old.units / new.units[:, None]
    whole: Any = scipy.sparse.kron(scipy.sparse.csr_array(rows), _shared(source, target), "csr")
    return matrix(whole[target.equations.kept.ravel()][:, source.equations.kept.ravel()])


def adopted(
    source: Space, old_ground: Array | None, target: Space, new_ground: Array | None, states: Array
) -> Array:
    """Whole states over other ground, given by the spectra of its geopotential.

    Each column keeps its air. The new ground cuts it at another pressure, and the levels follow.
    """
    between = shared_space(shared_equations(target.grid.truncation, source.equations.column))
    states, logs = converter(source, between)(states), np.log(source.equations.column.sigma)
    fields = {name: between.fields[name](states) for name in (*source.variables, "height")}
    rise = np.zeros(len(target.grid.used)) if new_ground is None else new_ground
    rise = rise if old_ground is None else rise - _shared(source, target) @ old_ground
    height = target.grid.synthesis(rise) / GRAVITY
    shift = vertical.level_of(height, fields, logs) - vertical.level_of(0 * height, fields, logs)
    result = initial.on_sigma(target, {name: (logs, fields[name]) for name in fields}, shift)
    ours, theirs = (each.rows == each.equations.surface.start for each in (target, between))
    result[:, ours] += states[:, theirs]
    return result


def _shared(source: Space, target: Space) -> Any:
    """The sparse matrix that carries a spectrum from one truncation to another."""
    keys: list[Array] = []
    for space in (target, source):
        (m, n, part), kept = space.grid.entries, space.equations.kept[-1]
        keys.append(np.where(kept, (m * 2**16 + n) * 2 + part, -1 - len(keys)))
    _, rows, columns = np.intersect1d(keys[0], keys[1], return_indices=True)
    return scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (len(keys[0]), len(keys[1]))
    )
