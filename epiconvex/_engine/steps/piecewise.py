"""Hands a subproblem of squares and absolute values straight to Clarabel.

Its matrices are already at hand, and CVXPY would take longer to compile them than Clarabel takes
to solve. `conic.py` takes whatever fails here, and finds out why.
"""

from __future__ import annotations

import clarabel
import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import compose, row_sizes, scale_rows
from epiconvex._engine.steps.conic import OPTIONS, scaled_limit, tether
from epiconvex._engine.steps.subproblem import Subproblem
from epiconvex._types import Array


def piecewise_step(problem: Subproblem, scale: float, damping: Array | float) -> Array | None:
    """The variables are the step in its units, and a bound on each absolute value."""
    unit, size = problem.block.unit, problem.block.size
    bands = [rows.band for rows in problem.squares if rows.band is not None]
    if len(bands) < len(problem.squares):
        return None
    band = np.zeros((size, max((each.shape[1] for each in bands), default=1)))
    band[:, 0] = damping + tether(problem) * scale / unit**2
    for each in bands:
        band[:, : each.shape[1]] += each
    row, gap = np.nonzero(band)
    entries = 2 * band[row, gap] * unit[row] * unit[row + gap] / scale

    kinks = sparse.vstack([compose(each.rows.matrix, unit) for each in problem.kinks], format="csr")
    levels = np.concatenate([each.level for each in problem.kinks])
    sizes = np.maximum(row_sizes(kinks) + abs(levels), 1e-300)
    kinks, levels, total = scale_rows(kinks, 1 / sizes), levels / sizes, size + sizes.size
    weights = np.concatenate([each.weights for each in problem.kinks]) * sizes
    # Clarabel's rows are `A x + s = b`, with s = 0 on the first ones, and s ≥ 0 on the others.
    limits = [
        scaled_limit(each, unit)[1:] for each in sorted(problem.limits, key=lambda x: -x.equal)
    ]
    equal = sum(each[1].size for each in limits[: sum(each.equal for each in problem.limits)])
    steps = sparse.vstack([*(each[0] for each in limits), kinks, -kinks], format="csr").tocsc()
    first, count = steps.shape[0] - 2 * sizes.size, steps.shape[0]
    bounded = (first + np.arange(2 * sizes.size)).reshape(2, -1).T.ravel()
    bounds = -np.ones(bounded.size), bounded, 2 * np.arange(sizes.size + 1)

    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, **OPTIONS["CLARABEL"]}.items():
        setattr(settings, name, value)
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((entries, (row, row + gap)), (total, total)),
        np.concatenate([2 * problem.gradient * unit, weights]) / scale,
        sparse.hstack([steps, sparse.csc_array(bounds, (count, sizes.size))], format="csc"),
        -np.concatenate([*(each[1] for each in limits), levels, -levels]),
        [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(count - equal)],
        settings,
    ).solve()
    return np.array(solution.x)[:size] * unit if str(solution.status) == "Solved" else None
