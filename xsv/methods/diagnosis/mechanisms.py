"""How waves grow on a uniform shear: untilting and unmasking (Frame 2006, chapters 2 and 3)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of, positive
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock, Time, seconds
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.modes import shear_modes
from xsv.models.capabilities import FullModel
from xsv.models.shear import Shear


def modal_split(
    ds: xr.Dataset, perturbation: Labelled | None = None, times: Time | Sequence[Time] = "0h"
) -> xr.Dataset:
    """Split perturbations into their normal modes and their continuum modes, through time.

    The two normal modes of a wave have no interior potential vorticity. The parts are not
    orthogonal: they can be large and cancel, and growth by unmasking is the end of that.

    Parameters
    ----------
    ds
        An Eady flow, or any result that carries one.
    perturbation
        As for `propagate`. The default is `ds` itself, such as a set of singular vectors.
    times
        When to show the parts.

    Returns
    -------
    xarray.Dataset
        `psi_modal` and `psi_continuum` along `lead_time`. Their sum is the evolved perturbation.

    Examples
    --------
    >>> waves.sv.modal_split(times=["0h", "48h"])["psi_modal"].dims
    ('sv', 'lead_time', 'z', 'x')
    """
    flow = read_flow(ds)
    model = flow.model
    _shear(model)
    states = read_perturbations(model, ds if perturbation is None else perturbation)
    if "lead_time" in states.rows.dims:
        raise InputError("select one lead_time to start from, and give the others as times=")
    assert model.waves.zonal is not None
    parts = []
    for part, (_, shapes, is_normal) in zip(
        model.waves.zonal.split(states.block), shear_modes(model), strict=True
    ):
        if np.linalg.cond(shapes) > 1e11:
            raise InputError(
                "a steering level lies on a model level, where the modes resonate; change nz"
            )
        parts.append((np.linalg.solve(shapes, part.T).T * is_normal) @ shapes.T)
    modal = model.waves.zonal.join(parts)

    lengths = Clock(model).read_many(times, "times")
    lead_time = Clock(model).lead_time(lengths)
    rows = states.rows.drop_vars("lead_time", errors="ignore").expand_dims(lead_time=len(lengths))
    rows = rows.copy(data=np.arange(rows.size).reshape(rows.shape)).assign_coords(
        lead_time=lead_time
    )
    result = xr.Dataset()
    for kind, block in (("modal", modal), ("continuum", states.block - modal)):
        evolved = States(np.vstack([model.propagator(each)(block) for each in lengths]), rows)
        result[f"psi_{kind}"] = evolved.variable(model.fields["psi"], prefix=f"{kind} ")
    result = result.assign_coords(evolved.dataset(model, ()).coords).transpose(
        *states.rows.dims, ...
    )
    return flow.result(result, "Modal and continuum parts")


def tilt(
    ds: xr.Dataset, perturbation: Labelled | None = None, *, field: str = "potential_vorticity"
) -> xr.DataArray:
    """The tilt a of a field exp(ik(x + az)): how far its crests lie west for each unit of height.

    It is the mean over the interior levels and the waves, weighted by squared amplitude. The
    shear S lowers the tilt of potential vorticity by S in each unit of time.

    Parameters
    ----------
    ds
        An Eady flow, or any result that carries one.
    perturbation
        As for `propagate`. The default is `ds` itself, such as a set of singular vectors or their
        `evolution`.
    field
        The field whose tilt is wanted.

    Returns
    -------
    xarray.DataArray
        The tilt, a pure number, along any extra dimensions.

    Examples
    --------
    >>> waves.sv.tilt().values.round()
    array([531., 544., 589.])
    """
    model = read_model(ds)
    shear, shown = _shear(model), model.fields[one_of(field, "field", model.fields)]
    states = read_perturbations(model, ds if perturbation is None else perturbation)
    waves = np.fft.rfft(shown(states.block))[:, 1:-1, 1 : len(shear.k) + 1]
    turning = np.sum(waves[:, 1:] * waves[:, :-1].conj(), axis=1)
    tilts = np.angle(turning) / (shear.k * (shear.z[1] - shear.z[0]))
    weights = np.abs(turning)
    with np.errstate(invalid="ignore"):  # a field that is zero has no tilt
        mean = np.sum(weights * tilts, axis=1) / weights.sum(axis=1)
    result = states.rows.copy(data=mean.reshape(states.rows.shape)).rename("tilt")
    return result.assign_attrs(described(f"westward tilt of {shown.attrs['long_name']}"))


def untilting(ds: xr.Dataset, time: Time, *, tilt: ArrayLike | None = None) -> xr.Dataset:
    """What the theory of plane waves and of masking predicts for a time (Frame 2006, 3.9 to 3.12).

    A plane wave of initial tilt a amplifies its streamfunction by
    (1 + (fa/N)²) / (1 + (f(a - St)/N)²), whatever its wavelength.

    Parameters
    ----------
    ds
        An Eady flow, or any result that carries one.
    time
        The time t over which it grows.
    tilt
        Initial tilts whose `amplification` is wanted.

    Returns
    -------
    xarray.Dataset
        The `orr_tilt` St, which ends upright; the `optimal_tilt` and its `optimal_amplification`;
        and the `decaying_tilt`. Along `wavenumber`: the `tilt_spacing` of orthogonal plane waves;
        the `masking_distance` π/(kSt); and the `lower_` and `upper_masking_height`, that far inward
        from the two steering levels, whether or not they lie in the domain.

    Examples
    --------
    >>> round(float(eady.sv.untilting("12h")["optimal_amplification"]), 1)
    5.8
    """
    model = read_model(ds)
    shear = _shear(model)
    orr = shear.rate * positive(seconds(time), "time")
    root = np.sqrt(orr**2 + 4 * shear.aspect**2)

    def amplification(a: ArrayLike) -> ArrayLike:
        return (shear.aspect**2 + np.square(a)) / (shear.aspect**2 + np.subtract(a, orr) ** 2)

    steering = np.array(
        [
            np.sort(shear.steering_level(i, -rates[normal].imag))
            for i, (rates, _, normal) in enumerate(shear_modes(model))
        ]
    )
    distance = np.pi / (shear.k * orr) / 1e3
    numbers = np.arange(1, len(shear.k) + 1, dtype="int32")
    result = xr.Dataset(
        {
            "orr_tilt": ((), orr, described("tilt that ends upright")),
            "optimal_tilt": ((), (orr + root) / 2, described("tilt that amplifies most")),
            "decaying_tilt": ((), (orr - root) / 2, described("tilt that decays most")),
            "optimal_amplification": (
                (),
                amplification((orr + root) / 2),
                described("largest amplification"),
            ),
            "tilt_spacing": (
                "wavenumber",
                2 * np.pi / (shear.k * shear.z[-1]),
                described("spacing of orthogonal tilts"),
            ),
            "masking_distance": (
                "wavenumber",
                distance,
                described("distance from a steering level", "km"),
            ),
            "lower_masking_height": (
                "wavenumber",
                steering[:, 0] + distance,
                described("lower masking height", "km"),
            ),
            "upper_masking_height": (
                "wavenumber",
                steering[:, 1] - distance,
                described("upper masking height", "km"),
            ),
        },
        {"wavenumber": ("wavenumber", numbers, described("wavenumber"))},
    )
    if tilt is not None:
        tilts = np.ravel(tilt).astype(float)
        result.coords["tilt"] = "tilt", tilts, described("initial tilt")
        result["amplification"] = (
            "tilt",
            amplification(tilts),
            described("amplification of a plane wave"),
        )
    return finish(result, "Plane-wave and masking theory")


def _shear(model: FullModel) -> Shear:
    if model.shear is None:
        raise InputError(
            "this needs waves on a uniform shear, as in xsv.eady() with no beta and no profiles"
        )
    return model.shear
