"""`forecast`: which method suits each series, and what all methods share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import get_args, overload

import numpy as np
import pandas as pd

from epiconvex import presets
from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole
from epiconvex._inference.continuation import has_code
from epiconvex._model.context import SIGNALS
from epiconvex._model.declaration import is_ours
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import in_joint_fit
from epiconvex._problems.regions.separately import Fits
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.forecast.ensemble import from_shape
from epiconvex._studies.forecast.festive import with_holidays
from epiconvex._studies.forecast.library import DAYS, Library, as_library
from epiconvex._studies.forecast.past import Past, past_of_fit, past_of_stream, past_of_weeks
from epiconvex._studies.forecast.projection import Projection
from epiconvex._studies.forecast.result import Forecast, Forecasts, forecast_from
from epiconvex._studies.forecast.sample import Method, Request, Scenario
from epiconvex._studies.forecast.weeks import Weeks

# Fewer paths leave under three beyond each 95% limit. More take over a gigabyte for four weeks.
_PATHS = (100, 1_000_000)


@overload
def forecast(fit: Fit, **options: object) -> Forecast: ...
@overload
def forecast(fit: Fits | StreamFit, **options: object) -> Forecasts: ...
def forecast(  # type: ignore[misc]
    fit: Fit | Fits | StreamFit,
    *,
    days: int = 28,
    R: Scenario | None = None,
    covariates: pd.Series | pd.DataFrame | None = None,
    method: Method = "ensemble",
    library: Library | None = None,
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
    """The same request, if it is valid, with its library read and the method of a scenario set."""
    check_choice("method", request.method, get_args(Method))
    days, paths = check_whole("days", request.days, 1), check_whole("paths", request.paths, *_PATHS)
    seed = None if request.seed is None else check_whole("seed", request.seed, 0)
    request = replace(request, days=days, paths=paths, seed=seed)
    if abs(check_number("lean", request.lean)) > 1:
        raise EpiconvexError(f"lean is {request.lean:g}; it must be from -1 to 1.")
    if request.R is not None or request.covariates is not None:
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
    fits: Fits, request: Request, unfitted: Mapping[Hashable, Past] | None = None
) -> Forecasts:
    """Weekly series that are `unfitted`, as one of zeros is, get the pooled forecast too."""
    may_pool = request.method in ("ensemble", "pooled") and request.library is None
    regions = _Regions(fits, (unfitted or {}) if may_pool else {}, request)
    forecasts, failures = {}, fits.failures | dict.fromkeys(fits.unfinished, "Interrupted.")
    for name in regions.pasts:
        try:
            forecasts[name] = regions.forecast(name)
            failures.pop(name, None)
        except EpiconvexError as error:
            failures[name] = str(error)
    return Forecasts(forecasts, failures, "region")


def _forecast_streams(fit: StreamFit, request: Request) -> Forecasts:
    if request.method not in ("ensemble", "model") or request.library is not None:
        raise EpiconvexError("Streams are forecast by their model. Leave out method and library.")
    if not has_code(fit):
        raise EpiconvexError(
            "A loaded result cannot be continued. Use its .forecasts, or fit again."
        )
    rng = np.random.default_rng(request.seed)
    pasts = {name: past_of_stream(fit, name) for name in fit.streams}
    forecasts = {
        name: forecast_from(with_holidays(sample, pasts[name], rng), pasts[name], fit)
        for name, sample in Projection(request, rng).of_streams(fit, pasts).items()
    }
    return Forecasts(forecasts, {}, "stream")


def _may_shape_future(fit: Fit) -> bool:
    """Whether the user gave its model covariates, a prior, or a built-in signal of their own."""
    model = declaration_of(fit.model)
    if not has_code(fit):
        # A file does not say who declared a part, but it has the words that describe each.
        ours = _shaping_parts(presets.adaptive()) | _shaping_parts(presets.regions())
        return "effects" in model.unknowns or not _shaping_parts(fit.model) <= ours
    signals = [signal for name, signal in model.signals.items() if name in SIGNALS]
    priors = [term for term in model.terms.values() if term.law and not term.law.is_data]
    functions = [prior.function for prior in priors] + [signal.function for signal in signals]
    return bool(model.covariates) or not all(map(is_ours, functions))


def _shaping_parts(model: Model) -> set[tuple[str, str]]:
    """The name and the description of each prior, and of each built-in signal that is replaced."""
    declared = declaration_of(model)
    terms = {(name, term.description) for name, term in declared.terms.items()}
    signals = {
        (name, declared.signals[name].description) for name in declared.signals.keys() & SIGNALS
    }
    return {(name, text) for name, text in terms if text.startswith("prior, ")} | signals


class _Regions:
    """Forecasts one series at a time. What they share is computed when the first one needs it."""

    def __init__(
        self, fits: Mapping[Hashable, Fit], unfitted: Mapping[Hashable, Past], request: Request
    ) -> None:
        self._fits, self._request = fits, request
        self.pasts = {name: past_of_fit(fit) for name, fit in fits.items()} | dict(unfitted)
        self._rng = np.random.default_rng(request.seed)
        self._projection = Projection(request, self._rng)

    def forecast(self, name: Hashable) -> Forecast:
        """The default method takes the first of the manual's table of methods that applies."""
        fit, request, notices = self._fits.get(name), self._request, []
        if fit is None or request.method == "pooled":
            return self._pooled(name, [])
        if request.method == "model":
            return self._projected(name)
        past = self.pasts[name]
        is_default = request.method == "ensemble" and request.library is None
        if is_default and _may_shape_future(fit):
            if not has_code(fit):
                notices.append(
                    "A loaded fit has no code to continue, so this forecast ignores any "
                    "covariates, priors or signals that you gave the model. To use them, fit again."
                )
            else:
                try:
                    return self._projected(name)
                except EpiconvexError as error:
                    notices.append(f"This forecast ignores your model's own parts. {error}")
        if is_default and past.is_weekly:
            return self._pooled(name, notices)
        if is_default and request.days > DAYS:
            return self._projected(name)
        sample = from_shape(fit, request).noting(*notices)
        if is_default and len(self.pasts) > 1 and (in_joint_fit(fit) or self._weeks.move_together):
            sample = self._weeks.toward(sample, name)
        if request.method == "ensemble":
            sample = with_holidays(sample, past, self._rng)
        return forecast_from(sample, past, fit)

    @cached_property
    def _weeks(self) -> Weeks:
        """Weekly series bring all the weeks that were given, and not only those fitted."""
        pasts = dict(self.pasts)
        for name, fit in self._fits.items():
            pasts[name] = past_of_weeks(fit.cases, fit) or pasts[name]
        return Weeks(pasts, self._request)

    def _pooled(self, name: Hashable, notices: list[str]) -> Forecast:
        sample, past = self._weeks.sample(name, self._rng), self._weeks.pasts[name]
        sample = replace(sample, notices=notices + sample.notices)
        return forecast_from(sample, past, self._fits.get(name), self._weeks.last_day)

    def _projected(self, name: Hashable) -> Forecast:
        fit, past = self._fits[name], self.pasts[name]
        return forecast_from(with_holidays(self._projection.of(fit), past, self._rng), past, fit)
