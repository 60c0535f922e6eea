"""The forecast that continues the fitted model, for a curve, for streams and for a map."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._data.read.series import as_series
from epiconvex._engine.program import rows_of
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.continuation import Future, continued, part_with
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import run_behind
from epiconvex._inference.future_reports import future_reports, reports_law
from epiconvex._model.context import Frame
from epiconvex._model.covariates import held_notices, with_future
from epiconvex._model.serial_interval import daily_weights
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of, in_joint_fit
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.forecast.past import Past
from epiconvex._studies.forecast.sample import Request, Sample, Scenario, days_after
from epiconvex._types import Array

# These are the numbers of draws that fits keep by default. More paths share the draws, and differ
# in the noise of their reports.
_DRAWS, _MAP_DRAWS = 1000, 500
_MAP_SPACING = 15  # The knots of a map lie 5 and 15 days apart.
_NOTED_LOSS = 0.05  # Leaving out this share of the draws can remove all beyond the 95% limits.
_BOUNDLESS = 1000  # By our judgement, an upper limit that grows so many times says nothing.
_LARGEST_LOG = 300  # The square of its exponential is still a finite number.


class Projection:
    """Continues fits under one request. A group of a joint fit is continued once for all."""

    def __init__(self, request: Request, rng: np.random.Generator) -> None:
        self._request, self._rng = request, rng
        self._groups: dict[Estimate, tuple[Run, dict[str, Array], list[str]]] = {}

    def of(self, fit: Fit) -> Sample:
        sample = self._of_region(fit) if in_joint_fit(fit) else self._of_curve(fit)
        if curve_of(fit).imported[-14:].any():  # Imports of the last two weeks are likely to go on.
            return sample.noting("The forecast takes no more cases to be imported.")
        return sample

    def of_streams(self, fit: StreamFit, pasts: Mapping[Hashable, Past]) -> dict[Hashable, Sample]:
        run, days, last_day = run_behind(fit.estimate), self._request.days, fit.table.index[-1]
        dates, names = run.energy.program.frame.dates, ["R", "log_fitted", "log_weekday"]
        if reports_law(run):
            _check_mean(run, run.point["expected"], "log_fitted")
        first, R = dates.get_loc(last_day) + 1, scenario_R(self._request.R, last_day, days, None)
        future = Future(first, first + days, names, ["log_infections"], R=R)
        (draws, notices), samples = self._drawn(fit.estimate, run, future), {}
        for place, (name, past) in enumerate(pasts.items()):
            start, unit = dates.get_loc(past.last_day) + 1, fit.about["streams"][name]["one_case"]
            R, log_fitted, log_weekday = (draws[n][:, start : start + days] for n in names)
            restored = np.exp(log_fitted[..., place].clip(max=_LARGEST_LOG))
            means = restored * np.exp(log_weekday[..., place])
            reports = future_reports(run, place, means, self._rng)
            samples[name] = self._sample(unit * restored, unit * means, unit * reports, R, notices)
        return samples

    def _of_curve(self, fit: Fit) -> Sample:
        run, curve, days = run_behind(fit.estimate), curve_of(fit), self._request.days
        if reports_law(run):
            _check_mean(run, curve.reports @ run.point["expected_reports"], "expected_reports")
        # The papers' energies have no mean of the reports: unreported days are unknowns there.
        has_means = "expected_reports" in run.energy.graph.names
        names = ["R", "restored", "q", "expected_reports" if has_means else "festive_corrected"]
        # Their weight on q is no law of its drift, and would let it wander to 0.
        steady = [] if "restored" in run.energy.program.frame.model.unknowns else ["q"]
        R = scenario_R(self._request.R, fit.table.index[-1], days, fit.cases.name)
        incidence = ("restored", "infections", "_festive")
        future = Future(len(curve), len(curve) + days, names, incidence, steady=steady, R=R)
        draws, notices = self._drawn(fit.estimate, run, future)
        R, restored, q, means = (draws[name][:, future.first : future.stop] for name in names)
        unit = curve.one_case[0]
        reports = unit * future_reports(run, 0, means / unit, self._rng, q)
        return self._sample(restored, means, reports, R, notices)

    def _of_region(self, fit: Fit) -> Sample:
        name, last_day, days = fit.cases.name, fit.table.index[-1], self._request.days
        run, draws, notices = self._of_group(part_with(fit.estimate, name))
        frame, is_instantaneous = run.energy.program.frame, fit.model.form == "instantaneous"
        place, start = list(frame.labels["regions"]).index(name), frame.dates.get_loc(last_day) + 1
        ahead = slice(start, start + days)
        R, restored = draws["regional_R"][:, ahead, place], draws["restored"][:, ahead, place]
        if (given := scenario_R(self._request.R, last_day, days, name)) is not None:
            if not is_instantaneous:
                raise EpiconvexError("On a map, R= is instantaneous. Fit it in that form.")
            R, incidence = np.where(np.isnan(given), R, given), draws["incidence"][..., place]
            restored = _renewed(fit, incidence, draws["regional_R"].shape[1], start, given)
        means = restored * np.exp(draws["log_weekday"][:, ahead, place] + draws["shock"][:, ahead])
        reports, unit = future_reports(run, place, means, self._rng), curve_of(fit).one_case[0]
        sample = self._sample(unit * restored, unit * means, unit * reports, R, notices)
        # The case R would need the days after the forecast.
        return sample if is_instantaneous else replace(sample, R_paths=None)

    def _of_group(self, group: Estimate) -> tuple[Run, dict[str, Array], list[str]]:
        """It goes on without a scenario's R, which is applied region by region afterwards."""
        if group not in self._groups:
            run = run_behind(group)
            if reports_law(run):
                _check_mean(run, run.point["expected"], "log_weekday")
            first = len(run.energy.program.frame.dates)
            names = ["regional_R", "incidence", "restored", "log_weekday", "shock"]
            future = Future(first, first + self._request.days, names, (), _MAP_SPACING)
            self._groups[group] = run, *self._drawn(group, run, future)
        return self._groups[group]

    def _drawn(
        self, estimate: Estimate, run: Run, future: Future
    ) -> tuple[dict[str, Array], list[str]]:
        """A draw for each path under the request's covariates, and the notices about them."""
        request, frame = self._request, run.energy.program.frame
        calendar = Frame(frame.days[0] + np.arange(future.stop))
        if request.covariates is not None:
            model = with_future(frame.model, request.covariates, calendar.dates[future.first :])
            future = replace(future, model=model)
        count = min(request.paths, _MAP_DRAWS if frame.all_regions else _DRAWS)
        draws = continued(estimate, future, count, self._rng)
        kept = len(draws[future.names[0]])
        order = np.resize(self._rng.permutation(kept), request.paths)
        notices = held_notices((future.model or frame.model).covariates, calendar)
        if request.R is not None and request.covariates is not None:
            notices.append("Where the scenario gives R, covariates that act on R have no effect.")
        if kept < (1 - _NOTED_LOSS) * count:
            notices.append(
                f"{1 - kept / count:.0%} of the model's futures were left out, since they break a "
                "constraint or ask for values that cannot be."
            )
        return {name: values[order] for name, values in draws.items()}, notices

    def _sample(
        self, restored: Array, means: Array, reports: Array, R: Array, notices: list[str]
    ) -> Sample:
        restored = restored.clip(0)
        centre, cases = np.median(restored, axis=0), np.median(means.clip(0), axis=0)
        sample = Sample("model", centre, cases, restored, reports, R.clip(0), notices)
        if np.quantile(restored[:, -1], 0.975) > _BOUNDLESS * (centre[0] + 1):
            sample.doubts.append(
                f"The upper limit grows over {_BOUNDLESS:,} times, since nothing in the model "
                "stops an epidemic. Forecast fewer days, or let the model deplete its susceptibles."
            )
        return sample.leaning(self._request.quantile)


