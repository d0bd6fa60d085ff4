"""Whether two models have the same grid, the same equations or the same basic state."""

import numpy as np

from xsv.errors import InputError
from xsv.labelled.space.grid import extent, model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import OBSERVED, FullModel


def same_equations(first: FullModel, second: FullModel) -> bool:
    """Whether two models differ at most in their states, their constants and how they observe."""
    return first.name == second.name and _dynamical_settings(first) == _dynamical_settings(second)


def same_flow(first: FullModel, second: FullModel, tol: float = 1e-6) -> bool:
    """Whether two models have the same equations, constants and basic state."""
    if not same_equations(first, second):
        return False
    # Users' models may differ in nothing but their code. A model read from a file has no identity.
    first_code, second_code = first.traits.identity, second.traits.identity
    if first_code and second_code and first_code != second_code:
        return False
    for name, constant in first.constants.items():
        if not _is_close(constant.values, second.constants[name].values, tol):
            return False
    return _is_close(first.state, second.state, tol)


def same_ground(first: FullModel, second: FullModel) -> bool:
    """Whether two models on sigma levels have the same orography, to within a millimetre."""
    first_ground, second_ground = (model.fields["height"].offset for model in (first, second))
    # A flat earth is a plain zero, at any truncation.
    if len({np.shape(first_ground), np.shape(second_ground)} - {()}) > 1:
        return False
    return np.allclose(first_ground, second_ground, rtol=0, atol=1e-3)


def same_space(first: FullModel, second: FullModel) -> bool:
    """Whether a state means the same in two models, whatever their dynamics.

    That is so if the state has the same fields and the same size in both.
    """
    is_defined_by_settings = bool(first.settings) and not first.constants
    if is_defined_by_settings and first.name == second.name and first.settings == second.settings:
        return True
    if not same_grid(first, second) or first.state.size != second.state.size:
        return False
    if len(first.fields) != len(second.fields):
        return False
    # Two different linear maps almost surely differ on one random state.
    probe = np.random.default_rng(0).standard_normal((1, first.state.size))
    pairs = zip(_images(first, probe), _images(second, probe), strict=True)
    return all(_is_close(in_first, in_second, 1e-9) for in_first, in_second in pairs)


def same_grid(first: FullModel, second: FullModel) -> bool:
    """Whether two models have the same axes, in the same order."""
    first_axes, second_axes = model_axes(first), model_axes(second)
    if list(first_axes) != list(second_axes):
        return False
    return all(
        np.array_equal(axis.values, second_axes[name].values) for name, axis in first_axes.items()
    )


def require_same_grid(first: FullModel, second: FullModel, what: str) -> None:
    """Refuse two things whose grids differ. `what` names the two in the message."""
    if not same_grid(first, second):
        raise InputError(
            f"{what} are on different grids: {_grid_in_words(first)} and {_grid_in_words(second)}"
        )


def _dynamical_settings(model: FullModel) -> dict[str, object]:
    return {name: value for name, value in model.settings.items() if name != OBSERVED}


def _images(model: FullModel, states: Array) -> list[Array]:
    """Some states under the factor of the model's default norm, and as each of its fields."""
    default_norm = model.norm(model.norm_names[0])
    return [default_norm.factor(states), *(field(states) for field in model.fields.values())]


def _is_close(reference: Array, other: Array, tol: float) -> bool:
    return bool(np.linalg.norm(reference - other) <= tol * np.linalg.norm(reference))


def _grid_in_words(model: FullModel) -> str:
    return " x ".join(
        f"{len(axis.values)} {name} ({extent(axis)})" for name, axis in model_axes(model).items()
    )
