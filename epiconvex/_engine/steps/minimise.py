"""Chooses the method, lets the terms learn, and drops optional constraints as a last resort."""

from __future__ import annotations

import functools
from collections.abc import Callable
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
from epiconvex._engine.steps.run import Method, Run, Settings
from epiconvex._engine.steps.stalls import can_stall, has_stalled
from epiconvex._errors import EpiconvexError

Steps = Sweeps | JointSteps
Learner = Callable[[Run, Steps], None]
"""Changes `run.energy.learnt` between the steps, and then lets them converge."""
_FAIR_TRY = 30  # With fewer sweeps allowed, a failure to converge says nothing about the model.


@functools.cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """BLAS threads slow matrices this small, and make results depend on the number of cores."""
    return _threads().limit(limits=1, user_api="blas")


def minimise(
    program: Program,
    settings: Settings,
    warm: bool = False,
    learnt: dict[str, Any] | None = None,
    learner: Learner | None = None,
) -> Run:
    """Sweeps come first where they can reach the minimum, and joint steps where they did not.

    Args:
        program: What to minimise.
        settings: How.
        warm: Whether the unknowns start near the result.
        learnt: Constants already learnt on the same data.
        learner: What learns them during the first steps.
    """

    def attempt(program: Program, method: Method) -> Run:
        energy = Energy(program, dict(learnt or {}))
        jointly = method == "joint" or (method == "auto" and can_stall(energy))
        run = Run(energy, settings, energy.start, "joint" if jointly else "alternate")
        steps = JointSteps(run) if jointly else Sweeps(run)
        if not warm:
            steps.start()
        if learner:
            learner(run, steps)
        else:
            steps.converge()
        return run

    def relaxing(method: Method) -> Run:
        """An attempt with the optional constraints, and one without them if that fails."""
        required = {
            name: constraint
            for name, constraint in program.constraints.items()
            if not constraint.optional
        }
        optional = len(required) < len(program.constraints)
        try:
            run = attempt(program, method)
            if run.converged or not optional or settings.max_sweeps < _FAIR_TRY:
                return run
        except (Avoidable, Unsolved):
            if not optional:
                raise
        return attempt(replace(program, constraints=required), method)

    # A trial step may overflow. The steps test what they keep, so NumPy need not warn of it.
    with one_thread(), np.errstate(all="ignore"):
        run = relaxing(settings.method)
        if settings.method != "auto" or run.method == "joint":
            return run
        is_stuck = has_stalled(run) if run.converged else settings.max_sweeps >= _FAIR_TRY
        if not is_stuck:
            return run
        stalled = f"{len(run.trace)} alternating sweeps had stalled"
        try:
            joint = relaxing("joint")
        except EpiconvexError:
            return replace(run, converged=False, reason=f"{stalled}, and joint steps failed")
        return replace(joint, reason=f"{joint.reason}, after {stalled}")
