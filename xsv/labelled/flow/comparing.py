"""Whether two models have the same grid, the same equations or the same basic state."""

from __future__ import annotations

import numpy as np

from xsv.errors import InputError
from xsv.labelled.space.grid import extent, model_axes
from xsv.models.capabilities import OBSERVED, FullModel


def same_equations(first: FullModel, second: FullModel) -> bool:
    """Whether two models differ at most in their states, constants and observations."""
    ours, theirs = ({**each.settings, OBSERVED: each.name} for each in (first, second))
    return ours == theirs


def same_flow(first: FullModel, second: FullModel, tol: float = 1e-6) -> bool:
    """Whether two models have the same equations and basic state."""
    if not same_equations(first, second):
        return False
    if len({first.traits.identity, second.traits.identity} - {""}) > 1:
        return False
    constants = [(c.values, second.constants[name].values) for name, c in first.constants.items()]
    return all(
        np.linalg.norm(a - b) <= tol * np.linalg.norm(a)
        for a, b in [(first.state, second.state), *constants]
    )


def require_same_grid(first: FullModel, second: FullModel, what: str) -> None:
    """Refuse two things whose grids differ."""
    if not same_grid(first, second):
        raise InputError(
            f"{what} are on different grids: {_in_brief(first)} and {_in_brief(second)}"
        )


def same_space(first: FullModel, second: FullModel) -> bool:
    """Whether a state has the same fields and size in two models, whatever their dynamics."""
    if (
        first.settings
        and not first.constants
        and (first.name, first.settings) == (second.name, second.settings)
    ):
        return True
    if not same_grid(first, second) or first.state.size != second.state.size:
        return False
    probe = np.random.default_rng(0).standard_normal((1, first.state.size))
    ours, theirs = (
        [model.norm(model.norm_names[0]).factor(probe), *(f(probe) for f in model.fields.values())]
        for model in (first, second)
    )
    return len(ours) == len(theirs) and all(
        np.linalg.norm(a - b) <= 1e-9 * np.linalg.norm(a) for a, b in zip(ours, theirs, strict=True)
    )


def same_grid(first: FullModel, second: FullModel) -> bool:
    """Whether two models have the same axes."""
    ours, theirs = model_axes(first), model_axes(second)
    return list(ours) == list(theirs) and all(
        np.array_equal(axis.values, theirs[name].values) for name, axis in ours.items()
    )


def _in_brief(model: FullModel) -> str:
    return " x ".join(
        f"{len(axis.values)} {name} ({extent(axis)})" for name, axis in model_axes(model).items()
    )
