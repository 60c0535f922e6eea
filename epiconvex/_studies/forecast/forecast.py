"""`forecast`: which method suits each series, and what all methods share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_args, overload

import numpy as np

from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole
from epiconvex._model.context import SIGNALS
from epiconvex._model.declaration import is_ours
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.regions.separately import Fits
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.forecast import ensemble, projection
from epiconvex._studies.forecast.festive import with_holidays
from epiconvex._studies.forecast.library import DAYS, as_library
from epiconvex._studies.forecast.past import Past, past_of_fit, past_of_stream, past_of_weeks
from epiconvex._studies.forecast.result import Forecast, Forecasts, forecast_from
from epiconvex._studies.forecast.sample import Request, Sample
from epiconvex._studies.forecast.weeks import Weeks

Method = Literal["ensemble", "pooled", "model", "mean", "median", "growth", "renewal", "flat"]


@overload
def forecast(fit: Fit, **options: Any) -> Forecast: ...
@overload
def forecast(fit: Fits | StreamFit, **options: Any) -> Forecasts: ...
def forecast(  # type: ignore[misc]
    fit: Fit | Fits | StreamFit,
    *,
    days: int = 28,
    R: Any = None,
    covariates: Any = None,
    method: Method = "ensemble",
    library: Any = None,
    lean: float = 0.0,
    paths: int = 2000,
    seed: int | None = 0,
) -> Forecast | Forecasts:
    """Forecast the days after the fit's last.

    Args:
        fit: A Fit gives a Forecast. Fits and a StreamFit give Forecasts, by region or by stream.
        days: How many.
        R: A scenario: a number, or numbers by date, each of which holds until the next. For Fits,
            a DataFrame may have a column per region. It leaves the past as it was estimated.
        covariates: A scenario: future values of the model's covariates.
        method: `"model"` continues the fitted model. `"pooled"` learns weekly totals from all the
            regions' history. `"mean"` and `"median"` are the R package's, from a library of
            curves. `"growth"` damps the last week's growth, `"renewal"` eases R to 1, and `"flat"`
            repeats the last week. `"ensemble"` chooses and combines, as the manual describes.
        library: A CurveLibrary, a file or an array of 56 columns; by default a simulated one.
        lean: From -1 to 1: move the forecast down to its 10% quantile or up to its 90% one.
        paths: The number of sample paths, from which the limits come.
        seed: Their seed.
    """
    request = checked(Request(days, R, covariates, method, library, lean, paths, seed))
    if isinstance(fit, Fit):
        return _Regions({fit.cases.name: fit}, {}, request).forecast(fit.cases.name)
    if isinstance(fit, Fits):
        forecasts = forecast_regions(fit, request)
        if fit and not forecasts:
            raise EpiconvexError(forecasts.failures[next(iter(fit))])
        return forecasts
    if isinstance(fit, StreamFit):
        return _forecast_streams(fit, request)
    raise EpiconvexError(
        "A forecast starts from a Fit, Fits or a StreamFit. Call ec.fit or ec.fit_many first."
    )


def checked(request: Request) -> Request:
    check_choice("method", request.method, get_args(Method))
    check_whole("days", request.days, 1)
    check_whole("paths", request.paths, 100, 10**6)
    if request.seed is not None:
        check_whole("seed", request.seed, 0)
    if abs(check_number("lean", request.lean)) > 1:
        raise EpiconvexError(f"lean is {request.lean:g}; it must be from -1 to 1.")
    if request.is_scenario:
        if request.method not in ("ensemble", "model"):
            raise EpiconvexError(
                f"A scenario continues the model, which {request.method!r} does not. Leave out "
                "method."
            )
        request = replace(request, method="model")
    if request.library is None:
        return request
    if request.method in ("model", "pooled"):
        raise EpiconvexError(f"The method {request.method!r} uses no library. Leave it out.")
    return replace(request, library=as_library(request.library))


def forecast_regions(
    fits: Fits, request: Request, unfitted: Mapping[Any, Past] | None = None
) -> Forecasts:
    """Weekly series that are `unfitted`, as one of zeros is, get the pooled forecast too."""
    is_pooled = request.method in ("ensemble", "pooled") and request.library is None
    regions = _Regions(fits, (unfitted or {}) if is_pooled else {}, request)
    forecasts, failures = {}, fits.failures | dict.fromkeys(fits.unfinished, "Interrupted.")
    for name in regions.names:
        try:
            forecasts[name] = regions.forecast(name)
        except EpiconvexError as error:
            failures[name] = str(error)
    failures = {name: reason for name, reason in failures.items() if name not in forecasts}
    return Forecasts(forecasts, failures, "region")


def _forecast_streams(fit: StreamFit, request: Request) -> Forecasts:
    if request.method not in ("ensemble", "model") or request.library is not None:
        raise EpiconvexError("Streams are forecast by their model. Leave out method and library.")
    if "horizon" not in fit.about:
        raise EpiconvexError(
            "A loaded result cannot be continued. Use its .forecasts, or fit again."
        )
    rng, forecasts = np.random.default_rng(request.seed), {}
    pasts = {name: past_of_stream(fit, name) for name in fit.streams}
    for name, sample in projection.of_streams(fit, pasts, request, rng).items():
        past = pasts[name]
        forecasts[name] = forecast_from(with_holidays(sample, past, rng), past, fit, past.last_day)
    return Forecasts(forecasts, {}, "stream")


def _speaks_of_future(model: Model) -> bool:
    """Whether the user has given it covariates, a prior, or a built-in signal of their own."""
    declared = declaration_of(model)
    priors = [term for term in declared.terms.values() if term.law and not term.law.is_data]
    signals = [each for name, each in declared.signals.items() if name in SIGNALS]
    functions = [term.function for term in priors] + [each.function for each in signals]
    return bool(declared.covariates) or not all(map(is_ours, functions))


class _Regions:
    """What several series share is computed when the first of them needs it."""

    def __init__(
        self, fits: Mapping[Any, Fit], unfitted: Mapping[Any, Past], request: Request
    ) -> None:
        self._fits, self._unfitted, self._request = fits, unfitted, request
        self._pasts = {name: past_of_fit(fit) for name, fit in fits.items()}
        self._rng = np.random.default_rng(request.seed)
        self._maps = projection.Maps(request, self._rng)
        self.names = [*fits, *unfitted]

    def forecast(self, name: Any) -> Forecast:
        fit, request, notices = self._fits.get(name), self._request, []
        if fit is None:
            return self._pooled(name, [])
        method, past = request.method, self._pasts[name]
        if method == "ensemble" and request.library is None:
            if _speaks_of_future(fit.model):
                try:
                    return self._finished(self._projected(fit), past, fit)
                except EpiconvexError as error:
                    notices.append(f"This forecast ignores your model's own parts. {error}")
            if past.is_weekly:
                method = "pooled"
            elif request.days > DAYS:
                method = "model"
        if method == "pooled":
            return self._pooled(name, notices)
        if method == "model":
            return self._finished(self._projected(fit), past, fit)
        sample = replace(ensemble.from_shape(fit, request), notices=notices)
        if method != "ensemble":
            return forecast_from(sample, past, fit, past.last_day)
        has_others = len(self.names) > 1 and request.library is None
        if has_others and ("shared_R" in fit.table or self._weeks.move_together):
            sample = self._weeks.toward(sample, name)
        return self._finished(sample, past, fit)

    @cached_property
    def _weeks(self) -> Weeks:
        pasts = {
            name: past_of_weeks(fit.cases, fit) or self._pasts[name]
            for name, fit in self._fits.items()
        }
        return Weeks({**pasts, **self._unfitted}, self._request)

    def _pooled(self, name: Any, notices: list[str]) -> Forecast:
        sample, past = self._weeks.sample(name, self._rng), self._weeks.pasts[name]
        sample = replace(sample, notices=notices + sample.notices)
        return forecast_from(sample, past, self._fits.get(name), self._weeks.last_day)

    def _projected(self, fit: Fit) -> Sample:
        if "shared_R" in fit.table:
            return self._maps.of_region(fit)
        return projection.of_curve(fit, self._request, self._rng)

    def _finished(self, sample: Sample, past: Past, fit: Fit) -> Forecast:
        return forecast_from(with_holidays(sample, past, self._rng), past, fit, past.last_day)
