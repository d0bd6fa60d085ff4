"""Choosing the groups of observations that most reduce the variance of a forecast.

The initial error is a control vector whose elements are independent, with unit variance. The
observations are Y times that vector, plus independent errors of unit variance. A *group* is a set
of observations that are made together, such as one sounding, and its observations are its
*members*. The *aspects* are the linear functions of the control vector whose total variance is to
be reduced, such as the amplitudes of the evolved singular vectors.

Adding or removing one group changes every other group's statistics by a low-rank update, so no
choice needs a new analysis.

`tick` reports finished work to a progress bar.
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
    """The statistics of all groups, once the chosen groups have been assimilated.

    Attributes
    ----------
    prior_covariance
        YYᵀ: the covariance of the observed quantities before any group is chosen.
    rows
        (group, member): the row of Y of each observation. Short groups are padded with -1.
    innovation_covariance
        (group, member, member): the covariance of each group's innovations. Before any group is
        chosen, it is the group's part of I + YYᵀ.
    signal
        (group, member, aspect): the covariance of each innovation with each aspect.
    prior_signal
        The signal before any group is chosen.
    chosen
        The indices of the chosen groups, in the order of choice.
    prior_columns
        For each chosen group, its columns of YYᵀ as (group, member, member of the chosen group).
    """

    prior_covariance: Operator
    rows: Array
    innovation_covariance: Array
    signal: Array
    prior_signal: Array
    chosen: tuple[int, ...] = ()
    prior_columns: tuple[Array, ...] = ()

    @classmethod
    def start(
        cls,
        observed: Operator,
        rows: Array,
        aspects: Array,
        tick: Callable[[int], object],
        samples: int | None = None,
    ) -> Selection:
        """A selection with nothing chosen, given Y as an operator and the aspects as a block.

        `samples` limits how many vectors Y is run on. If there are more observations than that, the
        innovation covariances are estimates. That affects `gains`, but not `removed`.
        """
        signal = _by_group(observed(aspects), rows)
        group_count, group_size = rows.shape
        covariance = np.tile(np.eye(group_size), (group_count, 1, 1))
        if samples and rows.size <= samples:
            # There are so few observations that the rows of Y cost less than the samples would.
            for group, members in enumerate(rows):
                rows_of_y = observed.T(_unit_vectors(members, observed.outputs))
                covariance[group] += rows_of_y @ rows_of_y.T
                tick(len(members))
        else:
            covariance += _probed_covariances(observed, rows, samples, tick)
        return cls(observed @ observed.T, rows, covariance, signal, signal)

    @classmethod
    def of_factor(cls, factor: Array, signal: Array) -> Selection:
        """A selection with nothing chosen, given Y as an array (group, member, control element)."""
        group_count, group_size, _ = factor.shape
        rows = np.arange(group_count * group_size).reshape(group_count, group_size)
        observed = matrix(factor.reshape(rows.size, -1))
        covariance = np.eye(group_size) + factor @ factor.mT
        return cls(observed @ observed.T, rows, covariance, signal, signal)

    def gains(self) -> Array:
        """The variance that each group would remove if it were chosen next."""
        # The gain is tr(SᵀD⁻¹S), for signal S and innovation covariance D. As the sum of the
        # elements of D⁻¹ times those of SSᵀ, it needs no solve for each aspect.
        precision = np.linalg.inv(self.innovation_covariance)
        return np.sum(precision * (self.signal @ self.signal.mT), axis=(1, 2))

    def removed(self) -> Array:
        """The variance removed by the first one, two and so on of the chosen groups."""
        return removed_in_turn(self._joint_covariance(), self._chosen_prior_signal())

    def among(self, groups: Array) -> Selection:
        """The same selection with only some of the groups, which must include the chosen ones."""
        kept = groups.tolist()
        return Selection(
            prior_covariance=self.prior_covariance,
            rows=self.rows[groups],
            innovation_covariance=self.innovation_covariance[groups],
            signal=self.signal[groups],
            prior_signal=self.prior_signal[groups],
            chosen=tuple(kept.index(group) for group in self.chosen),
            prior_columns=tuple(columns[groups] for columns in self.prior_columns),
        )

    def afresh(self) -> Selection:
        """A selection with nothing chosen, whose only groups are those that are chosen here."""
        joint = self._joint_covariance()
        signal = self._chosen_prior_signal()
        rows = np.arange(len(joint)).reshape(len(self.chosen), -1)
        diagonal_blocks = joint[rows[:, :, None], rows[:, None, :]]
        prior_covariance = matrix(joint - np.eye(len(joint)))
        return Selection(prior_covariance, rows, diagonal_blocks, signal, signal)

    def with_group(self, group: int) -> Selection:
        """The selection after one more group is assimilated: a step of the Kalman filter."""
        unit_vectors = _unit_vectors(self.rows[group], self.prior_covariance.inputs)
        new_columns = _by_group(self.prior_covariance(unit_vectors), self.rows)

        # The covariance of every group with the new group, less what the chosen groups explain.
        covariance = new_columns
        if self.chosen:
            with_chosen = np.hstack([columns[group] for columns in self.prior_columns])
            covariance = new_columns - self._prior_columns_times(
                self._joint_precision @ with_chosen.T
            )
        kalman_gain = covariance @ np.linalg.inv(np.eye(self._group_size) + covariance[group])
        return replace(
            self,
            innovation_covariance=self.innovation_covariance - kalman_gain @ covariance.mT,
            signal=self.signal - kalman_gain @ self.signal[group],
            chosen=(*self.chosen, group),
            prior_columns=(*self.prior_columns, new_columns),
        )

    def without_group(self, group: int) -> Selection:
        """The selection as it would be if one of the chosen groups had never been chosen."""
        place = self.chosen.index(group)
        members = slice(place * self._group_size, (place + 1) * self._group_size)
        # Let P be the joint precision, and g these members. Leaving the group out takes
        # P[:, g] P[g, g]⁻¹ P[g, :] from P, and every group gets back what that term had explained.
        precision = self._joint_precision
        influence = self._prior_columns_times(precision[:, members])
        weights = influence @ np.linalg.inv(precision[members, members])
        explained = precision[members] @ np.concatenate(self._chosen_prior_signal())
        return replace(
            self,
            innovation_covariance=self.innovation_covariance + weights @ influence.mT,
            signal=self.signal + weights @ explained,
            chosen=self.chosen[:place] + self.chosen[place + 1 :],
            prior_columns=self.prior_columns[:place] + self.prior_columns[place + 1 :],
        )

    @property
    def _group_size(self) -> int:
        return int(self.rows.shape[1])

    def _chosen_prior_signal(self) -> Array:
        return self.prior_signal[list(self.chosen)]

    def _joint_covariance(self) -> Array:
        """I + YYᵀ over the observations of all the chosen groups."""
        chosen = list(self.chosen)
        blocks = [columns[chosen].reshape(-1, self._group_size) for columns in self.prior_columns]
        return np.hstack(blocks) + np.eye(len(chosen) * self._group_size)

    @cached_property
    def _joint_precision(self) -> Array:
        return np.linalg.inv(self._joint_covariance())

    def _prior_columns_times(self, weights: Array) -> Array:
        """The prior columns, side by side, times a matrix (chosen observation, member).

        The product is summed piece by piece, since joining the columns would copy them all.
        """
        pieces = zip(self.prior_columns, np.split(weights, len(self.chosen)), strict=True)
        total = sum(columns.reshape(-1, self._group_size) @ piece for columns, piece in pieces)
        return np.reshape(total, self.innovation_covariance.shape)


def removed_in_turn(joint: Array, signal: Array) -> Array:
    """The variance that the first one, two and so on of some groups remove.

    `joint` is I + YYᵀ over all their observations, and `signal` is (group, member, aspect).
    """
    # The Cholesky factor is triangular, so it makes each observation independent of those before.
    whitened = np.linalg.solve(np.linalg.cholesky(joint), signal.reshape(len(joint), -1))
    removed_by_group = np.sum(whitened.reshape(len(signal), -1) ** 2, axis=1)
    return np.cumsum(removed_by_group)


def _probed_covariances(
    observed: Operator, rows: Array, samples: int | None, tick: Callable[[int], object]
) -> Array:
    """Each group's part of YYᵀ, as (group, member, member), from running Y on probe vectors.

    The probes are all the unit vectors, which is exact, or some samples of random signs.
    """
    group_count, group_size = rows.shape

    def sum_over(probe_numbers: Array) -> Array:
        if samples:
            batches = sign_batches(observed.inputs, samples, probe_numbers)
        else:
            batches = unit_batches(observed.inputs, probe_numbers)
        total = np.zeros((group_count, group_size, group_size))
        for probes in batches:
            values = _by_group(observed(probes), rows)
            total += values @ values.mT
            tick(len(probes))
        return total

    probe_count = samples or observed.inputs
    return np.asarray(sum(side_by_side(sum_over, np.arange(probe_count))))


def _unit_vectors(members: Array, observation_count: int) -> Array:
    """A block with the unit vector of each member of a group, and a row of zeros for padding."""
    vectors = np.zeros((len(members), observation_count))
    is_member = members >= 0
    vectors[is_member, members[is_member]] = 1
    return vectors


def _by_group(values: Array, rows: Array) -> Array:
    """A block (vector, observation) as (group, member, vector), with zeros for padding."""
    grouped = values.T.take(rows, axis=0)
    grouped[rows < 0] = 0
    return grouped
