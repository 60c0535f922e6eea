"""Chooses the method, lets the terms learn, and drops optional constraints as a last resort."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.program import Program
from epiconvex._engine.steps.alternate import Sweeps
from epiconvex._engine.steps.conic import Avoidable, Unsolved
from epiconvex._engine.steps.joint import JointSteps
from epiconvex._engine.steps.posterior import Posterior
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._engine.steps.stalls import can_stall, has_stalled
from epiconvex._errors import EpiconvexError

_FAIR_TRY = 30  # sweeps


@functools.cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """BLAS threads slow matrices this small, and make results depend on the number of cores."""
    return _threads().limit(limits=1, user_api="blas")


def minimise(
    program: Program, settings: Settings, warm: bool = False, learnt: dict[str, Any] | None = None
) -> Run:
    """Sweeps come first where they can reach the minimum, and joint steps where they did not.

    Args:
        program: What to minimise.
        settings: How.
        warm: Whether the unknowns start near the result.
        learnt: Constants already learnt on the same data, to use as they are.
    """
    with one_thread():
        run = _firmly(program, settings, warm, learnt)
        if settings.method != "auto" or run.method == "joint":
            return run
        if not (has_stalled(run) if run.converged else settings.max_sweeps >= _FAIR_TRY):
            return run
        stalled = f"{len(run.trace)} alternating sweeps had stalled"
        try:
            joint = _firmly(program, replace(settings, method="joint"), warm, learnt)
        except EpiconvexError:
            return replace(run, converged=False, reason=f"{stalled}, and joint steps failed")
        return replace(joint, reason=f"{joint.reason}, after {stalled}")


def _firmly(program: Program, settings: Settings, warm: bool, learnt: dict[str, Any] | None) -> Run:
    """Without the optional constraints, if it cannot be done with them."""
    firm = {name: each for name, each in program.constraints.items() if not each.optional}
    optional = len(firm) < len(program.constraints)
    try:
        run = _attempt(program, settings, warm, learnt)
        if run.converged or not optional or settings.max_sweeps < _FAIR_TRY:
            return run
    except (Avoidable, Unsolved):
        if not optional:
            raise
    return _attempt(replace(program, constraints=firm), settings, warm, learnt)


def _attempt(
    program: Program, settings: Settings, warm: bool, learnt: dict[str, Any] | None
) -> Run:
    energy = Energy(program, dict(learnt or {}))
    jointly = settings.method == "joint" or (settings.method == "auto" and can_stall(energy))
    run = Run(energy, settings, energy.start, "joint" if jointly else "alternate")
    method = JointSteps(run) if jointly else Sweeps(run)
    if not warm:
        method.start()
    if learnt is None and any(term.learn for term in program.terms.values()):
        for sweep in range(program.learning_steps):
            method.advance()
            _learn(run, last=sweep == program.learning_steps - 1)
    method.converge()
    return run


def _learn(run: Run, last: bool) -> None:
    """A rule may give a function in place of a value that only its last call needs."""
    energy = run.energy
    posterior = Posterior(energy, run.point, energy.whole(run.method))
    for name, term in energy.program.terms.items():
        try:
            learnt = term.learn(run.point.view(), posterior) if term.learn else {}
            due = {
                k: v() if callable(v) else v for k, v in learnt.items() if last or not callable(v)
            }
            energy.learnt.update({k: np.array(v, dtype=float)[()] for k, v in due.items()})
        except Exception as error:
            raise EpiconvexError(f"Learning for the term {name!r} failed: {error}") from error
