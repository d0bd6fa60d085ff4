"""The main figures of Frame (2006), and the growth mechanisms of its section 2.4."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv import plot
from xsv.linalg.operators import Array
from xsv.methods.diagnosis.mechanisms import modal_split, untilting
from xsv.methods.dynamics.fields import fields
from xsv.methods.dynamics.linear import propagate
from xsv.methods.dynamics.modes import normal_modes
from xsv.methods.targeting.sensitivity import sensitivity_map
from xsv.methods.vectors.structure import by_wavenumber, norm
from xsv.plot import Drawing
from xsv.reproduce.frame2006 import LEADS, Runs

_WAVE = 7
"""The wave that the thesis shows. It is shorter than Eady's cutoff, so its modes are neutral."""

_SECONDS_PER_DAY = 86400


def figures(runs: Runs) -> dict[str, Callable[[], Drawing]]:
    """A function that draws each figure, under a name that has its number or its section."""
    return {
        "2.2_normal_modes": partial(_draw_modes, runs.flow),
        "2.4.4_unshielding": partial(_draw_unshielding, runs.flow),
        "2.4.5_unmasking": partial(_draw_unmasking, runs.whole["48h"]),
        "2.4.6_resonance": partial(_draw_resonance, runs.flow),
        "3.5_vectors_12h": partial(_draw_vectors, runs.whole["12h"]),
        "3.11_vectors_48h": partial(_draw_vectors, runs.whole["48h"]),
        "3.10_3.14_singular_values": partial(_draw_singular_values, runs),
        "4.1_4.8_sensitivity": partial(_draw_sensitivity, runs),
        "5.1_evolved_errors": partial(_draw_reductions, runs),
    }


def unshielding(flow: xr.Dataset, hours: Array) -> tuple[xr.Dataset, Array, Array]:
    """Follow a plane wave that leans against the shear, and stands upright after 12 h.

    For each of the hours, which must begin with zero, this gives the wave, its amplitude at
    mid-height, and the amplitude that the thesis's eq. 2.37 predicts without lids.
    """
    tilt = float(untilting(flow, "12h")["orr_tilt"])
    initial_psi = np.cos(_wavenumber(flow, 10) * (flow["x"] + tilt * flow["z"]))
    waves = _evolve(flow, initial_psi, hours)
    amplitude = _amplitude(waves, height=float(flow["z"].mean()))

    predicted = [1.0]  # at the start
    for hour in hours[1:]:
        predicted.append(untilting(flow, f"{hour}h", tilt=tilt)["amplification"].item())
    return waves, amplitude, np.array(predicted)


def resonance(flow: xr.Dataset, hours: Array) -> dict[str, Array]:
    """The amplitude at the ground that a sheet of potential vorticity excites, for two heights.

    A sheet at the steering level moves with the lower neutral mode, and so keeps forcing it.
    """
    modes = normal_modes(flow, kind="discrete")
    steering_level = float(modes["steering_level"].where(modes["zonal_wavenumber"] == _WAVE).min())
    heights = {"at the steering level": steering_level, "1 km above it": steering_level + 1}

    amplitudes = {}
    for label, wanted_height in heights.items():
        height = float(flow["z"].sel(z=wanted_height, method="nearest"))
        waves = _evolve(flow, _psi_of_sheet(flow, height), hours)
        amplitudes[f"{label} ({height:g} km)"] = _amplitude(waves, height=0)
    return amplitudes


def _psi_of_sheet(flow: xr.Dataset, height: float) -> xr.DataArray:
    """The streamfunction of a wave of potential vorticity at one height, with an amplitude of 1."""
    settings = flow["sv_model"].attrs
    wavenumber = _wavenumber(flow, _WAVE)
    decay_rate = wavenumber * settings["buoyancy_frequency"] / settings["coriolis"]  # per km

    # Green's function, for lids with no anomaly of temperature.
    z = flow["z"]
    from_ground = np.minimum(z, height)
    from_lid = z.max() - np.maximum(z, height)
    profile = np.cosh(decay_rate * from_ground) * np.cosh(decay_rate * from_lid)
    return profile / profile.max() * np.cos(wavenumber * flow["x"])


def _wavenumber(flow: xr.Dataset, wave: int) -> float:
    """The wavenumber in radians per km of a wave that fits `wave` times into the channel."""
    return 2 * np.pi * wave / float(flow["sv_model"].attrs["length"])


def _evolve(flow: xr.Dataset, initial_psi: ArrayLike, hours: Array) -> xr.Dataset:
    """A perturbation after each of some hours, along `lead_time`."""
    start = xr.Dataset({"psi": initial_psi})
    return xr.concat([propagate(flow, start, f"{hour}h") for hour in hours], "lead_time")


def _amplitude(waves: xr.Dataset, height: float) -> Array:
    """The amplitude of a sine wave in ψ at one height, which is √2 times its root mean square."""
    psi = waves["psi"].sel(z=height, method="nearest")
    return np.sqrt(2 * (psi**2).mean("x").values)


def _vectors_of_wave(svs: xr.Dataset) -> list[int]:
    """The numbers of the singular vectors that have the zonal wavenumber `_WAVE`."""
    return svs["sv"].values[svs["zonal_wavenumber"].values == _WAVE].tolist()


