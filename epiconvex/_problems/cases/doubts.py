"""The reasons not to rely on the last R, each with its remedy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiconvex._engine.steps.problems import bounds_on
from epiconvex._model.model import declaration_of
from epiconvex._problems.cases.task import Solution, Task
from epiconvex._problems.last_days import LastDays
from epiconvex._types import Array

# R is doubted beyond this factor from what the plain growth gives. At a factor of 1.2, over 2% of
# clean simulated epidemics would be.
_FAR = 1.3
_APART = 0.05  # If the effective R is closer to R than this, both read as about 1.


def doubts(solution: Solution, R: Array, effective: Array) -> list[str]:
    """`effective` is the R that tells the curve's growth, which is R in all the presets."""
    if np.isnan(R[-1]):
        return []
    bounds = bounds_on(solution.run.energy, solution.run.point, "R", R.size - 1)
    # Where the incidence is an unknown, one odd report moves R much less.
    is_steady = "restored" in declaration_of(solution.task.model).unknowns
    advice = "" if is_steady else " The model 'adaptive' is steadier."
    reasons = last_day_doubts(solution.task, effective, bounds, advice)
    if (R[-1] - 1) * (effective[-1] - 1) < 0 and abs(R[-1] - effective[-1]) > _APART:
        reasons.append(
            f"The model's R is {R[-1]:.2f}, but its curve moves as with an R of "
            f"{effective[-1]:.2f}. The growth rate follows the curve, and the direction does not. "
            "Declare the effective R as the signal 'R', as models/depletion.py does."
        )
    return reasons


def last_day_doubts(
    task: Task, R: Array, bounds: Sequence[str] = (), advice: str = ""
) -> list[str]:
    """`bounds` names the constraints that hold the last R, and `advice` a model that may help."""
    curve, last, reasons = task.curve, LastDays(task.curve), []
    if days := last.short_days():
        when = "last day looks" if days == 1 else f"last {days} days look"
        reasons.append(
            f"The {when} incomplete, at {last.share(days):.0%} of what the weeks before suggest, "
            "which reads as a fall in R. Fit an ec.nowcast, give the reported shares as "
            "completeness, or end the series earlier with --until. If a holiday is the cause, "
            "give holidays."
        )
    if (day := last.spike()) is not None:
        reasons.append(
            f"The report of {curve.dates[day]} is a spike, and was left out as a backlog. If it "
            "starts a real rise, R is too low: wait for the next reports, or use spikes='keep'."
            if curve.dump[day]
            else f"The report of {curve.dates[day]} is a spike. If it is a backlog, R is too high: "
            f"wait for the next reports, or end the series before it with --until.{advice}"
        )
    if bounds:
        reasons.append(
            f"R is at a bound ({', '.join(bounds)}), so {R[-1]:.2f} is a limit and no estimate. "
            f"Check the last weeks' reports, or end the series earlier with --until.{advice}"
        )
    elif growth := last.growth():
        low, plain, high = _plain_R(task, *growth)
        # Under a delay, the last reports tell of an earlier R.
        latest = R[-1 - round(task.delay.mean)] if task.delay else R[-1]
        if latest < low / _FAR or latest > high * _FAR:
            reasons.append(
                f"R is {latest:.2f}{' behind the last reports' if task.delay else ''}, but the "
                f"plain growth of the last two weeks gives {plain:.2f}. Look for late or bunched "
                f"reports in the plot, and compare with an earlier last day (--until).{advice}"
            )
    return reasons


def _plain_R(task: Task, rate: float, error: float) -> list[float]:
    """The R of this growth rate, between those of two standard errors less and more."""
    local, imported = task.curve.counts[-14:].sum(), task.curve.imported[-14:].sum()
    share = local / (local + imported)  # Imported cases lower R in proportion.
    return [share * task.serial_interval.reproduction_number(rate + k * error) for k in (-2, 0, 2)]
