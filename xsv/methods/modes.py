"""Normal modes: the perturbations that keep their shape."""

from typing import Literal

import numpy as np
import xarray as xr

from xsv._system import require_memory
from xsv.labelled.arguments import how_many
from xsv.labelled.cf import described, numbered
from xsv.labelled.flow import read_flow
from xsv.labelled.states import States
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import standard_phase


def normal_modes(ds: xr.Dataset, n: int | Literal["all"] = "all") -> xr.Dataset:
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

    Returns
    -------
    xarray.Dataset
        `growth_rate` and `frequency` in s-1 along `mode`, and the structures, whose two parts
        have a mean squared norm of one. For a zonal flow `zonal_wavenumber` is set, and a
        positive frequency travels east.
    """
    flow = read_flow(ds)
    model = flow.model
    space = (model.is_zonal and model.waves) or Partition.whole(model.state.size)
    width = max(len(sector.real) for sector in space.sectors)
    require_memory(
        10 * width * space.size, task="finding the normal modes", remedy="use a coarser model"
    )
    found = []
    for index, matrix in enumerate(space.matrices(model.generator())):
        rates, shapes = np.linalg.eig(matrix)
        listed = np.iscomplexobj(matrix) | (rates.imag <= 0)
        found += [(rate, index, v) for rate, v in zip(rates[listed], shapes.T[listed], strict=True)]
    # Rounding must not decide the order of the neutral modes.
    resolution = 1e-10 * max(abs(rate) for rate, _, _ in found) or 1.0
    found.sort(key=lambda mode: (-round(mode[0].real / resolution), mode[1], -mode[0].imag))
    found = found[: how_many(n, len(found), "normal modes")]
    require_memory(
        4 * len(found) * model.from_grid.inputs, task=f"{len(found)} modes", remedy="lower n"
    )

    parts = np.array([
        [space.embed(index, turn * standard_phase(shape) * shape) for _, index, shape in found]
        for turn in (1, -1j)
    ])  # fmt: skip
    factor = model.norm(model.norm_names[0]).factor
    parts /= np.sqrt(np.mean([factor(part) ** 2 for part in parts], axis=0).sum(axis=1))[:, None]
    number = numbered("mode", len(found), "normal mode number")
    real, imaginary = (States.along(part, number) for part in parts)
    rates = np.array([rate for rate, _, _ in found])
    modes = real.dataset(model, model.variables).assign(
        growth_rate=("mode", rates.real, described("growth rate", "s-1")),
        frequency=("mode", -rates.imag, described("angular frequency", "s-1")),
    )
    for name in model.variables:
        modes[f"{name}_imaginary"] = imaginary.variable(model.fields[name], prefix="imaginary ")
    if space is model.waves:
        labels = np.array([space.sectors[index].label for _, index, _ in found], "int32")
        modes.coords["zonal_wavenumber"] = ("mode", labels, described("zonal wavenumber"))
    return flow.result(modes, "Normal modes")
