"""Builds the subproblems of one block, and hands each to the solver that suits it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.steps.conic import Conic, Infeasible, Unsolved
from epiconvex._engine.steps.direct import DirectSolver
from epiconvex._engine.steps.piecewise import piecewise_step
from epiconvex._engine.steps.subproblem import Subproblem
from epiconvex._types import Array


@dataclass(frozen=True)
class Step:
    problem: Subproblem
    vector: Array
    nonquadratic_gain: float = 0.0

    @property
    def gain(self) -> float:
        """How far the energy falls if the signals are as linear as the subproblem takes them."""
        return self.problem.quadratic_gain(self.vector) + self.nonquadratic_gain


class Stepper:
    """Tries the active set first, then the interior-point method, and then CVXPY.

    Args:
        energy: What to minimise.
        block: In which unknowns.
        solver: The CVXPY solver that the user asked for. It then takes every subproblem.
        used: Gets the name of each solver that ran, by block.
        exact: See `Subproblem`.
        owned: See `Subproblem`.
    """

    def __init__(
        self,
        energy: Energy,
        block: Block,
        solver: str | None,
        used: dict[str, set[str]],
        *,
        exact: bool,
        owned: Mapping[str, Array] | None = None,
    ) -> None:
        self.energy, self.block, self._solver = energy, block, solver
        self._exact, self._owned, self._direct = exact, owned, DirectSolver()
        self.terms, self.constraints = energy.parts_of(block)
        names = {energy.program.variables[unknown].block for unknown in block.columns}
        self._used = [used.setdefault(name, set()) for name in names]

    def problem(self, point: Point, exact: bool = False) -> Subproblem:
        exact = exact or self._exact
        return Subproblem(self.block, point, self.terms, self.constraints, exact, self._owned)

    def step(self, point: Point, damping: Array | float = 0.0) -> Step:
        """Minimises the subproblem plus `damping @ step²`."""
        problem = self.problem(point)
        try:
            return self._solve(problem, damping)
        except (Infeasible, Unsolved):
            if not problem.modelled:
                raise
        # The guards or Newton's models may be the cause, so the atoms are passed on as they are.
        return self._solve(self.problem(point, exact=True), damping)

    def conic(self, problem: Subproblem, damping: Array | float = 0.0) -> Conic:
        return Conic(problem, self._scale(problem), damping)

    def _scale(self, problem: Subproblem) -> float:
        return float(self.energy.scale(problem.point) / self.block.size**0.5)

    def _solve(self, problem: Subproblem, damping: Array | float) -> Step:
        vector, solver = None, "direct"
        if problem.is_piecewise_quadratic and not self._solver:
            vector = self._direct.step(problem, damping)
            if vector is None and problem.kinks:
                vector = piecewise_step(problem, self._scale(problem), damping)
        if vector is None:
            conic = self.conic(problem, damping)
            vector, solver = conic.solve(self._solver)
            step = Step(problem, vector, conic.nonquadratic_gain())
        else:
            step = Step(problem, vector, problem.kink_gain(vector))
        for names in self._used:
            names.add(solver)
        return step
