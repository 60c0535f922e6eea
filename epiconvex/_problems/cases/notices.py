"""What a fit's reader should know, short of a reason to doubt its last R."""

import numpy as np
import pandas as pd

from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.cumulative import grows_steadily, only_rises
from epiconvex._engine.steps.stalls import can_stall
from epiconvex._model.model import declaration_of
from epiconvex._problems.cases.request import Request
from epiconvex._problems.cases.task import Solution
from epiconvex._types import Array

_IMPLAUSIBLE_R = 20  # Even measles reaches only 18.


def input_notices(cases: pd.Series) -> list[str]:
    """The reader's own; or, for counts that no reader has seen, whether they look cumulative."""
    if "notices" in cases.attrs:
        return list(cases.attrs["notices"])
    if not only_rises(cases.to_numpy()) or grows_steadily(cases.to_numpy()):
        return []
    return [
        "The counts hardly ever fall, as if they were cumulative. They were fitted as daily "
        "counts; ec.read_incidence differences cumulative ones."
    ]


def notices(request: Request, solution: Solution, R: Array) -> list[str]:
    dates, notes = request.task.curve.dates, []
    for name in request.task.model.constraints.keys() - solution.task.model.constraints.keys():
        notes.append(f"The optional constraint {name!r} cannot be met here, and was dropped.")
    declared, run = declaration_of(request.task.model), solution.run
    if request.task.settings.method == "alternate" and can_stall(run.energy):
        notes.append(
            "Alternation can stall short of the minimum of this model. Compare with method='joint'."
        )
    if run.method == "joint" and "q" in run.solvers and (declared.weekly_days or np.inf) < R.size:
        notes.append(
            f"Joint steps fit q to all days, not to the last {declared.weekly_days} alone. If the "
            f"weekly factors changed, use last_days={declared.weekly_days}, or drifting ones."
        )
    notes += input_notices(request.cases) + request.cleaned.warnings
    if np.isnan(R).any():
        notes.append(
            "R is left empty where the data cannot identify it, for want of cases or of reports: "
            f"{date_runs(dates, np.isnan(R))}."
        )
    curve = request.task.curve
    high, none = R > _IMPLAUSIBLE_R, (R < 1e-3) & (curve.counts >= 10 * curve.one_case)
    extremes = {
        f"R is above {_IMPLAUSIBLE_R}, which points to a backlog or to imported cases": high,
        "R is 0 amid many cases, which points to late or bunched reports": none,
    }
    return notes + [
        f"{text}: {date_runs(dates, days)}." for text, days in extremes.items() if days.any()
    ]