def scenario_R(
    R: Scenario | None, last_day: pd.Timestamp, days: int, region: Hashable
) -> Array | None:
    """R by day ahead. A dated value holds until the next, and NaN stands before the first."""
    if R is None:
        return None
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


def _check_mean(run: Run, means: Array, signal: str) -> None:
    """The days ahead are known through signals alone, so the reports' mean must be among those."""
    rows = run.point[rows_of("fidelity")]
    if rows.size == means.size and not np.allclose(rows, means, 1e-6):
        raise EpiconvexError(
            "The model cannot be continued. The observation 'fidelity' has a mean of its own, "
            f"which says nothing of days without a report. Put it into the signal {signal!r}."
        )


def _renewed(fit: Fit, incidence: Array, days: int, start: int, R: Array) -> Array:
    """A region's restored curve from the day `start`, by the renewal equation under this R.

    A map's incidence is a spline, which could not follow a step in R. `incidence` has a row for
    each draw, and spans the map's `days` and those around them that infect.
    """
    interval, days_before_scenario = fit.serial_interval, int(np.isnan(R).sum())
    negative_lags = max(-int(interval.lags[0]), 0)
    start += incidence.shape[1] - days - negative_lags
    first = start + days_before_scenario
    # R goes on for twice the negative lags, so that the end does not bend the days before it.
    given = np.pad(R[days_before_scenario:], (0, 2 * negative_lags), "edge")
    size, ahead = first + given.size, np.arange(given.size)
    weights = daily_weights(interval, curve_of(fit).dates[-1] + 1 + days_before_scenario + ahead)
    renewal = np.zeros((given.size, size))
    infectors = (first + ahead[:, None] - interval.lags).clip(0, size - 1)
    np.add.at(renewal, (ahead[:, None], infectors), given[:, None] * weights)
    known = incidence[:, :first]
    new = np.linalg.solve(np.eye(given.size) - renewal[:, first:], renewal[:, :first] @ known.T)
    curves = np.hstack([known, new.T])
    restored = (fit.delay.matrix(size) @ curves.T).T if fit.delay else curves
    return np.asarray(restored[:, start : start + R.size])
