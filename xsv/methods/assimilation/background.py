"""Background error covariances, their standard deviations and their samples."""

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
from xsv.labelled.flow.flow import Flow, read_flow
from xsv.labelled.flow.states import Labelled, States, read_states, require_states
from xsv.labelled.optimals.covariance import Covariance, read_covariance
from xsv.labelled.optimals.criteria import norm_name
from xsv.labelled.space.grid import true_positions
from xsv.linalg.operators import Array
from xsv.linalg.update import require_room
from xsv.methods.assimilation.moments import SAMPLES, mean_square, variances
from xsv.models.capabilities import FullModel

_AT_ONCE = 1000
"""The largest covariance whose standard deviations after assimilating do not wait to be read."""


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
    if (norm is not None) + (ensemble is not None) + (length is not None or depth is not None) > 1:
        raise InputError("give length and depth, or norm, or ensemble: they are alternatives")
    members = None
    settings: dict[str, Any]
    if ensemble is not None:
        states = read_states(model, ensemble, "the ensemble")
        if states.rows.ndim != 1 or len(states.block) < 2:
            raise InputError(
                "the ensemble needs one extra dimension with two or more members; it has "
                f"{dict(states.rows.sizes)}"
            )
        settings, members = {"kind": "ensemble"}, states.block - states.block.mean(axis=0)
    elif norm is not None or (length is depth is None and not model.errors.are_offered):
        settings = {"kind": "norm", "norm": norm_name(model, norm)}
    else:
        settings = {
            "kind": "homogeneous",
            **model.errors.scales,
            **{
                k: positive(v, k)
                for k, v in (("length", length), ("depth", depth))
                if v is not None
            },
        }
    usual = _usual_amplitude(model, settings) if amplitude is None else amplitude
    settings["amplitude"] = positive(usual, "amplitude")
    settings |= _unbalanced(settings, unbalanced)
    return write_covariance(flow, Covariance(model, settings, members), "Background error")


def _unbalanced(settings: dict[str, Any], given: Any) -> dict[str, float]:
    """The scales that a user changes. Settings hold amplitudes relative to the wind's."""
    parts = [name.removesuffix("_amplitude") for name in settings if name.endswith("_amplitude")]
    if not isinstance(given, Mapping):
        return {} if flag(given, "unbalanced") else {f"{part}_amplitude": 0.0 for part in parts}
    if given and not parts:
        raise InputError("only the default errors of the primitive equations have unbalanced parts")
    changed = {}
    for part, scales in given.items():
        one_of(part, "each unbalanced part", parts)
        known = [name.removeprefix(f"{part}_") for name in settings if name.startswith(f"{part}_")]
        for scale, value in mapping(scales, f"unbalanced[{part!r}]", "{'length': 300}").items():
            name = f"{part}_{one_of(scale, f'each scale of {part}', known)}"
            if scale != "amplitude":
                changed[name] = positive(value, name)
            else:
                changed[name] = 0.0 if value == 0 else positive(value, name) / settings["amplitude"]
    return changed


def _usual_amplitude(model: FullModel, settings: dict[str, Any]) -> float:
    if settings["kind"] == "ensemble":
        return 1.0
    if not model.traits.is_dimensional:
        return float(np.sqrt(model.state.size))
    if settings.get("norm") in (None, model.norm_names[0]):
        return 2.5
    unit = Covariance(model, settings | {"amplitude": 1.0})
    return 2.5 / mean_square(unit, model.norm_names[0]) ** 0.5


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
    flow: Flow, covariance: Covariance, title: str, more: xr.Dataset | None = None
) -> xr.Dataset:
    """A covariance as a Dataset that shows its standard deviations, at once if they are cheap."""
    model, carried = flow.model, covariance.carried()
    is_costly = bool(covariance.updates) and covariance.size > _AT_ONCE
    if is_costly:
        # What would make the root fail is refused now all the same.
        observed = covariance.updates[-1].observations.whitening
        if not covariance.updates[-1].eigenpairs:
            require_room(observed.outputs, covariance.size, is_large=covariance.is_large)
        source = Deferred(partial(_deviations_of, flow.result(carried, title)))
    else:
        source = Deferred(partial(_deviations, covariance))
    shown = {
        STD_SQUARE: source.variable(STD_SQUARE, {}, described("sum by which edits are noticed"))
    }
    for name, field in model.fields.items():
        attrs = {**field.attrs, "long_name": f"standard deviation of {field.attrs['long_name']}"}
        if covariance.is_large:
            attrs["comment"] = f"estimated from {SAMPLES} samples"
        sizes = dict(zip(field.dims, field.shape, strict=True))
        shown[f"{name}_std"] = source.variable(name, sizes, attrs)
    if not is_costly:
        shown = {name: each.copy(data=each.values) for name, each in shown.items()}
    ds = xr.Dataset(shown, true_positions(model, model.fields))
    return flow.result(ds.merge(carried).merge(more or {}), title)


def _deviations(covariance: Covariance) -> dict[str, Array]:
    model = covariance.model
    found = {n: model.fields[n].shown(np.sqrt(each)) for n, each in variances(covariance).items()}
    return found | {STD_SQUARE: np.array(np.nansum(found[model.variables[0]] ** 2))}


def _deviations_of(ds: xr.Dataset) -> dict[str, Array]:
    return _deviations(read_covariance(ds, read_flow(ds).model))
