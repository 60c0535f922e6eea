"""The subproblems at an estimate, for users to look at."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.algebra.matrices import as_matrix
from epiconvex._engine.expressions.block import JOINT, Block
from epiconvex._engine.expressions.convexity import convex_form
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.program import ROWS
from epiconvex._engine.steps.run import Method
from epiconvex._engine.steps.stepper import Stepper
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

_TIGHT = 1e-4  # An entry this near its bound is held by it.


def block_problem(energy: Energy, point: Point, name: str, method: Method) -> cp.Problem:
    """Its variables are the unknowns themselves, and its value at the estimate is the energy."""
    if name not in (known := [*energy.blocks, JOINT]):
        raise EpiconvexError(f"This fit has no block {name!r}. {nearest(name, known)}")
    unknowns = energy.blocks[name].columns if name in energy.blocks else energy.program.variables
    block = energy.block(name, unknowns, lagging=method != "joint" and name in energy.blocks)
    terms, constraints = energy.parts_of(block)
    if method == "joint":
        constraints = [
            constraint for constraint in energy.constraints if constraint.uses & block.moved
        ]
    variables = {
        unknown: cp.Variable(
            point.shaped(unknown).shape, unknown.lstrip("_"), value=point.shaped(unknown)
        )
        for unknown in block.columns
    }

    def stand_in(signal: str) -> cp.Expression:
        return (
            variables[signal] if signal in variables else _linear(signal, variables, block, point)
        )

    def convex(part: Any, item: Any) -> Any:
        return convex_form(part, item, None, stand_in, block, point)

    costs = [term.weight * cp.sum(convex(term, term.items[0])) for term in terms]
    rest = sum(term.value(point) for term in energy.terms if term not in terms)
    imposed = [convex(constraint, item) for constraint in constraints for item in constraint.items]
    return cp.Problem(cp.Minimize(sum(costs, start=cp.Constant(rest))), imposed)


def _linear(
    signal: str, variables: dict[str, cp.Variable], block: Block, point: Point
) -> cp.Expression:
    jacobian, shape = block.jacobian(signal, point), point.graph.shape(signal)
    label = signal.removeprefix(ROWS)
    if jacobian is None:
        return cp.Constant(point.shaped(signal), name=label)
    total = cp.Constant(point[signal] - jacobian @ block.pack(point.state), name=f"{label}_offset")
    for name, variable in variables.items():
        if (slope := jacobian[:, block.columns[name]]).nnz:
            flat = variable if variable.ndim == 1 else cp.vec(variable, order="C")
            total += cp.Constant(slope, name=f"d_{label}_d_{variable.name()}") @ flat
    return total if total.shape == shape else total.reshape(shape, order="C")


def duals(energy: Energy, point: Point, method: Method) -> dict[str, Any]:
    """Each from the subproblem that imposes it. A constraint that nothing moves has zeros."""
    multipliers: dict[tuple[str, int], Any] = {}
    for block in [energy.joint] if method == "joint" else energy.blocks.values():
        stepper = Stepper(energy, block, None, {}, exact=False)
        if stepper.constraints:
            conic = stepper.conic(stepper.problem(point))
            conic.solve(None)
            multipliers |= conic.duals()
    listed = {
        constraint: [
            multipliers.get((constraint.name, k), np.zeros(item.shape))
            for k, item in enumerate(constraint.items)
        ]
        for constraint in energy.constraints
    }
    return {
        constraint.name: items if constraint.is_list else items[0]
        for constraint, items in listed.items()
    }


def bounds_on(energy: Energy, point: Point, signal: str, entry: int) -> list[str]:
    """The inequalities that hold one entry of a signal, on its own, at their limit."""
    names = []
    for constraint in energy.constraints:
        for rows, equal in constraint.linear.values():
            if not equal and list(rows.maps) == [signal]:
                matrix = as_matrix(rows.maps[signal])
                slopes = abs(matrix[:, [entry]].toarray()[:, 0])
                alone = (slopes > 0) & (slopes == abs(matrix).sum(axis=1))
                if (rows.at(point)[alone] > -_TIGHT * slopes[alone]).any():
                    names.append(constraint.name)
    return list(dict.fromkeys(names))


def simple_bounds(energy: Energy, point: Point) -> dict[str, tuple[Array, Array]]:
    """By unknown or signal, the least and the most that inequalities allow each entry alone."""
    bounds: dict[str, tuple[Array, Array]] = {}
    for constraint in energy.constraints:
        for rows, equal in constraint.linear.values():
            if not equal and len(rows.maps) == 1 and isinstance(name := next(iter(rows.maps)), str):
                matrix, size = as_matrix(rows.maps[name]), point[name].size
                alone = np.flatnonzero(np.diff(matrix.indptr) == 1)
                entries, slopes = (a[matrix.indptr[alone]] for a in (matrix.indices, matrix.data))
                low, high = bounds.setdefault(name, (np.full(size, -np.inf), np.full(size, np.inf)))
                for limits, tighter, side in ((low, np.maximum, -1), (high, np.minimum, 1)):
                    kept = side * slopes > 0
                    tighter.at(limits, entries[kept], -rows.offset[alone][kept] / slopes[kept])
    return bounds
