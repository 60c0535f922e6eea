"""The effective number of parameters: the trace of the map from the data to their fitted values.

Near the estimate every atom is taken as a parabola. At a kink that parabola is all but
infinitely steep, so that what sits on the kink stays there, as it does under a small change of
the data. For total variation, this counts the pieces (Tibshirani and Taylor, "Degrees of freedom in
lasso problems", Annals of Statistics, 2012).
"""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import scale_rows
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.curvature import roots, roots_inside
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.steps.direct import ridge, stiffen
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Duals
from epiconvex._types import Array

_NEAR = 1e-6  # A row within this share of its own size from a kink or a bound counts as on it.


def degrees_of_freedom(
    energy: Energy, point: Point, block: Block, data: Collection[str], duals: Callable[[], Duals]
) -> float:
    """The sum of the leverages of the rows that hold the data.

    `data` names the terms that compare the estimate with the data. `duals` gives the multipliers,
    which weigh the curvature of constraints that are not linear.
    """

    def reach(rows: Rows) -> Array:
        return np.asarray(_NEAR * (abs(rows.matrix) @ block.unit))

    data_rows: list[Rows] = []
    penalty_rows: list[Rows] = []
    for term in energy.curved(point):
        with term.blamed():
            term_rows = [block.rows(square, point) for square in term.squares]
            for node, weights in term.nonquadratic:
                term_rows += map(Rows, roots(node, weights, block, point, reach))
        (data_rows if term.name in data else penalty_rows).extend(filter(None, term_rows))
    active = []  # The rows of the constraints that hold with equality, and the list of each.
    for constraint in energy.constraints:
        # A constraint that ties the estimate to the data counts as an exact observation.
        side = data_rows if energy.program.holds_data(constraint.uses) else penalty_rows
        with constraint.blamed():
            for index, (affine, equal) in constraint.rows.items():
                if not affine.is_linearised:
                    multipliers = duals()[constraint.name]
                    weights = np.ravel(multipliers[index] if constraint.is_list else multipliers)
                    side += map(Rows, roots_inside(affine, weights, block, point, reach))
                for part in (affine.real_part(), affine.real_part(-1j))[: 1 + affine.is_complex]:
                    if rows := block.rows(part, point):
                        slack = -part.at(point) / (abs(rows.matrix) @ block.unit + 1e-300)
                        active.append((side, rows.matrix[equal | (slack < _NEAR)]))
    diagonal = sum((rows.diagonal for rows in data_rows + penalty_rows), start=np.zeros(block.size))
    floor = ridge(diagonal, block.unit)
    for side, matrix in active:
        side.append(Rows(scale_rows(matrix, stiffen(matrix, diagonal + floor, block.unit))))
    try:
        factor = Factor(data_rows + penalty_rows, floor)
    except np.linalg.LinAlgError:
        raise EpiconvexError(
            "The terms differ too much in size to count degrees of freedom. Bring their weights "
            "closer together."
        ) from None
    return float(sum(factor.solved_variances(rows).clip(0, 1).sum() for rows in data_rows))
