"""The choices that the report makes: what to nowcast, which days to fit, and what to pool."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from epiconvex._data.clean.curve import MIN_DAYS
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._parallel import run
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.nowcast.nowcast import Nowcast, nowcast
from epiconvex._problems.regions.jointly import fit_jointly
from epiconvex._problems.regions.separately import Fits, fit_many
from epiconvex._problems.streams.fitting import StreamFit, fit_streams
from epiconvex._problems.streams.stream import Stream
from epiconvex._report import region
from epiconvex._report.doubts import Doubt
from epiconvex._report.incomplete import Shortened, without_incomplete_days
from epiconvex._report.region import Region
from epiconvex._report.source import KINDS, Source, none_left
from epiconvex._studies.forecast.forecast import forecast
from epiconvex._studies.forecast.result import Forecast

WINDOW = 150  # The days on which `adaptive` was tuned and scored.
_WEEKS_AHEAD = 2  # Beyond these the limits span an order of magnitude.
SMALL = 20  # Cases a day, at which chance alone moves a day's count by over a fifth.
_FEWEST_POOLED = 3  # Two regions cannot tell a shared curve from their own departures.
_FEWEST_FOR_WORKERS = 8  # Starting workers takes as long as fitting this many regions.
_NEAR_THE_SUM = 0.02  # A national total may include a few places that have no row of their own.

_FOR_ALL = {"serial_interval", "delay", "last_days", "seed", "max_sweeps"}
_CLEANING = {"holidays", "festive_days", "gaps", "negatives", "spikes"}
_OPTIONS = {
    "counts": _CLEANING | {"completeness"},
    "history": _CLEANING | {"max_delay"},
    "level": {"limit"},
}
FIT_OPTIONS = _FOR_ALL.union(*_OPTIONS.values())


@dataclass(frozen=True)
class Estimates:
    """Each region's figures and fit; and the region that is the sum of the others, if any."""

    regions: list[Region]
    fits: Mapping[str, Fit | StreamFit]
    whole: str | None = None


def estimate(source: Source, options: Mapping[str, Any], jobs: int | None) -> Estimates:
    for name in options.keys() - _OPTIONS[source.kind] - _FOR_ALL:
        raise EpiconvexError(f"{name} has no meaning for {KINDS[source.kind]}. Leave it out.")
    options = {"last_days": WINDOW, **options}
    check_whole("last_days", options["last_days"], MIN_DAYS)
    jobs = 1 if jobs is None and len(source.regions) < _FEWEST_FOR_WORKERS else jobs
    failures = dict(source.faults)
    fit_all = _of_levels if source.kind == "level" else _of_counts
    estimates = fit_all(source, options, jobs, failures)
    if not estimates.fits:
        raise none_left(failures)
    counts = source.regions if source.kind == "counts" else {}
    unfitted = [region.without_fit(name, why, counts.get(name)) for name, why in failures.items()]
    return replace(estimates, regions=estimates.regions + unfitted)


def _of_levels(
    source: Source, options: dict[str, Any], jobs: int | None, failures: dict[str, str]
) -> Estimates:
    fits = _each(_fit_level, source.regions, options, jobs, failures)
    return Estimates([region.of_level(name, fit) for name, fit in fits.items()], fits)


def _of_counts(
    source: Source, options: dict[str, Any], jobs: int | None, failures: dict[str, str]
) -> Estimates:
    cases, reported, nowcasts = source.regions, source.regions, dict[str, Nowcast]()
    shortened: dict[str, Shortened] = {}
    if source.kind == "history":
        own = {"max_delay": options.pop("max_delay", None), "as_of": source.until}
        own |= _among(options, "seed", "max_sweeps", "holidays")
        cases = nowcasts = _each(_nowcast, source.regions, own, jobs, failures)
        reported = {name: result.table["reported"] for name, result in nowcasts.items()}
    else:
        checked = {name: without_incomplete_days(cases[name], options) for name in cases}
        shortened = {name: short for name, short in checked.items() if short}
        cases = cases | {name: short.counts for name, short in shortened.items()}
    if not cases:
        raise none_left(failures)
    whole = _whole(_last_days(pd.DataFrame(reported), options["last_days"]))
    firm = {name: _firm(cases[name]) for name in cases if name != whole}
    pool = {name: counts for name, counts in firm.items() if counts is not None}
    fits = _fit_counts(cases, pool, options, jobs)
    failures |= fits.failures
    forecasts = _forecasts(fits, _among(options, "seed"))
    regions = [
        region.of_counts(name, fit, nowcasts.get(name), forecasts[name])
        for name, fit in fits.items()
    ]
    for result in regions:
        if short := shortened.get(result.name):
            result.days_left_out = short.days
            result.doubts.insert(0, Doubt(short.doubt))
    return Estimates(regions, fits.fits, whole)


