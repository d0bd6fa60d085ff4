"""The main figures of Frame (2006), and the growth mechanisms of its section 2.4."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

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


def figures(runs: Runs) -> dict[str, Callable[[], Drawing]]:
    """How to draw each, by a name that has its number or its section."""
    return {
        "2.2_normal_modes": partial(_modes, runs.flow),
        "2.4.4_unshielding": partial(_unshielding, runs.flow),
        "2.4.5_unmasking": partial(_unmasking, runs.whole["48h"]),
        "2.4.6_resonance": partial(_resonance, runs.flow),
        "3.5_vectors_12h": partial(_vectors, runs.whole["12h"]),
        "3.11_vectors_48h": partial(_vectors, runs.whole["48h"]),
        "3.10_3.14_singular_values": partial(_values, runs),
        "4.1_4.8_sensitivity": partial(_sensitivity, runs),
        "5.1_evolved_errors": partial(_evolved, runs),
    }


def unshielding(flow: xr.Dataset, hours: Array) -> tuple[xr.Dataset, Array, Array]:
    """A plane wave that stands upright at 12 h; its amplitude at mid-height; and eq. 2.37."""
    tilt = float(untilting(flow, "12h")["orr_tilt"])
    start = np.cos(_wavenumber(flow, 10) * (flow["x"] + tilt * flow["z"]))
    waves = _through(flow, start, hours)
    theory = [untilting(flow, f"{each}h", tilt=tilt)["amplification"] for each in hours[1:]]
    return waves, _amplitude(waves, flow["z"].mean()), np.r_[1, np.ravel(theory)]


def resonance(flow: xr.Dataset, hours: Array) -> dict[str, Array]:
    """The amplitude at the ground, from a sheet of potential vorticity at each of two heights."""
    modes, z = normal_modes(flow, kind="discrete"), flow["z"]
    steering = float(modes["steering_level"].where(modes["zonal_wavenumber"] == _WAVE).min())
    settings, k = flow["sv_model"].attrs, _wavenumber(flow, _WAVE)
    decay = k * settings["buoyancy_frequency"] / settings["coriolis"]
    curves = {}
    for words, near in ("at the steering level", steering), ("1 km above it", steering + 1):
        # Green's function, for lids with no anomaly of temperature.
        height = float(z.sel(z=near, method="nearest"))
        below, above = np.minimum(z, height), z.max() - np.maximum(z, height)
        sheet = np.cosh(decay * below) * np.cosh(decay * above)
        waves = _through(flow, sheet / sheet.max() * np.cos(k * flow["x"]), hours)
        curves[f"{words} ({height:g} km)"] = _amplitude(waves, 0)
    return curves


def _wavenumber(flow: xr.Dataset, wave: int) -> float:
    return 2 * np.pi * wave / float(flow["sv_model"].attrs["length"])


def _through(flow: xr.Dataset, psi: Any, hours: Array) -> xr.Dataset:
    start = xr.Dataset({"psi": psi})
    return xr.concat([propagate(flow, start, f"{each}h") for each in hours], "lead_time")


def _amplitude(waves: xr.Dataset, height: object) -> Array:
    return np.sqrt(2 * (waves["psi"].sel(z=height, method="nearest") ** 2).mean("x").values)


def _of_wave(svs: xr.Dataset) -> list[int]:
    return svs["sv"].values[svs["zonal_wavenumber"].values == _WAVE].tolist()


def _modes(flow: xr.Dataset) -> Drawing:
    modes, drawing = normal_modes(flow, kind="discrete"), Drawing(None, 1, 2, (5, 3.4))
    curves = {
        "phase speed (m s⁻¹)": modes["phase_speed"],
        "growth rate (day⁻¹)": 86400 * modes["growth_rate"],
    }
    for ax, (name, values) in zip(drawing.axes, curves.items(), strict=True):
        pairs = values.groupby("zonal_wavenumber")
        for branch in pairs.min(), pairs.max():
            ax.plot(branch["zonal_wavenumber"], branch, "o-", color="tab:blue")
        ax.set(xlabel="zonal wavenumber", ylabel=name)
    return drawing


def _unshielding(flow: xr.Dataset) -> Drawing:
    waves, amplitude, theory = unshielding(flow, hours := np.arange(25))
    drawing = Drawing(None, 2, 2, (5.5, 3.4))
    for ax, hour in zip(drawing.axes, (0, 6, 12), strict=False):
        shown = fields(flow, waves.isel(lead_time=hour)).sel(x=slice(0, 2400))
        vorticity = shown["potential_vorticity"].isel(z=slice(1, -1))
        ax.contourf(vorticity["x"], vorticity["z"], vorticity, 10, cmap="RdBu_r")
        ax.contour(shown["x"], shown["z"], shown["psi"], np.arange(-4.5, 5), colors="k")
        ax.set(xlabel="x (km)", ylabel="height (km)")
        ax.set_title(f"{hour} h: potential vorticity, and ψ in lines")
    ax = drawing.axes[-1]
    ax.plot(hours, amplitude, label="the model, at mid-height")
    ax.plot(hours, theory, "k--", label="a plane wave with no lids")
    ax.set(xlabel="time (h)", ylabel="amplitude of ψ")
    ax.legend()
    return drawing


def _unmasking(svs: xr.Dataset) -> Drawing:
    hours, first = np.arange(0, 49, 2), svs.sel(sv=_of_wave(svs)[:1])
    parts = modal_split(first, times=[f"{each}h" for each in hours])
    modal, rest = parts["psi_modal"], parts["psi_continuum"]
    drawing = Drawing(None, 1, 1, (6, 3.6))
    (ax,) = drawing.axes
    for name, psi in ("normal modes", modal), ("continuum", rest), ("their sum", modal + rest):
        ax.plot(hours, norm(svs, psi, "streamfunction").squeeze(), label=name)
    ax.set(
        xlabel="time (h)", ylabel="amplitude of ψ", title=f"The first 48 h vector of wave {_WAVE}"
    )
    ax.legend()
    return drawing


def _resonance(flow: xr.Dataset) -> Drawing:
    drawing, hours = Drawing(None, 1, 1, (6, 3.6)), np.arange(0, 145, 3)
    (ax,) = drawing.axes
    for name, amplitude in resonance(flow, hours).items():
        ax.plot(hours, amplitude, label=name)
    ax.set(xlabel="time (h)", ylabel="amplitude of ψ at the ground")
    ax.legend(title=f"Potential vorticity of wave {_WAVE}")
    return drawing


def _vectors(svs: xr.Dataset) -> Drawing:
    return plot.section(svs, sv=_of_wave(svs)[:3], contours=False, extent=(0, 3400, 0, 10))


def _values(runs: Runs) -> Drawing:
    drawing = Drawing(None, 1, 2, (5, 3.6))
    for ax, (time, svs) in zip(drawing.axes, runs.whole.items(), strict=True):
        values = by_wavenumber(svs)["singular_value"].sel(rank=slice(25))
        for wave in range(1, 10, 2):
            ax.semilogy(values["rank"], values.sel(zonal_wavenumber=wave), ".-", label=wave)
        ax.set(xlabel="rank within the wave", ylabel="singular value", title=time)
        ax.legend(title="wave")
    return drawing


def _sensitivity(runs: Runs) -> Drawing:
    drawing = Drawing(None, 2, 2, (6, 3.9))
    for index, (time, svs) in enumerate(runs.whole.items()):
        left, right = drawing.axes[2 * index : 2 * index + 2]
        plot.section(
            sensitivity_map(svs, ["z", "wavenumber"]), ax=left, title=f"{time}, everywhere"
        )
        plot.section(runs.local[time], field="sensitivity", ax=right, title=f"{time}, in a region")
    return drawing


def _evolved(runs: Runs) -> Drawing:
    drawing = Drawing(None, 1, 2, (5.5, 3.6))
    panels = ("x", "column", runs.columns), ("z", "level", runs.levels)
    for ax, (dim, name, reductions) in zip(drawing.axes, panels, strict=True):
        ax.plot(runs.flow[dim], reductions.T, label=LEADS)
        ax.set(xlabel=f"observed {name} (km)", ylabel="variance removed from a 24 h forecast")
    drawing.axes[0].legend(title="lead")
    return drawing
