"""The forecast that continues the fitted model, for a curve, for streams and for a map."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.series import as_series
from epiconvex._engine.program import rows_of
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.continuation import Future, continued, part_with
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import run_behind
from epiconvex._inference.future_reports import future_reports
from epiconvex._model.context import Frame
from epiconvex._model.covariates import held_notices, with_future
from epiconvex._model.serial_interval import daily_weights
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.forecast.past import Past
from epiconvex._studies.forecast.sample import Request, Sample, days_after
from epiconvex._types import Array

_DRAWS = 1000  # More paths share these draws, and differ in the noise of their reports.
_MAP_DRAWS = 500
_NEARLY_ALL = 0.95
_BOUNDLESS = 1000
_MAP_SPACING = 15  # The knots of a map lie 5 and 15 days apart.


def of_curve(fit: Fit, request: Request, rng: np.random.Generator) -> Sample:
    run, curve = run_behind(fit.estimate), curve_of(fit)
    # In the papers' energies, the counts of unreported days are unknowns.
    has_means = "expected_reports" in run.energy.graph.names
    names = ["R", "restored", "q", "expected_reports" if has_means else "festive_corrected"]
    if "fidelity" in (term.name for term in run.energy.laws):
        _check_mean(run, curve.reports @ run.point["expected_reports"], "expected_reports")
    incidence = ("restored", "infections", "_festive")
    # Their weight on q is no law of its drift, and would let it wander to 0.
    steady = ["q"] * ("restored" not in run.energy.program.frame.model.unknowns)
    future = Future(len(curve), len(curve) + request.days, names, incidence, steady=steady)
    future = _under(request, future, run, fit.table.index[-1], fit.cases.name)
    drawn, notices = _drawn(fit.estimate, run.energy.program.frame, future, request, rng)
    R, restored, q, means = (drawn[name][:, future.first : future.stop] for name in names)
    reports = future_reports(run, 0, means / curve.one_case[0], rng, q)
    sample = _sample(restored, means, curve.one_case[0] * reports, R, request)
    return replace(sample, notices=notices + _import_notices(fit))


def of_streams(
    fit: StreamFit, pasts: Mapping[Any, Past], request: Request, rng: np.random.Generator
) -> dict[Any, Sample]:
    run = run_behind(fit.estimate)
    dates, names = run.energy.program.frame.dates, ["R", "log_fitted", "log_weekday"]
    if "fidelity" in (term.name for term in run.energy.laws):
        _check_mean(run, run.point["expected"], "log_fitted")
    first = dates.get_loc(fit.table.index[-1]) + 1
    future = Future(first, first + request.days, names, ["log_infections"])
    future = _under(request, future, run, fit.table.index[-1], None)
    (drawn, notices), samples = (
        _drawn(fit.estimate, run.energy.program.frame, future, request, rng),
        {},
    )
    for k, (name, past) in enumerate(pasts.items()):
        start, unit = dates.get_loc(past.last_day) + 1, fit.about["streams"][name]["one_case"]
        R, fitted, weekday = (drawn[n][:, start : start + request.days] for n in names)
        restored = np.exp(fitted[..., k].clip(max=300))
        means = restored * np.exp(weekday[..., k])
        reports = future_reports(run, k, means, rng)
        sample = _sample(unit * restored, unit * means, unit * reports, R, request)
        samples[name] = replace(sample, notices=notices)
    return samples


class Maps:
    """Continues each group of a joint fit once, for all its regions."""

    def __init__(self, request: Request, rng: np.random.Generator) -> None:
        self._request, self._rng = request, rng
        self._groups: dict[int, tuple[Run, dict[str, Array], list[str]]] = {}

    def of_region(self, fit: Fit) -> Sample:
        request, curve, name = self._request, curve_of(fit), fit.cases.name
        group = part_with(fit.estimate, name)
        if id(group) not in self._groups:
            self._groups[id(group)] = self._continued(group)
        run, drawn, notices = self._groups[id(group)]
        frame = run.energy.program.frame
        k = list(frame.labels["regions"]).index(name)
        start = frame.dates.get_loc(fit.table.index[-1]) + 1
        days = slice(start, start + request.days)
        R, restored = drawn["regional_R"][:, days, k], drawn["restored"][:, days, k]
        if request.R is not None:
            if fit.model.form != "instantaneous":
                raise EpiconvexError("On a map, R= is instantaneous. Fit it in that form.")
            given = scenario_R(request.R, fit.table.index[-1], request.days, name)
            R = np.where(np.isnan(given), R, given)
            restored = _renewed(
                fit, drawn["incidence"][..., k], drawn["regional_R"].shape[1], start, given
            )
        means = restored * np.exp(drawn["log_weekday"][:, days, k] + drawn["shock"][:, days])
        reports = future_reports(run, k, means, self._rng)
        unit = curve.one_case[0]
        sample = _sample(unit * restored, unit * means, unit * reports, R, request)
        if fit.model.form != "instantaneous":  # The case R would need the days after the forecast.
            sample = replace(sample, R_paths=None)
        return replace(sample, notices=notices + _import_notices(fit))

    def _continued(self, group: Estimate) -> tuple[Run, dict[str, Array], list[str]]:
        run, request = run_behind(group), replace(self._request, R=None)
        dates = run.energy.program.frame.dates
        if "fidelity" in (term.name for term in run.energy.laws):
            _check_mean(run, run.point["expected"], "log_weekday")
        names = ["regional_R", "incidence", "restored", "log_weekday", "shock"]
        future = Future(len(dates), len(dates) + request.days, names, (), _MAP_SPACING)
        future = _under(request, future, run, dates[-1], None)
        return run, *_drawn(group, run.energy.program.frame, future, request, self._rng)


def scenario_R(R: Any, last_day: pd.Timestamp, days: int, region: Any) -> Array:
    """By day ahead. A dated value holds until the next, and NaN stands before the first."""
    if isinstance(R, pd.DataFrame) and R.shape[1] > 1:
        if region not in R:
            raise EpiconvexError(f"R has several columns, and none is named {region!r}.")
        R = R[region]
    dates = days_after(last_day, days)
    if isinstance(R, numbers.Real) and not isinstance(R, bool):
        values = pd.Series(float(R), dates)
    elif isinstance(R, pd.Series | pd.DataFrame | Mapping):
        try:
            values = as_series(R).dropna()
        except EpiconvexError as error:
            raise EpiconvexError(f"R must be numbers by date. {error}") from None
    else:
        raise EpiconvexError("Give R as a number, or as a Series or a dict of numbers by date.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise EpiconvexError("R must be finite, and 0 or more.")
    if not (values.index > last_day).any() or values.index[0] > dates[-1]:
        raise EpiconvexError(
            f"R has no value from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, the days that are "
            "forecast. A scenario cannot change the past."
        )
    return np.asarray(values.reindex(dates, method="ffill"))


def _under(request: Request, future: Future, run: Run, last: pd.Timestamp, region: Any) -> Future:
    """The same future under the request's scenario."""
    if request.R is not None:
        future = replace(future, R=scenario_R(request.R, last, request.days, region))
    if request.covariates is not None:
        model = with_future(run.energy.program.frame.model, request.covariates, last)
        future = replace(future, model=model)
    return future


