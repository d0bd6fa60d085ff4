"""The solvers on matrices whose singular values are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xsv
from xsv.linalg import lanczos as iteration
from xsv.linalg.dense import solve_dense
from xsv.linalg.lanczos import solve_lanczos
from xsv.linalg.lanczos_basis import Basis
from xsv.linalg.operators import Operator, block_diagonal, diagonal, matrix, selection, stack
from xsv.linalg.problem import Problem, Term
from xsv.linalg.sectors import Partition


def with_values(values, seed=0):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((len(values),) * 2))[0] for _ in range(2))
    return left * values @ right


def problem_of(operator, excluded=None):
    space = Partition.whole(operator.inputs)
    excluded = np.zeros((0, space.size)) if excluded is None else excluded
    return Problem([Term(operator, diagonal(np.ones(space.size)))], space, space, excluded)


def lanczos(problem, n, tick=lambda _: None, **options):
    defaults = {"tol": 1e-8, "safeguard": True, "max_runs": 5000}
    return solve_lanczos(problem, n, tick, rng=np.random.default_rng(1), **defaults | options)


def dense(problem, n):
    return solve_dense(problem, n, lambda _: None)


def assert_solves(solution, entries, expected):
    values = np.array([triplet.value for triplet in solution.triplets])
    vectors = np.array([triplet.vector for triplet in solution.triplets])
    scale = max(expected[0], 1e-30)
    np.testing.assert_allclose(values**2, np.square(expected), rtol=1e-7, atol=1e-12 * scale**2)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(values)), atol=1e-10)
    images = [triplet.image for triplet in solution.triplets]
    np.testing.assert_allclose(images, vectors @ entries.T, atol=1e-11 * scale)
    assert solution.residuals(1e-5 * scale**2).max() <= 1e-8


@given(
    st.lists(st.sampled_from([0, 0.01, 0.5, 1, 1, 2, 3, 3.001, 7]), min_size=1, max_size=40),
    st.floats(0, 1),
    st.sampled_from([dense, lanczos]),
)
def test_any_spectrum_with_repeats_and_zeros(values, share, solver):
    values = sorted(values, reverse=True)
    n = max(1, round(share * len(values)))
    entries = with_values(values)
    assert_solves(solver(problem_of(matrix(entries)), n), entries, values[:n])


@pytest.mark.parametrize(
    ("values", "n"),
    [
        (np.ones(200), 7),
        (np.zeros(30), 3),
        (np.r_[5, 4, 3, np.zeros(100)], 8),
        (np.linspace(3, 1, 60), 60),
        (np.r_[9, 8, 8, 8, 8, 7.9, 7.9, np.linspace(7.8, 0, 300)], 8),
    ],
    ids=["identity", "zero", "rank below n", "whole space", "copies in a dense spectrum"],
)
def test_lanczos_in_hard_cases(values, n):
    entries = with_values(values)
    assert_solves(lanczos(problem_of(matrix(entries)), n), entries, values[:n])


def test_it_is_the_safeguard_that_finds_a_copy():
    problem = problem_of(matrix(with_values(np.r_[9, 9, 8.5, np.linspace(4, 0, 300)])))
    for safeguard, expected in [(True, [9, 9]), (False, [9, 8.5])]:
        solution = lanczos(problem, 2, safeguard=safeguard)
        assert [triplet.value for triplet in solution.triplets] == pytest.approx(expected)


def test_lanczos_stops_at_the_first_run_that_suffices_and_counts_truly():
    entries = with_values(0.97 ** np.arange(300))
    calls, ticks = [], []

    def forward(block):
        calls.append(len(block))
        return block @ entries.T

    counted = Operator(300, 300, forward, lambda y: y @ entries)
    solution = lanczos(problem_of(counted), 5, ticks.append, safeguard=False)
    assert solution.runs == sum(calls) == sum(ticks) < 60
    for triplet in solution.triplets:
        residual = entries.T @ entries @ triplet.vector - triplet.value**2 * triplet.vector
        assert triplet.misfit == pytest.approx(np.linalg.norm(residual), abs=1e-14)
    with pytest.raises(xsv.ConvergenceError, match="max_integrations"):
        lanczos(problem_of(counted), 5, safeguard=False, max_runs=solution.runs - 1)


def test_restarting_bounds_the_basis(monkeypatch):
    values = np.r_[3, 3, np.linspace(2.99, 0, 400)]
    entries, sizes = with_values(values), []
    add = Basis.add

    def add_and_record_size(basis, vector, product, image):
        sizes.append(len(basis.vectors))
        add(basis, vector, product, image)

    monkeypatch.setattr(Basis, "add", add_and_record_size)
    monkeypatch.setattr(iteration, "_BASIS_BYTES", 0)
    assert_solves(lanczos(problem_of(matrix(entries)), 5), entries, values[:5])
    sizes.clear()
    assert lanczos(problem_of(matrix(entries)), 5, safeguard=False).runs > 100
    assert max(sizes) < 35


def test_a_wrong_adjoint_does_not_converge():
    entries = with_values(np.linspace(3, 1, 12))
    wrong = Operator(12, 12, lambda x: x @ entries.T, lambda y: y @ entries.T)
    with pytest.raises(xsv.ConvergenceError, match="adjoint"):
        lanczos(problem_of(wrong), 3)


@pytest.mark.parametrize("solver", [dense, lanczos])
def test_excluded_directions_need_not_be_independent(solver):
    entries = with_values(np.linspace(3, 1, 30))
    excluded = np.random.default_rng(2).standard_normal((3, 30))
    outside = np.eye(30) - np.linalg.pinv(excluded) @ excluded
    solution = solver(problem_of(matrix(entries), np.vstack([excluded, excluded[:1]])), 27)
    assert_solves(solution, entries, np.linalg.svd(entries @ outside)[1][:27])


@given(st.integers(0, 1000), st.booleans())
def test_composed_operators_have_exact_transposes(seed, is_complex):
    rng = np.random.default_rng(seed)
    blocks = rng.standard_normal((3, 4, 2)) + (1j * rng.random((3, 4, 2)) if is_complex else 0)
    first = block_diagonal(blocks)
    size = first.outputs
    after = [
        selection(rng.random(size) < 0.5),
        diagonal(rng.random(size)),
        matrix(rng.random((2, size))),
    ]
    whole = stack(after) @ first
    np.testing.assert_allclose(
        whole(np.eye(whole.inputs)), whole.T(np.eye(whole.outputs)).T, atol=1e-13
    )
