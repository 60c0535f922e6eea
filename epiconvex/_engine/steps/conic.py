"""Solves a subproblem of any convex shape with CVXPY.

Each is built afresh from constants. Re-solving a problem with parameters needs DPP, which many
convex terms are not, and CVXPY with OSQP can return a stale answer as optimal for the others.
"""

from __future__ import annotations

import contextlib
import io
import warnings
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import (
    as_matrix,
    compose,
    row_lengths,
    row_sizes,
    scale_rows,
    take_rows,
)
from epiconvex._engine.expressions.convexity import convex_form
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.expressions.parts import ConstraintPart
from epiconvex._engine.program import Item
from epiconvex._engine.steps.subproblem import LinearConstraint, Subproblem
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

Dual: TypeAlias = Array | list[Array]
"""The multipliers of one item of a constraint. A cone has an array for each of its arguments."""

# Clarabel calls a result almost solved within these tolerances, which is enough for one step.
_ENOUGH = {"reduced_tol_gap_abs": 1e-6, "reduced_tol_gap_rel": 1e-6, "reduced_tol_feas": 1e-7}
OPTIONS: dict[str, dict[str, object]] = {
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "polishing": True, "max_iter": 4000},
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10,
                 "direct_solve_method": "qdldl", **_ENOUGH},
}  # fmt: skip
# Where Clarabel fails, it tries shorter steps, and then the problem as it was scaled here.
_RETRIES: tuple[dict[str, object], ...] = (
    {**_ENOUGH, "max_step_fraction": 0.8, "static_regularization_constant": 1e-10},
    {**_ENOUGH, "equilibrate_enable": False},
)
_INFEASIBLE = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
_PROXIMAL = 1e-8  # This share of the energy is too small to move what the terms determine.


class Unsolved(EpiconvexError):
    """No solver found the minimum of a subproblem."""


class Infeasible(EpiconvexError):
    """The constraints of a subproblem are in conflict."""


class Avoidable(Infeasible):
    """A conflict that dropping the optional constraints would end."""


def proximal_weights(problem: Subproblem) -> Array:
    """The weights of a faint penalty on the step. It holds what the energy leaves undetermined."""
    block = problem.block
    return _PROXIMAL / np.maximum(abs(block.pack(problem.point.state)) / block.unit, 1) ** 2


def _scaled_rows(
    constraint: LinearConstraint, unit: Array
) -> tuple[Array, sparse.csr_array, Array]:
    """The factors that scale its rows to size 1, and those rows' matrix and levels.

    Rows that nothing moves get the factor 0, and are left out.
    """
    matrix = compose(constraint.rows.matrix, unit)
    sizes = row_sizes(matrix)
    kept = (sizes > 0) & (constraint.level > -np.inf)
    factors = np.where(kept, 1 / np.maximum(sizes + abs(constraint.level), 1e-300), 0)
    scaled = take_rows(scale_rows(matrix, factors), kept)
    return factors, scaled, constraint.level[kept] * factors[kept]


