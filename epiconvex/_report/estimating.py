"""The choices that the report makes: what to nowcast, which days to fit, and what to pool."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import pandas as pd

from epiconvex._data.clean.curve import MIN_DAYS
from epiconvex._errors import EpiconvexError, Result, check_whole, quietly
from epiconvex._parallel import run
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.request import prepare
from epiconvex._problems.last_days import LastDays
from epiconvex._problems.nowcast.nowcast import Nowcast, nowcast
from epiconvex._problems.regions.jointly import fit_jointly
from epiconvex._problems.regions.separately import Fits, fit_many
from epiconvex._problems.streams.fitting import StreamFit, fit_streams
from epiconvex._problems.streams.stream import Stream
from epiconvex._report.doubts import Doubt
from epiconvex._report.region import Region, of_counts, of_level, without_fit
from epiconvex._report.source import KINDS, Arguments, Source, none_left
from epiconvex._studies.forecast.forecast import forecast
from epiconvex._studies.forecast.result import Forecast

_FITTED_DAYS = 150  # `adaptive` was tuned and scored on series of this length.
_WEEKS_AHEAD = 2  # Beyond these the limits span an order of magnitude.
SMALL = 20  # At this many cases a day, chance alone moves a day's count by over a fifth.
_RECENT_DAYS = 28  # Four whole weeks, by convention, say whether a region is small.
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


class Estimates(NamedTuple):
    """Each region's figures and fit; and the region that is the sum of the others, if any."""

    regions: list[Region]
    fits: Mapping[str, Fit | StreamFit]
    whole: str | None = None


def estimate(source: Source, options: Arguments, jobs: int | None) -> Estimates:
    for name in options.keys() - _OPTIONS[source.kind] - _FOR_ALL:
        raise EpiconvexError(f"{name} has no meaning for {KINDS[source.kind]}. Leave it out.")
    options = {"last_days": _FITTED_DAYS, **options}
    check_whole("last_days", options["last_days"], MIN_DAYS)
    jobs = 1 if jobs is None and len(source.regions) < _FEWEST_FOR_WORKERS else jobs
    failures = dict(source.faults)
    if source.kind == "level":
        fits = _for_each_region(partial(_fit_level, options), source, jobs, failures)
        estimates = Estimates([of_level(name, fit) for name, fit in fits.items()], fits)
    else:
        estimates = _of_counts(source, options, jobs, failures)
    if not estimates.fits:
        raise none_left(failures)
    counts = source.regions if source.kind == "counts" else {}
    for name, reason in failures.items():
        estimates.regions.append(without_fit(name, reason, counts.get(name)))
    return estimates


def _of_counts(
    source: Source, options: Arguments, jobs: int | None, failures: dict[str, str]
) -> Estimates:
    """`failures` gains the reason for each region that gets no fit."""
    cases, reported = dict(source.regions), source.regions
    nowcasts: dict[str, Nowcast] = {}
    left_out: dict[str, tuple[int, Doubt]] = {}
    if source.kind == "history":
        settings = _among(options, "seed", "max_sweeps", "holidays")
        settings |= {"max_delay": options.pop("max_delay", None), "as_of": source.until}
        cases = nowcasts = _for_each_region(partial(nowcast, **settings), source, jobs, failures)
        reported = {name: result.table["reported"] for name, result in nowcasts.items()}
    elif "completeness" not in options:  # A user who gives it knows better than our guess.
        for name, counts in reported.items():
            if incomplete := _incomplete_end(counts, options):
                cases[name], left_out[name] = incomplete
    if not cases:
        raise none_left(failures)
    whole = _whole(_last_days(pd.DataFrame(reported), options["last_days"]))
    firm = {name: _firm_counts(cases[name]) for name in cases if name != whole}
    pool = {name: counts for name, counts in firm.items() if counts is not None}
    fits = _fit_counts(cases, pool, options, jobs)
    failures |= fits.failures
    forecasts = _forecasts(fits, _among(options, "seed"))
    regions = [of_counts(name, fits[name], nowcasts.get(name), forecasts[name]) for name in fits]
    for region in regions:
        if region.name in left_out:
            region.days_left_out, doubt = left_out[region.name]
            region.doubts.insert(0, doubt)
    return Estimates(regions, fits.fits, whole)


def _incomplete_end(
    counts: pd.Series, options: Arguments
) -> tuple[pd.Series, tuple[int, Doubt]] | None:
    """Last days that look incomplete are left out, since they would read as a collapse.

    Returns the counts that remain, with the number of days left out and the doubt that says so.
    """
    try:
        curve = prepare(counts, "adaptive", fit_options(options)).task.curve
    except EpiconvexError:  # The fit fails likewise, and gives the reason.
        return None
    last = LastDays(curve)
    if not (days := last.short_days()) or len(curve) - days < MIN_DAYS:
        return None
    doubt = Doubt(
        f"The reports from {curve.dates[-days]} on look incomplete, at {last.share(days):.0%} of "
        "what the weeks before suggest, and were left out. If the fall is real, these figures are "
        "too high: keep those days with completeness=1 (--completeness 1). If a holiday is the "
        "cause, give holidays."
    )
    return counts.loc[: curve.dates[-days - 1]], (days, doubt)