def _fit_counts(
    cases: Mapping[str, Any], pool: dict[str, pd.Series], options: dict[str, Any], jobs: int | None
) -> Fits:
    """Small regions take their fit from a joint one of all in `pool` that have recent cases.

    A large region has cases enough of its own, and `adaptive` follows its sudden turns better.
    """
    fits, failures = {}, {}
    recent = _last_days(pd.DataFrame(pool), options["last_days"]) if pool else pd.DataFrame()
    recent = recent.loc[:, recent.sum() > 0]
    if small := _small(recent):
        joint = _finished(fit_jointly({name: pool[name] for name in recent}, jobs=jobs, **options))
        fits = {name: joint[name] for name in small if name in joint}
    if left := {name: series for name, series in cases.items() if name not in fits}:
        alone = _finished(fit_many(left, "adaptive", form="instantaneous", jobs=jobs, **options))
        fits, failures = fits | alone.fits, alone.failures
    return Fits(fits, failures, [])


def _firm(cases: pd.Series | Nowcast) -> pd.Series | None:
    """The counts for a joint fit, which cannot carry the errors of a nowcast.

    So a nowcast gives its counts only if its last week's error is below the Poisson one. Chance
    is then the larger part of the uncertainty, and the joint fit has that.
    """
    if not isinstance(cases, Nowcast):
        return cases
    week = cases.sums(7 // cases.step).iloc[-1]
    sd = (week["upper95"] - week["lower95"]) / 4
    are_counts = not (cases.table["reported"] % 1).any()
    return cases.cases.round() if are_counts and sd**2 <= week["cases"] + 1 else None


def _last_days(table: pd.DataFrame, days: int) -> pd.DataFrame:
    return table[table.index > table.index.max() - pd.Timedelta(days=days)]


def _small(recent: pd.DataFrame) -> list[str]:
    """The regions with few cases in the last four weeks. Rates do not say how many cases."""
    if recent.shape[1] < _FEWEST_POOLED or (recent % 1 > 0).any(axis=None):
        return []
    per_day = _last_days(recent, 28).sum() / 28
    return list(per_day.index[per_day < SMALL])


def _whole(recent: pd.DataFrame) -> str | None:
    """A total that stands beside its parts must be neither added to them nor pooled with them."""
    if recent.shape[1] < 3:
        return None
    largest = recent.sum().idxmax()
    gaps = (recent[largest] - recent.drop(columns=largest).sum(axis=1)).abs()
    return str(largest) if gaps.sum() < _NEAR_THE_SUM * recent[largest].sum() else None


def _forecasts(fits: Fits, options: dict[str, Any]) -> dict[str, Forecast | str]:
    """By region, its forecast or why it has none.

    Regions that end on the same day are forecast together, so each one's next week follows its own
    last. The default method needs four weeks of counts; on fewer, the fitted model is continued.
    """
    forecasts: dict[str, Forecast | str] = {}
    ends = {name: fit.table.index[-1] for name, fit in fits.items()}
    for end, method in itertools.product(set(ends.values()), ("ensemble", "model")):
        left = {
            name: fit
            for name, fit in fits.items()
            if ends[name] == end and not isinstance(forecasts.get(name), Forecast)
        }
        try:
            made = forecast(Fits(left, {}, []), days=7 * _WEEKS_AHEAD, method=method, **options)
            forecasts |= {**made, **made.failures}
        except EpiconvexError as error:
            forecasts |= dict.fromkeys(left, str(error))
    return forecasts


def _each(
    function: Callable[[Any, dict[str, Any]], Any],
    regions: Mapping[str, Any],
    options: dict[str, Any],
    jobs: int | None,
    failures: dict[str, str],
) -> dict[str, Any]:
    """The results by region. `failures` gains the reasons for those that have none."""
    done = run(
        function, {name: (data, options) for name, data in regions.items()}, jobs, None, None
    )
    if done.unfinished:
        raise KeyboardInterrupt
    failures |= done.failures
    return done.results


def _finished(fits: Fits) -> Fits:
    """A report that lacked some regions after Ctrl-C could pass for a whole one."""
    if fits.unfinished:
        raise KeyboardInterrupt
    return fits


def _among(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _quietly() -> warnings.catch_warnings[None]:
    """A worker would print the warnings that the report shows."""
    return warnings.catch_warnings(action="ignore", category=EpiconvexWarning)


def _nowcast(triangle: pd.DataFrame, options: dict[str, Any]) -> Nowcast:
    with _quietly():
        return nowcast(triangle, **options)


def _fit_level(samples: pd.DataFrame, options: dict[str, Any]) -> StreamFit:
    """Without a delay, R is by the date of sampling."""
    recent = _last_days(samples, options["last_days"])
    stream = Stream(recent, options.get("delay", [1]), kind="level", limit=options.get("limit"))
    shared = _among(options, "serial_interval", "seed", "max_sweeps")
    with _quietly():
        return fit_streams({"concentration": stream}, **shared)
