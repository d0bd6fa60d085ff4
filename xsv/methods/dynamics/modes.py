"""Normal modes: the perturbations that keep their shape."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import how_many, one_of
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import States
from xsv.linalg.operators import Array
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import standard_phase
from xsv.models.capabilities import FullModel


def normal_modes(
    ds: xr.Dataset,
    n: int | Literal["all"] = "all",
    *,
    kind: Literal["all", "discrete", "continuum"] = "all",
) -> xr.Dataset:
    """The eigenmodes of the linear model about the flow at time zero, fastest growing first.

    A mode evolves as Re[(psi + i psi_imaginary) exp((growth_rate - i frequency) t)]. Of two
    complex conjugates only one is listed. The calculation is dense, wave by wave if the flow is
    zonally symmetric.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    n
        How many modes to return, or "all".
    kind
        On a uniform shear: only Eady's two "discrete" modes of each wave, or only the "continuum"
        modes, each of which has potential vorticity on one interior level.

    Returns
    -------
    xarray.Dataset
        `growth_rate` and `frequency` in s-1 along `mode`, and the structures, whose two parts
        have a mean squared norm of one. For a zonal flow `zonal_wavenumber` is set, and a
        positive frequency travels east. On a uniform shear there are also `phase_speed`,
        `steering_level` and the flag `continuum`.

    Examples
    --------
    >>> (86400 * eady.sv.normal_modes(2)["growth_rate"]).values.round(2)  # per day
    array([1.21, 1.12])
    """
    flow = read_flow(ds)
    model, shear = flow.model, flow.model.shear
    if one_of(kind, "kind", ("all", "discrete", "continuum")) != "all" and shear is None:
        raise InputError("only waves on a uniform shear have discrete and continuum modes")
    space = _space(model)
    found = [
        (rate, index, shape, is_normal)
        for index, (rates, shapes, normal) in enumerate(
            shear_modes(model) if shear else _modes(model)
        )
        for rate, shape, is_normal in zip(rates, shapes.T, normal, strict=True)
        if (space.sectors[index].imag is not None or rate.imag <= 0)
        and kind in ("all", "discrete" if is_normal else "continuum")
    ]
    # Rounding must not decide the order of the neutral modes.
    resolution = 1e-10 * max(abs(mode[0]) for mode in found) or 1.0
    found.sort(key=lambda mode: (-round(mode[0].real / resolution), mode[1], -mode[0].imag))
    found = found[: how_many(n, len(found), "normal modes")]
    require_memory(
        4 * len(found) * model.from_grid.inputs, task=f"{len(found)} modes", remedy="lower n"
    )
    rates, sectors, normal = (np.array([mode[column] for mode in found]) for column in (0, 1, 3))

    parts = np.array([
        [space.embed(index, turn * standard_phase(shape) * shape) for _, index, shape, _ in found]
        for turn in (1, -1j)
    ])  # fmt: skip
    factor = model.norm(model.norm_names[0]).factor
    parts /= np.sqrt(np.mean([factor(part) ** 2 for part in parts], axis=0).sum(axis=1))[:, None]
    real, imaginary = (
        States.along(p, numbered("mode", len(found), "normal mode number")) for p in parts
    )
    modes = real.dataset(model, model.variables).assign(
        growth_rate=("mode", rates.real, described("growth rate", "s-1")),
        frequency=("mode", -rates.imag, described("angular frequency", "s-1")),
    )
    for name in model.variables:
        modes[f"{name}_imaginary"] = imaginary.variable(model.fields[name], prefix="imaginary ")
    if space is model.waves.zonal and model.waves.wavenumbers is not None:
        labels = np.array([space.sectors[index].label for index in sectors], "int32")
        modes.coords["zonal_wavenumber"] = ("mode", labels, described("zonal wavenumber"))
    if shear is not None:
        modes = modes.assign(
            phase_speed=(
                "mode",
                -rates.imag / shear.k[sectors],
                described("eastward phase speed", "m s-1"),
            ),
            steering_level=(
                "mode",
                shear.steering_level(sectors, -rates.imag),
                described("steering level", "km"),
            ),
            continuum=(
                "mode",
                (~normal).astype("int8"),
                described("whether it is a continuum mode"),
            ),
        )
    return flow.result(modes, "Normal modes")


def shear_modes(model: FullModel) -> Iterator[tuple[Array, Array, Array]]:
    """For each wave on a uniform shear: eigenvalues, eigenvectors, and which two are discrete."""
    space, vorticity = _space(model), model.fields["potential_vorticity"]
    for index, (rates, shapes, _) in enumerate(_modes(model)):
        squares = np.sum(vorticity(space.embed(index, shapes.T)) ** 2, axis=2)
        interior = squares[:, 1:-1].sum(axis=1) / squares.sum(axis=1)
        yield rates, shapes, np.argsort(np.argsort(interior)) < 2


def _space(model: FullModel) -> Partition:
    return (model.running.is_zonal and model.waves.zonal) or Partition.whole(model.state.size)


def _modes(model: FullModel) -> Iterator[tuple[Array, Array, Array]]:
    space = _space(model)
    width = max(len(sector.real) for sector in space.sectors)
    require_memory(
        10 * width * space.size, task="finding the normal modes", remedy="use a coarser model"
    )
    for matrix in space.matrices(model.running.generator()):
        rates, shapes = np.linalg.eig(matrix)
        yield rates, shapes, np.ones(len(rates), bool)