class Conic:
    """The variable is the step in its units, and the energy is divided by `scale`."""

    def __init__(self, problem: Subproblem, scale: float, damping: Array | float = 0.0) -> None:
        self._source, self._scale, block = problem, scale, problem.block
        self._step = cp.Variable(block.size)
        self._signals: dict[str, cp.Expression] = {}
        self._links: list[cp.Constraint] = []
        self._nonquadratic = [
            (term, (weights / scale) @ cp.vec(self._convex(term, node.atom, weights), order="C"))
            for term, node, weights in problem.nonquadratic
        ]
        self._linear = [(constraint, *self._in_cvxpy(constraint)) for constraint in problem.linear]
        self._cones = [
            (part, index, self._convex(part, part.items[index])) for part, index in problem.cones
        ]
        costs = [cost for _, cost in self._nonquadratic]
        self._goal = cp.Minimize(sum(costs, start=self._quadratic(damping)))

    def solve(self, asked: str | None) -> tuple[Array, str]:
        """The step, and the name of the solver that found it."""
        imposed = [item for _, item in self._imposed()]
        problem, outcomes = cp.Problem(self._goal, self._links + imposed), []
        names = dict.fromkeys([asked or "CLARABEL", "CLARABEL"])
        attempts = [(name, OPTIONS.get(name, {})) for name in names]
        for solver, options in (*attempts, *(("CLARABEL", options) for options in _RETRIES)):
            status = self._run(problem, solver, options)
            if status == cp.OPTIMAL or (status, solver) == (cp.OPTIMAL_INACCURATE, "CLARABEL"):
                return np.asarray(self._step.value * self._source.block.unit), solver
            outcomes.append(f"{solver}: {status}")
            if status in _INFEASIBLE and solver == "CLARABEL" and (conflict := self._conflict()):
                raise conflict
        parts = ", ".join(dict.fromkeys(part.label for part, _ in self._pieces()))
        raise Unsolved(
            f"No solver found the minimum in block {self._source.block.name!r}"
            f"{f', which has {parts}' if parts else ''} ({'; '.join(dict.fromkeys(outcomes))}). "
            "Check that the energy is bounded below, or try another solver."
        )

    def nonquadratic_gain(self) -> float:
        """How far the terms that are not quadratic fell, with the signals linearised."""
        point = self._source.point
        with np.errstate(all="ignore"):
            before = sum(weights @ point[node] for _, node, weights in self._source.nonquadratic)
            return float(before - self._scale * sum(cost.value for _, cost in self._nonquadratic))

    def duals(self) -> dict[tuple[str, int], Dual]:
        """The multipliers of the last `solve`, by constraint and item, with CVXPY's signs."""
        multipliers: dict[tuple[str, int], Dual] = {}
        for constraint, factors, item in self._linear:
            if constraint.source:
                values = np.zeros(factors.size)
                values[factors > 0] = [] if item is None else item.dual_value
                part, index = constraint.source
                values *= self._scale * factors
                multipliers[part.name, index] = values.reshape(part.items[index].shape)
        for part, index, item in self._cones:
            duals = [self._scale * np.asarray(dual.value) for dual in item.dual_variables]
            multipliers[part.name, index] = duals[0] if len(duals) == 1 else duals
        return multipliers

    def _quadratic(self, damping: Array | float) -> cp.Expression:
        problem, unit = self._source, self._source.block.unit
        total = (2 * problem.gradient * unit / self._scale) @ self._step
        hessian = as_matrix(damping * unit**2 / self._scale + proximal_weights(problem))
        for rows in problem.squares:
            matrix = compose(rows.matrix, unit / np.sqrt(self._scale))
            if rows.is_wide:  # A wide row would fill the Hessian.
                total += cp.sum_squares(matrix @ self._step)
            else:
                hessian += matrix.T @ matrix
        return total + cp.quad_form(self._step, (hessian + hessian.T) / 2, assume_PSD=True)

    def _in_cvxpy(self, constraint: LinearConstraint) -> tuple[Array, cp.Constraint | None]:
        factors, matrix, level = _scaled_rows(constraint, self._source.block.unit)
        if not level.size:
            return factors, None
        rows = matrix @ self._step + level
        return factors, rows == 0 if constraint.equal else rows <= 0

    def _convex(self, part: Declared, item: Item, weights: Array | None = None) -> Item:
        source = self._source
        return convex_form(part, item, weights, self._stand_in, source.block, source.point)

    def _stand_in(self, name: str) -> cp.Expression:
        if name not in self._signals:
            block, point = self._source.block, self._source.point
            jacobian, value = block.jacobian(name, point), cp.Constant(point[name])
            if jacobian is not None:
                matrix = compose(jacobian, block.unit)
                change = matrix @ self._step
                if row_lengths(matrix).max(initial=0) > 2:
                    # A variable of its own keeps the wide rows out of every cone that uses them.
                    sizes = abs(matrix).sum(axis=1)
                    scaled = cp.Variable(sizes.size)
                    unit_rows = scale_rows(matrix, 1 / np.where(sizes > 0, sizes, 1))
                    self._links.append(scaled == unit_rows @ self._step)
                    change = cp.multiply(sizes, scaled)
                value = value + change
            shape = point.graph.shape(name)
            self._signals[name] = value if value.shape == shape else value.reshape(shape, order="C")
        return self._signals[name]

    def _imposed(self) -> list[tuple[ConstraintPart | None, cp.Constraint]]:
        linear = [(rows.source and rows.source[0], item) for rows, _, item in self._linear]
        cones = [(part, item) for part, _, item in self._cones]
        return [(part, item) for part, item in (*linear, *cones) if item is not None]

    def _pieces(self) -> list[tuple[Declared, cp.Problem]]:
        """Each part that needs a cone, in a problem of its own."""
        terms = [(term, cp.Problem(cp.Minimize(cost))) for term, cost in self._nonquadratic]
        cones = [(part, cp.Problem(cp.Minimize(0), [item])) for part, _, item in self._cones]
        return [*terms, *cones]

    def _run(self, problem: cp.Problem, solver: str, options: dict[str, object]) -> str:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # The caller acts on the status, and CVXPY's advice is about a problem nobody sees.
            warnings.simplefilter("ignore")
            try:
                # OSQP prints a line on its polishing, whatever its settings say.
                with contextlib.redirect_stdout(io.StringIO()):
                    problem.solve(solver, warm_start=False, **options)
            except cp.SolverError as error:
                return str(error).split(".")[0]
            except Exception as error:
                for part, alone in self._pieces():
                    with part.blamed():
                        alone.get_problem_data("CLARABEL")
                return f"{type(error).__name__}: {error}"
        return str(problem.status)

    def _conflict(self) -> EpiconvexError | None:
        """Drop constraints one at a time, and keep those without which the rest is feasible."""
        imposed, where = self._imposed(), f"in block {self._source.block.name!r}"

        def feasible(parts: list[ConstraintPart | None], extra: list[cp.Constraint]) -> bool:
            items = [item for part, item in imposed if part in parts]
            trial = cp.Problem(cp.Minimize(0), self._links + items + extra)
            return self._run(trial, "CLARABEL", {}) not in _INFEASIBLE

        needed = list(dict.fromkeys(part for part, _ in imposed))
        if feasible(needed, []):
            for term, cost in self._nonquadratic:
                if not feasible(needed, cost.domain):
                    return self._outside(term)
            return None
        for part in list(needed):
            if not feasible([other for other in needed if other is not part], []):
                needed.remove(part)
        named = [part for part in needed if part is not None]
        if not named:
            return None
        declared = self._source.point.graph.program.constraints
        required = [part for part in named if not declared[part.name].optional]
        return (Avoidable if all(part.is_sign for part in required) else Infeasible)(
            f"The model is infeasible {where}: on this curve nothing satisfies "
            f"{' together with '.join(repr(part.name) for part in named)}. "
            f"Loosen a constraint, or remove one, as in model.without({named[0].name!r})."
        )

    def _outside(self, term: Declared) -> EpiconvexError:
        return Infeasible(
            f"No estimate that meets the constraints lies in the domain of {term.label}. "
            "Add a small offset to the arguments of its logarithms and roots."
        )
