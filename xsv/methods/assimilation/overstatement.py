"""A quick test of whether a reduced-rank estimate promises too much.

The quick estimates assume that observations see only the errors that the singular vectors
describe. In truth the observations see other errors too, and so tell less about the vectors. The
test repeats an estimate with some of those other errors added. That second figure is never below
the exact one, so an estimate well above the second figure is certainly too high.
"""

import numpy as np

from xsv.errors import warn
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import variance_in_vectors
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array
from xsv.linalg.subspace import krylov_basis

_KRYLOV_STEPS = 3

# An estimate passes if its excess is within either of these.
_RELATIVE_EXCESS = 0.1  # as a fraction of the bound
_ABSOLUTE_EXCESS = 1e-3  # as a fraction of the variance in the vectors


def warn_if_overstated(
    vectors: VectorSet,
    networks: NetworkSet,
    estimates: Array,
    sign: int = 1,
    remedy: str = "pass method='exact'",
) -> None:
    """Warn if the estimates of the variance that each network removes are too high.

    The sign is -1 if the networks are denied, and 1 if they are added.
    """
    unfolded = vectors.unfolded()
    total_variance = np.sum(unfolded.values**2) or 1.0
    for index in _networks_to_test(networks, sign * estimates):
        observations = networks.joined.take(networks.rows[index])
        estimate = estimates[index] / total_variance
        bound = _upper_bound(unfolded, observations, sign) / total_variance
        if estimate - bound > max(_RELATIVE_EXCESS * abs(bound), _ABSOLUTE_EXCESS):
            name = "" if networks.names is None else f" for {networks.names.values[index].item()!r}"
            warn(
                f"with {len(vectors)} vectors this estimate overstates the variance removed, and "
                f"may rank networks wrongly: of {variance_in_vectors(len(vectors))}, "
                f"it gives {100 * estimate:.3g} %{name}, and the exact figure is at most "
                f"{100 * bound:.3g} %; {remedy}"
            )
            return


def _networks_to_test(networks: NetworkSet, effects: Array) -> list[int]:
    """The best, the largest and the median network, so that the test has a fixed cost."""
    by_effect = np.argsort(effects)
    best = by_effect[-1]
    median = by_effect[len(by_effect) // 2]
    largest = int(np.argmax([rows.stop - rows.start for rows in networks.rows]))
    return list(dict.fromkeys([best, largest, median]))  # without repeats, and in this order


def _upper_bound(vectors: VectorSet, observations: Observations, sign: int) -> float:
    """The estimate in a wider span than that of some unfolded vectors.

    Y maps control vectors to observations in units of their errors. Krylov steps of YᵀY add the
    errors that the observations confuse most with the vectors. Widening only lowers the estimate.
    """
    observed = observations.whitened @ vectors.initial_norm.root  # Y
    basis = krylov_basis(observed.T @ observed, vectors.control, _KRYLOV_STEPS)
    seen = observed(basis)  # (vector of the basis, observation)
    hessian = np.eye(len(seen)) + sign * seen @ seen.T
    # The basis begins with the vectors themselves, whose errors had a variance of one.
    variance_left = np.diag(np.linalg.inv(hessian))[: len(vectors)]
    return float(vectors.values**2 @ (1 - variance_left))
