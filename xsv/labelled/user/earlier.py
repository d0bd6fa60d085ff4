"""Giving code to a result that xsv 0.2 or earlier stored.

Those releases read the same state differently. They knew fewer coordinates for a latitude, a
longitude or a vertical. They guessed the sizes of cells whatever bounds or areas the state had, and
they took bounds and areas that were data variables for fields. Such a result keeps its layout and
its norms, and takes only the dynamics of the flow that is attached to it.
"""

from typing import Any

import numpy as np

from xsv.labelled.conventions.roles import role_of_axis
from xsv.labelled.user.shares import MeasuredAxis
from xsv.labelled.user.storage import user_model
from xsv.models.protocol import Axis
from xsv.models.user.layout import Layout, ReducedLayout, Weighting
from xsv.models.user.matrix import Matrix
from xsv.models.user.model import UserModel


def as_read_earlier(stored: UserModel, remade: UserModel) -> UserModel | None:
    """The model of a result with the dynamics and the basic state of a flow's model.

    The answer is None unless the two differ only as two releases' readings of one state can.
    """
    if _is_measured(stored.layout) or not _same_fields(stored.layout, remade.layout):
        return None
    if stored.time_unit != remade.time_unit or not _same_norms(stored, remade):
        return None
    if isinstance(stored.layout, ReducedLayout) and isinstance(remade.layout, ReducedLayout):
        # Other weights give a record other EOFs and another matrix. The result holds its own.
        return stored if _has_new_shares(stored.layout, remade.layout) else None
    if not _same_matrix(stored, remade):
        return None

    state = remade.state
    if stored.variables != remade.variables:
        # The bounds and areas among the stored fields keep their stored values.
        arrays = stored.layout.arrays(stored.state[None], 0.0)
        arrays |= remade.layout.arrays(remade.state[None], 0.0)
        state = stored.layout.states(arrays, "the flow")[0]
    return user_model(stored.layout, remade.dynamics, stored.weightings, state, stored.time_unit)


def _is_measured(layout: Layout) -> bool:
    return any(isinstance(axis, MeasuredAxis) for axis in layout.axes.values())


def _has_new_shares(stored: Layout, remade: Layout) -> bool:
    """Whether the cells of a grid are weighted otherwise than they were."""
    if _is_measured(remade):
        return True
    return any(
        axis.shares is not None and stored.axes[dim].shares is None
        for dim, axis in remade.axes.items()
    )


def _same_fields(stored: Layout, remade: Layout) -> bool:
    names = [name for name in stored.variables if name not in remade.set_aside]
    if names != list(remade.variables):
        return False
    for name in names:
        old = stored.variables[name]
        new = remade.variables[name]
        if old.dims != new.dims or old.attrs != new.attrs:
            return False
        if not np.array_equal(old.missing, new.missing):
            return False
    return all(_same_axis(stored.axes[dim], axis) for dim, axis in remade.axes.items())


def _same_axis(stored: Axis, remade: Axis) -> bool:
    if stored.attrs == remade.attrs:
        return stored.period == remade.period
    # Knowing the role of an axis changes its attributes, and gives a global longitude its period.
    role = role_of_axis(remade)
    if role == "vertical":
        return stored.period == remade.period and stored.attrs["units"] == remade.attrs["units"]
    return role is not None and stored.period in (None, remade.period)


def _same_norms(stored: UserModel, remade: UserModel) -> bool:
    if stored.norm_names != remade.norm_names:
        return False
    for name, old in stored.weightings.items():
        new = remade.weightings[name]
        if old.units != new.units or (old.weights is None) != (new.weights is None):
            return False
        if any(old.kinds[variable] != kind for variable, kind in new.kinds.items()):
            return False
        # The weights of `total_energy` and of `from_timeseries` follow the shares.
        if new.weights is not None and _has_new_shares(stored.layout, remade.layout):
            continue
        if not _same_entries(old, new):
            return False
    return True


def _same_entries(old: Weighting, new: Weighting) -> bool:
    """Whether two norms of the same form have the same weights, or the same factor."""
    if old.weights is None or new.weights is None:
        return _are_close(old.factor, new.factor)
    return all(_are_close(old.weights[name], weights) for name, weights in new.weights.items())


def _same_matrix(stored: UserModel, remade: UserModel) -> bool:
    """Whether two models have the same stored matrix, or have none."""
    old = stored.dynamics
    new = remade.dynamics
    if isinstance(old, Matrix) and isinstance(new, Matrix) and old.is_stored and new.is_stored:
        return old.step == new.step and _are_close(old.entries, new.entries)
    return "matrix" not in stored.constants and "matrix" not in remade.constants


def _are_close(old: Any, new: Any) -> bool:
    """Whether two dense or sparse arrays agree, as far as a file in single precision can."""
    return old.shape == new.shape and bool(abs(old - new).max() <= 1e-6 * abs(old).max())
