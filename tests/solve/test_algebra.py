"""The matrices read out of CVXPY expressions, and the factorisations, against dense answers."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import epiconvex as ec
from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.graph import Graph, Point
from epiconvex._engine.expressions.parts import TermPart
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.request import prepare
from tests.helpers import flat

RNG = np.random.default_rng(0)
A, W = RNG.normal(size=(4, 9)), RNG.random(9)
U, V = cp.Variable(9, value=RNG.normal(size=9)), cp.Variable(9, value=RNG.normal(size=9))


def lowered(expression):
    """As a term of weight 3, with its value."""
    model = ec.presets.epiinvert().with_unknown("u", 9, start=U.value)
    model = model.with_unknown("v", 9, start=V.value).with_term(
        "mine", lambda x: expression.tree_copy({id(U): x.u, id(V): x.v}), weight=3
    )
    graph = Graph(prepare(flat(), model, fit_options({})).task.program(), {})
    part = TermPart("mine", graph)
    return part, part.value(Point(graph, graph.start))


@pytest.mark.parametrize(
    "expression",
    [
        cp.sum_squares(cp.diff(U, 2)) + 4,
        cp.sum_squares(A @ U - V[:4]) / 3,
        cp.sum_squares(sparse.csr_array(A) @ (U / (W + 1))),
        cp.sum_squares(U @ A.T),
        W @ cp.square(U - 2 * V),
        cp.sum(cp.multiply(W, (U - V[0]) ** 2)) - W @ V,
        cp.norm(U[W > 0.5]) ** 2 + U[[1, 1, 3]] @ W[:3],
        cp.sum_squares(cp.hstack([U, 1, V[::-2]])),
        cp.sum_squares(cp.vstack([U, V]).T[1:]),
        cp.sum_squares(cp.multiply(A[:3, :3], cp.reshape(U, (3, 3), order="F"))),
        cp.sum_squares(U - cp.mean(U)) + cp.square(V[2]),
        cp.quad_over_lin(U, 2.5),
        cp.sum(cp.square(U)[2:5]),
        cp.quad_form(U, A.T @ A),
        cp.sum_squares(cp.convolve(W[:3], U) + cp.sum(cp.cumsum(V))),
        cp.sum_squares(A[:2, :3] @ cp.reshape(U, (3, 3), order="F") @ A[:3, :4]),
        cp.sum_squares(cp.sum(cp.reshape(U, (3, 3), order="C"), axis=0)),
        cp.sum(cp.square(cp.abs(cp.conj((A + 1j * A[::-1]) @ U) - 1j))),
    ],
    ids=str,
)
def test_lowered_value_is_cvxpys(expression):
    part, value = lowered(expression)
    assert not part.nonquadratic and value == pytest.approx(3 * expression.value)


@pytest.mark.parametrize(
    "expression",
    [
        cp.norm1(U),
        -cp.sum_squares(U),
        cp.sum(U**4),
        cp.sum_squares(cp.square(U)),
    ],
    ids=str,
)
def test_other_shapes_are_left_to_cvxpy(expression):
    part, value = lowered(expression)
    assert part.nonquadratic and value == pytest.approx(3 * expression.value)


SQUARE, F = cp.reshape(U, (3, 3), order="C"), np.fft.fft(np.eye(9))[:4]


@pytest.mark.parametrize(
    "expression",
    [
        cp.maximum(SQUARE, V[:3]),
        cp.kl_div(cp.exp(SQUARE), cp.exp(V[:3])),
        cp.log_sum_exp(SQUARE, axis=1),
        SQUARE / V[:3],
        cp.scalar_product(U, V),
        cp.real(cp.multiply(F @ U, cp.conj(F @ U))),
        cp.imag(cp.multiply(F @ U, F @ V)),
        cp.abs((F @ U) @ (F @ V)),
        cp.real(V[:4] / (F @ U)),
    ],
    ids=lambda expression: type(expression).__name__,
)
def test_a_signal_has_cvxpys_value_and_its_finite_differences(expression):
    model = ec.Model().with_unknown("u", 9, start=U.value).with_unknown("v", 9, start=V.value)
    model = model.with_signal("mine", lambda x: expression.tree_copy({id(U): x.u, id(V): x.v}))
    graph = Graph(prepare(flat(), model, fit_options({})).task.program(), {})
    point, block = Point(graph, graph.start), Block("all", {"u": W, "v": W}, graph, False)
    step = 1e-6 * np.random.default_rng(0).normal(size=18)
    change = block.stepped(point, step)["mine"] - block.stepped(point, -step)["mine"]
    assert point["mine"].dtype == float
    np.testing.assert_allclose(point.shaped("mine"), expression.value)
    np.testing.assert_allclose(block.jacobian("mine", point) @ step, change / 2, atol=1e-11)


@pytest.mark.parametrize(
    ("size", "width", "wide"), [(10, 3, False), (170, 70, False), (1050, 9, True)]
)
def test_factor_against_dense_algebra(size, width, wide):
    rng = np.random.default_rng(size)
    dense = rng.permutation(np.triu(np.tril(rng.normal(size=(size, size)), width - 1)))
    dense[1] = 1 if wide else 0
    rows, normal = Rows(sparse.csr_array(dense)), dense.T @ dense + np.eye(size)
    factor, right = Factor([rows], np.ones(size)), rng.normal(size=(size, 2))
    assert (factor.cholesky is None) == wide
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(normal, right), atol=1e-9)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(normal)[1])
    expected = np.diag(dense @ np.linalg.solve(normal, dense.T))
    np.testing.assert_allclose(factor.variances(rows), expected, atol=1e-9)


def test_variances_keep_their_digits_under_a_wide_band():
    """Smooth columns make the recursion for the inverse's band amplify any asymmetry."""
    days, lags = np.arange(1500), np.arange(200)
    kernel = sparse.diags_array(
        np.exp(-((lags - 60) ** 2) / 2000), offsets=lags, shape=(1500, 1500)
    )
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(1498, 1500))
    parts = [Rows(sparse.csr_array(each)) for each in (30 * kernel.tocsr()[::3], 10 * bends)]
    factor = Factor(parts, np.full(days.size, 1e-6))
    for rows in parts:
        np.testing.assert_allclose(factor.variances(rows), factor.solved_variances(rows), atol=1e-5)