def _fit_counts(
    cases: Mapping[str, pd.Series | Nowcast],
    pool: dict[str, pd.Series],
    options: Arguments,
    jobs: int | None,
) -> Fits:
    """Small regions take their fit from a joint one of all in `pool` that have recent cases.

    A large region has cases enough of its own, and `adaptive` follows its sudden turns better.
    """
    fits, failures = {}, {}
    recent = _last_days(pd.DataFrame(pool), options["last_days"]) if pool else pd.DataFrame()
    recent = recent.loc[:, recent.sum() > 0]
    if small := _small(recent):
        joint = fit_jointly({name: pool[name] for name in recent}, jobs=jobs, **options)
        _check_finished(joint.unfinished)
        fits = {name: joint[name] for name in small if name in joint}
    if remaining := {name: counts for name, counts in cases.items() if name not in fits}:
        separate = fit_many(remaining, "adaptive", form="instantaneous", jobs=jobs, **options)
        _check_finished(separate.unfinished)
        fits, failures = fits | separate.fits, separate.failures
    return Fits(fits, failures, [])


def _firm_counts(cases: pd.Series | Nowcast) -> pd.Series | None:
    """The counts for a joint fit, which cannot carry the errors of a nowcast.

    So a nowcast gives its counts only if its last week's error is below the Poisson one. Chance
    is then the larger part of the uncertainty, and the joint fit has that.
    """
    if not isinstance(cases, Nowcast):
        return cases
    week = cases.sums(7 // cases.step).iloc[-1]
    sd = (week["upper95"] - week["lower95"]) / 4  # 95% limits lie about 2 sd to either side.
    are_counts = not (cases.table["reported"] % 1).any()
    return cases.cases.round() if are_counts and sd**2 <= week["cases"] + 1 else None


def _small(recent: pd.DataFrame) -> list[str]:
    """The regions with few cases of late. Rates do not say how many cases, so none is small."""
    if recent.shape[1] < _FEWEST_POOLED or (recent % 1 > 0).any(axis=None):
        return []
    per_day = _last_days(recent, _RECENT_DAYS).sum() / _RECENT_DAYS
    return list(per_day.index[per_day < SMALL])


def _whole(recent: pd.DataFrame) -> str | None:
    """The region that is the sum of the others. It must be neither added to them nor pooled."""
    if recent.shape[1] < 3:  # A total has at least two parts.
        return None
    largest = recent.sum().idxmax()
    gaps = (recent[largest] - recent.drop(columns=largest).sum(axis=1)).abs()
    return str(largest) if gaps.sum() < _NEAR_THE_SUM * recent[largest].sum() else None


def _forecasts(fits: Fits, options: Arguments) -> dict[str, Forecast | str]:
    """By region, its forecast or why it has none.

    Regions that end on the same day are forecast together, so each one's next week follows its own
    last. The default method needs four weeks of counts; on fewer, the fitted model is continued.
    """
    forecasts: dict[str, Forecast | str] = {}
    ends = {name: fit.table.index[-1] for name, fit in fits.items()}
    for end, method in itertools.product(set(ends.values()), ("ensemble", "model")):
        waiting = {
            name: fit
            for name, fit in fits.items()
            if ends[name] == end and not isinstance(forecasts.get(name), Forecast)
        }
        try:
            made = forecast(Fits(waiting, {}, []), days=7 * _WEEKS_AHEAD, method=method, **options)
            forecasts |= {**made, **made.failures}
        except EpiconvexError as error:
            forecasts |= dict.fromkeys(waiting, str(error))
    return forecasts


def _fit_level(options: Arguments, samples: pd.DataFrame) -> StreamFit:
    """Without a delay, R is by the date of sampling."""
    recent = _last_days(samples, options["last_days"])
    stream = Stream(recent, options.get("delay", [1]), kind="level", limit=options.get("limit"))
    settings = _among(options, "serial_interval", "seed", "max_sweeps")
    return fit_streams({"concentration": stream}, **settings)


def _for_each_region(
    function: Callable[..., Result], source: Source, jobs: int | None, failures: dict[str, str]
) -> dict[str, Result]:
    """The results by region. `failures` gains the reasons for those that have none."""
    tasks = {name: (function, data) for name, data in source.regions.items()}
    done = run(quietly, tasks, jobs, None, None)
    _check_finished(done.unfinished)
    failures |= done.failures
    return done.results


def _check_finished(unfinished: list[str]) -> None:
    """A report that lacked some regions after Ctrl-C could pass for a whole one."""
    if unfinished:
        raise KeyboardInterrupt


def _last_days(table: pd.DataFrame, days: int) -> pd.DataFrame:
    return table[table.index > table.index.max() - pd.Timedelta(days=days)]


def _among(options: Arguments, *names: str) -> Arguments:
    return {name: options[name] for name in names if name in options}
