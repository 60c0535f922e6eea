"""The classes of CVXPY's atoms that the engine treats in a way of its own.

No other module reaches below CVXPY's top level. Each class is found as the type of an expression
that is written with public calls, so it does not matter where CVXPY keeps it. What the engine
assumes of them is held by tests/solve/test_atoms.py.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise

__all__ = ["AffAtom", "Atom", "Elementwise", "Wrap"]

_x, _X, _z = cp.Variable(2), cp.Variable((2, 2)), cp.Variable(2, complex=True)


def _kind(expression: object) -> Any:
    return type(expression)


Add, Negative, Sum = _kind(_x + _x), _kind(-_x), _kind(cp.sum(_x))
Product, Quotient = _kind(_X @ _x), _kind(_x / 2)
"""`Product` is that of matrices. The elementwise one, `cp.multiply`, is a subclass of it."""
Real, Imaginary, Conjugate = _kind(cp.real(_z)), _kind(cp.imag(_z)), _kind(cp.conj(_z))
Exp, Log, Maximum = _kind(cp.exp(_x)), _kind(cp.log(_x)), _kind(cp.maximum(_x, 0))
Abs, Norm1 = _kind(cp.abs(_x)), _kind(cp.norm1(_x))
SumOfSquares, QuadForm = _kind(cp.sum_squares(_x)), _kind(cp.quad_form(_x, np.eye(2)))
Equality, Inequality = _kind(_x == 0), _kind(_x <= 0)
# Each of these two comes in an exact and an approximate version, one a subclass of the other.
Power = _kind(cp.power(_x, 3, approx=False))
Pnorm = _kind(cp.pnorm(_x, 3, approx=False))

REARRANGEMENTS = tuple(
    map(
        _kind,
        [
            _x[0],
            _x[[1, 0]],
            cp.promote(_x[0], (2,)),
            cp.broadcast_to(_x, (2, 2)),
            cp.reshape(_x, (2, 1), order="C"),
            _X.T,
            cp.hstack([_x, _x]),
            cp.vstack([_x, _x]),
            cp.concatenate([_x, _x]),
        ],
    )
)
"""They only move entries to other places."""
SMOOTH_EVERYWHERE = Exp, _kind(cp.logistic(_x))
SMOOTH_ABOVE_ZERO = Log, _kind(cp.entr(_x)), _kind(cp.kl_div(_x, _x)), _kind(cp.rel_entr(_x, _x))
