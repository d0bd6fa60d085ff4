"""The initial and forecast error covariances that a set of vectors represents.

With the initial vectors as the columns of V, and M the tangent-linear model, the two covariances
are VVᵀ and MVVᵀMᵀ. So each product of them is a sum over the initial or the evolved vectors.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import mapping, one_of
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.states import States
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array, Operator
from xsv.methods.assimilation.networks import network
from xsv.methods.vectors.variance import chosen_criteria
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Field


def covariance(
    svs: xr.Dataset,
    field: str | None = None,
    *,
    point: Mapping[str, float] | None = None,
    full: bool = False,
    time: Time | None = None,
    norm: str | None = None,
    region: Region | None = None,
) -> xr.Dataset:
    """Products of VVᵀ and MVVᵀMᵀ, the error covariances projected on a set.

    Parameters
    ----------
    svs
        An orthonormal set.
    field
        The field to show. The default is the streamfunction.
    point
        A position, such as `{"lat": 50, "lon": -30, "level": 500}`, for one-point covariances.
    full
        Whether to form the two whole matrices. Their second dimensions begin with `other_`.
    time, norm, region
        The forecast time, and the measure of the EOFs. Each is by default the set's own, and is
        needed only if its vectors differ in it.

    Returns
    -------
    xarray.Dataset
        `variance_initial` and `variance_evolved`; the EOFs of the forecast covariance in the final
        norm as `eof`, of unit norm, with their `eof_variance`; and on request `one_point_*` and
        `matrix_*`.

    Examples
    --------
    >>> products = svs.sv.covariance("height")
    """
    vectors = read_vectors(svs).unfolded()
    model = vectors.model
    criteria, _ = chosen_criteria(vectors, time, norm, region)
    if len(criteria) > 1:
        raise InputError(
            "a forecast covariance belongs to one time, so the set needs one criterion"
        )
    criterion = criteria[0]
    if (vectors.times == criterion.time).all():
        evolved = vectors.evolved
    else:
        evolved = model.propagator(criterion.time)(vectors.initial)

    name = one_of(field or model.variables[0], "field", model.fields)
    chosen_field = model.fields[name]
    if full:
        size = chosen_field.operator.outputs
        require_memory(
            2 * size**2,
            task=f"a pair of {size:,} x {size:,} covariance matrices",
            remedy="ask for one-point covariances with point= instead",
        )
    at_point = None if point is None else _point_operator(model, name, point)

    result = _eofs(model, criterion, evolved, chosen_field)
    result.update(_products(chosen_field, "initial", vectors.initial, at_point, full))
    result.update(_products(chosen_field, "evolved", evolved, at_point, full))
    if full:
        result.coords.update(_second_coordinates(chosen_field))
    return finish(result, "Error covariances of singular vectors")


def _point_operator(model: FullModel, field_name: str, point: Mapping[str, float]) -> Operator:
    """The map from a perturbation to one field's value at a position, as an observation sees it."""
    position = mapping(point, "point", "{'lat': 50, 'lon': -30, 'level': 500}")
    observation = Observations.read(model, [network(variable=field_name, error=1, **position)])
    if len(observation) != 1:
        raise InputError("point must be a single position")
    return observation.operator


def _eofs(model: FullModel, criterion: Criterion, evolved: Array, field: Field) -> xr.Dataset:
    """The empirical orthogonal functions of the forecast covariance, largest variance first.

    They are combinations of the evolved vectors. The coefficients are the eigenvectors of the
    small matrix of those vectors' inner products in the final norm.
    """
    measured = criterion.measure(model)(evolved)
    inner_products = measured @ measured.T
    # Rounding must not mix the two phases of a wave, whose variances are equal.
    is_significant = np.abs(inner_products) > 1e-12 * inner_products.max()
    variances, eigenvectors = np.linalg.eigh(np.where(is_significant, inner_products, 0))

    # A combination without variance cannot be scaled to unit norm, and is left out.
    kept = np.flatnonzero(variances > 1e-14 * variances.max())[::-1]
    variances = variances[kept]
    coefficients = eigenvectors.T[kept]  # (EOF, vector)
    # An EOF's sign is arbitrary. Making its largest coefficient positive makes it repeatable.
    largest = [row[np.abs(row).argmax()] for row in coefficients]
    coefficients = coefficients * np.sign(largest)[:, None]

    patterns = coefficients @ evolved / np.sqrt(variances)[:, None]
    eofs = States.along(patterns, numbered("mode", len(kept), "EOF number"))
    units = squared(model.norm(criterion.norm).units)
    return eofs.dataset(model, ()).assign(
        eof=eofs.variable(field, prefix="EOF of "),
        eof_variance=("mode", variances, described("variance along the EOF", units)),
    )


def _products(
    field: Field, when: str, vectors: Array, at_point: Operator | None, full: bool
) -> dict[str, xr.Variable]:
    """A field's variance, and on request its covariances, from initial or from evolved vectors."""
    values = field.shown(field(vectors))  # (vector, *grid)
    title = field.attrs["long_name"]
    units = squared(field.attrs["units"])
    variance_attrs = described(f"{when} variance of {title}", units)
    covariance_attrs = described(f"{when} covariance of {title}", units)

    variance = np.sum(values**2, axis=0)
    products = {f"variance_{when}": xr.Variable(field.dims, variance, variance_attrs)}
    if at_point is not None:
        with_point = np.tensordot(at_point(vectors)[:, 0], values, 1)
        products[f"one_point_{when}"] = xr.Variable(field.dims, with_point, covariance_attrs)
    if full:
        matrix = np.tensordot(values, values, (0, 0))
        dims = (*_second_coordinates(field), *field.dims)
        products[f"matrix_{when}"] = xr.Variable(dims, matrix, covariance_attrs)
    return products


def _second_coordinates(field: Field) -> dict[str, xr.Variable]:
    """The coordinates `other_<dim>`, of the second of the two points of a covariance."""
    coords = {}
    for axis in field.axes:
        # CF knows axes by their units, and allows a variable only one of each kind. So the units
        # of these go into their long names.
        attrs = described(f"second {axis.attrs['long_name']}, in {axis.attrs.get('units', '1')}")
        dim = f"other_{axis.name}"
        coords[dim] = xr.Variable(dim, axis.values, attrs)
    return coords
