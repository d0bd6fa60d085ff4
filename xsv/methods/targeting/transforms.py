"""The ensemble transform: one for the whole forecast, or one for each of its cells.

Each gives the signal variance, and what it would be by chance. If K members at the two times are
unrelated, the share removed is on average the degrees of freedom for signal over K - 1.
"""

from functools import cached_property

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
from xsv.methods.targeting.impact import column_gains, on_columns
from xsv.methods.targeting.sites import site_rows
from xsv.models.capabilities import FullModel


class Transform:
    """Normalised departures at the observing and the verifying time, in rows."""

    def __init__(self, model: FullModel, criterion: Criterion, first: Array, second: Array) -> None:
        self.model, self.criterion, self.first, self.second = model, criterion, first, second
        self.axes = geometry.horizontal(model)
        self.aspects = np.asarray(np.linalg.qr(criterion.measure(model)(second).T, mode="r"))
        self.variance = float(np.sum(self.aspects**2))
        self.freedom = max(len(first) - 1, 1)

    def by_column(self, columns: Observations) -> tuple[xr.DataArray, xr.DataArray]:
        """Maps of the signal and of its chance value, for a sounding at each column."""
        signal, degrees = (
            column_gains(columns, matrix(self.first.T), aspects)
            for aspects in (self.aspects, np.eye(len(self.first)))
        )
        return signal, degrees * self.variance / self.freedom

    def by_network(self, networks: NetworkSet) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """The same along `network`, and where each signal lies at the verifying time."""
        seen = networks.joined.whitened(self.first).T
        scores = [
            self._score(own, seen[rows]) for own, rows in zip(networks, networks.rows, strict=True)
        ]
        signal, chance, maps = map(np.array, zip(*scores, strict=True))
        dims = ("network", *(axis.name for axis in self.axes))
        return (
            xr.DataArray(signal, dims="network"),
            xr.DataArray(chance, dims="network"),
            xr.DataArray(maps, coordinates(self.axes), dims),
        )

    def _score(self, observations: Observations, seen: Array) -> tuple[float, float, Array]:
        # Rows S with SᵀS = I - (I + YᵀY)⁻¹.
        _, values, directions = np.linalg.svd(seen, full_matrices=False)
        root = (values / np.sqrt(1 + values**2))[:, None] * directions
        dims = [axis.name for axis in self.axes]
        return (
            np.sum((root @ self.aspects.T) ** 2),
            np.sum(root**2) * self.variance / self.freedom,
            density(self.model, self.criterion.norm, root @ self.second, dims, summed=True).values,
        )


class LocalTransform(Transform):
    """Each cell weighs the observations by their distance, down to nothing at `reach`."""

    def __init__(
        self, model: FullModel, criterion: Criterion, first: Array, second: Array, reach: float
    ) -> None:
        super().__init__(model, criterion, first, second)
        names = [axis.name for axis in self.axes]
        if not names or any(set(names) - set(f.dims) for f in model.norm(criterion.norm).density):
            raise InputError("localisation needs every variable to lie on one horizontal grid")
        places = np.meshgrid(*(axis.values for axis in self.axes), indexing="ij")
        self.reach, self.shape = reach, places[0].shape
        self.cells = {name: each.ravel() for name, each in zip(names, places, strict=True)}
        require_memory(
            6 * places[0].size * len(first) ** 2, task="localising", remedy="use fewer members"
        )
        self.inside = self._products(criterion.region)
        self.variances = np.trace(self.inside, axis1=1, axis2=2)

    def by_column(self, columns: Observations) -> tuple[xr.DataArray, xr.DataArray]:
        seen, sites = columns.whitened(self.first).T, site_rows(columns)
        verified = np.flatnonzero(self.variances)
        inside = self.inside[verified].reshape(len(verified), -1)
        signal, chance = np.zeros((2, len(sites)))
        with progress("sites", "sites", len(sites)) as tick:
            for index, rows in enumerate(sites):
                # One site has one weight for each cell, which only scales its singular values.
                _, values, directions = np.linalg.svd(seen[rows[rows >= 0]], full_matrices=False)
                ratios = self._weights(columns.take(rows[:1]))[verified] * values**2
                shares = ratios / (1 + ratios)
                weighted = (shares.T @ inside).reshape(-1, *self.inside.shape[1:])
                signal[index] = np.einsum("ja,jab,jb->", directions, weighted, directions)
                chance[index] = self.variances[verified] @ shares.sum(axis=1) / self.freedom
                tick(1)
        return on_columns(columns, sites, signal), on_columns(columns, sites, chance)

    def _score(self, observations: Observations, seen: Array) -> tuple[float, float, Array]:
        identity = np.eye(len(self.first))
        information = np.tensordot(self._weights(observations), seen[:, :, None] * seen[:, None], 1)
        removed = identity - np.linalg.inv(identity + information)
        return (
            np.sum(removed * self.inside),
            self.variances @ np.trace(removed, axis1=1, axis2=2) / self.freedom,
            np.sum(removed * self._everywhere, axis=(1, 2)).reshape(self.shape),
        )

    def _weights(self, observations: Observations) -> Array:
        """By cell and observation."""
        return taper(geometry.distances(self.model, self.cells, observations.columns) / self.reach)

    @cached_property
    def _everywhere(self) -> Array:
        return self._products(None)

    def _products(self, region: xr.Variable | None) -> Array:
        """For each cell, the members' inner products there."""
        total = np.zeros((np.prod(self.shape), len(self.second), len(self.second)))
        for field in self.model.norm(self.criterion.norm).density:
            values = field(self.second) * (
                1 if region is None else weights_on(field, region) ** 0.5
            )
            ordered = xr.Variable(("row", *field.dims), values).transpose(*self.cells, "row", ...)
            by_cell = ordered.values.reshape(*total.shape[:2], -1)
            total += by_cell @ by_cell.mT
        return total


def taper(distance: Array) -> Array:
    """The fifth-order function of Gaspari and Cohn (1999), which is zero from a distance of one."""
    z = np.clip(2 * distance, 0, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.where(z <= 1, near, np.maximum(far, 0) * (z < 2))
