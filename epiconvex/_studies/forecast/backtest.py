"""Forecasts from past days, scored against what was then reported."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.series import as_series
from epiconvex._data.read.triangle import known_on, read_triangle, read_triangles
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.model import Model
from epiconvex._parallel import run
from epiconvex._problems.cases.fitting import fit_quietly
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.regions.separately import Fits, as_regions, shared_options
from epiconvex._studies.forecast.ensemble import METHODS as SHAPE_METHODS
from epiconvex._studies.forecast.forecast import checked, forecast_regions
from epiconvex._studies.forecast.library import DAYS, as_library
from epiconvex._studies.forecast.result import LEVELS
from epiconvex._studies.forecast.sample import Request, days_after
from epiconvex._types import DAY, Array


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
    failures: dict[tuple[Any, Any], str]

    def summary(self) -> pd.DataFrame:
        """The mean scores by method and week, with the WIS also relative to the flat baseline."""
        groups = self.table.groupby(["method", "week"], sort=False)
        means = groups[
            ["log_error", "wis", "log_wis", *(f"covered{level}" for level in LEVELS)]
        ].mean()
        relative = means["wis"].div(means.loc["flat", "wis"], level="week")
        return means.assign(relative_wis=relative, forecasts=groups.size()).sort_index()


def backtest(
    regions: Any,
    origins: Any,
    model: Model | str = "epiinvert",
    *,
    vintages: Any = None,
    methods: Sequence[str] = ("ensemble",),
    library: Any = None,
    last_days: int | None = 100,
    jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Fit each region up to each origin, forecast, and score the four weeks after it.

    The regions that share an origin are forecast together, as Fits are.

    Args:
        regions: A series, or regions as in `fit_many`. With `vintages`, these are the truth, and
            None stands for the latest vintage.
        origins: The last days that forecasts may see: dates, or a dict of them by region.
        model: As in `fit`.
        vintages: The history of the reports, as `read_triangle` takes or gives it, or a dict of
            triangles by region. A forecast then sees what had been published by the end of its
            origin, and its weeks follow the last date that had a report.
        methods: Those of `forecast`. The baseline `"flat"` is always added.
        library: As in `forecast`. One built from days after an origin would flatter its score.
        last_days: The days fitted before each origin.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    methods = list(dict.fromkeys([*([methods] if isinstance(methods, str) else methods), "flat"]))
    library = library if library is None else as_library(library)
    requests = [
        checked(Request(method=method, library=library if method in SHAPE_METHODS else None))
        for method in methods
    ]
    resolved, shared = shared_options(model, {"last_days": last_days, "interval": "none"} | options)
    truths, histories = _truths_and_histories(regions, vintages)
    rounds: dict[pd.Timestamp, dict[Any, tuple[Any, pd.DataFrame | None]]] = {}
    for region, truth in truths.items():
        days = origins.get(region, []) if isinstance(origins, Mapping) else origins
        for day in days if np.ndim(days) else [days]:
            origin = pd.Timestamp(as_day(day, "origins"))
            rounds.setdefault(origin, {})[region] = truth, histories.get(region)
    arguments = {day: (data, day, resolved, shared, requests) for day, data in rounds.items()}
    done = run(_round, arguments, jobs, client, progress)
    lost = done.failures | dict.fromkeys(done.unfinished, "Interrupted.")
    tables, failures = {}, {}
    for region, origin in ((r, day) for r in truths for day in rounds if r in rounds[day]):
        outcome = lost[origin] if origin in lost else done.results[origin][region]
        if isinstance(outcome, str):
            failures[region, origin] = outcome
        else:
            tables[region, origin] = outcome
    if not tables:
        reason = next(iter(failures.values()), "No region has an origin.")
        raise EpiconvexError(f"No forecast could be scored. {reason}")
    return Backtest(pd.concat(tables, names=["region", "origin"]).reset_index(), failures)


def _truths_and_histories(
    regions: Any, vintages: Any
) -> tuple[dict[Any, Any], dict[Any, pd.DataFrame]]:
    if vintages is None:
        return as_regions(regions), {}
    if isinstance(vintages, Mapping):
        histories = {name: read_triangle(history) for name, history in vintages.items()}
    else:
        histories = read_triangles(vintages)[0]
    if regions is None:
        return {name: known_on(history) for name, history in histories.items()}, histories
    truths = as_regions(regions)
    if len(truths) == len(histories) == 1:
        histories = dict(zip(truths, histories.values(), strict=True))
    for name in truths.keys() - histories.keys():
        raise EpiconvexError(f"The vintages lack the region {name!r}. {nearest(name, histories)}")
    return truths, histories


def _round(
    data: Mapping[Any, tuple[Any, pd.DataFrame | None]],
    origin: pd.Timestamp,
    model: Model,
    options: FitOptions,
    requests: list[Request],
) -> dict[Any, pd.DataFrame | str]:
    """By region, the scores of every method, or why there are none."""
    fits, outcomes = {}, dict[Any, pd.DataFrame | str]()
    for name, (truth, history) in data.items():
        try:
            known = as_series(truth).loc[:origin] if history is None else known_on(history, origin)
            fits[name] = fit_quietly(known.rename(name), model, options)
        except EpiconvexError as error:
            outcomes[name] = str(error)
    forecasts = {each.method: forecast_regions(Fits(fits, {}, []), each) for each in requests}
    for name, fit in fits.items():
        (truth, history), weeks = data[name], {}
        try:
            for method, by_region in forecasts.items():
                if name not in by_region:
                    raise EpiconvexError(by_region.failures[name])
                totals = by_region[name].weekly()
                last_day = origin if history is None else totals["end"].iloc[0] - 7 * DAY
                observed = _observed(as_series(truth), last_day)
                weeks[method] = totals.drop(columns="end").assign(observed=observed).dropna()
            outcomes[name] = _scored(pd.concat(weeks, names=["method"]), fit.converged)
        except EpiconvexError as error:
            outcomes[name] = str(error)
    return outcomes


def _observed(series: pd.Series, last_day: pd.Timestamp) -> Array:
    """The totals of the four weeks after this day. One that is not wholly reported is NaN."""
    later = series.reindex(days_after(last_day, DAYS))
    weeks = later.to_numpy().reshape(-1, 7)
    whole = (later.index[6::7] <= series.index[-1]) & np.isfinite(weeks).any(axis=1)
    if not whole.any():
        raise EpiconvexError(
            f"No whole week is reported after {last_day:%Y-%m-%d}. Choose an earlier origin."
        )
    return np.where(whole, np.nansum(weeks, axis=1).clip(0), np.nan)


def _scored(table: pd.DataFrame, converged: bool) -> pd.DataFrame:
    truth, centre = table["observed"], table["cases"]
    table["log_error"] = abs(np.log(centre.clip(lower=1) / truth.clip(lower=1)))
    for level in LEVELS:
        table[f"covered{level}"] = truth.between(table[f"lower{level}"], table[f"upper{level}"])
    logs = np.log1p(table.select_dtypes(float))
    return table.assign(wis=_wis(table), log_wis=_wis(logs), converged=converged)


def _wis(table: pd.DataFrame) -> pd.Series:
    """The weighted interval score (Bracher and others, PLOS Computational Biology 17, 2021)."""
    truth = table["observed"]
    score = abs(truth - table["cases"]) / 2
    for level in LEVELS:
        lower, upper = table[f"lower{level}"], table[f"upper{level}"]
        miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        score += (100 - level) / 200 * (upper - lower) + miss
    return score / (len(LEVELS) + 0.5)
