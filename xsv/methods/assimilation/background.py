"""Background error covariances, their standard deviations and their samples.

A covariance is never formed as a matrix. It is described by its settings: a `kind`, which is
"homogeneous", "norm" or "ensemble", an `amplitude`, and whatever else that kind needs.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import (
    Seed,
    flag,
    generator,
    mapping,
    one_of,
    positive,
    whole_number,
)
from xsv.labelled.conventions.attributes import described, realizations
from xsv.labelled.conventions.deferred import Deferred
from xsv.labelled.conventions.records import STD_SQUARE
from xsv.labelled.flow.belonging import AS_EITHER, read_as
from xsv.labelled.flow.flow import Flow, read_flow
from xsv.labelled.flow.states import Labelled, States, require_states
from xsv.labelled.optimals.covariance import Covariance, read_covariance
from xsv.labelled.optimals.criteria import norm_name
from xsv.labelled.space.grid import true_positions
from xsv.linalg.operators import Array
from xsv.linalg.update import require_room
from xsv.methods.assimilation.moments import SAMPLES, mean_square, variances
from xsv.models.capabilities import FullModel

_AT_ONCE = 1000
"""The largest analysis error covariance whose standard deviations are computed at once.

The standard deviations of a larger one are computed when they are first read.
"""

_USUAL_WIND_ERROR = 2.5  # m s-1


def background_error(
    ds: xr.Dataset,
    *,
    amplitude: float | None = None,
    length: float | None = None,
    depth: float | None = None,
    norm: str | None = None,
    ensemble: Labelled | None = None,
    unbalanced: Mapping[str, Mapping[str, float]] | bool = True,
) -> xr.Dataset:
    """A background error covariance B.

    By default the errors of ψ are homogeneous and isotropic. Their correlation is
    exp(-r²/2L²) in the horizontal and (1 + s/D) exp(-s/D) in the vertical, and the errors of the
    other fields are in balance with them. The primitive equations add unbalanced parts. For a
    user's model the default is the inverse metric of its first norm.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    amplitude
        The standard deviation of a wind component, by default 2.5 m s-1. With `norm`, the
        root-mean-square size of an error in that norm, by default such that it is 2.5 m s-1 in the
        energy norm. With `ensemble`, a factor on the spread, by default 1.
    length, depth
        L and D in km, by default 500 (400 for the primitive equations) and 3.
    norm
        Make B proportional to the inverse of this norm's metric instead, such as "energy".
    ensemble
        Make B the sample covariance of these states instead. They need one extra dimension.
    unbalanced
        For the primitive equations: False for none, or other scales for "divergence",
        "temperature" or "surface_pressure", such as `{"temperature": {"amplitude": 1, "length":
        200, "depth": 1}}`. Amplitudes are in m s-1, K and hPa.

    Returns
    -------
    xarray.Dataset
        A covariance, for `assimilate` or for `solve(initial_norm=...)`. `<field>_std` is the
        standard deviation of each field; for a large model it is estimated from samples.

    Examples
    --------
    >>> round(float(flow.sv.background_error(amplitude=2, length=800)["u_std"].mean()), 1)
    2.0
    """
    flow = read_flow(ds)
    model = flow.model
    has_scales = length is not None or depth is not None
    if [has_scales, norm is not None, ensemble is not None].count(True) > 1:
        raise InputError("give length and depth, or norm, or ensemble: they are alternatives")

    members = None
    settings: dict[str, Any]
    if ensemble is not None:
        settings = {"kind": "ensemble"}
        members = _departures_from_mean(model, ensemble)
    elif has_scales or (norm is None and model.errors.are_offered):
        settings = {"kind": "homogeneous", **model.errors.scales}
        if length is not None:
            settings["length"] = positive(length, "length")
        if depth is not None:
            settings["depth"] = positive(depth, "depth")
    else:
        settings = {"kind": "norm", "norm": norm_name(model, norm)}

    if amplitude is None:
        amplitude = _default_amplitude(model, settings)
    settings["amplitude"] = positive(amplitude, "amplitude")
    settings |= _unbalanced_settings(settings, unbalanced)
    return write_covariance(flow, Covariance(model, settings, members), "Background error")


def _departures_from_mean(model: FullModel, ensemble: Labelled) -> Array:
    """The members of an ensemble less their mean, by (member, element)."""
    states = read_as(AS_EITHER, model, ensemble, "the ensemble")
    if states.rows.ndim != 1 or len(states.block) < 2:
        raise InputError(
            "the ensemble needs one extra dimension with two or more members; it has "
            f"{dict(states.rows.sizes)}"
        )
    return states.block - states.block.mean(axis=0)


def _default_amplitude(model: FullModel, settings: dict[str, Any]) -> float:
    if settings["kind"] == "ensemble":
        return 1.0  # the ensemble's own spread
    if not model.traits.is_dimensional:
        return float(np.sqrt(model.state.size))  # a variance of one for each degree of freedom

    # The first norm is the energy, in which the size of an error is that of its wind.
    energy = model.norm_names[0]
    if settings["kind"] == "homogeneous" or settings["norm"] == energy:
        return _USUAL_WIND_ERROR
    of_unit_size = Covariance(model, settings | {"amplitude": 1.0})
    return _USUAL_WIND_ERROR / mean_square(of_unit_size, energy) ** 0.5


def _unbalanced_settings(settings: dict[str, Any], unbalanced: Any) -> dict[str, float]:
    """The settings that the argument `unbalanced` changes.

    An unbalanced part of the errors has settings named `<part>_<scale>`, such as
    `temperature_amplitude` and `temperature_length`.
    """
    parts = [name.removesuffix("_amplitude") for name in settings if name.endswith("_amplitude")]
    if not isinstance(unbalanced, Mapping):
        if flag(unbalanced, "unbalanced"):
            return {}
        return {f"{part}_amplitude": 0.0 for part in parts}
    if unbalanced and not parts:
        raise InputError("only the default errors of the primitive equations have unbalanced parts")

    changed = {}
    for part, scales in unbalanced.items():
        one_of(part, "each unbalanced part", parts)
        prefix = f"{part}_"
        known_scales = [name.removeprefix(prefix) for name in settings if name.startswith(prefix)]
        for scale, value in mapping(scales, f"unbalanced[{part!r}]", "{'length': 300}").items():
            name = prefix + one_of(scale, f"each scale of {part}", known_scales)
            if scale != "amplitude":
                changed[name] = positive(value, name)
            elif value == 0:
                changed[name] = 0.0
            else:
                # The settings hold a part's amplitude relative to the amplitude of the wind.
                changed[name] = positive(value, name) / settings["amplitude"]
    return changed


def sample(covariance: xr.Dataset, members: int = 50, *, rng: Seed = 0) -> xr.Dataset:
    """Draw Gaussian errors from a covariance.

    Parameters
    ----------
    covariance
        From `background_error` or `assimilate`.
    members
        How many errors to draw.
    rng
        The seed or generator.

    Returns
    -------
    xarray.Dataset
        `psi` along `realization`.

    Examples
    --------
    >>> analysis_error.sv.sample(20)["psi"].dims
    ('realization', 'level', 'lat', 'lon')
    """
    flow = read_flow(covariance)
    root = read_covariance(covariance, flow.model).root
    require_states(flow.model, whole_number(members, "members"), "fewer members")
    noise = generator(rng).standard_normal((members, root.inputs))
    errors = States.along(root(noise), realizations(members))
    return flow.result(errors.dataset(flow.model, flow.model.variables), "Samples of error")


def write_covariance(
    flow: Flow, covariance: Covariance, title: str, extras: xr.Dataset | None = None
) -> xr.Dataset:
    """A covariance as a Dataset: its standard deviations, its recipe, and any extra variables.

    The recipe is what `read_covariance` rebuilds the covariance from. The standard deviations are
    only for the user to look at.
    """
    recipe = covariance.carried()
    is_costly = bool(covariance.updates) and covariance.size > _AT_ONCE
    if is_costly:
        # The work waits, but a covariance that would not fit in memory is refused at once.
        last_update = covariance.updates[-1]
        observation_count = last_update.observations.whitening.outputs
        if not last_update.eigenpairs:
            require_room(observation_count, covariance.size, is_large=covariance.is_large)
        # The waiting work must pickle, so it holds the covariance as a Dataset.
        work = partial(_deviations_of_dataset, flow.result(recipe, title))
        deviations = _deviation_variables(covariance, Deferred(work))
    else:
        waiting = _deviation_variables(covariance, Deferred(partial(_deviations, covariance)))
        deviations = {name: lazy.copy(data=lazy.values) for name, lazy in waiting.items()}

    ds = xr.Dataset(deviations, true_positions(flow.model, flow.model.fields)).merge(recipe)
    if extras:
        ds = ds.merge(extras)
    return flow.result(ds, title)


def _deviation_variables(covariance: Covariance, source: Deferred) -> dict[str, xr.Variable]:
    """The arrays of `_deviations` as labelled variables, which are not yet computed."""
    checksum = source.variable(STD_SQUARE, {}, described("sum by which edits are noticed"))
    variables = {STD_SQUARE: checksum}
    for name, field in covariance.model.fields.items():
        attrs = {**field.attrs, "long_name": f"standard deviation of {field.attrs['long_name']}"}
        if covariance.is_large:
            attrs["comment"] = f"estimated from {SAMPLES} samples"
        sizes = dict(zip(field.dims, field.shape, strict=True))
        variables[f"{name}_std"] = source.variable(name, sizes, attrs)
    return variables


def _deviations(covariance: Covariance) -> dict[str, Array]:
    """The standard deviation of each field, and a checksum of the first variable's."""
    model = covariance.model
    deviations = {
        name: model.fields[name].shown(np.sqrt(variance))
        for name, variance in variances(covariance).items()
    }
    # Editing the standard deviations would not change the covariance. This sum lets a reader of
    # the Dataset notice such an edit, and refuse it.
    deviations[STD_SQUARE] = np.array(np.nansum(deviations[model.variables[0]] ** 2))
    return deviations


def _deviations_of_dataset(ds: xr.Dataset) -> dict[str, Array]:
    return _deviations(read_covariance(ds, read_flow(ds).model))
