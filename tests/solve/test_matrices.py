"""The engine's shortcuts give what SciPy's public operators and dense algebra give."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import epiconvex as ec
from epiconvex._engine.algebra import matrices
from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.normal import Rows
from tests.helpers import near, refused


def random(rng, rows, columns, density=0.3, kind=float):
    dense = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
    return sparse.csr_array(dense * (1j if kind is complex else 1))


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("density", [0, 0.3])
def test_products_and_sums(kind, density):
    rng = np.random.default_rng(0)
    A, B, C = random(rng, 7, 5, density, kind), random(rng, 5, 7), random(rng, 7, 5)
    strided, left, chosen = rng.normal(size=10)[::2], rng.normal(size=7), np.arange(7) % 3 > 0
    pairs = [
        (matrices.compose(A, B).toarray(), (A @ B).toarray()),
        (matrices.compose(left, A).toarray(), left[:, None] * A.toarray()),
        (matrices.compose(A, strided).toarray(), A.toarray() * strided),
        (matrices.add(A, C).toarray(), (A + C).toarray()),
        (matrices.add(left, C @ B).toarray(), np.diag(left) + (C @ B).toarray()),
        (matrices.take_rows(A, chosen).toarray(), A.toarray()[chosen]),
        (matrices.take_columns(B, chosen).toarray(), B.toarray()[:, chosen]),
        (matrices.by_rows(A.toarray()).toarray(), A.toarray()),
        (matrices.applier(A)(strided), A @ strided),
        (matrices.by_rows(A.tocsc()).toarray(), A.toarray()),
        (matrices.times(A, strided), A @ strided),
        (matrices.transposed_times(A, left), A.T @ left),
        (matrices.row_sizes(A), abs(A).sum(axis=1)),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-14)


def test_a_pattern_that_comes_again_gets_new_values_and_no_stored_zeros():
    rng = np.random.default_rng(0)
    A, B = random(rng, 9, 6), random(rng, 6, 8)
    for factors in (np.ones(9), np.arange(9.0) % 2):
        scaled = matrices.scale_rows(A, factors)
        product, expected = matrices.compose(scaled, B), scaled.toarray() @ B.toarray()
        product.check_format()
        near(product.toarray(), expected, 1e-14)
        assert product.nnz == np.count_nonzero(expected)
    assert matrices.add(A, -A).nnz == 0


def test_matrices_with_one_pattern_do_not_change_each_other():
    """SciPy's products have unsorted indices, and many of its methods sort them in place."""
    rng = np.random.default_rng(0)
    A, B = random(rng, 9, 6, 0.6), random(rng, 6, 8, 0.6)
    expected = A.toarray() @ B.toarray()
    for product in (A @ B, matrices.compose(A, B), matrices.by_rows(A @ B)):
        doubled = matrices.scale_rows(product, np.full(9, 2.0))
        doubled.sort_indices()
        near(abs(doubled).toarray(), 2 * abs(expected), 1e-14)
        near(product.toarray(), expected, 1e-14)


@pytest.mark.parametrize(("reach", "density"), [(8, 1), (90, 0.02), (300, 0.01), (300, 0.5)])
def test_narrow_thin_and_full_bands(reach, density):
    rng = np.random.default_rng(0)
    J = sparse.csr_array(sparse.tril(sparse.triu(random(rng, 300, 300, density)), reach))
    factor, inverse = (
        Factor([Rows(J)], np.ones(300)),
        np.linalg.inv(np.eye(300) + (J.T @ J).toarray()),
    )
    near(factor.solve(np.eye(300)), inverse, 1e-10)
    near(factor.variances(Rows(J)), np.diag(J @ inverse @ J.T), 1e-10)
    root = factor.correlated(np.eye(300))
    near(root @ root.T, inverse, 1e-10)


@pytest.mark.parametrize(
    "term",
    [
        lambda x: 2 * cp.norm1(cp.diff(x.R)),
        lambda x: cp.norm1(cp.diff(x.R, 2)) + np.linspace(0, 0.1, 70) @ cp.abs(x.R - 1),
    ],
)
def test_absolute_values_give_cvxpys_minimum(term):
    cases, model = ec.example().cases.iloc[:70], ec.presets.epiinvert().with_term("smooth_R", term)
    ours, theirs = (
        ec.fit(cases, model, solver=name, interval="none") for name in (None, "CLARABEL")
    )
    assert ours.converged and theirs.converged
    near(ours.table["R"], theirs.table["R"], 1e-4)


def test_a_few_shared_unknowns_beside_a_band():
    rng, size = np.random.default_rng(0), 1100
    dense = np.triu(np.tril(rng.normal(size=(size, size)), 4))
    dense[:, [0, 600]] = rng.normal(size=(size, 2))
    factor, normal = (
        Factor([Rows(sparse.csr_array(dense))], np.ones(size)),
        np.eye(size) + dense.T @ dense,
    )
    right = rng.normal(size=(size, 3))
    near(factor.solve(right), np.linalg.solve(normal, right), 1e-9)
    near(factor.solve(right[:, 0]), np.linalg.solve(normal, right[:, 0]), 1e-9)
    near(factor.log_determinant(), np.linalg.slogdet(normal)[1], 1e-7)


@pytest.mark.parametrize("entries", [2, 40])
def test_wide_rows_thin_or_full(entries):
    rng, size = np.random.default_rng(0), 1100
    dense = np.zeros((size, size))
    dense[np.arange(size)[:, None], rng.integers(size, size=(size, entries))] = 1
    factor = Factor([Rows(sparse.csr_array(dense))], np.ones(size))
    normal, right = np.eye(size) + dense.T @ dense, rng.normal(size=size)
    near(factor.solve(right), np.linalg.solve(normal, right), 1e-9)
    near(factor.log_determinant(), np.linalg.slogdet(normal)[1], 1e-6)


def test_sizes_that_would_not_finish_are_refused():
    columns = np.random.default_rng(0).integers(5000, size=(5000, 20))
    rows = matrices.csr(np.ones(columns.size), columns.ravel(), 20 * np.arange(5001), (5000, 5000))
    with refused("too large.*fewer days"):
        Factor([Rows(rows)], np.ones(5000))
    with refused("would not fit in memory"):
        ec.fit(ec.example().cases, "adaptive", draws=10_000_000)


@pytest.mark.parametrize("seed", range(5))
def test_the_interior_point_method_finds_cvxpys_minimum(seed):
    rng = np.random.default_rng(seed)
    y, weights = rng.normal(size=60).cumsum(), rng.uniform(0, 3, 59) * (rng.random(59) < 0.9)

    def penalty(f):
        return weights @ cp.abs(cp.diff(f))

    def limits(f):
        return [f >= np.quantile(y, 0.2), cp.sum(f[:30]) == y[:30].sum() + 40, f[-1] <= f[-9]]

    f = cp.Variable(60)
    cp.Problem(cp.Minimize(cp.sum_squares(f - y) + penalty(f)), limits(f)).solve("CLARABEL")
    model = (
        ec.Model()
        .with_unknown("f", 60)
        .with_observation("y", y, lambda x: x.f, law="normal", scale=1)
        .with_term("kinks", lambda x: penalty(x.f))
        .with_constraint("limits", lambda x: limits(x.f))
    )
    near(ec.estimate(model, draws=2).table("f")["estimate"], f.value, 1e-3)
