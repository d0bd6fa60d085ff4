"""The search for the sites that together remove the most variance.

Sites are added one at a time, each the best given those before it. Then each in turn is exchanged
for a better one, if there is any. A `Selection` keeps what every candidate site would remove, given
the sites that are chosen so far. It calls a site a group of observations.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from xsv.linalg.greedy import Selection
from xsv.linalg.operators import Array

Allowed = Callable[[tuple[int, ...]], Array]
"""Given the sites that are chosen, tells of every candidate whether it may be added."""

_EFFORT = 100_000
"""What the searches from several first sites may cost, in candidate observations times sites."""

_MOST_STARTS = 8


class BestSites(NamedTuple):
    """The numbers of the chosen sites, the best first, and the variance removed up to each."""

    sites: Array
    removed: Array


def best_sites(
    start: Selection, count: int, allowed: Allowed, rounds: int, tick: Callable[[int], object]
) -> BestSites | None:
    """The best `count` sites that can be found, or None if no such number of them is allowed.

    There are at most `rounds` rounds of exchanges. The search begins at the best single site or,
    where candidates are few, at each of several.
    """
    gains_alone = start.gains()
    first_sites = np.argsort(-gains_alone, kind="stable")[: _count_starts(start, count, rounds)]
    best = None
    most_removed = -1.0
    for first in first_sites:
        selection = _filled(start.with_group(int(first)), count, allowed)
        if selection is None:
            continue
        # From here on, the selection numbers its sites by their place in the pool.
        pool = _contenders(selection, gains_alone)
        allowed_in_pool = partial(_allowed_among, pool, allowed)
        selection = _exchanged(selection.among(pool), allowed_in_pool, rounds, tick)
        removed = selection.removed()[-1]
        if removed > most_removed * (1 + 1e-9):  # rounding must not decide a tie
            best = _best_first(selection, pool)
            most_removed = removed
    return best


def not_yet_chosen(candidates: int, chosen: tuple[int, ...]) -> Array:
    """Which of so many candidates are left. With its first argument bound, this is `Allowed`."""
    return ~np.isin(np.arange(candidates), chosen)


def _count_starts(start: Selection, count: int, rounds: int) -> int:
    """How many first sites the search can afford to try."""
    if not rounds:  # the user wants the first choice as it is
        return 1
    affordable = _EFFORT // (start.rows.size * count)
    return max(1, min(affordable, len(start.rows), _MOST_STARTS))


def _filled(selection: Selection, count: int, allowed: Allowed) -> Selection | None:
    """Add the best allowed site until there are `count` sites. None if the sites run out."""
    while len(selection.chosen) < count:
        is_allowed = allowed(selection.chosen)
        if not is_allowed.any():
            return None
        gains = np.where(is_allowed, selection.gains(), -1)
        selection = selection.with_group(int(gains.argmax()))
    return selection


def _contenders(selection: Selection, gains_alone: Array) -> Array:
    """The sites that exchanges consider, which are far fewer than all.

    They are the chosen sites, and any that would remove half as much as the weakest of those,
    either alone or on top of them all.
    """
    weakest = np.diff(selection.removed(), prepend=0).min()
    is_promising = np.maximum(gains_alone, selection.gains()) >= weakest / 2
    return np.union1d(np.flatnonzero(is_promising), selection.chosen)


def _allowed_among(pool: Array, allowed: Allowed, chosen: tuple[int, ...]) -> Array:
    """Apply a rule about all candidates to sites that are numbered by their place in a pool."""
    return allowed(tuple(pool[list(chosen)]))[pool]


def _exchanged(
    selection: Selection, allowed: Allowed, rounds: int, tick: Callable[[int], object]
) -> Selection:
    """Replace each site in turn by the best one, until a whole round changes nothing."""
    for _ in range(rounds):
        before = selection
        for site in before.chosen:
            others = selection.without_group(site)
            gains = np.where(allowed(others.chosen), others.gains(), -1)
            if gains.max() > gains[site] * (1 + 1e-6):
                selection = others.with_group(int(gains.argmax()))
            tick(1)
        if selection is before:
            break
    return selection


def _best_first(selection: Selection, pool: Array) -> BestSites:
    """The chosen sites, ordered by choosing them again one at a time from among themselves."""
    sites = pool[list(selection.chosen)]
    ordered = _filled(selection.afresh(), len(sites), partial(not_yet_chosen, len(sites)))
    assert ordered is not None
    return BestSites(sites[list(ordered.chosen)], ordered.removed())
