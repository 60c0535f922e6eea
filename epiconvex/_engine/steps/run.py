"""The settings of a minimisation, its record, and how it ended."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Literal

import cvxpy as cp
import numpy as np

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole

Method = Literal["auto", "alternate", "joint"]
_FEASIBLE = 1e-6  # A constraint is met if its relative violation is below this.
_STILL = 1e-12  # A relative change below this is rounding.
_DIVERGED = 1e7  # An estimate this large shows an energy without a minimum.


@dataclass(frozen=True)
class Settings:
    solver: str | None = None
    tolerance: float = 1e-5
    max_sweeps: int = 100
    method: Method = "auto"
    settled: float = 0.1
    """Learning ends once no step is above this share of its parameter's standard error."""

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, above=0)
        check_whole("max_sweeps", self.max_sweeps, 1)
        check_choice("method", self.method, ("auto", "alternate", "joint"))
        object.__setattr__(self, "solver", self.solver and str(self.solver).upper())
        if self.solver is not None and self.solver not in _installed():
            raise EpiconvexError(
                f"The solver {self.solver!r} is not installed. Use one of {_installed()}."
            )


@functools.cache
def _installed() -> list[str]:
    return list(cp.installed_solvers())


@dataclass
class Run:
    """One attempt on one energy. The methods move `point`, and write the rest as they go."""

    energy: Energy
    settings: Settings
    point: Point
    method: Method
    trace: list[dict[str, float]] = field(default_factory=list)
    solvers: dict[str, set[str]] = field(default_factory=dict)
    converged: bool = False
    reason: str = ""
    is_learning: bool = False
    """Whether the energy is still changing, so that a step which turns back is no swing."""
    unlearnt: str | None = None
    """Why the learning has not converged, if it has not."""
    violations: dict[str, float] = field(default_factory=dict)

    def record(self, before: Point, after: Point) -> float:
        """Move to `after`. Returns the largest relative change of an unknown."""
        whole, terms = self.energy.joint, self.energy.values(after)
        old, new = whole.pack(before.state), whole.pack(after.state)
        change = float((abs(new - old) / np.maximum(whole.unit, abs(new))).max())
        target = self.energy.program.target
        if not np.isfinite(change) or (target and abs(after[target]).max() > _DIVERGED):
            raise EpiconvexError("The estimate diverged. Check that the energy is bounded below.")
        self.point = after
        self.trace.append({**terms, "energy": sum(terms.values()), "change": change})
        return change

    def flaw(self) -> str | None:
        """Why the point is no result even if it has stopped moving; None if it is one."""
        self.violations = self.energy.violations(self.point)
        broken = {name: size for name, size in self.violations.items() if not size <= _FEASIBLE}
        if broken:
            listed = ", ".join(f"{name!r} by {size:.1g}" for name, size in broken.items())
            return f"a constraint is still violated: {listed}"
        for name, value in self.trace[-1].items():
            if not np.isfinite(value):
                return f"the term {name!r} is not finite; keep its arguments inside its domain"
        return None

    def may_stop(self, change: float) -> bool:
        """Whether the point has no flaw, or moves too little for further steps to mend one."""
        return change < _STILL or not self.flaw()

    def finish(self, settled: bool, reason: str) -> None:
        flaw = self.flaw() or self.unlearnt
        self.converged = settled and not flaw
        self.reason = flaw if settled and flaw else reason
