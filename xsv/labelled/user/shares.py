"""The shares of an axis: how much of the area or mass each of its cells stands for.

The share of a grid point is the product of one share for each axis. The shares come from a state's
cell areas, or else from its bounds. Failing both, they are guessed for a latitude and even for any
other axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.labelled.conventions.roles import stated_direction
from xsv.labelled.space import geometry
from xsv.labelled.user.cells import Cells
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis

_FITTING_SWEEPS = 50
_AREA_TOLERANCE = 0.01
"""By how much of itself a cell's area may differ from the product of shares without a warning."""


@dataclass(frozen=True, eq=False)
class MeasuredAxis(Axis):
    """An axis whose shares are the state's own. A file must store them, as it cannot guess them."""


def with_shares(axis: Axis, sizes: Array) -> MeasuredAxis:
    """An axis whose cells have some relative sizes."""
    shares = sizes / sizes.sum()
    return MeasuredAxis(
        axis.name, axis.values, axis.attrs, axis.period, bounds=axis.bounds, shares=shares
    )


def guessed_latitude_shares(lat: Array) -> Array:
    """Each latitude's share of the area: its Gaussian weight, or else the band round it."""
    order = np.argsort(lat)
    ascending = lat[order]
    nodes, weights = np.polynomial.legendre.leggauss(len(lat))
    is_gaussian = np.allclose(np.degrees(np.arcsin(nodes)), ascending, atol=0.01)
    if len(lat) > 1 and not is_gaussian:
        half_widths = np.gradient(ascending) / 2
        weights = _sine(ascending + half_widths) - _sine(ascending - half_widths)
    return (weights / weights.sum())[np.argsort(order)]


def measured(axes: Mapping[str, Axis], cells: Cells) -> dict[str, Axis]:
    """Some axes, with the shares that the bounds and the areas of a state's cells give them."""
    axes = dict(axes)
    for name, axis in axes.items():
        if name in cells.bounds and axis.values.dtype.kind != "U":
            axes[name] = _from_bounds(axis, cells.bounds[name])

    # If several areas span an axis, the first decides.
    fitted: set[str] = set()
    for area in cells.areas.values():
        dims = [str(dim) for dim in area.dims]
        if fitted.isdisjoint(dims):
            axes |= _fitted_to_area([axes[dim] for dim in dims], area.values)
            fitted.update(dims)
    return axes


def warn_of_irregular_areas(axes: Mapping[str, Axis], cells: Cells) -> None:
    """Say so if the shares of the axes cannot represent an area, as on a curvilinear grid."""
    for name, area in {area.name: area for area in cells.areas.values()}.items():
        product = geometry.shares([axes[str(dim)] for dim in area.dims]).values
        is_known = area.values > 0
        ratios = product[is_known] / area.values[is_known]
        ratios *= area.values.sum() / product[is_known].sum()  # the units of the area drop out
        misfit = np.abs(ratios - 1).max()
        if misfit > _AREA_TOLERANCE:
            warn(
                f"{name!r} is no product of one factor for each dimension. The norms of "
                "total_energy and from_timeseries use it as it is, but maps per unit area and the "
                f"means of verify use such a product, which is out by up to {100 * misfit:.0f} %"
            )


def _from_bounds(axis: Axis, bounds: xr.DataArray) -> Axis:
    has_two_edges = axis.name in bounds.dims and bounds.size == 2 * len(axis.values)
    if has_two_edges and bounds.dtype.kind in "iuf":
        edges = bounds.transpose(axis.name, ...).values.reshape(-1, 2).astype(float)
        sizes = _cell_sizes(axis, edges.min(axis=1), edges.max(axis=1))
        if (np.isfinite(sizes) & (sizes > 0)).all():
            return with_shares(axis, sizes)
    warn(
        f"{bounds.name!r} does not give every {axis.name!r} two different edges, so it is not used"
    )
    return axis


def _cell_sizes(axis: Axis, lower: Array, upper: Array) -> Array:
    """The relative sizes of the cells between some edges."""
    # The coordinates of a rotated grid have no role, but they are on a sphere all the same.
    direction = stated_direction(axis.attrs)
    is_angle = str(axis.attrs.get("units")).startswith("degree")
    if is_angle and direction == "Y":
        return _sine(upper) - _sine(lower)

    widths = upper - lower
    period = axis.period
    if is_angle and direction == "X":
        period = 360.0
    if period is None or len(widths) == 1:
        return widths
    # The cell at 0° may have the edges 359° and 1°.
    holds_its_label = (lower < axis.values) & (axis.values < upper)
    wraps_round = (widths > period / 2) & ~holds_its_label
    return np.where(wraps_round, period - widths, widths)


def _fitted_to_area(axes: list[Axis], area: Array) -> dict[str, Axis]:
    """The axes with shares whose product has the same sum as the area in every row and column.

    This is iterative proportional fitting, which is exact if the area is such a product. An ocean's
    area is zero, meaning unknown, on land. Those cells are left out of the sums.
    """
    is_known = area > 0
    for _ in range(_FITTING_SWEEPS):
        largest_change = 0.0
        for index, axis in enumerate(axes):
            others = tuple(other for other in range(area.ndim) if other != index)
            product = geometry.shares(axes).values * is_known
            wanted = area.sum(axis=others) / area.sum()
            present = product.sum(axis=others) / product.sum()
            # A row that is all land keeps the share that it has.
            factors = np.divide(wanted, present, out=np.ones(len(wanted)), where=present > 0)
            axes[index] = with_shares(axis, geometry.shares([axis]).values * factors)
            largest_change = max(largest_change, np.abs(factors - 1).max())
        if largest_change < 1e-12:
            break
    return {axis.name: axis for axis in axes}


def _sine(lat: Array) -> Array:
    """The sine of latitudes in degrees. The area of a band goes with its difference in sine."""
    return np.sin(np.radians(np.clip(lat, -90, 90)))
