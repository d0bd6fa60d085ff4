"""Choosing groups of observations that most reduce the variance of some aspects.

A white control vector is seen through Y, with unit errors. The aspects are linear in the control.
Adding or removing one group changes every other group's statistics by a low-rank update.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xsv._threads import side_by_side
from xsv.linalg.operators import Array, Operator, matrix, sign_batches, unit_batches


@dataclass(frozen=True, eq=False)
class Selection:
    """The statistics of all groups, given the `chosen` ones.

    `prior` is YYᵀ, and `rows` is (group, member), padded with -1. `spread` is each group's
    I + YYᵀ, and `signal` its covariance with the aspects. `columns` holds the prior covariance of
    each chosen group with all groups, and `prior_signal` the signal before any was chosen.
    """

    prior: Operator
    rows: Array
    spread: Array
    signal: Array
    prior_signal: Array
    chosen: tuple[int, ...] = ()
    columns: tuple[Array, ...] = ()

    @classmethod
    def start(
        cls,
        observed: Operator,
        rows: Array,
        aspects: Array,
        tick: Callable[[int], object],
        samples: int | None = None,
    ) -> Selection:
        """Nothing chosen yet. `tick` is told of each vector that Y is run on.

        With `samples`, the spreads of many groups are estimated from that many. That affects the
        `gains`, but not what is `removed`.
        """
        signal = _by_group(observed(aspects), rows)
        spread = np.tile(np.eye(rows.shape[1]), (len(rows), 1, 1))
        if samples and rows.size <= samples:
            for own, members in zip(spread, rows, strict=True):
                seen = observed.T(_units(members, observed.outputs))
                own += seen @ seen.T
                tick(len(members))
            return cls(observed @ observed.T, rows, spread, signal, signal)

        def summed(some: Array) -> Array:
            total, size = np.zeros(spread.shape), observed.inputs
            for batch in sign_batches(size, samples, some) if samples else unit_batches(size, some):
                seen = _by_group(observed(batch), rows)
                total += seen @ seen.mT
                tick(len(batch))
            return total

        spread += sum(side_by_side(summed, np.arange(samples or observed.inputs)))
        return cls(observed @ observed.T, rows, spread, signal, signal)

    @classmethod
    def of_factor(cls, factor: Array, signal: Array) -> Selection:
        """Nothing chosen yet, given Y and the signal as arrays (group, member, ...)."""
        rows = np.arange(factor[..., 0].size).reshape(len(factor), -1)
        observed = matrix(factor.reshape(rows.size, -1))
        spread = np.eye(len(rows[0])) + factor @ factor.mT
        return cls(observed @ observed.T, rows, spread, signal, signal)

    def gains(self) -> Array:
        """The variance that each group would remove if it came next."""
        # tr(SᵀD⁻¹S), arranged so that the solve is as small as it can be.
        return np.sum(np.linalg.inv(self.spread) * (self.signal @ self.signal.mT), axis=(1, 2))

    def among(self, groups: Array) -> Selection:
        """The same choice among some of the groups, which include the chosen ones."""
        return Selection(
            self.prior,
            self.rows[groups],
            self.spread[groups],
            self.signal[groups],
            self.prior_signal[groups],
            tuple(groups.tolist().index(group) for group in self.chosen),
            tuple(column[groups] for column in self.columns),
        )

    def afresh(self) -> Selection:
        """The chosen groups as the only ones, and none of them chosen yet."""
        joint, signal = self._joint(), self.prior_signal[list(self.chosen)]
        rows = np.arange(len(joint)).reshape(len(self.chosen), -1)
        spread = joint[rows[:, :, None], rows[:, None]]
        return Selection(matrix(joint - np.eye(len(joint))), rows, spread, signal, signal)

    def with_group(self, group: int) -> Selection:
        """After one more group."""
        prior = _by_group(self.prior(_units(self.rows[group], self.prior.inputs)), self.rows)
        covariance = prior
        if self.chosen:
            own = np.hstack([column[group] for column in self.columns])
            covariance = prior - self._combined(self._precision @ own.T)
        weights = covariance @ np.linalg.inv(np.eye(self.rows.shape[1]) + covariance[group])
        return replace(
            self,
            spread=self.spread - weights @ covariance.mT,
            signal=self.signal - weights @ self.signal[group],
            chosen=(*self.chosen, group),
            columns=(*self.columns, prior),
        )

    def without_group(self, group: int) -> Selection:
        """As if a chosen group had never been."""
        place, size = self.chosen.index(group), self.rows.shape[1]
        own = slice(place * size, (place + 1) * size)
        precision = self._precision
        influence = self._combined(precision[:, own])
        weights = influence @ np.linalg.inv(precision[own, own])
        explained = precision[own] @ np.vstack(list(self.prior_signal[list(self.chosen)]))
        return replace(
            self,
            spread=self.spread + weights @ influence.mT,
            signal=self.signal + weights @ explained,
            chosen=self.chosen[:place] + self.chosen[place + 1 :],
            columns=self.columns[:place] + self.columns[place + 1 :],
        )

    def removed(self) -> Array:
        """The variance removed by the first one, two and so on of the chosen groups."""
        return removed_in_turn(self._joint(), self.prior_signal[list(self.chosen)])

    def _joint(self) -> Array:
        """I + YYᵀ over the chosen groups."""
        blocks = [column[list(self.chosen)].reshape(-1, column.shape[2]) for column in self.columns]
        return np.hstack(blocks) + np.eye(len(blocks[0]))

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self._joint())

    def _combined(self, weights: Array) -> Array:
        """The `columns` side by side, times a matrix."""
        size = self.rows.shape[1]
        pieces = zip(self.columns, np.split(weights, len(self.columns)), strict=True)
        total = sum(column.reshape(-1, size) @ piece for column, piece in pieces)
        return np.reshape(total, self.spread.shape)


def removed_in_turn(joint: Array, signal: Array) -> Array:
    """What the first one, two and so on of some groups remove, from I + YYᵀ and their signal."""
    whitened = np.linalg.solve(np.linalg.cholesky(joint), signal.reshape(len(joint), -1))
    return np.cumsum(np.sum(whitened.reshape(len(signal), -1) ** 2, axis=1))


def _units(members: Array, size: int) -> Array:
    """The unit vectors of a group's members, and zeros for its padding."""
    units = np.zeros((len(members), size))
    units[np.arange(len(members)), members] = members >= 0
    return units


def _by_group(values: Array, rows: Array) -> Array:
    """A block of observations as (group, member, vector), with zeros as padding."""
    grouped = values.T.take(rows, axis=0)
    grouped[rows < 0] = 0
    return grouped
