"""Scores several estimators on several series."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import as_interval
from epiconvex._parallel import run
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.fitting import fit_options, fit_quietly
from epiconvex._problems.cases.indicators import best_shift
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.regions.separately import as_regions
from epiconvex._studies.simulation.simulate import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = ("rmse", "rmse_last", "lag", "coverage", "interval_score", "seconds")
_COLUMNS = ["R", "R_lower95", "R_upper95"]
_SETTLING = 14


@dataclass(frozen=True, eq=False)
class Study:
    """What `study` returns.

    Attributes:
        table: A row per `estimator` and `series`: `rmse`, `rmse_last`, `lag` (days behind the
            truth), `coverage` and `interval_score` of the 95% limits, `seconds`, `days` scored
            and `converged`.
        failures: Why a pair (estimator, series) has no row.
    """

    table: pd.DataFrame
    failures: dict[tuple[Any, Any], str]

    def summary(self) -> pd.DataFrame:
        """Each estimator's mean scores, and how many series it scored and converged on."""
        groups = self.table.groupby("estimator", sort=False)
        means = groups[list(SCORES)].mean()
        return means.assign(series=groups.size(), converged=groups["converged"].sum())

    def plot(self) -> Figure:
        """Each score by estimator, with a dot per series."""
        from epiconvex._studies.batch.plots import plot_study

        return plot_study(self.table)


def study(
    estimators: Any,
    series: Any,
    *,
    skip: int = 28,
    last: int = 7,
    replay_days: int = 14,
    jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Score every estimator on every series.

    Real data have no truth. There an estimator is run as of each of `replay_days` days that end
    two weeks before the series does, and its `last` days are compared with its own estimate from
    the whole series; `rmse_last` is then that of the newest day. This measures revision, not error.

    Args:
        estimators: By name: a Model, a preset's name, or a function such as `cori` from
            `(cases, serial_interval)` to a Fit or a table with `R`, `R_lower95` and `R_upper95`.
            A list of presets' names will do.
        series: Simulations or real series: one, a list, a dict or a DataFrame. A simulation brings
            its serial interval, its festive days, and the form for presets given by name.
        skip: The first days of a simulation, which are not scored.
        last: The number of last days in `rmse_last`.
        replay_days: For real data, the number of past days to estimate from.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    spans = [
        check_whole("skip", skip, 0),
        check_whole("last", last, 1),
        check_whole("replay_days", replay_days, 1),
    ]
    fit_options(options)
    if not isinstance(estimators, Mapping):
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        estimators = {getattr(e, "name", getattr(e, "__name__", e)): e for e in listed}
        if len(estimators) < len(listed):
            raise EpiconvexError("Two estimators have the same name. Give them in a dict, by name.")
    series = [series] if isinstance(series, Simulation) else series
    named = as_regions(dict(enumerate(series)) if isinstance(series, list | tuple) else series)
    arguments = {
        (label, name): (estimator, name, data, options, *spans)
        for name, data in named.items()
        for label, estimator in estimators.items()
    }
    done = run(_score, arguments, jobs, client, progress)
    if not done.results:
        raise EpiconvexError(f"Nothing could be scored. {next(iter(done.failures.values()), '')}")
    rows = [{"estimator": e, "series": s, **scores} for (e, s), scores in done.results.items()]
    return Study(pd.DataFrame(rows), done.failures | dict.fromkeys(done.unfinished, "Interrupted."))


def _score(
    estimator: Any, name: Any, data: Any, given: dict[str, Any], skip: int, last: int, days: int
) -> dict[str, Any]:
    simulated = isinstance(data, Simulation)
    if simulated:
        # A simulation's own settings apply only where the caller gave none.
        own = {"serial_interval": data.serial_interval, "festive_days": data.festive_days}
        given = own | ({"form": data.form} if isinstance(estimator, str) else {}) | given
    options = fit_options(given)
    cases = as_series(data.cases if simulated else data).rename(name)
    started = time.perf_counter()
    whole = _estimate(estimator, cases, options)
    seconds = time.perf_counter() - started
    if simulated:
        truth = data.table["true_R"]
        scored = whole.reindex(truth.index[skip:])
        newest = scored.iloc[-last:]
        traced = scored
    else:
        truth = whole["R"]
        origins = pd.date_range(end=cases.index[-1] - pd.Timedelta(days=_SETTLING), periods=days)
        past = [_estimate(estimator, cases.loc[:origin], options) for origin in origins]
        scored = pd.concat([each.iloc[-last:] for each in past])
        traced = newest = pd.concat([each.iloc[-1:] for each in past])
    errors = scored["R"] - truth.reindex(scored.index).to_numpy()
    if errors.isna().all():
        raise EpiconvexError(f"No day has both an estimate and a truth, with skip={skip}.")
    true = scored["R"] - errors
    miss = np.maximum(np.maximum(scored["R_lower95"] - true, true - scored["R_upper95"]), 0)
    late = traced["R"].groupby(level=0).last().reindex(truth.index).to_numpy()
    return {
        "rmse": _rms(errors),
        "rmse_last": _rms(newest["R"] - truth.reindex(newest.index).to_numpy()),
        "lag": best_shift(truth.to_numpy(), late, -12, 12)[0],
        "coverage": (miss.dropna() <= 1e-12).mean(),
        "interval_score": (scored["R_upper95"] - scored["R_lower95"] + 40 * miss).mean(),
        "seconds": seconds,
        "days": int(errors.count()),
        "converged": bool(scored["converged"].dropna().all()),
    }


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def _estimate(estimator: Any, cases: pd.Series, options: FitOptions) -> pd.DataFrame:
    if isinstance(estimator, Model | str):
        result = fit_quietly(cases, estimator, options)
    else:
        result = estimator(cases, as_interval(options.serial_interval))
    table = result.table if isinstance(result, Fit) else result
    table = table.to_frame("R") if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame) or "R" not in table:
        raise EpiconvexError("An estimator must return a Fit, or a table by date with a column R.")
    return table.reindex(columns=_COLUMNS).assign(converged=getattr(result, "converged", True))
