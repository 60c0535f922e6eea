"""Solves a block of any convex shape with CVXPY: compiled once, then re-solved."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._errors import EpiconvexError
from epiconvex._solve.block import Block
from epiconvex._solve.parts import ConstraintPart, Part, TermPart
from epiconvex._solve.signals import State
from epiconvex._solve.stand_ins import StandIns
from epiconvex._types import Array

_OPTIONS: dict[str, dict[str, Any]] = {
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "polishing": True, "max_iter": 4000},
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10,
                 "reduced_tol_gap_abs": 1e-6, "reduced_tol_gap_rel": 1e-6,
                 "reduced_tol_feas": 1e-7, "direct_solve_method": "qdldl"},
}  # fmt: skip
_INFEASIBLE = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


class Avoidable(EpiconvexError):
    """A conflict that dropping the optional constraints would end."""


class ConicSolver:
    def __init__(
        self,
        block: Block,
        terms: list[TermPart],
        constraints: list[ConstraintPart],
        solver: str | None,
    ) -> None:
        self._block, self._terms, self._constraints = block, terms, constraints
        self._asked = solver
        self._failed: set[str] = set()
        self._stand_ins: StandIns | None = None

    def solve(self, values: State, current: Array) -> tuple[Array, str]:
        """The block's minimum, and the name of the solver that found it."""
        if self._stand_ins is None or not self._stand_ins.update(values, current):
            self._build(values, current)
        assert self._stand_ins is not None
        outcomes = []
        for solver, options in self._attempts():
            # Re-solving a problem that is not DPP can return a stale answer as optimal.
            problem = (
                self._problem if self._dpp else cp.Problem(self._goal, self._problem.constraints)
            )
            status = self._run(problem, solver, options)
            if status == cp.OPTIMAL or (status, solver) == (cp.OPTIMAL_INACCURATE, "CLARABEL"):
                return self._stand_ins.solution(), solver
            self._failed.add(solver)
            outcomes.append(f"{solver}: {status}")
            if status in _INFEASIBLE and solver == "CLARABEL":
                raise self._conflict()
        raise EpiconvexError(
            f"No solver found the minimum in block {self._block.name!r} ({'; '.join(outcomes)}). "
            "Check that the energy is bounded below and that its terms are of like size."
        )

    def _attempts(self) -> list[tuple[str, dict[str, Any]]]:
        # OSQP is slow on norms, and on the blocks that were too hard for the direct solver.
        lowered = all(part.lowered is not None for part in (*self._terms, *self._constraints))
        easy = not lowered and self._goal.expr.is_quadratic() and self._problem.is_qp()
        first = self._asked or ("OSQP" if easy else "CLARABEL")
        names = dict.fromkeys(["CLARABEL"] if first in self._failed else [first, "CLARABEL"])
        loose = {name: value for name, value in _OPTIONS["CLARABEL"].items() if "reduced" in name}
        return [*((name, _OPTIONS.get(name, {})) for name in names), ("CLARABEL", loose)]

    def _build(self, values: State, current: Array) -> None:
        parts: list[Part] = [*self._terms, *self._constraints]
        self._stand_ins = stand_ins = StandIns(self._block, parts, values)
        costs = [term.weight * cp.sum(self._convex(term)[0]) for term in self._terms]
        self._named = {each.name: self._convex(each) for each in self._constraints}
        self._goal = cp.Minimize(sum(costs, start=stand_ins.tether()))
        imposed = [item for items in self._named.values() for item in items]
        self._problem = cp.Problem(self._goal, stand_ins.links + imposed)
        self._dpp = self._problem.is_dpp()
        stand_ins.update(values, current)

    def _convex(self, part: Part) -> list[Any]:
        assert self._stand_ins is not None
        items = part.evaluate(self._stand_ins.signal, self._stand_ins.frozen[part.name])
        if not all(i.is_convex() if part.kind == "term" else i.is_dcp() for i in items):
            raise EpiconvexError(
                f"The {part.kind} {part.name!r} is not convex in the block {self._block.name!r} "
                "by CVXPY's rules. Check the sign of its weight, rewrite it with convex atoms, "
                "or hold a factor fixed with x.frozen."
            )
        return items

    def _run(self, problem: cp.Problem, solver: str, options: dict[str, Any]) -> str:
        mode = {"enforce_dpp": True} if problem is self._problem else {"ignore_dpp": True}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # The status is acted on by the caller.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(
                    solver, canon_backend="COO", warm_start=solver == "OSQP", **mode, **options
                )
            except cp.SolverError as error:
                return str(error).split(".")[0]
        return str(problem.status)

    def _conflict(self) -> EpiconvexError:
        """Drop constraints one at a time, and keep those without which the rest is feasible."""
        assert self._stand_ins is not None
        needed = list(self._named)
        for name in self._named:
            rest = [item for other in needed if other != name for item in self._named[other]]
            trial = cp.Problem(cp.Minimize(0), self._stand_ins.links + rest)
            if self._run(trial, "CLARABEL", {}) in _INFEASIBLE:
                needed.remove(name)
        if not needed:
            return EpiconvexError(
                f"The model is infeasible in block {self._block.name!r}: no estimate lies in the "
                "domain of every term. Check the arguments of logarithms and roots."
            )
        declared = self._block.signals.model._constraints
        firm = [c for c in self._constraints if c.name in needed and not declared[c.name].optional]
        return (Avoidable if all(each.is_sign for each in firm) else EpiconvexError)(
            f"The model is infeasible in block {self._block.name!r}: on this curve nothing "
            f"satisfies {' together with '.join(map(repr, needed))}. "
            f"Loosen a constraint, or remove one, as in model.without({needed[0]!r})."
        )
