"""`backtest_nowcast`: past nowcasts beside what was eventually reported."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import Day, as_day
from epiconvex._data.read.reader import Tabular
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._parallel import Client, run
from epiconvex._problems.nowcast.history import as_triangle
from epiconvex._problems.nowcast.nowcast import LEVELS, eventual_counts, nowcast


def backtest_nowcast(
    triangle: Tabular,
    origins: Iterable[Day],
    *,
    periods: int = 1,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Nowcast as of each origin, and score it where the eventual count is known.

    The result has a row per `origin` and open `date`: the `horizon` in periods back, the columns of
    `Nowcast.table`, `converged`, the `eventual` count, its absolute `error`, the weighted interval
    `score` (twice the mean pinball loss of the seven quantiles), `inside50` and `inside95`.

    Args:
        triangle: As in `nowcast`.
        origins: The days to nowcast as of.
        periods: Score trailing sums over this many periods.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `nowcast`.
    """
    triangle, days = as_triangle(triangle), [as_day(origin, "origins") for origin in origins]
    arguments = {day: (triangle, day, periods, options) for day in days}
    done = run(_scored, arguments, jobs, client, progress)
    failures = [f"As of {day}: {reason}" for day, reason in done.failures.items()]
    if not any(map(len, done.results.values())):
        raise EpiconvexError(
            failures[0] if failures else "No eventual count is known yet. Give earlier origins."
        )
    for failure in failures:
        warnings.warn(failure, EpiconvexWarning, stacklevel=2)
    return pd.concat(done.results, names=["origin"]).reset_index()


def scores(table: pd.DataFrame, median: pd.Series, truth: pd.Series) -> pd.DataFrame:
    """The absolute `error`, the weighted interval `score`, `inside50` and `inside95`.

    The score is that of Bracher, Ray, Gneiting and Reich (2021), "Evaluating epidemic forecasts in
    an interval format", PLOS Computational Biology.
    """
    quantiles = {0.5: median}
    for level in LEVELS:
        quantiles[0.5 - level / 200] = table[f"lower{level}"]
        quantiles[0.5 + level / 200] = table[f"upper{level}"]
    losses = [((truth < value) - share) * (value - truth) for share, value in quantiles.items()]
    inside = {f"inside{n}": truth.between(table[f"lower{n}"], table[f"upper{n}"]) for n in (50, 95)}
    return pd.DataFrame(
        {"error": abs(median - truth), "score": 2 * np.mean(losses, axis=0), **inside}
    )


def _scored(
    triangle: pd.DataFrame, day: np.datetime64, periods: int, options: dict[str, Any]
) -> pd.DataFrame:
    result = nowcast(triangle, as_of=day, **options)
    table = result.sums(periods).iloc[-len(result.draws) :]
    table.insert(0, "horizon", np.arange(len(table))[::-1])
    eventual = eventual_counts(triangle, result.max_delay).rolling(periods).sum()
    table = table.assign(converged=result.converged, eventual=eventual).dropna()
    return table.join(scores(table, table["cases"], table["eventual"]))
