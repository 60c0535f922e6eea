"""The subproblems at an estimate, for users to look at."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.algebra.matrices import as_matrix, row_lengths
from epiconvex._engine.expressions.block import JOINT, Block
from epiconvex._engine.expressions.convexity import convex_form
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.program import ROWS, Item
from epiconvex._engine.steps.conic import Dual
from epiconvex._engine.steps.run import Method
from epiconvex._engine.steps.stepper import Stepper
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

_TIGHT = 1e-4  # An entry this near its bound is held by it.


def block_problem(energy: Energy, point: Point, name: str, method: Method) -> cp.Problem:
    """The convex problem of a block, in the unknowns themselves. At the estimate it has the
    value of the whole energy."""
    if name not in (known := [*energy.blocks, JOINT]):
        raise EpiconvexError(f"This fit has no block {name!r}. {nearest(name, known)}")
    unknowns = energy.blocks[name].columns if name in energy.blocks else energy.program.variables
    block = energy.block(name, unknowns, lagging=method != "joint" and name in energy.blocks)
    terms, constraints = energy.parts_of(block)
    if method == "joint":
        constraints = [part for part in energy.constraints if part.uses & block.moved]
    variables = {}
    for unknown in block.columns:
        value = point.shaped(unknown)
        variables[unknown] = cp.Variable(value.shape, unknown.lstrip("_"), value=value)

    def stand_in(signal: str) -> cp.Expression:
        if signal in variables:
            return variables[signal]
        return _linear(signal, variables, block, point)

    def convex(part: Declared, item: Item) -> Item:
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
    """Each constraint's multipliers, from the subproblem that imposes it. One that nothing moves
    has zeros."""
    multipliers: dict[tuple[str, int], Dual] = {}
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


def _single_bounds(energy: Energy) -> Iterator[tuple[str, str, Array, Array, Array]]:
    """The rows of inequalities that hold a single entry of an unknown or a signal.

    Yields the constraint's name, the signal's, and the rows' entries, slopes and bounds.
    """
    for constraint in energy.constraints:
        for rows, equal in constraint.linear.values():
            if not equal and len(rows.maps) == 1 and isinstance(name := next(iter(rows.maps)), str):
                matrix = as_matrix(rows.maps[name]).copy()
                matrix.eliminate_zeros()
                alone = np.flatnonzero(row_lengths(matrix) == 1)
                places = matrix.indptr[alone]
                entries, slopes = matrix.indices[places], matrix.data[places]
                yield constraint.name, name, entries, slopes, -rows.offset[alone] / slopes


def bounds_on(energy: Energy, point: Point, signal: str, entry: int) -> list[str]:
    """The inequalities that hold one entry of a signal, on its own, at their limit."""
    names = [
        constraint
        for constraint, name, entries, slopes, bounds in _single_bounds(energy)
        if name == signal
        and ((entries == entry) & (np.sign(slopes) * (bounds - point[name][entry]) < _TIGHT)).any()
    ]
    return list(dict.fromkeys(names))


def simple_bounds(energy: Energy, point: Point) -> dict[str, tuple[Array, Array]]:
    """By unknown or signal, the least and the most that inequalities allow each entry alone."""
    limits: dict[str, tuple[Array, Array]] = {}
    for _, name, entries, slopes, bounds in _single_bounds(energy):
        size = point[name].size
        low, high = limits.setdefault(name, (np.full(size, -np.inf), np.full(size, np.inf)))
        np.maximum.at(low, entries[slopes < 0], bounds[slopes < 0])
        np.minimum.at(high, entries[slopes > 0], bounds[slopes > 0])
    return limits
