"""The variance that sondes remove, as a quick function of where and when they fall.

A sonde sees the errors through the rows Y of R^(-1/2)HA^(1/2). Their part along the singular
vectors is known at every grid column and time. The rest, which says how much sondes repeat each
other, is a factor of low rank at the analysis time. Both are interpolated as observations are.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv._progress import progress
from xsv.labelled.networks.columns import Columns, write_network
from xsv.labelled.networks.observations import Observations, masked
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space.geometry import horizontal
from xsv.labelled.space.great_circles import degrees, on_sphere
from xsv.linalg.greedy import Selection, removed_in_turn
from xsv.linalg.operators import Array, Operator, diagonal, matrix, selection, summed
from xsv.linalg.sketch import sketched_factor
from xsv.linalg.update import explicit
from xsv.methods.targeting.candidates import at_sites, grid_sites
from xsv.methods.targeting.flight.airspace import flight_axes
from xsv.models.interpolation import interpolation
from xsv.models.protocol import Field

_PROBES = 360
_BETWEEN_TIMES = 3 * 3600
_MOST_ROWS = 2**27


class Signal:
    """What a sonde's `profile` sees of some vectors at each grid column, from `first` to `last`."""

    def __init__(self, vectors: VectorSet, profile: Columns, first: float, last: float) -> None:
        self.vectors, self.profile = vectors.unfolded(), profile
        model = vectors.model
        self._axes = tuple(horizontal(model))
        self._latitude, self._longitude = flight_axes(model)
        self._sites = grid_sites(model)
        self.columns = on_sphere(self._sites["lat"], self._sites["lon"])
        self._grid = Field(self._axes, diagonal(np.ones(len(self.columns))), {})
        last = min(last, vectors.verification_time)
        self.times = np.linspace(first, last, int(np.ceil((last - first) / _BETWEEN_TIMES)) + 1)
        self._evolved = [
            model.propagator(t)(self.vectors.initial) if t else self.vectors.initial
            for t in self.times
        ]

    @cached_property
    def strength(self) -> Array:
        """What a sonde would remove at each column in mid-flight, if little else were in error."""
        seen = self.observed(np.arange(len(self.columns)))(self._evolved[len(self.times) // 2])
        return (self.vectors.values**2 @ seen**2).reshape(len(self.columns), -1).sum(axis=1)

    def observed(self, columns: Array) -> Operator:
        """From a state to the whitened observations at some columns; zero where it is masked."""
        table = at_sites(self.profile, {name: each[columns] for name, each in self._sites.items()})
        kept = ~masked(self.vectors.model, table)
        network = write_network({name: values[kept] for name, values in table.items()})
        return selection(kept).T @ Observations.read(self.vectors.model, [network]).whitened

    def seen(self, observed: Operator) -> Array:
        """What some observations see of each vector, by time."""
        return np.array([observed(each).T for each in self._evolved])

    def positions(self, points: Array) -> Columns:
        """Unit vectors as the model's latitudes and longitudes."""
        lat, lon = degrees(points)
        axis = self._longitude
        west = -180 if axis.period else axis.values.min()
        return {"lat": lat, "lon": (lon - west) % 360 + west}

    def weights(self, points: Array) -> scipy.sparse.csr_array:
        """The matrix that interpolates from the grid columns to some points."""
        sites = self.positions(points)
        along_axes = {self._latitude.name: sites["lat"], self._longitude.name: sites["lon"]}
        return interpolation(self._grid, along_axes, len(points))


class Gains:
    """The gain of any sondes that fall among some `points`."""

    def __init__(self, signal: Signal, points: Array) -> None:
        vectors, self._signal = signal.vectors, signal
        self._columns = np.unique(signal.weights(points).indices)
        shape = len(self._columns), len(signal.profile["error"])
        require_memory(
            3 * _PROBES * shape[0] * shape[1], task="this flight", remedy="shorten the range"
        )
        observed = signal.observed(self._columns)
        seen, whole = signal.seen(observed), observed @ vectors.initial_norm.root
        along = observed(vectors.initial)
        rest = summed([whole @ whole.T, matrix(-along.T) @ matrix(along)])
        worth = np.sqrt((seen**2).mean(axis=0) @ vectors.values**2)
        with progress("errors along the way", "vectors", _PROBES) as tick:
            factor, left = sketched_factor(rest, worth + 0.05 * (worth.max() or 1), _PROBES, tick)
        # What the factor misses acts much as more observation error would.
        factor, seen = factor / np.sqrt(1 + left), seen / np.sqrt(1 + left)
        # Single precision is ample for a search, and twice as quick.
        self._rest = np.ascontiguousarray(factor, "f4").reshape(shape[0], -1)
        self._seen = seen.reshape(len(seen), shape[0], -1)
        self._members, self._values = shape[1], vectors.values

    def _weights(self, points: Array) -> scipy.sparse.csr_array:
        return self._signal.weights(points)[:, self._columns]

    def _parts(self, weights: scipy.sparse.csr_array, times: Array) -> tuple[Array, Array]:
        """The rows of Y along the vectors and across them. A late sonde sees nothing."""
        signal, count = self._signal, len(times) * self._members
        is_timely = times <= signal.vectors.verification_time
        shares = [
            np.interp(times, signal.times, unit) * is_timely for unit in np.eye(len(signal.times))
        ]
        seen = np.sum(
            [s[:, None] * (weights @ each) for s, each in zip(shares, self._seen, strict=True)],
            axis=0,
        )
        rest = np.asarray(weights.astype("f4") @ self._rest)
        rest[~is_timely] = 0
        return seen.reshape(count, -1), rest.reshape(count, -1)

    def selection(self, points: Array, times: Array) -> Selection:
        """The choice among some sondes."""
        factor = np.hstack(self._parts(self._weights(points), times)).reshape(
            len(points), self._members, -1
        )
        return Selection.of_factor(factor, factor[..., : len(self._values)] * self._values)

    def of(self, points: Array, times: Array) -> float:
        """The variance that some sondes remove together."""
        return self.with_changes(points, times)[0]

    def with_changes(self, points: Array, times: Array) -> tuple[float, Callable[[Array], Array]]:
        """The gain, and what gives its first-order change as each sonde moves to nudged points.

        With Z = (I + YYᵀ)⁻¹S and S the signal, the gain tr(SᵀZ) changes by 2 tr(Zᵀ(dS - dY YᵀZ)).
        """
        weights = self._weights(points)
        seen, rest = self._parts(weights, times)
        signal, joint = seen * self._values, seen @ seen.T + rest @ rest.T + np.eye(len(seen))
        solved = scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(joint.T, True, True, False), signal, False, False
        )

        def changes(nudged: Array) -> Array:
            single = solved.astype("f4")
            slopes = solved * self._values - solved @ (solved.T @ seen), -single @ (single.T @ rest)
            moved = self._weights(np.vstack(list(nudged))) - scipy.sparse.vstack(
                [weights] * len(nudged)
            )
            parts = self._parts(moved, np.tile(times, len(nudged)))
            return 2 * np.add(
                *(
                    np.vecdot(
                        part.reshape(len(nudged), len(points), -1), slope.reshape(len(points), -1)
                    )
                    for part, slope in zip(parts, slopes, strict=True)
                )
            )

        return float(np.vdot(signal, solved)), changes


def exact_gains(vectors: VectorSet, observations: Observations, count: int) -> Array:
    """The exact variance removed by the first one, two and so on of `count` equal soundings."""
    both = vectors.unfolded()
    observed = observations.whitened @ both.initial_norm.root
    with progress("exact gain", "vectors", observed.outputs) as tick:
        if observed.inputs * observed.outputs <= _MOST_ROWS:
            rows = explicit(observed, tick)
            observed, gram = matrix(rows), rows @ rows.T
        else:
            gram = explicit(observed @ observed.T, tick)
    signal = observed(both.values[:, None] * both.control).T
    return removed_in_turn(gram + np.eye(len(gram)), signal.reshape(count, -1, len(both)))
