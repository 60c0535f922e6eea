"""The alternation: sweeps over the blocks until the unknowns stop moving."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.steps.anderson import Anderson
from epiconvex._engine.steps.descent import Descent
from epiconvex._engine.steps.run import Run
from epiconvex._engine.steps.stalls import is_exact
from epiconvex._engine.steps.stepper import Stepper

_ROUNDING = 1e-9  # A value this little below 0, relative to its unit, counts as 0.


class Sweeps:
    """Block coordinate descent, with Anderson acceleration between the sweeps."""

    def __init__(self, run: Run) -> None:
        self._run, self._reach = run, 0.0
        # The first block comes last, after those that its constraints depend on, so that they
        # hold exactly.
        self._movers = {
            name: self._mover(block) for name, block in reversed(run.energy.blocks.items())
        }

    def start(self) -> None:
        """Solve for the target alone, so that the other blocks do not absorb its first error."""
        run = self._run
        if (target := run.energy.program.target) and target in self._movers:
            run.point = self._move(target, run.energy.refresh(run.point))

    def advance(self) -> float:
        """One sweep. Returns the largest relative change, or what it would be without damping."""
        run, self._reach = self._run, 0.0
        point = before = run.energy.refresh(run.point)
        for name in self._movers:
            point = self._move(name, point)
        return max(run.record(before, point), self._reach)

    def converge(self) -> None:
        run, whole, anderson = self._run, self._run.energy.joint, Anderson()
        tolerance, most = run.settings.tolerance, run.settings.max_sweeps
        for sweep in range(1, most + 1):
            given = whole.pack(run.point.state)
            change = self.advance()
            if sweep == most or (change <= tolerance and run.may_stop(change)):
                break
            swept = whole.pack(run.point.state)
            unit, low = np.maximum(whole.unit, abs(swept)), np.minimum(given, swept)
            guess = anderson.next(given, swept, unit)
            # An extrapolation must not carry a rate or a count through zero.
            guess = np.where(low >= -_ROUNDING * unit, np.maximum(guess, low / 2), guess)
            ahead = run.point.moved(whole.unpack(guess))
            run.point = run.point if ahead.undefined() else ahead
        count = len(run.trace)
        if change <= tolerance:
            reason = f"the unknowns moved by less than {tolerance:g} in alternating sweep {count}"
        else:
            reason = f"the unknowns still moved by {change:.1g} after {count} alternating sweeps"
        run.finish(change <= tolerance, reason)

    def _mover(self, block: Block) -> Stepper | Descent:
        run = self._run
        if is_exact(run.energy, block):
            return Stepper(run.energy, block, run.settings.solver, run.solvers, exact=True)
        block = run.energy.block(block.name, block.columns, lagging=False)
        return Descent(Stepper(run.energy, block, run.settings.solver, run.solvers, exact=False))

    def _move(self, name: str, point: Point) -> Point:
        mover = self._movers[name]
        if isinstance(mover, Stepper):
            return mover.block.stepped(point, mover.step(point).vector)
        progress = mover.advance(point)
        self._reach = max(self._reach, progress.reach)
        return progress.point
