"""Recognises the ways in which CVXPY spells a sum of squares."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from epiconvex._engine import atoms
from epiconvex._engine.expressions.affine import Affine, Node
from epiconvex._types import Array

_ROUNDING = 1e-8  # A negative eigenvalue below this share of the largest is taken for 0.
_WIDEST_BAND = 400  # A wider matrix is taken as dense.


class Indefinite(Exception):
    """The matrix of a quadratic form has a negative eigenvalue."""


def as_squares(node: Node, weights: Array) -> list[Affine] | None:
    """Rows whose squares add up to `weights @ node`; None if it is no such sum."""
    atom = node.atom
    if list(node.moving) != [0]:
        return None
    rows = node.args[0]
    if isinstance(atom, atoms.QuadForm):
        try:
            rows, weights = rows.then(square_root(node.args[1] * weights[0])), np.ones(1)
        except Indefinite:
            return None
    elif type(atom) is atoms.SumOfSquares and atom.size == 1:
        rows, weights = _inside(rows, atom.args[0], whole=True), weights / np.ravel(node.args[1])
    elif isinstance(atom, atoms.Power) and atom.p.value == 2:
        rows = _inside(rows, atom.args[0], whole=atom.size == 1)
    else:
        return None
    if not rows.is_linearised or (weights < 0).any():
        return None
    rows = rows.then(np.broadcast_to(np.sqrt(weights), rows.offset.shape))
    return [rows.real_part(), rows.real_part(-1j)] if rows.is_complex else [rows]


def _inside(rows: Affine, argument: cp.Expression, whole: bool) -> Affine:
    """The square of `abs(z)` or of `norm2(z)` is that of `z`."""
    norm = whole and isinstance(argument, atoms.Pnorm) and argument.p == 2
    if (norm or type(argument) is atoms.Abs) and rows.maps:
        (node,) = rows.maps
        assert isinstance(node, Node)
        return node.args[0]
    return rows


def square_root(matrix: Array | sparse.sparray) -> sparse.csr_array:
    """`L` with `LᴴL = matrix`, as banded as the matrix is. It may be singular.

    CVXPY would test the matrix with ARPACK, which does not converge on the clustered
    eigenvalues of a smoothing kernel.
    """
    upper = sparse.triu(sparse.csr_array(matrix), format="coo")
    size, width = upper.shape[0], int((upper.col - upper.row).max(initial=0))
    if width <= _WIDEST_BAND:
        band = np.zeros((width + 1, size), dtype=np.result_type(upper.dtype, float))
        band[width + upper.row - upper.col, upper.col] = upper.data
        # The shift lets a singular matrix through, and is of the size of its rounding errors.
        band[width] *= 1 + 1e-14 * (width + 1)
        band[width] += 1e-300
        try:
            factor = linalg.cholesky_banded(band)
            return sparse.dia_array((factor, np.arange(width, -1, -1)), (size, size)).tocsr()
        except linalg.LinAlgError:
            pass
    values, vectors = linalg.eigh(upper.toarray(), lower=False)
    if values[0] < -_ROUNDING * abs(values).max():
        raise Indefinite(f"its matrix has the eigenvalue {values[0]:.2g}")
    return sparse.csr_array((vectors * np.sqrt(np.maximum(values, 0))).conj().T)
