"""Scores several estimators on several series."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._inference.estimate import Estimate, unknowns_of
from epiconvex._inference.simulated import Simulated
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import SerialInterval, as_interval
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.fitting import fit_options, fit_quietly
from epiconvex._problems.cases.indicators import best_shift
from epiconvex._problems.own_data import estimate
from epiconvex._problems.regions.separately import as_regions
from epiconvex._studies.simulation.simulate import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Estimated: TypeAlias = Fit | Estimate | pd.DataFrame | pd.Series
Estimator: TypeAlias = Model | str | Callable[[pd.Series, SerialInterval], Estimated]
Data: TypeAlias = Simulation | Simulated | pd.Series

SCORES = ("rmse", "rmse_last", "lag", "coverage", "interval_score", "seconds")
_COLUMNS = {"R": "estimate", "R_lower95": "lower95", "R_upper95": "upper95"}
_SETTLING = 14  # Without a truth, the final fit stands for it on days at least this old.
_LONGEST_LAG = 12  # The lag is sought within so many days, which is about two generations.


@dataclass(frozen=True, eq=False)
class Study:
    """What `study` returns.

    Attributes:
        table: A row per `estimator` and `series`: `rmse`, `rmse_last`, `lag` (days behind the
            truth), `coverage` and `interval_score` of the 95% limits, `seconds`, `days` scored
            and `converged`.
        failures: Why a pair (estimator, series) has no row.
        unknowns: For data from `Estimate.simulate`: a row per `estimator`, `series` and entry of
            an own `unknown`, with its `truth`, `estimate`, `lower95` and `upper95`.
    """

    table: pd.DataFrame
    failures: dict[tuple[Hashable, Hashable], str]
    unknowns: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> pd.DataFrame:
        """Each estimator's mean scores, and how many series it scored and converged on."""
        groups = self.table.groupby("estimator", sort=False)
        means = groups[list(SCORES)].mean()
        return means.assign(series=groups.size(), converged=groups["converged"].sum())

    def recovery(self) -> pd.DataFrame:
        """By estimator and own unknown: its `truth`, and its `bias`, `rmse` and `coverage`."""
        if (rows := self.unknowns).empty:
            raise EpiconvexError(
                "No own unknown was scored. Give study what Estimate.simulate returns, and a "
                "model with an unknown of the same name."
            )
        error = rows["estimate"] - rows["truth"]
        covered = rows["truth"].between(rows["lower95"], rows["upper95"])
        scores = {"truth": rows["truth"], "bias": error, "rmse": error**2, "coverage": covered}
        keys = [rows["estimator"], rows["unknown"]]
        means = pd.DataFrame(scores).groupby(keys, sort=False).mean()
        return means.assign(rmse=np.sqrt(means["rmse"]))

    def plot(self) -> Figure:
        """Each score by estimator, with a dot per series."""
        from epiconvex._studies.batch.plots import plot_study

        return plot_study(self.table)


