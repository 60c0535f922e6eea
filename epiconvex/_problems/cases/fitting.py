"""`fit`: clean, solve, and attach an interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._data.clean.completed import Completed, as_reported
from epiconvex._data.clean.festive import FestiveDays
from epiconvex._data.read.dates import Day, date_index
from epiconvex._data.read.series import Cases
from epiconvex._errors import EpiconvexError, check_choice, nearest
from epiconvex._inference.estimate import drawn, learnt_of, method_of, unknowns_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.limits import R_columns
from epiconvex._model.delay import DelayLike
from epiconvex._model.model import declaration_of
from epiconvex._model.serial_interval import IntervalLike
from epiconvex._problems.cases.band import band, recent_variation
from epiconvex._problems.cases.delayed import extrapolated_days
from epiconvex._problems.cases.doubts import doubts
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.identified import effective_R, estimated_R, without_rounding
from epiconvex._problems.cases.notices import notices
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.posterior import drawn_names, sampling_of
from epiconvex._problems.cases.request import ModelLike, Request, prepare
from epiconvex._problems.cases.task import Solution, solve
from epiconvex._problems.growth import growth_columns
from epiconvex._types import Array, Form

_LIMITS = ("R_lower95", "R_upper95", "R_lower90", "R_upper90")
# These go into `Fit.settings`. The others are data, or show in the fit's other attributes.
_KEPT_OPTIONS = (
    "holidays", "last_days", "gaps", "negatives", "period_label", "draws", "seed", "tolerance",
    "max_sweeps", "method", "spikes",
)  # fmt: skip


def fit(
    cases: Cases | Completed,
    model: ModelLike = "epiinvert",
    *,
    form: Form | None = None,
    serial_interval: IntervalLike = "ma",
    delay: DelayLike | None = None,
    holidays: str | None = None,
    festive_days: FestiveDays = (),
    last_days: int | None = None,
    last_date: Day | None = None,
    gaps: Literal["auto", "accumulated", "missing", "zero"] = "auto",
    negatives: Literal["redistribute", "clip"] = "redistribute",
    spikes: Literal["auto", "keep"] = "auto",
    period_label: Literal["end", "start"] | None = None,
    imported: Cases | None = None,
    completeness: ArrayLike | None = None,
    interval: Literal["auto", "revision", "posterior", "none"] = "auto",
    draws: int | None = None,
    serial_interval_draws: Sequence[IntervalLike] = (),
    delay_draws: Sequence[DelayLike] = (),
    seed: int | None = 0,
    method: Literal["auto", "alternate", "joint"] = "auto",
    solver: str | None = None,
    tolerance: float = 1e-5,
    max_sweeps: int = 100,
) -> Fit:
    """Estimate R, the weekly factors and the restored curve.

    Args:
        cases: Counts indexed by date; an array with `last_date`; or a Nowcast, whose uncertainty
            then goes into the limits of R.
        model: A Model, a preset's name, or a Python file that defines `model`.
        form: The renewal form, for a preset given by name.
        serial_interval: A SerialInterval, a name, a file, or probabilities from lag 0.
        delay: From infection to report: a Delay, a file, or probabilities from lag 0. R is then
            by date of infection. It needs `adaptive`, or a model built on it.
        holidays: A country or subdivision whose public holidays are festive: `"FR"`, `"DE-BY"`.
        festive_days: Dates, or a mapping from each date to the number of following days it
            affects (2 by default).
        last_days: Fit only this many last days.
        last_date: The date of an array's last value.
        gaps: What unreported days mean. With `"accumulated"` their cases come with the next
            report, with `"missing"` they are unobserved, and `"auto"` decides for each gap.
        negatives: Take a negative count back from earlier days, or set it to 0.
        spikes: Leave a one-off backlog out of the fit, or fit it as new cases.
        period_label: Whether a weekly total carries the date of its last day (the default) or
            of its first.
        imported: Cases that infect but were not infected here, by day or by week. They are not
            in `cases`, and a day or week without a value has none.
        completeness: The reported share of the last days, oldest first: `[0.9, 0.6, 0.3]`.
        interval: The revision band, a posterior interval, none, or the model's own choice.
        draws: The number of posterior draws: by default 1,000, or 40 if each needs a refit.
        serial_interval_draws: Plausible serial intervals, which the posterior averages over.
        delay_draws: Plausible delays, likewise.
        seed: The seed of the posterior draws.
        method: `"alternate"` minimises over one block at a time, as the papers do. `"joint"`
            takes convex steps in all unknowns. `"auto"` takes those where alternation can stall.
        solver: A CVXPY solver for every block, such as `"OSQP"` or `"CLARABEL"`.
        tolerance: Stop once a sweep moves no unknown by more than this, relatively.
        max_sweeps: Give up after this many sweeps, or joint steps.
    """
    # Nothing has been assigned yet, so the local names are just the arguments.
    options = {name: value for name, value in locals().items() if name not in ("cases", "model")}
    result = fit_quietly(cases, model, FitOptions(**options))
    warn(result.estimate, result.doubts)
    return result


def fit_options(given: Mapping[str, Any], base: FitOptions | None = None) -> FitOptions:
    """`base`, or else the defaults, changed by the `**options` that a caller was given."""
    known = [field.name for field in fields(FitOptions)]
    for name in given.keys() - known:
        raise EpiconvexError(f"fit has no option {name!r}. {nearest(name, known)}")
    return replace(base or FitOptions(), **given)


def fit_quietly(cases: Cases | Completed, model: ModelLike, options: FitOptions) -> Fit:
    """`fit` without Python warnings, for callers that report on many fits themselves."""
    request = prepare(cases, model, options)
    interval, sampling = _kind_of_interval(request, options), sampling_of(request, options)
    solution = solve(request.task)
    task, run, names = solution.task, solution.run, drawn_names(solution.task)
    drawn_now = () if interval == "posterior" else None
    estimate = estimate_of(run, task.program, sampling, names, drawn_now)
    R = estimated_R(solution)
    effective = effective_R(solution, R)
    draws: dict[str, Array] = {}
    band_notices: list[str] = []
    if interval == "revision":
        sigma, band_notices = recent_variation(solution)
        limits = band(task.model, R, sigma, np.arange(R.size)[::-1])
    elif interval == "posterior" and method_of(estimate):
        draws = drawn(estimate, names)
        for sample in draws.values():
            sample.clip(0, out=sample)
        draws["R"][:, np.isnan(R)] = np.nan
        limits = R_columns(R, draws["R"])
    else:
        interval, limits = "none", dict.fromkeys(_LIMITS, R * np.nan)
    all_doubts = unconverged(estimate, ", or fit fewer days with last_days")
    all_doubts += doubts(solution, R, effective)
    if request.nowcast:
        all_doubts += [f"In the nowcast: {doubt}" for doubt in request.nowcast.doubts]
    return Fit(
        table=_table(request, solution, R, effective, limits),
        cases=request.cases,
        converged=solution.converged,
        stop_reason=run.reason,
        warnings=all_doubts + notices(request, solution, R) + estimate.warnings + band_notices,
        doubts=all_doubts,
        trace=estimate.trace,
        violations=run.violations,
        interval=interval,
        draws=draws,
        unknowns=unknowns_of(estimate),
        signals=solution.values,
        learnt=learnt_of(estimate),
        settings={
            **{name: getattr(options, name) for name in _KEPT_OPTIONS},
            "method_used": run.method,
            "solver": task.settings.solver,
            "solvers_used": {block: sorted(used) for block, used in run.solvers.items()},
            "posterior_method": method_of(estimate),
            "serial_interval_draws": len(options.serial_interval_draws),
        },
        _task=task,
        _estimate=estimate,
    )


def _kind_of_interval(request: Request, options: FitOptions) -> str:
    """What the limits of R will be, if that suits the other options."""
    check_choice("interval", options.interval, ("auto", "revision", "posterior", "none"))
    usual = "posterior" if request.nowcast else declaration_of(request.task.model).interval
    interval = usual if options.interval == "auto" else options.interval
    if request.nowcast and interval == "revision":
        raise EpiconvexError("Only the posterior carries a nowcast's errors. Leave out interval.")
    for name in ("serial_interval_draws", "delay_draws"):
        if len(getattr(options, name)) and interval != "posterior":
            raise EpiconvexError(f"{name} needs interval='posterior'.")
    if len(options.delay_draws) and options.delay is None:
        raise EpiconvexError("delay_draws needs a delay too, for the estimate itself.")
    return interval


def _table(
    request: Request, solution: Solution, R: Array, effective: Array, limits: dict[str, Array]
) -> pd.DataFrame:
    task, curve, values = solution.task, solution.task.curve, solution.values
    corrected, q = _corrected(solution)
    columns = {
        "observed": request.cleaned.observed,
        "festive_corrected": without_rounding(values["festive_corrected"]),
        "bias_corrected": without_rounding(corrected),
        "restored": without_rounding(values["restored"]),
        "R": R,
        **{name: np.where(np.isnan(R), np.nan, limit) for name, limit in limits.items()},
        "seasonality": q,
        "festive": curve.affected >= 0,
        **growth_columns(effective, curve.dates, task.serial_interval),
    }
    if request.nowcast:
        columns |= as_reported(curve, request.cleaned.observed, request.nowcast)
    if task.delay:
        columns["infections"] = without_rounding(values["infections"])
        columns["extrapolated"] = extrapolated_days(task.delay, R.size)
    return pd.DataFrame(columns, date_index(curve.dates))


def _corrected(solution: Solution) -> tuple[Array, Array]:
    """The bias-corrected counts, and the weekly factors `q` that give them.

    Within a total over several days, a model with its own `restored` fits only the sum of `1 / q`.
    Each of those factors is then arbitrary, so the total is shared as the restored curve is.
    """
    curve, values = solution.task.curve, solution.values
    corrected, q = values["bias_corrected"], curve.acting(values["q"])
    if "restored" not in declaration_of(solution.task.model).unknowns:
        return corrected, q
    in_total = ~curve.alone & ~curve.free & ~curve.pooled
    reported = np.bincount(curve.report, in_total * curve.counts)[curve.report]
    expected = np.bincount(curve.report, in_total * solution.expected_counts())[curve.report]
    in_total &= (expected > 0) & (curve.counts > 0) & (values["restored"] > 0)
    with np.errstate(all="ignore"):
        corrected = np.where(in_total, values["restored"] * reported / expected, corrected)
        return corrected, np.where(in_total, corrected / curve.counts, q)
