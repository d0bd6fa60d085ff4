"""Normal modes: the perturbations that keep their shape.

They are the eigenvectors of the generator A of the linear model, dx/dt = Ax. A zonally symmetric
flow does not mix zonal waves, so each wave is then a sector of the state with a small complex
matrix of its own. For any other flow the whole state is one real sector.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import how_many, one_of
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import States
from xsv.linalg.operators import Array
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import standard_phase
from xsv.models.capabilities import FullModel
from xsv.models.shear import Shear


class SectorModes(NamedTuple):
    """All the modes of one sector."""

    eigenvalues: Array
    """The real part of each is its growth rate, and the imaginary part is minus its frequency."""

    eigenvectors: Array
    """By (element of the sector, mode)."""

    is_discrete: Array
    """False for the continuum modes, which only a uniform shear has."""


class _Mode(NamedTuple):
    sector: int
    eigenvalue: complex
    eigenvector: Array
    is_discrete: bool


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
    warn_of_unused_increment(ds, flow.model)
    model = flow.model
    one_of(kind, "kind", ("all", "discrete", "continuum"))
    if kind != "all" and model.shear is None:
        raise InputError("only waves on a uniform shear have discrete and continuum modes")

    modes = _fastest_first(_list_modes(model, kind))
    modes = modes[: how_many(n, len(modes), "normal modes")]
    require_memory(
        4 * len(modes) * model.from_grid.inputs, task=f"{len(modes)} modes", remedy="lower n"
    )

    real, imaginary = _structures(model, modes)
    eigenvalues = np.array([mode.eigenvalue for mode in modes])
    result = real.dataset(model, model.variables)
    result["growth_rate"] = "mode", eigenvalues.real, described("growth rate", "s-1")
    result["frequency"] = "mode", -eigenvalues.imag, described("angular frequency", "s-1")
    for name in model.variables:
        result[f"{name}_imaginary"] = imaginary.variable(model.fields[name], prefix="imaginary ")

    partition = _partition(model)
    if partition is model.waves.zonal and model.waves.wavenumbers is not None:
        wavenumbers = np.array([partition.sectors[mode.sector].label for mode in modes], "int32")
        result.coords["zonal_wavenumber"] = "mode", wavenumbers, described("zonal wavenumber")
    if model.shear is not None:
        result = result.assign(_on_shear(model.shear, modes))
    return flow.result(result, "Normal modes")


def shear_modes(model: FullModel) -> Iterator[SectorModes]:
    """The modes of each wave on a uniform shear, of which two are discrete.

    Eady's two discrete modes have potential vorticity only at the lids. Each continuum mode has
    some on an interior level.
    """
    partition = _partition(model)
    potential_vorticity = model.fields["potential_vorticity"]
    for sector, modes in enumerate(_sector_modes(model)):
        values = potential_vorticity(partition.embed(sector, modes.eigenvectors.T))  # (mode, z, x)
        squares = np.sum(values**2, axis=2)
        interior_share = squares[:, 1:-1].sum(axis=1) / squares.sum(axis=1)
        is_discrete = np.zeros(len(interior_share), bool)
        is_discrete[np.argsort(interior_share)[:2]] = True
        yield SectorModes(modes.eigenvalues, modes.eigenvectors, is_discrete)


def _partition(model: FullModel) -> Partition:
    """The sectors of the state that the linear model does not mix."""
    if model.running.is_zonal and model.waves.zonal is not None:
        return model.waves.zonal
    return Partition.whole(model.state.size)


def _sector_modes(model: FullModel) -> Iterator[SectorModes]:
    """The modes of each sector, all counted as discrete."""
    partition = _partition(model)
    widest = max(len(sector.real) for sector in partition.sectors)
    require_memory(
        10 * widest * partition.size, task="finding the normal modes", remedy="use a coarser model"
    )
    for matrix in partition.matrices(model.running.generator()):
        eigenvalues, eigenvectors = np.linalg.eig(matrix)
        yield SectorModes(eigenvalues, eigenvectors, np.ones(len(eigenvalues), bool))


def _list_modes(model: FullModel, kind: str) -> list[_Mode]:
    """The modes of one kind from all sectors, with only one of two complex conjugates."""
    partition = _partition(model)
    by_sector = _sector_modes(model) if model.shear is None else shear_modes(model)
    modes = []
    for sector, (eigenvalues, eigenvectors, are_discrete) in enumerate(by_sector):
        # Only a real matrix has its eigenvalues in conjugate pairs.
        is_real = partition.sectors[sector].imag is None
        for eigenvalue, eigenvector, is_discrete in zip(
            eigenvalues, eigenvectors.T, are_discrete, strict=True
        ):
            if is_real and eigenvalue.imag > 0:
                continue
            kind_of_mode = "discrete" if is_discrete else "continuum"
            if kind in ("all", kind_of_mode):
                modes.append(_Mode(sector, eigenvalue, eigenvector, is_discrete))
    return modes


def _fastest_first(modes: Sequence[_Mode]) -> list[_Mode]:
    """Modes in order of falling growth rate, then of sector, then of rising frequency."""
    # Growth rates are rounded, so that rounding errors do not decide the order of neutral modes.
    resolution = 1e-10 * max(abs(mode.eigenvalue) for mode in modes) or 1.0

    def order(mode: _Mode) -> tuple[int, int, float]:
        return -round(mode.eigenvalue.real / resolution), mode.sector, -mode.eigenvalue.imag

    return sorted(modes, key=order)


def _structures(model: FullModel, modes: Sequence[_Mode]) -> tuple[States, States]:
    """The real and imaginary parts of the modes as states, with a mean squared norm of one."""
    partition = _partition(model)
    real = np.empty((len(modes), partition.size))
    imaginary = np.empty_like(real)
    for row, mode in enumerate(modes):
        # An eigenvector's phase is arbitrary. Fixing the phase makes the result repeatable.
        eigenvector = standard_phase(mode.eigenvector) * mode.eigenvector
        real[row] = partition.embed(mode.sector, eigenvector)
        imaginary[row] = partition.embed(mode.sector, -1j * eigenvector)

    factor = model.norm(model.norm_names[0]).factor
    mean_squares = np.sum((factor(real) ** 2 + factor(imaginary) ** 2) / 2, axis=1)
    sizes = np.sqrt(mean_squares)[:, None]
    real /= sizes
    imaginary /= sizes
    numbers = numbered("mode", len(modes), "normal mode number")
    return States.along(real, numbers), States.along(imaginary, numbers)


def _on_shear(shear: Shear, modes: Sequence[_Mode]) -> dict[str, xr.Variable]:
    """What only modes on a uniform shear have. Each sector is one zonal wave there."""
    waves = np.array([mode.sector for mode in modes])
    frequencies = np.array([-mode.eigenvalue.imag for mode in modes])
    speeds = frequencies / shear.k[waves]
    steering_levels = shear.steering_level(waves, frequencies)
    is_continuum = np.array([not mode.is_discrete for mode in modes], "int8")
    return {
        "phase_speed": xr.Variable("mode", speeds, described("eastward phase speed", "m s-1")),
        "steering_level": xr.Variable("mode", steering_levels, described("steering level", "km")),
        "continuum": xr.Variable("mode", is_continuum, described("whether it is a continuum mode")),
    }
