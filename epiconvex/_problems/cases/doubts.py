"""The reasons not to rely on the last R, each with its remedy."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.steps.problems import bounds_on
from epiconvex._problems.cases.task import Solution, Task
from epiconvex._problems.last_days import LastDays
from epiconvex._types import Array

_FAR = 1.3  # At a factor of 1.2, over 2% of clean simulated epidemics would be doubted.


def doubts(solution: Solution, R: Array) -> list[str]:
    run = solution.run
    bounds = [] if np.isnan(R[-1]) else bounds_on(run.energy, run.point, "R", R.size - 1)
    # Where the incidence is an unknown, one odd report moves R much less.
    is_steady = "restored" in run.energy.program.frame.model.unknowns or solution.task.delay
    steadier = "" if is_steady else " The model 'adaptive' is steadier."
    return last_day_doubts(solution.task, R, bounds, steadier)


def last_day_doubts(task: Task, R: Array, bounds: list[str], steadier: str = "") -> list[str]:
    """`bounds` names the constraints that hold the last R."""
    last, doubts = LastDays(task.curve), list[str]()
    if np.isnan(R[-1]):
        return doubts
    if days := last.short_days():
        when = "last day looks" if days == 1 else f"last {days} days look"
        doubts.append(
            f"The {when} incomplete, at {last.share(days):.0%} of what the weeks before suggest, "
            "which reads as a fall in R. Fit an ec.nowcast, give the reported shares as "
            "completeness, or end the series earlier with --until. If a holiday is the cause, "
            "give holidays."
        )
    if (day := last.spike()) is not None:
        curve = task.curve
        doubts.append(
            f"The report of {curve.dates[day]} is a spike, and was left out as a backlog. If it "
            "starts a real rise, R is too low: wait for the next reports, or use spikes='keep'."
            if curve.dump[day]
            else f"The report of {curve.dates[day]} is a spike. If it is a backlog, R is too high: "
            f"wait for the next reports, or end the series before it with --until.{steadier}"
        )
    if bounds:
        doubts.append(
            f"R is at a bound ({', '.join(bounds)}), so {R[-1]:.2f} is a limit and no estimate. "
            f"Check the last weeks' reports, or end the series earlier with --until.{steadier}"
        )
    elif plain := _plain_R(task, last):
        low, high, usual = plain
        delay = task.delay
        # Under a delay, the last reports tell of an earlier R.
        latest = R[-1 - round(delay.mean)] if delay else R[-1]
        if latest < low / _FAR or latest > high * _FAR:
            doubts.append(
                f"R is {latest:.2f}{' behind the last reports' * bool(delay)}, but the plain "
                "growth of the last two weeks gives "
                f"{usual:.2f}. Look for late or bunched reports in the plot, and compare with an "
                f"earlier last day (--until).{steadier}"
            )
    return doubts


def _plain_R(task: Task, last: LastDays) -> tuple[float, float, float] | None:
    """The range that chance leaves, and its middle. Imported cases lower R in proportion."""
    curve, interval = task.curve, task.serial_interval
    if not (growth := last.growth()):
        return None
    rates = growth[0] + growth[1] * np.array([-2, 2, 0])
    local = curve.counts[-14:].sum()
    share = local / (local + curve.imported[-14:].sum())
    low, high, usual = (share * interval.reproduction_number(rate) for rate in rates)
    return low, high, usual
