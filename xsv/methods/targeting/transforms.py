"""The ensemble transform: one for the whole forecast, or one for each of its cells.

The signal is the change that observations make to a forecast. Each transform gives the variance of
the signal, and what that would be by chance. If the K members at the two times are unrelated, the
share of the variance that is removed is on average the degrees of freedom for signal over K - 1.

Y is what the whitened observations see of the members, by (observation, member).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.space import geometry
from xsv.labelled.space.density import density
from xsv.labelled.space.grid import coordinates
from xsv.labelled.space.regions import weights_on
from xsv.linalg.operators import Array, matrix
from xsv.methods.targeting.candidates import site_rows
from xsv.methods.targeting.impact import ErrorSpace, column_gains, on_columns
from xsv.models.capabilities import FullModel


class Departures(NamedTuple):
    """The members' normalised departures from their mean at the two times, one member a row."""

    observing: Array
    verifying: Array


class _Score(NamedTuple):
    """The signal variance of one network, its chance value, and where the signal lies."""

    signal: float
    chance: float
    signal_map: Array


class Transform:
    """One transform for the whole forecast."""

    def __init__(self, model: FullModel, criterion: Criterion, departures: Departures) -> None:
        self.model = model
        self.criterion = criterion
        self.departures = departures
        self.members = len(departures.observing)
        self.axes = geometry.horizontal(model)
        self.dims = [axis.name for axis in self.axes]
        # Only the members' inner products in the final norm matter. The triangular factor of the
        # measured members has the same inner products, in no more rows than there are members.
        measured = criterion.measure(model)(departures.verifying)
        self.aspects = np.asarray(np.linalg.qr(measured.T, mode="r"))  # by (aspect, member)
        self.variance = float(np.sum(self.aspects**2))
        self.freedom = max(self.members - 1, 1)

    def by_column(self, soundings: Observations) -> tuple[xr.DataArray, xr.DataArray]:
        """Maps of the signal variance and of its chance value, for a sounding at each column."""
        root = matrix(self.departures.observing.T)
        signal = column_gains(soundings, ErrorSpace(root, self.aspects))
        # If every member's weight is an aspect, the gain is the degrees of freedom for signal.
        degrees_of_freedom = column_gains(soundings, ErrorSpace(root, np.eye(self.members)))
        return signal, degrees_of_freedom * self.variance / self.freedom

    def by_network(self, networks: NetworkSet) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """The signal variance, its chance value and a map of the signal, along `network`."""
        seen = networks.joined.whitened(self.departures.observing).T
        scores = [
            self._score(observations, seen[rows])
            for observations, rows in zip(networks, networks.rows, strict=True)
        ]
        signals = np.array([score.signal for score in scores])
        chances = np.array([score.chance for score in scores])
        maps = np.array([score.signal_map for score in scores])
        return (
            xr.DataArray(signals, dims="network"),
            xr.DataArray(chances, dims="network"),
            xr.DataArray(maps, coordinates(self.axes), ("network", *self.dims)),
        )

    def _score(self, observations: Observations, seen: Array) -> _Score:
        """The score of one network, whose Y is `seen`."""
        # The rows of `mixtures` combine the members into signals: SᵀS = I - (I + YᵀY)⁻¹.
        _, values, directions = np.linalg.svd(seen, full_matrices=False)
        mixtures = (values / np.sqrt(1 + values**2))[:, None] * directions
        signals = mixtures @ self.departures.verifying
        signal_map = density(self.model, self.criterion.norm, signals, self.dims, summed=True)
        return _Score(
            signal=np.sum((mixtures @ self.aspects.T) ** 2),
            chance=np.sum(mixtures**2) * self.variance / self.freedom,
            signal_map=signal_map.values,
        )


