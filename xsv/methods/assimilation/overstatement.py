"""A quick check of the estimates that take all that is observed to lie in the set's span."""

import numpy as np

from xsv.errors import warn
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array
from xsv.linalg.subspace import krylov_basis

_STEPS = 3
_ALLOWED = 0.1, 1e-3
"""The relative error that passes, and the error in the fraction removed that always does."""


def warn_if_overstated(
    vectors: VectorSet,
    networks: NetworkSet,
    estimates: Array,
    sign: int = 1,
    remedy: str = "pass method='exact'",
) -> None:
    """Warn if the `estimates` of the variance that each network removes are too high.

    Only the best, the middle and the largest network are tried, so the cost is fixed.
    """
    order = np.argsort(sign * estimates)
    largest = np.argmax([rows.stop - rows.start for rows in networks.rows])
    both = vectors.unfolded()
    total = np.sum(both.values**2) or 1.0
    for index in dict.fromkeys([order[-1], largest, order[len(order) // 2]]):
        own = networks.joined.take(networks.rows[index])
        estimate, bound = estimates[index] / total, _bound(both, own, sign) / total
        if estimate - bound > max(_ALLOWED[0] * abs(bound), _ALLOWED[1]):
            name = "" if networks.names is None else f" for {networks.names.values[index].item()!r}"
            warn(
                f"with {len(vectors)} vectors this estimate overstates the variance removed, and "
                f"may rank networks wrongly: it gives {100 * estimate:.3g} %{name}, and the exact "
                f"figure is at most {100 * bound:.3g} %; {remedy}"
            )
            return


def _bound(both: VectorSet, observations: Observations, sign: int) -> float:
    """The estimate in a span widened by what the observations see, which only ever lowers it."""
    observed = observations.whitened @ both.initial_norm.root
    seen = observed(krylov_basis(observed.T @ observed, both.control, _STEPS))
    left = np.diag(np.linalg.inv(np.eye(len(seen)) + sign * seen @ seen.T))
    return float(both.values**2 @ (1 - left[: len(both)]))
