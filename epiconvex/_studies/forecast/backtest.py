"""Forecasts from past days, scored against what was then reported."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.reader import Tabular
from epiconvex._data.read.series import as_series
from epiconvex._data.read.triangle import known_on, read_triangle, read_triangles
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.model import Model
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.fitting import fit_quietly
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.regions.separately import Fits, Regions, as_regions, shared_options
from epiconvex._studies.forecast.ensemble import METHODS as SHAPE_METHODS
from epiconvex._studies.forecast.forecast import checked, forecast_regions
from epiconvex._studies.forecast.library import DAYS, Library, as_library
from epiconvex._studies.forecast.result import LEVELS
from epiconvex._studies.forecast.sample import Method, Request, days_after
from epiconvex._types import DAY, Array

_BASELINE: Method = "flat"


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `backtest` returns.

    Attributes:
        table: A row per `region`, `origin`, `method` and `week`: the forecast `cases` and limits,
            the `observed` total, `log_error` (absolute, of totals of at least 1), `wis` (the
            weighted interval score, in cases), `log_wis` (the same of log(1 + total)),
            `covered50` to `covered95`, and `converged`.
        failures: Why a pair (region, origin) has no rows.
    """

    table: pd.DataFrame
    failures: dict[tuple[Hashable, pd.Timestamp], str]

    def summary(self) -> pd.DataFrame:
        """The mean scores by method and week, with the WIS also relative to the flat baseline."""
        groups = self.table.groupby(["method", "week"], sort=False)
        scores = ["log_error", "wis", "log_wis", *(f"covered{level}" for level in LEVELS)]
        means = groups[scores].mean()
        relative = means["wis"].div(means.loc[_BASELINE, "wis"], level="week")
        return means.assign(relative_wis=relative, forecasts=groups.size()).sort_index()


class _Region(NamedTuple):
    truth: pd.Series
    history: pd.DataFrame | None
    """The triangle of its reports. Without one, a forecast sees the truth up to its origin."""


def backtest(
    regions: Regions | None,
    origins: ArrayLike | Mapping[Hashable, ArrayLike],
    model: Model | str = "epiinvert",
    *,
    vintages: Tabular | Mapping[Hashable, Tabular] | None = None,
    methods: Method | Sequence[Method] = ("ensemble",),
    library: Library | None = None,
    last_days: int | None = 100,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: object,
) -> Backtest:
    """Fit each region up to each origin, forecast, and score the four weeks after it.

    If the last days up to an origin have no report, the weeks follow the last one that has. The
    regions that share an origin are forecast together, as Fits are.

    Args:
        regions: A series, or regions as in `fit_many`. With `vintages`, these are the truth, and
            None stands for the latest vintage.
        origins: The last days that forecasts may see: dates, or a dict of them by region.
        model: As in `fit`.
        vintages: The history of the reports, as `read_triangle` takes or gives it, or a dict of
            triangles by region. A forecast then sees what had been published by the end of its
            origin.
        methods: Those of `forecast`. The baseline `"flat"` is always added.
        library: As in `forecast`. One built from days after an origin would flatter its score.
        last_days: The days fitted before each origin.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`. `seed` is also that of the forecasts.
    """
    resolved, shared = shared_options(model, {"last_days": last_days, "interval": "none"} | options)
    library = library if library is None else as_library(library)
    methods = [methods] if isinstance(methods, str) else methods
    common = Request(seed=shared.seed)
    requests = [
        checked(
            replace(common, method=method, library=library if method in SHAPE_METHODS else None)
        )
        for method in dict.fromkeys([*methods, _BASELINE])
    ]
    known = _regions(regions, vintages)
    rounds: dict[pd.Timestamp, dict[Hashable, _Region]] = {}
    for name, region in known.items():
        days = origins.get(name, []) if isinstance(origins, Mapping) else origins
        for day in pd.Series(days):
            rounds.setdefault(pd.Timestamp(as_day(day, "origins")), {})[name] = region
    arguments = {day: (data, day, resolved, shared, requests) for day, data in rounds.items()}
    done = run(_round, arguments, jobs, client, progress)
    outcomes = {
        (name, origin): done.results[origin][name] if origin in done.results else done.lost[origin]
        for name in known
        for origin in rounds
        if name in rounds[origin]
    }
    failures = {key: reason for key, reason in outcomes.items() if isinstance(reason, str)}
    tables = {key: table for key, table in outcomes.items() if key not in failures}
    if not tables:
        reason = next(iter(failures.values()), "No region has an origin.")
        raise EpiconvexError(f"No forecast could be scored. {reason}")
    return Backtest(pd.concat(tables, names=["region", "origin"]).reset_index(), failures)