def _drawn(
    estimate: Estimate, frame: Frame, future: Future, request: Request, rng: np.random.Generator
) -> tuple[dict[str, Array], list[str]]:
    """A draw for each path, and notices."""
    count = min(request.paths, _MAP_DRAWS if frame.all_regions else _DRAWS)
    drawn = continued(estimate, future, count, rng)
    kept = len(drawn[future.names[0]])
    order = np.resize(rng.permutation(kept), request.paths)
    covariates = (future.model or frame.model).covariates
    assert frame.days is not None
    notices = held_notices(covariates, Frame(frame.days[0] + np.arange(future.stop)))
    if kept < _NEARLY_ALL * count:
        notices.append(
            f"{1 - kept / count:.0%} of the model's futures were left out, since they break a "
            "constraint or ask for values that cannot be."
        )
    return {name: each[order] for name, each in drawn.items()}, notices


def _check_mean(run: Run, means: Array, signal: str) -> None:
    """The days ahead are known through signals, so the reports' mean must be in them."""
    rows = run.point[rows_of("fidelity")]
    if rows.size == means.size and not np.allclose(rows, means, 1e-6):
        raise EpiconvexError(
            "The model cannot be continued. The observation 'fidelity' has a mean of its own, "
            f"which says nothing of days without a report. Put it into the signal {signal!r}."
        )


def _sample(restored: Array, means: Array, reports: Array, R: Array, request: Request) -> Sample:
    restored, means = restored.clip(0), means.clip(0)
    centres = np.median(restored, axis=0), np.median(means, axis=0)
    sample = Sample("model", *centres, restored, reports, R.clip(0))
    if np.quantile(restored[:, -1], 0.975) > _BOUNDLESS * (centres[0][0] + 1):
        sample.doubts.append(
            f"The upper limit grows over {_BOUNDLESS:,} times, since nothing in the model stops an "
            "epidemic. Forecast fewer days, or let the model deplete its susceptibles."
        )
    return sample.leaning(request.quantile)


def _import_notices(fit: Fit) -> list[str]:
    is_importing = curve_of(fit).imported[-14:].any()
    return ["The forecast takes no more cases to be imported."] if is_importing else []


def _renewed(fit: Fit, incidence: Array, days: int, start: int, R: Array) -> Array:
    """A region's restored curve from the day `start`, by the renewal equation under this R.

    A map's incidence is a spline, which could not follow a step in R. `incidence` has a row for
    each draw, and spans the map's `days` and those around them that infect.
    """
    interval, waiting = fit.serial_interval, int(np.isnan(R).sum())
    after = max(-int(interval.lags[0]), 0)
    start += incidence.shape[1] - days - after
    # R goes on for twice the negative lags, so that the end does not bend the days before it.
    first, given = start + waiting, np.pad(R[waiting:], (0, 2 * after), "edge")
    size, ahead = first + given.size, np.arange(given.size)
    weights = daily_weights(interval, curve_of(fit).dates[-1] + 1 + waiting + ahead)
    renewal = np.zeros((given.size, size))
    sources = (first + ahead[:, None] - interval.lags).clip(0, size - 1)
    np.add.at(renewal, (ahead[:, None], sources), given[:, None] * weights)
    known = incidence[:, :first]
    new = np.linalg.solve(np.eye(given.size) - renewal[:, first:], renewal[:, :first] @ known.T)
    curves = np.hstack([known, new.T])
    restored = (fit.delay.matrix(size) @ curves.T).T if fit.delay else curves
    return np.asarray(restored[:, start : start + R.size])
