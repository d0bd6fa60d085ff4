"""The variance that sondes remove, as a quick function of where and when they fall.

Sondes see the analysis errors through Y = R^(-1/2) H A^(1/2), which has a row for each observation.
The search needs Y for thousands of routes, so Y is worked out once at the grid columns, and is
interpolated from there as observations are. It is kept in two parts:

- The part along the singular vectors says what the sondes tell of the forecast. It is known at
  several times of the flight.
- The part across the vectors says only how much the sondes repeat each other. It is approximated by
  a factor of low rank, at the analysis time.

With S for the first part times the singular values, the gain is tr(Sᵀ(I + YYᵀ)⁻¹S).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv._progress import progress
from xsv.labelled.networks.columns import Columns, take_rows, write_network
from xsv.labelled.networks.domain import masked
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space.geometry import horizontal
from xsv.labelled.space.great_circles import degrees, on_sphere
from xsv.linalg.greedy import Selection, removed_in_turn
from xsv.linalg.operators import Array, Operator, diagonal, matrix, selection, summed
from xsv.linalg.sketch import sketched_factor
from xsv.linalg.update import explicit
from xsv.methods.targeting.candidates import at_sites, grid_sites
from xsv.methods.targeting.flight.areas import flight_axes
from xsv.models.interpolation import interpolation
from xsv.models.protocol import Field

_GREATEST_RANK = 360
"""Of the factor for the part across the vectors."""

_LONGEST_INTERVAL = 3 * 3600
"""The most seconds between the times to which the vectors are evolved."""

_MOST_ELEMENTS = 2**27
"""The largest Y that is held as a matrix for the exact gain. It takes a gigabyte."""


class Signal:
    """What a sonde sees of the singular vectors at each grid column, during a flight.

    The `profile` is what one sonde observes. The flight lasts from the time `start` to `end`.
    """

    def __init__(self, vectors: VectorSet, profile: Columns, start: float, end: float) -> None:
        model = vectors.model
        self.vectors = vectors.unfolded()
        self.profile = profile
        self._latitude, self._longitude = flight_axes(model)
        self._sites = grid_sites(model)
        self.columns = on_sphere(self._sites["lat"], self._sites["lon"])
        # Interpolation asks for a field, though it uses only the axes.
        self._grid = Field(tuple(horizontal(model)), diagonal(np.ones(len(self.columns))), {})

        end = min(end, vectors.verification_time)
        intervals = int(np.ceil((end - start) / _LONGEST_INTERVAL))
        self.times = np.linspace(start, end, intervals + 1)
        initial = self.vectors.initial
        self._evolved = [
            model.propagator(time)(initial) if time else initial for time in self.times
        ]

    @cached_property
    def strength(self) -> Array:
        """What a sonde would remove at each column in mid-flight, if little else were in error."""
        in_mid_flight = self._evolved[len(self.times) // 2]
        seen = self.observed(np.arange(len(self.columns)))(in_mid_flight)  # by (vector, row)
        by_row = self.vectors.values**2 @ seen**2
        return by_row.reshape(len(self.columns), -1).sum(axis=1)

    def observed(self, columns: Array) -> Operator:
        """From a state to the whitened observations of a sonde at each of some grid columns.

        An observation that the model masks keeps its place, and is zero.
        """
        model = self.vectors.model
        sondes = at_sites(self.profile, take_rows(self._sites, columns))
        is_kept = ~masked(model, sondes)
        network = write_network(take_rows(sondes, is_kept))
        return selection(is_kept).T @ Observations.read(model, [network]).whitened

    def seen(self, observed: Operator) -> Array:
        """What some observations see of the vectors, by (time, observation, vector)."""
        return np.array([observed(evolved).T for evolved in self._evolved])

    def positions(self, points: Array) -> Columns:
        """Points as the columns `lat` and `lon` of a network."""
        lat, lon = degrees(points)
        # A regional model takes longitudes only as its own axis counts them.
        west = -180 if self._longitude.period else self._longitude.values.min()
        return {"lat": lat, "lon": (lon - west) % 360 + west}

    def weights(self, points: Array) -> scipy.sparse.csr_array:
        """The matrix that interpolates from the grid columns to some points."""
        sites = self.positions(points)
        along_axes = {self._latitude.name: sites["lat"], self._longitude.name: sites["lon"]}
        return interpolation(self._grid, along_axes, len(points))


class Gains:
    """The estimated gain of any sondes that fall in the grid cells round some points."""

    def __init__(self, signal: Signal, points: Array) -> None:
        vectors = signal.vectors
        self._signal = signal
        self._singular_values = vectors.values
        self._rows_per_sonde = len(signal.profile["error"])
        self._columns = np.unique(signal.weights(points).indices)  # those that the points draw on
        require_memory(
            3 * _GREATEST_RANK * len(self._columns) * self._rows_per_sonde,
            task="this flight",
            remedy="shorten the range",
        )
        observed = signal.observed(self._columns)
        along = signal.seen(observed)
        across, variance_missed = _factor_across(vectors, observed, along)
        # What the factor misses acts much as more observation error would.
        error_inflation = np.sqrt(1 + variance_missed)
        along = along / error_inflation
        across = across / error_inflation

        # All that belongs to a grid column lies in one row, so one sparse product interpolates it.
        self._along = along.reshape(len(signal.times), len(self._columns), -1)
        # Single precision is ample for a search, and twice as quick.
        self._across = np.ascontiguousarray(across, "f4").reshape(len(self._columns), -1)

    def _weights(self, points: Array) -> scipy.sparse.csr_array:
        return self._signal.weights(points)[:, self._columns]

    def _parts(self, weights: scipy.sparse.csr_array, times: Array) -> tuple[Array, Array]:
        """The parts of Y along the vectors and across them, each with a row for each observation.

        Each sonde has a row of `weights` and a time. A sonde after the verification sees nothing.
        """
        known_times = self._signal.times
        is_timely = times <= self._signal.vectors.verification_time
        contributions = []
        for is_this_time, along_then in zip(np.eye(len(known_times)), self._along, strict=True):
            # The share of this known time in the linear interpolation to each sonde's time.
            shares = np.interp(times, known_times, is_this_time)
            shares[~is_timely] = 0
            contributions.append(shares[:, None] * (weights @ along_then))
        along = np.sum(contributions, axis=0)
        across = np.asarray(weights.astype("f4") @ self._across)
        across[~is_timely] = 0
        rows = len(times) * self._rows_per_sonde
        return along.reshape(rows, -1), across.reshape(rows, -1)

    def selection(self, points: Array, times: Array) -> Selection:
        """The choice among some sondes, of which none is chosen yet."""
        along, across = self._parts(self._weights(points), times)
        by_sonde = np.hstack([along, across]).reshape(len(points), self._rows_per_sonde, -1)
        signal = by_sonde[..., : len(self._singular_values)] * self._singular_values
        return Selection.of_factor(by_sonde, signal)

    def of(self, points: Array, times: Array) -> float:
        """The variance that some sondes remove together."""
        gain, _ = self.with_changes(points, times)
        return gain

    def with_changes(self, points: Array, times: Array) -> tuple[float, Callable[[Array], Array]]:
        """The gain of some sondes, and a function that gives its first-order changes.

        That function takes nudged points by (nudge, sonde, xyz). It gives, by (nudge, sonde), the
        change if that sonde alone moves to its nudged point.

        With Z = (I + YYᵀ)⁻¹S, the gain tr(SᵀZ) changes by 2 tr(Zᵀ(dS - dY YᵀZ)).
        """
        weights = self._weights(points)
        along, across = self._parts(weights, times)
        signal = along * self._singular_values
        covariance = along @ along.T + across @ across.T + np.eye(len(along))
        # The transpose is the same matrix in the order in which LAPACK can overwrite it.
        cholesky = scipy.linalg.cho_factor(
            covariance.T, lower=True, overwrite_a=True, check_finite=False
        )
        z = scipy.linalg.cho_solve(cholesky, signal, check_finite=False)

        def changes(nudged: Array) -> Array:
            nudges = len(nudged)
            # Half the gradient of the gain with respect to each part of Y.
            slope_along = z * self._singular_values - z @ (z.T @ along)
            single_z = z.astype("f4")
            slope_across = -single_z @ (single_z.T @ across)
            # Y is linear in the weights, so the change of the weights gives dY.
            unmoved = scipy.sparse.vstack([weights] * nudges)
            weight_changes = self._weights(nudged.reshape(-1, 3)) - unmoved
            change_along, change_across = self._parts(weight_changes, np.tile(times, nudges))

            def by_sonde(change: Array, slope: Array) -> Array:
                sondes = len(points)
                return np.vecdot(change.reshape(nudges, sondes, -1), slope.reshape(sondes, -1))

            return 2 * (by_sonde(change_along, slope_along) + by_sonde(change_across, slope_across))

        return float(np.vdot(signal, z)), changes


def _factor_across(vectors: VectorSet, observed: Operator, seen: Array) -> tuple[Array, float]:
    """A factor of the part of YYᵀ across the vectors, and the mean variance that it misses.

    `seen` is what the observations see of the vectors, by (time, observation, vector).
    """
    whole = observed @ vectors.initial_norm.root
    along = observed(vectors.initial)
    covariance = summed([whole @ whole.T, matrix(-along.T) @ matrix(along)])
    # The factor should be best for the observations that see most, since sondes will go there.
    worth = np.sqrt((seen**2).mean(axis=0) @ vectors.values**2)
    weights = worth + 0.05 * (worth.max() or 1)
    with progress("errors along the way", "vectors", _GREATEST_RANK) as tick:
        return sketched_factor(covariance, weights, _GREATEST_RANK, tick)


def exact_gains(vectors: VectorSet, observations: Observations, sondes: int) -> Array:
    """The exact variance removed by the first one, two and so on of some equal sondes."""
    unfolded = vectors.unfolded()
    observed = observations.whitened @ unfolded.initial_norm.root  # Y
    with progress("exact gain", "vectors", observed.outputs) as tick:
        if observed.inputs * observed.outputs <= _MOST_ELEMENTS:
            rows = explicit(observed, tick)
            observed = matrix(rows)
            gram = rows @ rows.T
        else:  # slower, but never holds Y
            gram = explicit(observed @ observed.T, tick)
    signal = observed(unfolded.values[:, None] * unfolded.control).T
    return removed_in_turn(gram + np.eye(len(gram)), signal.reshape(sondes, -1, len(unfolded)))
