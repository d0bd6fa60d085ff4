"""How waves grow on a uniform shear: untilting and unmasking (Frame 2006, chapters 2 and 3).

In untilting, the shear turns upright a wave that leans against it, and its streamfunction grows.
In unmasking, large normal modes are at first cancelled by continuum modes, and appear as the
two kinds drift apart.

Each zonal wave has two *discrete* modes, Eady's normal modes, whose potential vorticity lies only
at the lids. The wave's other modes are the *continuum*, and have potential vorticity in the
interior. In the formulas S is the shear (`shear.rate`), N/f is `shear.aspect`, k is the zonal
wavenumber, and a is the tilt of a wave exp(ik(x + az)).
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of, positive
from xsv.labelled.conventions.attributes import described, finish, numbered
from xsv.labelled.conventions.times import Clock, Time, seconds
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States, row_numbers
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.modes import shear_modes
from xsv.models.capabilities import FullModel
from xsv.models.shear import Shear

_WORST_CONDITION = 1e11
"""Modes whose matrix has a larger condition number are too alike to split a wave into."""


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
    _require_shear(model)
    states = read_perturbations(model, ds if perturbation is None else perturbation)
    if "lead_time" in states.rows.dims:
        raise InputError("select one lead_time to start from, and give the others as times=")
    modal = _modal_part(model, states.block)
    continuum = states.block - modal

    clock = Clock(model)
    lengths = clock.read_many(times, "times")
    # `rows` labels the rows of a block with dimensions such as `sv`. The evolved parts are stacked
    # time by time, so their labels have `lead_time` as a new first dimension.
    rows = states.rows.drop_vars("lead_time", errors="ignore").expand_dims(lead_time=len(lengths))
    rows = row_numbers(rows.assign_coords(lead_time=clock.lead_time(lengths)))
    result = xr.Dataset()
    for kind, part in (("modal", modal), ("continuum", continuum)):
        evolved = States(np.vstack([model.propagator(length)(part) for length in lengths]), rows)
        result[f"psi_{kind}"] = evolved.variable(model.fields["psi"], prefix=f"{kind} ")
    # A Dataset of no fields supplies just the coordinates.
    result = result.assign_coords(evolved.dataset(model, ()).coords)
    return flow.result(result.transpose(*states.rows.dims, ...), "Modal and continuum parts")


def _modal_part(model: FullModel, perturbations: Array) -> Array:
    """The part of some perturbations that lies in the two discrete modes of each wave."""
    zonal_waves = model.waves.zonal
    assert zonal_waves is not None  # a uniform shear has them
    modal_waves = []
    for wave, modes in zip(zonal_waves.split(perturbations), shear_modes(model), strict=True):
        if np.linalg.cond(modes.eigenvectors) > _WORST_CONDITION:
            raise InputError(
                "a steering level lies on a model level, where the modes resonate; change nz"
            )
        # The modes are not orthogonal, so their amplitudes come from solving, not from projecting.
        amplitudes = np.linalg.solve(modes.eigenvectors, wave.T).T  # (perturbation, mode)
        modal_waves.append(np.where(modes.is_discrete, amplitudes, 0) @ modes.eigenvectors.T)
    return zonal_waves.join(modal_waves)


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
    shear = _require_shear(model)
    chosen_field = model.fields[one_of(field, "field", model.fields)]
    states = read_perturbations(model, ds if perturbation is None else perturbation)

    # The complex amplitudes by (perturbation, level, wave), without the lids and the zonal mean.
    amplitudes = np.fft.rfft(chosen_field(states.block))[:, 1:-1, 1 : len(shear.k) + 1]
    # The angle of this product is the change of phase from one level to the next, which is k a Δz.
    phase_steps = np.sum(amplitudes[:, 1:] * amplitudes[:, :-1].conj(), axis=1)
    level_spacing = shear.z[1] - shear.z[0]
    tilts = np.angle(phase_steps) / (shear.k * level_spacing)  # (perturbation, wave)
    weights = np.abs(phase_steps)
    with np.errstate(invalid="ignore"):  # a field that is zero has no tilt
        mean_tilt = np.sum(weights * tilts, axis=1) / weights.sum(axis=1)

    result = states.rows.copy(data=mean_tilt.reshape(states.rows.shape)).rename("tilt")
    return result.assign_attrs(described(f"westward tilt of {chosen_field.attrs['long_name']}"))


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
    shear = _require_shear(model)
    orr_tilt = shear.rate * positive(seconds(time), "time")  # St, the tilt that the shear removes

    def amplification(initial_tilt: ArrayLike) -> ArrayLike:
        final_tilt = np.subtract(initial_tilt, orr_tilt)
        return (shear.aspect**2 + np.square(initial_tilt)) / (shear.aspect**2 + final_tilt**2)

    # The amplification is greatest and least at the two roots of a² - St a - (N/f)² = 0.
    root = np.sqrt(orr_tilt**2 + 4 * shear.aspect**2)
    optimal_tilt = (orr_tilt + root) / 2
    decaying_tilt = (orr_tilt - root) / 2
    largest_amplification = amplification(optimal_tilt)
    result = xr.Dataset(coords={"wavenumber": numbered("wavenumber", len(shear.k), "wavenumber")})
    result["orr_tilt"] = (), orr_tilt, described("tilt that ends upright")
    result["optimal_tilt"] = (), optimal_tilt, described("tilt that amplifies most")
    result["decaying_tilt"] = (), decaying_tilt, described("tilt that decays most")
    result["optimal_amplification"] = (), largest_amplification, described("largest amplification")

    # Two plane waves are orthogonal if their phases part by a whole turn over the depth.
    tilt_spacing = 2 * np.pi / (shear.k * shear.z[-1])
    result["tilt_spacing"] = "wavenumber", tilt_spacing, described("spacing of orthogonal tilts")
    result.update(_masking(model, shear, orr_tilt))

    if tilt is not None:
        tilts = np.ravel(tilt).astype(float)
        result.coords["tilt"] = "tilt", tilts, described("initial tilt")
        attrs = described("amplification of a plane wave")
        result["amplification"] = "tilt", amplification(tilts), attrs
    return finish(result, "Plane-wave and masking theory")


def _masking(model: FullModel, shear: Shear, orr_tilt: float) -> dict[str, xr.Variable]:
    """For each wave, the heights of the continuum modes that best mask its two discrete modes."""
    steering_levels = []
    for wave, modes in enumerate(shear_modes(model)):
        frequencies = -modes.eigenvalues[modes.is_discrete].imag
        steering_levels.append(np.sort(shear.steering_level(wave, frequencies)))
    lower, upper = np.transpose(steering_levels)  # in km, for each wave

    # A continuum mode this far from a steering level drifts half a wavelength from the discrete
    # mode in the time given. So what cancels that mode at first adds to it in the end.
    distance = np.pi / (shear.k * orr_tilt) / 1e3  # in km

    def in_km(values: Array, long_name: str) -> xr.Variable:
        return xr.Variable("wavenumber", values, described(long_name, "km"))

    return {
        "masking_distance": in_km(distance, "distance from a steering level"),
        "lower_masking_height": in_km(lower + distance, "lower masking height"),
        "upper_masking_height": in_km(upper - distance, "upper masking height"),
    }


def _require_shear(model: FullModel) -> Shear:
    if model.shear is None:
        raise InputError(
            "this needs waves on a uniform shear, as in xsv.eady() with no beta and no profiles"
        )
    return model.shear