def _draw_modes(flow: xr.Dataset) -> Drawing:
    """The phase speed and the growth rate of the normal modes."""
    modes = normal_modes(flow, kind="discrete")
    curves = {
        "phase speed (m s⁻¹)": modes["phase_speed"],
        "growth rate (day⁻¹)": _SECONDS_PER_DAY * modes["growth_rate"],
    }
    drawing = Drawing(None, 1, 2, (5, 3.4))
    for ax, (label, values) in zip(drawing.axes, curves.items(), strict=True):
        pairs = values.groupby("zonal_wavenumber")  # each wavenumber has two modes
        for branch in (pairs.min(), pairs.max()):
            ax.plot(branch["zonal_wavenumber"], branch, "o-", color="tab:blue")
        ax.set(xlabel="zonal wavenumber", ylabel=label)
    return drawing


def _draw_unshielding(flow: xr.Dataset) -> Drawing:
    """Three snapshots of a wave that the shear turns upright, and its amplitude over a day."""
    hours = np.arange(25)
    waves, amplitude, predicted = unshielding(flow, hours)
    drawing = Drawing(None, 2, 2, (5.5, 3.4))
    *snapshot_axes, curve_ax = drawing.axes

    for ax, hour in zip(snapshot_axes, (0, 6, 12), strict=True):
        snapshot = fields(flow, waves.isel(lead_time=hour)).sel(x=slice(0, 2400))
        vorticity = snapshot["potential_vorticity"].isel(z=slice(1, -1))  # without the lids
        ax.contourf(vorticity["x"], vorticity["z"], vorticity, 10, cmap="RdBu_r")
        ax.contour(snapshot["x"], snapshot["z"], snapshot["psi"], np.arange(-4.5, 5), colors="k")
        ax.set(xlabel="x (km)", ylabel="height (km)")
        ax.set_title(f"{hour} h: potential vorticity, and ψ in lines")

    curve_ax.plot(hours, amplitude, label="the model, at mid-height")
    curve_ax.plot(hours, predicted, "k--", label="a plane wave with no lids")
    curve_ax.set(xlabel="time (h)", ylabel="amplitude of ψ")
    curve_ax.legend()
    return drawing


def _draw_unmasking(svs: xr.Dataset) -> Drawing:
    """The two parts of a singular vector, which cancel at first and later cease to."""
    hours = np.arange(0, 49, 2)
    leading_vector = svs.sel(sv=_vectors_of_wave(svs)[:1])
    parts = modal_split(leading_vector, times=[f"{hour}h" for hour in hours])
    curves = {
        "normal modes": parts["psi_modal"],
        "continuum": parts["psi_continuum"],
        "their sum": parts["psi_modal"] + parts["psi_continuum"],
    }

    drawing = Drawing(None, 1, 1, (6, 3.6))
    (ax,) = drawing.axes
    for label, psi in curves.items():
        ax.plot(hours, norm(svs, psi, "streamfunction").squeeze(), label=label)
    ax.set(xlabel="time (h)", ylabel="amplitude of ψ")
    ax.set_title(f"The first 48 h vector of wave {_WAVE}")
    ax.legend()
    return drawing


def _draw_resonance(flow: xr.Dataset) -> Drawing:
    hours = np.arange(0, 145, 3)
    drawing = Drawing(None, 1, 1, (6, 3.6))
    (ax,) = drawing.axes
    for label, amplitude in resonance(flow, hours).items():
        ax.plot(hours, amplitude, label=label)
    ax.set(xlabel="time (h)", ylabel="amplitude of ψ at the ground")
    ax.legend(title=f"Potential vorticity of wave {_WAVE}")
    return drawing


def _draw_vectors(svs: xr.Dataset) -> Drawing:
    """The first three singular vectors of the wave, over about three of its wavelengths."""
    return plot.section(svs, sv=_vectors_of_wave(svs)[:3], contours=False, extent=(0, 3400, 0, 10))


def _draw_singular_values(runs: Runs) -> Drawing:
    """The singular values of every other wave, with a panel for each optimisation time."""
    drawing = Drawing(None, 1, 2, (5, 3.6))
    for ax, (time, svs) in zip(drawing.axes, runs.whole.items(), strict=True):
        values = by_wavenumber(svs)["singular_value"].sel(rank=slice(25))
        for wave in (1, 3, 5, 7, 9):
            ax.semilogy(values["rank"], values.sel(zonal_wavenumber=wave), ".-", label=wave)
        ax.set(xlabel="rank within the wave", ylabel="singular value", title=time)
        ax.legend(title="wave")
    return drawing


def _draw_sensitivity(runs: Runs) -> Drawing:
    """The sensitivity of the whole channel and of the region, with a row for each time."""
    drawing = Drawing(None, 2, 2, (6, 3.9))
    for row, (time, svs) in enumerate(runs.whole.items()):
        left, right = drawing.axes[2 * row : 2 * row + 2]
        sensitivity = sensitivity_map(svs, ["z", "wavenumber"])
        plot.section(sensitivity, ax=left, title=f"{time}, everywhere")
        plot.section(runs.local[time], field="sensitivity", ax=right, title=f"{time}, in a region")
    return drawing


def _draw_reductions(runs: Runs) -> Drawing:
    """What observing each column and each level gains, with a curve for each lead."""
    drawing = Drawing(None, 1, 2, (5.5, 3.6))
    column_ax, level_ax = drawing.axes
    ylabel = "variance removed from a 24 h forecast"
    column_ax.plot(runs.flow["x"], runs.column_reductions.T, label=LEADS)
    column_ax.set(xlabel="observed column (km)", ylabel=ylabel)
    column_ax.legend(title="lead")
    level_ax.plot(runs.flow["z"], runs.level_reductions.T, label=LEADS)
    level_ax.set(xlabel="observed level (km)", ylabel=ylabel)
    return drawing
