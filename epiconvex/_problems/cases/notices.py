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

_IMPLAUSIBLE_R = 20  # The usual figure even for measles is at most 18.
_NO_R, _MANY_CASES = 1e-3, 10  # An R that prints as 0 is suspect on a day with this many cases.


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
    task, run, curve = request.task, solution.run, request.task.curve
    texts = [
        f"The optional constraint {name!r} cannot be met here, and was dropped."
        for name in task.model.constraints.keys() - solution.task.model.constraints.keys()
    ]
    if task.settings.method == "alternate" and can_stall(run.energy):
        texts.append(
            "Alternation can stall short of the minimum of this model. Compare with method='joint'."
        )
    weekly_days = declaration_of(task.model).weekly_days
    if run.method == "joint" and "q" in run.solvers and weekly_days and weekly_days < R.size:
        texts.append(
            f"Joint steps fit q to all days, not to the last {weekly_days} alone. If the weekly "
            f"factors changed, use last_days={weekly_days}, or drifting ones."
        )
    texts += input_notices(request.cases) + request.cleaned.warnings
    empty, high = np.isnan(R), R > _IMPLAUSIBLE_R
    zero = (R < _NO_R) & (curve.counts >= _MANY_CASES * curve.one_case)
    dated = {
        "R is left empty where the data cannot identify it, for want of cases or of reports": empty,
        f"R is above {_IMPLAUSIBLE_R}, which points to a backlog or to imported cases": high,
        "R is 0 amid many cases, which points to late or bunched reports": zero,
    }
    return texts + [
        f"{text}: {date_runs(curve.dates, days)}." for text, days in dated.items() if days.any()
    ]
