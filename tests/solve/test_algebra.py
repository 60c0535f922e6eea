"""The matrices read out of CVXPY expressions, and the factorisations, against dense answers."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from epiconvex._solve.factor import Factor
from epiconvex._solve.lowering import Lowering, NotQuadratic
from epiconvex._solve.normal import Rows

RNG = np.random.default_rng(0)
A, W = RNG.normal(size=(4, 9)), RNG.random(9)
U, V = cp.Variable(9, value=RNG.normal(size=9)), cp.Variable(9, value=RNG.normal(size=9))


def lowered(expression):
    return Lowering({U.id: "u", V.id: "v"}).quadratic(expression, 3.0)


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
    ],
    ids=str,
)
def test_lowered_value_is_cvxpys(expression):
    assert lowered(expression).at({"u": U.value, "v": V.value}) == pytest.approx(
        3 * expression.value
    )


@pytest.mark.parametrize(
    "expression",
    [
        cp.norm1(U),
        -cp.sum_squares(U),
        cp.sum(U**4),
        cp.sum_squares(cp.square(U)),
        cp.sum(cp.multiply(U, V)),
    ],
    ids=str,
)
def test_other_shapes_are_left_to_cvxpy(expression):
    with pytest.raises(NotQuadratic):
        lowered(expression)


@pytest.mark.parametrize(
    ("size", "width", "wide"), [(10, 3, False), (170, 70, False), (450, 9, True)]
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
