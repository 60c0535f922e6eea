"""The alternation: sweeps until the unknowns stop moving."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from threadpoolctl import ThreadpoolController

from epiconvex._clean.curve import Curve
from epiconvex._declare.context import Data
from epiconvex._declare.model import Model
from epiconvex._declare.serial_interval import SerialInterval
from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._solve.anderson import Anderson
from epiconvex._solve.block import Block
from epiconvex._solve.conic import Avoidable
from epiconvex._solve.energy import Energy
from epiconvex._solve.posterior import Posterior
from epiconvex._solve.signals import Signals, State

_FEASIBLE = 1e-6
_FAIR_TRY = 30  # sweeps
_LEARNING_SWEEPS = 12


@dataclass(frozen=True)
class Task:
    """Everything that one minimisation depends on."""

    model: Model
    curve: Curve
    serial_interval: SerialInterval
    solver: str | None = None
    tolerance: float = 1e-5
    max_sweeps: int = 100

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, above=0)
        check_whole("max_sweeps", self.max_sweeps, 1)
        if self.solver is not None and self.solver not in _installed():
            raise EpiconvexError(
                f"The solver {self.solver!r} is not installed. Use one of {_installed()}."
            )

    def on(self, curve: Curve) -> Task:
        return replace(self, curve=curve)


@dataclass(frozen=True)
class Solution:
    energy: Energy
    state: State
    values: State
    trace: list[dict[str, float]]
    converged: bool
    reason: str
    violations: dict[str, float]


@functools.cache
def _installed() -> list[str]:
    return list(cp.installed_solvers())


@functools.cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """BLAS threads slow matrices this small, and make results depend on the number of cores."""
    return _threads().limit(limits=1, user_api="blas")


def solve(task: Task, start: State | None = None, learnt: dict[str, Any] | None = None) -> Solution:
    """Minimise the energy; without its optional constraints, if it cannot be done with them.

    Args:
        task: What to minimise.
        start: The signals of a fit from the same first day, to start from.
        learnt: Constants already learnt on the same days, to use as they are.
    """
    optional = [name for name, each in task.model._constraints.items() if each.optional]
    try:
        solution = _minimise(task, start, learnt)
        if solution.converged or not optional or task.max_sweeps < _FAIR_TRY:
            return solution
    except Avoidable:
        if not optional:
            raise
    return _minimise(replace(task, model=task.model.without(*optional)), start, learnt)


def _minimise(task: Task, start: State | None, learnt: dict[str, Any] | None) -> Solution:
    with one_thread():
        signals = Signals(task.model, Data(task.curve, task.serial_interval))
        state = signals.start() if start is None else signals.resume(start)
        energy = Energy(signals, state, dict(learnt or {}), task.solver)
        if start is None:
            state, _ = energy.sweep(state, only="R")
        trace: list[dict[str, float]] = []
        if learnt is None:
            state = _learn(energy, state, trace)
        return _converge(task, energy, state, trace)


def _learn(energy: Energy, state: State, trace: list[dict[str, float]]) -> State:
    rules = energy.model._learning
    for _ in range(_LEARNING_SWEEPS if rules else 0):
        swept, values = energy.sweep(state)
        trace.append(_record(energy, state, swept, values))
        state = swept
        posterior = Posterior(energy, state)
        for name, rule in rules.items():
            try:
                learnt = rule(energy.view(values), posterior)
                energy.learnt.update({k: np.array(v, dtype=float)[()] for k, v in learnt.items()})
            except Exception as error:
                raise EpiconvexError(f"Learning for the term {name!r} failed: {error}") from error
    return state


def _converge(task: Task, energy: Energy, state: State, trace: list[dict[str, float]]) -> Solution:
    whole, anderson = Block("all", list(state), energy.signals), Anderson()
    for sweep in range(1, task.max_sweeps + 1):
        swept, values = energy.sweep(state)
        trace.append(_record(energy, state, swept, values))
        change = trace[-1]["change"]
        if change <= task.tolerance or sweep == task.max_sweeps:
            violations = {each.name: each.violation(values) for each in energy.constraints}
            broken = [name for name, size in violations.items() if not size <= _FEASIBLE]
            if not broken or change < 1e-12:
                break
        given, result = whole.pack(state), whole.pack(swept)
        state = whole.unpack(anderson.next(given, result, np.maximum(whole.unit, abs(result))))
    if change > task.tolerance:
        reason = f"the unknowns still moved by {change:.1g} after {len(trace)} sweeps"
    elif broken:
        listed = ", ".join(f"{name!r} by {violations[name]:.1g}" for name in broken)
        reason = f"a constraint is still violated: {listed}"
    else:
        reason = f"the unknowns moved by less than {task.tolerance:g} in sweep {len(trace)}"
    converged = change <= task.tolerance and not broken
    return Solution(energy, swept, values, trace, converged, reason, violations)


def _record(energy: Energy, before: State, after: State, values: State) -> dict[str, float]:
    terms = {term.name: term.value(values) for term in energy.terms}
    changes = [
        (abs(after[name] - before[name]) / np.maximum(layout.unit, abs(after[name]))).max()
        for name, layout in energy.signals.layouts.items()
    ]
    if not np.isfinite(changes).all() or abs(after["R"]).max() > 1e7:
        raise EpiconvexError("The estimate diverged. Check that the energy is bounded below.")
    return {**terms, "energy": sum(terms.values()), "change": float(max(changes))}
