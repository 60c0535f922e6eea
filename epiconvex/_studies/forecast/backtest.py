"""Forecasts from past days, scored against what was then reported."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, check_choice
from epiconvex._model.model import Model
from epiconvex._parallel import run
from epiconvex._problems.cases.fitting import fit_quietly
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.regions.separately import as_regions, shared_options
from epiconvex._studies.forecast.ensemble import METHODS
from epiconvex._studies.forecast.forecast import LEVELS, forecast
from epiconvex._studies.forecast.library import DAYS, as_library


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `backtest` returns.

    Attributes:
        table: A row per `region`, `origin`, `method` and `week`: the forecast `cases` and limits,
            the `observed` total, `log_error` (absolute, of totals of at least 1), `wis` (the
            weighted interval score, in cases), `covered50` to `covered95`, and `converged`.
        failures: Why a pair (region, origin) has no rows.
    """

    table: pd.DataFrame
    failures: dict[tuple[Any, Any], str]

    def summary(self) -> pd.DataFrame:
        """The mean scores by method and week, with the WIS also relative to the flat baseline."""
        groups = self.table.groupby(["method", "week"], sort=False)
        means = groups[["log_error", "wis", *(f"covered{level}" for level in LEVELS)]].mean()
        relative = means["wis"].div(means.loc["flat", "wis"], level="week")
        return means.assign(relative_wis=relative, forecasts=groups.size()).sort_index()


def backtest(
    regions: Any,
    origins: Any,
    model: Model | str = "epiinvert",
    *,
    methods: Sequence[str] = ("ensemble",),
    library: Any = None,
    last_days: int | None = 100,
    jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Fit each region up to each origin, forecast, and score the four weeks after it.

    Args:
        regions: A series, or regions as in `fit_many`.
        origins: The last days that forecasts may see: dates, or a dict of them by region.
        model: As in `fit`.
        methods: Those of `forecast`. The baseline `"flat"` is always added.
        library: As in `forecast`. One built from days after an origin would flatter its score.
        last_days: The days fitted before each origin.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    methods = list(dict.fromkeys([*([methods] if isinstance(methods, str) else methods), "flat"]))
    for method in methods:
        check_choice("method", method, METHODS)
    resolved, shared = shared_options(model, {"last_days": last_days, "interval": "none"} | options)
    library = library if library is None else as_library(library)
    arguments = {}
    for region, cases in as_regions(regions).items():
        days = origins.get(region, []) if isinstance(origins, Mapping) else origins
        for day in days if np.ndim(days) else [days]:
            origin = pd.Timestamp(as_day(day, "origins"))
            arguments[region, origin] = (cases, origin, resolved, shared, methods, library)
    done = run(_scored, arguments, jobs, client, progress)
    if not done.results:
        reason = next(iter(done.failures.values()), "No region has an origin.")
        raise EpiconvexError(f"No forecast could be scored. {reason}")
    table = pd.concat(done.results, names=["region", "origin"]).reset_index()
    return Backtest(table, done.failures | dict.fromkeys(done.unfinished, "Interrupted."))


def _scored(
    cases: Any,
    origin: pd.Timestamp,
    model: Model,
    options: FitOptions,
    methods: list[Any],
    library: Any,
) -> pd.DataFrame:
    series = as_series(cases)
    later = series.reindex(pd.date_range(origin, periods=DAYS + 1)[1:])
    whole = (later.index[6::7] <= series.index[-1]) & later.notna().to_numpy().reshape(4, 7).any(
        axis=1
    )
    if not whole.any():
        raise EpiconvexError(
            f"No whole week is reported after {origin:%Y-%m-%d}. Choose an earlier origin."
        )
    observed = np.maximum(later.fillna(0).to_numpy().reshape(4, 7).sum(axis=1), 0)
    fit = fit_quietly(series.loc[:origin], model, options)
    weeks = {
        method: forecast(fit, method=method, library=library)
        .weekly()
        .drop(columns="end")
        .assign(observed=observed)[whole]
        for method in methods
    }
    table = pd.concat(weeks, names=["method"])
    truth, centre = table["observed"], table["cases"]
    table["log_error"] = abs(np.log(centre.clip(lower=1) / truth.clip(lower=1)))
    score = abs(truth - centre) / 2
    for level in LEVELS:
        lower, upper = table[f"lower{level}"], table[f"upper{level}"]
        miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        table[f"covered{level}"] = miss == 0
        score += (100 - level) / 200 * (upper - lower) + miss
    return table.assign(wis=score / (len(LEVELS) + 0.5), converged=fit.converged)