def study(
    estimators: Estimator | Sequence[Estimator] | Mapping[Hashable, Estimator],
    series: Data | Sequence[Data] | Mapping[Hashable, Data] | pd.DataFrame,
    *,
    skip: int = 28,
    last: int = 7,
    replay_days: int = 14,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: object,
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
            its serial interval, its festive days, and the form for presets given by name. What
            `Estimate.simulate` returns does too, and replaces the values of a Model's observations.
            Where it has no R, the scores are those of the own unknowns.
        skip: The first days of a simulation, which are not scored.
        last: The number of last days in `rmse_last`.
        replay_days: For real data, the number of past days to estimate from.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    skip, last = check_whole("skip", skip, 0), check_whole("last", last, 1)
    replay_days = check_whole("replay_days", replay_days, 1)
    fit_options(options)  # A mistake then fails at once, and not in every job.
    if not isinstance(estimators, Mapping):
        listed: Any = estimators if isinstance(estimators, list | tuple) else [estimators]
        estimators = {getattr(e, "name", getattr(e, "__name__", e)): e for e in listed}
        if len(estimators) < len(listed):
            raise EpiconvexError("Two estimators have the same name. Give them in a dict, by name.")
    series = [series] if isinstance(series, Simulation | Simulated) else series
    named = as_regions(dict(enumerate(series)) if isinstance(series, list | tuple) else series)
    arguments = {
        (label, name): (estimator, name, data, options, skip, last, replay_days)
        for name, data in named.items()
        for label, estimator in estimators.items()
    }
    done = run(_score, arguments, jobs, client, progress)
    if not done.results:
        raise EpiconvexError(f"Nothing could be scored. {next(iter(done.failures.values()), '')}")
    rows, unknowns = [], []
    for (label, name), (scores, entries) in done.results.items():
        rows.append({"estimator": label, "series": name, **scores})
        unknowns += [{"estimator": label, "series": name, **entry} for entry in entries]
    table = pd.DataFrame(rows, columns=["estimator", "series", *SCORES, "days", "converged"])
    return Study(table, done.lost, pd.DataFrame(unknowns))


def _score(
    estimator: Estimator,
    name: Hashable,
    data: Data,
    given: dict[str, object],
    skip: int,
    last: int,
    replay_days: int,
) -> tuple[dict[str, float], list[dict[str, object]]]:
    """The scores of one estimator on one series, and the estimates of its own unknowns."""
    estimator, cases, options = _arguments(estimator, name, data, given)
    started = time.perf_counter()
    result = _fitted(estimator, cases, options)
    timing = {"seconds": time.perf_counter() - started}
    unknowns = _unknowns(result, data) if isinstance(data, Simulated) else []
    if isinstance(data, Simulated) and data.truth.R is None:
        if not unknowns:
            raise EpiconvexError(
                "The estimator has no R, and none of the unknowns that made the data."
            )
        rows = pd.DataFrame(unknowns).assign(converged=result.converged)
        return _accuracy(rows, rows["truth"]) | timing, unknowns
    whole = _R_table(result)
    if isinstance(data, Simulation | Simulated):
        truth = data.table["true_R"] if isinstance(data, Simulation) else data.truth.R
        assert truth is not None
        scored = followed = whole.reindex(truth.index[skip:])
        newest = scored.iloc[-last:]
    else:
        truth, last_origin = whole["estimate"], cases.index[-1] - pd.Timedelta(days=_SETTLING)
        origins = pd.date_range(end=last_origin, periods=replay_days)
        past = [_R_table(_fitted(estimator, cases.loc[:origin], options)) for origin in origins]
        scored = pd.concat([table.iloc[-last:] for table in past])
        newest = followed = pd.concat([table.iloc[-1:] for table in past])
    scores = _accuracy(scored, truth.reindex(scored.index))
    if not scores["days"]:
        raise EpiconvexError(f"No day has both an estimate and a truth, with skip={skip}.")
    # The lag is that of the whole curve; for real data, of the curve of each day's newest estimate.
    curve = followed["estimate"].groupby(level=0).last().reindex(truth.index).to_numpy()
    scores["lag"] = best_shift(truth.to_numpy(), curve, -_LONGEST_LAG, _LONGEST_LAG)[0]
    scores["rmse_last"] = _accuracy(newest, truth.reindex(newest.index))["rmse"]
    return scores | timing, unknowns


def _arguments(
    estimator: Estimator, name: Hashable, data: Data, given: dict[str, object]
) -> tuple[Estimator, pd.Series, dict[str, Any]]:
    """The estimator, the cases and the options. A simulation's apply where the caller gave none.

    The cases are None for a model that brings all its own data.
    """
    if isinstance(data, Simulation):
        cases, form = data.cases, data.form
        options = {"serial_interval": data.serial_interval, "festive_days": data.festive_days}
    elif isinstance(data, Simulated):
        if data.truth.options is None:
            raise EpiconvexError(
                "study takes data simulated from ec.fit or ec.estimate. Fit these in a loop."
            )
        cases, form, options = data.truth.cases, data.truth.form, data.truth.options
        estimator = data.given_to(estimator) if isinstance(estimator, Model) else estimator
    else:
        return estimator, as_series(data).rename(name), given
    if cases is None:
        return estimator, None, options | given
    by_name = {"form": form} if isinstance(estimator, str) else {}
    return estimator, as_series(cases).rename(name), options | by_name | given


def _fitted(estimator: Estimator, cases: pd.Series | None, options: dict[str, Any]) -> Estimated:
    if cases is None:
        with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):
            return estimate(estimator, **options)  # type: ignore[arg-type]
    if isinstance(estimator, Model | str):
        return fit_quietly(cases, estimator, fit_options(options))
    return estimator(cases, as_interval(fit_options(options).serial_interval))


def _R_table(result: Estimated) -> pd.DataFrame:
    if isinstance(result, Estimate):
        return result.table("R").assign(converged=result.converged)
    table = result.table if isinstance(result, Fit) else result
    table = table.to_frame("R") if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame) or "R" not in table:
        raise EpiconvexError("An estimator must return a Fit, or a table by date with a column R.")
    table = table.reindex(columns=list(_COLUMNS)).rename(columns=_COLUMNS)
    return table.assign(converged=getattr(result, "converged", True))


def _unknowns(result: Estimated, data: Simulated) -> list[dict[str, object]]:
    """A row for each entry of the unknowns that the estimator shares with the truth."""
    fitted, rows = result.estimate if isinstance(result, Fit) else result, []
    estimated = unknowns_of(fitted) if isinstance(fitted, Estimate) else {}
    for name, truth in data.truth.unknowns.items():
        table = fitted.table(name) if name in estimated else pd.DataFrame()
        for label, row in table[table.index.isin(truth.index)].iterrows():
            entry = name if len(truth) == 1 and label == 0 else f"{name}[{label}]"
            rows.append({"unknown": entry, "truth": truth[label], **row.drop("sd")})
    return rows


def _accuracy(rows: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """The interval score is that of Gneiting and Raftery (2007), "Strictly proper scoring rules,
    prediction, and estimation", Journal of the American Statistical Association 102:359.
    """
    true, lower, upper = truth.to_numpy(), rows["lower95"], rows["upper95"]
    errors = rows["estimate"] - true
    miss = np.maximum(np.maximum(lower - true, true - upper), 0).where(errors.notna().to_numpy())
    return {
        "rmse": float(np.sqrt((errors**2).mean())),
        "coverage": (miss.dropna() <= 1e-12).mean(),  # A miss of that size is rounding.
        "interval_score": (upper - lower + 2 / 0.05 * miss).mean(),
        "days": int(errors.count()),
        "converged": bool(rows["converged"].dropna().all()),
    }
