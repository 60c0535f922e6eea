"""Joint convex steps in all unknowns, until one gains nothing."""

from __future__ import annotations

from epiconvex._engine.steps.descent import Descent, Progress
from epiconvex._engine.steps.run import Run
from epiconvex._engine.steps.stepper import Stepper

_SMALL_GAIN = 1e-3  # A relative gain below this share of the tolerance ends the steps.


class JointSteps:
    def __init__(self, run: Run) -> None:
        self._run, self._count = run, 0
        stepper = Stepper(
            run.energy, run.energy.joint, run.settings.solver, run.solvers, exact=False
        )
        self._descent = Descent(stepper)

    def start(self) -> None:
        """The first joint step needs no preparation."""

    def advance(self) -> Progress:
        run = self._run
        before = run.energy.refresh(run.point)
        progress = self._descent.advance(before, halves_swings=not run.is_learning)
        run.record(before, progress.point)
        self._count += 1
        return progress

    def converge(self) -> None:
        run, tolerance = self._run, self._run.settings.tolerance
        for _ in range(run.settings.max_sweeps):
            progress = self.advance()
            settled = progress.gain <= _SMALL_GAIN * tolerance or progress.reach <= tolerance
            settled = settled and not progress.is_held_back
            if settled and run.may_stop(progress.reach):
                break
        if settled:
            reason = f"joint step {self._count} gained nothing"
        elif progress.is_held_back:
            reason = f"joint step {self._count} still crept along a nearly flat valley"
        else:
            reason = f"joint step {self._count} could still gain {progress.gain:.1g} of the energy"
        run.finish(settled, reason)