class LocalTransform(Transform):
    """One transform for each horizontal cell of the forecast.

    A cell weighs each observation by its distance, down to nothing at the distance `reach`.
    """

    def __init__(
        self, model: FullModel, criterion: Criterion, departures: Departures, reach: float
    ) -> None:
        super().__init__(model, criterion, departures)
        fields = model.norm(criterion.norm).density
        if not self.dims or not all(set(self.dims) <= set(field.dims) for field in fields):
            raise InputError("localisation needs every variable to lie on one horizontal grid")
        self.reach = reach
        meshes = np.meshgrid(*(axis.values for axis in self.axes), indexing="ij")
        self.shape = meshes[0].shape
        self.cells = {dim: mesh.ravel() for dim, mesh in zip(self.dims, meshes, strict=True)}
        require_memory(
            6 * meshes[0].size * self.members**2, task="localising", remedy="use fewer members"
        )
        self.products_in_region = self._inner_products(criterion.region)
        self.cell_variances = np.trace(self.products_in_region, axis1=1, axis2=2)

    def by_column(self, soundings: Observations) -> tuple[xr.DataArray, xr.DataArray]:
        seen = soundings.whitened(self.departures.observing).T
        sites = site_rows(soundings)
        verified = np.flatnonzero(self.cell_variances)  # cells outside the region add nothing
        products = self.products_in_region[verified].reshape(len(verified), -1)
        signal = np.zeros(len(sites))
        chance = np.zeros(len(sites))
        with progress("sites", "sites", len(sites)) as tick:
            for site, rows in enumerate(sites):
                # All rows of a site have the same weight in a cell. That weight only scales the
                # squared singular values of Y, so one decomposition serves every cell.
                _, values, directions = np.linalg.svd(seen[rows[rows >= 0]], full_matrices=False)
                weights = self._weights(soundings.take(rows[:1]))[verified]
                signal_to_noise = weights * values**2  # by (cell, direction)
                shares_removed = signal_to_noise / (1 + signal_to_noise)
                # The inner products that each direction removes, summed over the cells.
                removed = (shares_removed.T @ products).reshape(-1, self.members, self.members)
                signal[site] = np.einsum("ja,jab,jb->", directions, removed, directions)
                degrees_of_freedom = shares_removed.sum(axis=1)
                chance[site] = self.cell_variances[verified] @ degrees_of_freedom / self.freedom
                tick(1)
        return on_columns(soundings, sites, signal), on_columns(soundings, sites, chance)

    def _score(self, observations: Observations, seen: Array) -> _Score:
        # Each cell has its own weighted YᵀY. The axes are (cell, member, member).
        information = np.tensordot(self._weights(observations), seen[:, :, None] * seen[:, None], 1)
        identity = np.eye(self.members)
        removed = identity - np.linalg.inv(identity + information)
        degrees_of_freedom = np.trace(removed, axis1=1, axis2=2)
        return _Score(
            signal=np.sum(removed * self.products_in_region),
            chance=self.cell_variances @ degrees_of_freedom / self.freedom,
            signal_map=np.sum(removed * self._products_everywhere, axis=(1, 2)).reshape(self.shape),
        )

    def _weights(self, observations: Observations) -> Array:
        """The weight of each observation in each cell, by (cell, observation)."""
        return taper(geometry.distances(self.model, self.cells, observations.columns) / self.reach)

    @cached_property
    def _products_everywhere(self) -> Array:
        return self._inner_products(None)

    def _inner_products(self, region: xr.Variable | None) -> Array:
        """Each cell's part of the members' inner products, by (cell, member, member)."""
        cell_count = np.prod(self.shape)
        products = np.zeros((cell_count, self.members, self.members))
        # The squares of these fields add up to the squared norm.
        for field in self.model.norm(self.criterion.norm).density:
            values = field(self.departures.verifying)
            if region is not None:
                values = values * weights_on(field, region) ** 0.5
            labelled = xr.Variable(("row", *field.dims), values)
            cells_first = labelled.transpose(*self.dims, "row", ...).values
            by_cell = cells_first.reshape(cell_count, self.members, -1)
            products += by_cell @ by_cell.mT
        return products


def taper(distance: Array) -> Array:
    """The fifth-order function of Gaspari and Cohn (1999), which is zero from a distance of one."""
    # Their function has one piece up to z = 1, and another from there to its end at z = 2.
    z = np.clip(2 * distance, 0, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    far = np.maximum(far, 0)  # rounding could make it negative near the end
    far = np.where(z >= 2, 0, far)
    return np.where(z <= 1, near, far)
