"""How an assimilation responds to observations of errors whose covariance it does not know.

The equations are those of Frame (2006), chapter 5. The `errors` are the true background errors, a
state in each row. The `aspects` are gradients, one in each row: the product of a gradient with an
initial error is the component of the forecast's error along one evolved singular vector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsv.errors import InputError
from xsv.labelled.flow.states import to_grid
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.space import geometry
from xsv.linalg.operators import Array
from xsv.linalg.update import explicit


class Response(NamedTuple):
    """What the assimilation of one network does."""

    gain: Array
    """By (observation, aspect): how much a unit departure corrects each aspect."""
    seen: Array
    """By (observation, error): the departure that each background error causes."""
    error_variances: Array
    """The variance of each observation's own error."""

    def variance_removed(self, error_aspects: Array) -> float:
        """Eq. 5.25, given the aspects of the errors by (aspect, error).

        With P for those and C = gainᵀ seen for their corrections, it is |P|² - |P - C|².
        """
        agreement = np.sum(self.gain @ error_aspects * self.seen)
        squared_correction = np.sum(self.gain @ self.gain.T * (self.seen @ self.seen.T))
        return 2 * agreement - squared_correction

    def variance_added(self) -> float:
        """The variance that the errors of the observations bring into the aspects."""
        return np.sum(self.error_variances[:, None] * self.gain**2)


def variational_responses(
    networks: NetworkSet, aspects: Array, errors: Array, assumed: Covariance, *, diagonal: bool
) -> Iterator[Response]:
    """The response BHᵀ(R + HBHᵀ)⁻¹H of 3D-Var to each network, where B is `assumed` (eq. 5.24).

    With `diagonal`, only the diagonal of the bracket is inverted (eq. 5.30). The observations are
    whitened, so that R is the identity.
    """
    aspects_in_control = assumed.root.T(aspects)
    seen = networks.joined.whitened(errors).T
    for rows, observations in zip(networks.rows, networks, strict=True):
        observed_root = explicit(observations.whitened @ assumed.root)
        bracket = np.eye(len(observations)) + observed_root @ observed_root.T
        covariance_with_aspects = observed_root @ aspects_in_control.T
        if diagonal:
            # The diagonal is that of the observations themselves, which whitening has mixed.
            unwhitening = np.linalg.inv(explicit(observations.whitening))
            variances = np.vecdot(unwhitening @ bracket, unwhitening)
            gain = unwhitening.T @ (unwhitening @ covariance_with_aspects / variances[:, None])
        else:
            gain = np.linalg.solve(bracket, covariance_with_aspects)
        yield Response(gain, seen[rows], np.ones(len(observations)))


def projection_responses(
    networks: NetworkSet, aspects: Array, errors: Array, *, with_observation_errors: bool
) -> Iterator[Response]:
    """The response that corrects the grid values nearest to each network, and no others (5.31).

    Each of those grid values counts as one observation.
    """
    observations = networks.joined
    _require_projectable(observations, with_observation_errors)
    model = observations.model
    corrected = _corrected_grid_values(observations)
    gains = model.from_grid.T(aspects).T  # by (grid value, aspect)
    gridded_errors = to_grid(model)(errors).T  # by (grid value, error)
    for rows in networks.rows:
        row, variable = np.nonzero(corrected[rows] >= 0)
        grid_values, owner = np.unique(corrected[rows][row, variable], return_inverse=True)
        # Several observations of one grid value are averaged.
        row_variances = observations.columns["error"][rows][row] ** 2
        error_variances = np.bincount(owner, row_variances) / np.bincount(owner) ** 2
        yield Response(gains[grid_values], gridded_errors[grid_values], error_variances)


def _require_projectable(observations: Observations, with_observation_errors: bool) -> None:
    variables = observations.model.variables
    if observations.columns["time"].any():
        raise InputError(
            "a projection acts at the observing time, so observations can have no time"
        )
    are_direct = np.isin(observations.columns["variable"], variables).all()
    if with_observation_errors and (not are_direct or observations.correlated_groups()):
        raise InputError(
            f"with observation errors, a projection needs uncorrelated observations of "
            f"{', '.join(variables)}; use response='3dvar' for others"
        )


def _corrected_grid_values(observations: Observations) -> Array:
    """By (observation, variable of the model), the grid value that is corrected, or -1 for none.

    The grid values of all the model's variables are numbered one after another.
    """
    model = observations.model
    columns = observations.observer.on_grid(observations.columns)
    # An observation of a derived field, such as the wind, corrects every variable.
    is_derived = ~np.isin(columns["variable"], model.variables)
    by_variable = []
    first_value = 0
    for name in model.variables:
        field = model.fields[name]
        cells = [
            geometry.nearest(axis.values, columns[axis.name], axis.period) for axis in field.axes
        ]
        nearest_value = first_value + np.ravel_multi_index(cells, field.shape)
        corrects = (is_derived | (columns["variable"] == name)) & ~observations.unseen
        by_variable.append(np.where(corrects, nearest_value, -1))
        first_value += field.operator.outputs
    return np.column_stack(by_variable)