def _regions(
    regions: Regions | None, vintages: Tabular | Mapping[Hashable, Tabular] | None
) -> dict[Hashable, _Region]:
    if vintages is None:
        return {name: _Region(truth, None) for name, truth in as_regions(regions).items()}
    histories: dict[Hashable, pd.DataFrame]
    if isinstance(vintages, Mapping):
        histories = {name: read_triangle(history) for name, history in vintages.items()}
    else:
        histories = dict(read_triangles(vintages)[0].items())
    if regions is None:
        return {name: _Region(known_on(history), history) for name, history in histories.items()}
    truths = as_regions(regions)
    if len(truths) == len(histories) == 1:
        histories = dict(zip(truths, histories.values(), strict=True))
    for name in truths.keys() - histories.keys():
        raise EpiconvexError(f"The vintages lack the region {name!r}. {nearest(name, histories)}")
    return {name: _Region(truth, histories[name]) for name, truth in truths.items()}


def _round(
    regions: Mapping[Hashable, _Region],
    origin: pd.Timestamp,
    model: Model,
    options: FitOptions,
    requests: list[Request],
) -> dict[Hashable, pd.DataFrame | str]:
    """By region, the scores of every method from one origin, or why there are none."""
    fits, outcomes = {}, dict[Hashable, pd.DataFrame | str]()
    for name, (truth, history) in regions.items():
        try:
            known = as_series(truth).loc[:origin] if history is None else known_on(history, origin)
            fits[name] = fit_quietly(known.rename(name), model, options)
        except EpiconvexError as error:
            outcomes[name] = str(error)
    together = Fits(fits, {}, [])
    forecasts = {request.method: forecast_regions(together, request) for request in requests}
    for name, fit in fits.items():
        truth, weeks = as_series(regions[name].truth), {}
        try:
            for method, by_region in forecasts.items():
                if name not in by_region:
                    raise EpiconvexError(by_region.failures[name])
                totals = by_region[name].weekly()
                observed = _observed(truth, totals["end"].iloc[0] - 7 * DAY)
                weeks[method] = totals.drop(columns="end").assign(observed=observed).dropna()
            outcomes[name] = _scored(pd.concat(weeks, names=["method"]), fit.converged)
        except EpiconvexError as error:
            outcomes[name] = str(error)
    return outcomes


def _observed(series: pd.Series, last_day: pd.Timestamp) -> Array:
    """The totals of the four weeks after this day.

    A week is NaN if the series ends within it, or has no report in it. Otherwise its days without
    a report count as 0, since weekly series and those that skip weekends report them on other days.
    """
    later = series.reindex(days_after(last_day, DAYS))
    weeks = later.to_numpy().reshape(-1, 7)
    is_whole = (later.index[6::7] <= series.index[-1]) & np.isfinite(weeks).any(axis=1)
    if not is_whole.any():
        raise EpiconvexError(
            f"No whole week is reported after {last_day:%Y-%m-%d}. Choose an earlier origin."
        )
    return np.where(is_whole, np.nansum(weeks, axis=1).clip(0), np.nan)


def _scored(table: pd.DataFrame, converged: bool) -> pd.DataFrame:
    truth, centre = table["observed"], table["cases"]
    table["log_error"] = abs(np.log(centre.clip(lower=1) / truth.clip(lower=1)))
    for level in LEVELS:
        table[f"covered{level}"] = truth.between(table[f"lower{level}"], table[f"upper{level}"])
    logs = np.log1p(table.select_dtypes(float))
    return table.assign(wis=_wis(table), log_wis=_wis(logs), converged=converged)


def _wis(table: pd.DataFrame) -> pd.Series:
    """The weighted interval score of Bracher, Ray, Gneiting and Reich (2021), "Evaluating epidemic
    forecasts in an interval format", PLOS Computational Biology 17(2):e1008618.
    """
    truth = table["observed"]
    score = abs(truth - table["cases"]) / 2
    for level in LEVELS:
        lower, upper = table[f"lower{level}"], table[f"upper{level}"]
        miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        score += (100 - level) / 200 * (upper - lower) + miss
    return score / (len(LEVELS) + 0.5)
