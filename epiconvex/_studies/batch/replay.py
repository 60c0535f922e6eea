"""The estimate as it stood on past days, and the revision band measured on it."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._model.context import SIGNALS
from epiconvex._model.model import Model, declaration_of
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.band import REFITS, band, variation
from epiconvex._problems.cases.identified import estimated_R
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import as_model, prepare
from epiconvex._problems.cases.task import Signals, Solution, solve
from epiconvex._problems.regions.separately import Regions, as_regions, shared_options
from epiconvex._studies.unused import posterior_options, warn_unused
from epiconvex._types import Array

_CHAIN = 20  # A job has a fixed number of origins, so that results do not depend on the workers.
_SETTLED_AFTER = {"case": 8, "instantaneous": 3}  # Paper 1 takes R for final after so many days.
_FEWEST_PAIRS = 50  # With fewer, no more than two revisions would lie outside the 95% band.


def replay(
    cases: Regions,
    model: Model | str = "epiinvert",
    *,
    days: int = 28,
    depth: int = 14,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: object,
) -> pd.DataFrame:
    """Fit again as of each of the last days, from the reports up to that day alone.

    Args:
        cases: A series, or regions as in `fit_many`.
        model: As in `fit`.
        days: How many last days to replay.
        depth: The largest `k` kept.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.

    Returns:
        A row per `region`, `as_of` and `date`, with `k` (the days between the two), `R` (paper 1's
        `R_t^{t+k}`), `sigma` of [11], the revision band's limits and `converged`.
        `attrs["failures"]` says why any day has no rows.
    """
    days, depth = check_whole("days", days, 1), check_whole("depth", depth, 0)
    resolved, shared = shared_options(model, options)
    warn_unused(
        "a replay gives the revision band alone", posterior_options(options, "revision"), **options
    )
    chains = {}
    for region, series in as_regions(cases).items():
        series = as_series(series)
        origins = pd.date_range(end=series.index[-1], periods=days + REFITS)
        for first in range(0, days, _CHAIN):
            chain = origins[first : first + _CHAIN + REFITS]
            chains[region, f"{chain[REFITS]:%Y-%m-%d}"] = (series, chain, resolved, shared, depth)
    done = run(_chain, chains, jobs, client, progress)
    tables, failures = [], done.lost
    for (region, _), (parts, failed) in done.results.items():
        tables += [part.assign(region=region) for part in parts]
        failures |= {(region, day): reason for day, reason in failed.items()}
    if not tables:
        raise EpiconvexError(f"No day could be replayed. {next(iter(failures.values()), '')}")
    if failures:
        message = f"{len(failures)} days could not be replayed; see attrs['failures']."
        warnings.warn(message, EpiconvexWarning, stacklevel=2)
    table = pd.concat(tables, ignore_index=True)
    table = table[["region", *table.columns.drop("region")]]
    table.attrs["failures"] = failures
    return table


def _chain(
    series: pd.Series, origins: pd.DatetimeIndex, model: Model, options: FitOptions, depth: int
) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """Each fit starts from the one before. The first three only serve as the band's refits."""
    tables, failures = [], {}
    earlier: list[Solution] = []
    for index, origin in enumerate(origins):
        try:
            task = prepare(series.loc[:origin], model, options).task
            dates = task.curve.dates
            before = [aligned for previous in earlier if (aligned := _aligned(previous, dates))]
            # What a model learns depends on its start, so such a model starts afresh.
            afresh = not before or declaration_of(model).learns
            solution = solve(task, None if afresh else before[-1])
        except EpiconvexError as error:
            if index >= REFITS:
                failures[f"{origin:%Y-%m-%d}"] = str(error)
            continue
        earlier = [*earlier, solution][-REFITS:]
        if index >= REFITS:
            R, age = estimated_R(solution), np.arange(dates.size)[::-1]
            sigma = variation(R, [signals["R"] for signals in before]) if before else R * np.nan
            table = pd.DataFrame({"as_of": origin, "date": date_index(dates)})
            table = table.assign(k=(origin - table["date"]).dt.days, R=R, sigma=sigma)
            table = table.assign(**band(model, R, sigma, age), converged=solution.converged)
            tables.append(table[table["k"] <= depth])
    return tables, failures


def _aligned(solution: Solution, dates: Array) -> Signals | None:
    """Its signals on the days that it shares with `dates`, if it has their first week."""
    fitted, model = solution.task.curve.dates, declaration_of(solution.task.model)
    first = int((dates[0] - fitted[0]).astype(int))
    if not 0 <= first <= fitted.size - 7:
        return None
    # An axis of None is that of the days.
    unknowns = {name: unknown.axes for name, unknown in model.unknowns.items()}
    shared, whole = slice(first, first + dates.size), slice(None)
    return {
        name: solution.values[name][tuple(shared if axis is None else whole for axis in axes)]
        for name, axes in (dict.fromkeys(SIGNALS, (None,)) | unknowns).items()
    }


def calibrate_band(replayed: pd.DataFrame, model: Model | str = "epiinvert") -> Model:
    """The model with B and C of its revision band fitted to a replay of it.

    As in paper 1, an estimate is settled after 8 days (3 in the instantaneous form). Of all the
    bands that hold the settled value as often as their level says, this is the narrowest.
    """
    resolved = as_model(model)
    settled_after = _SETTLED_AFTER[resolved.form]
    usable = replayed[replayed["converged"]].dropna(subset=["R", "sigma"])
    settled = usable.loc[usable["k"] == settled_after, ["region", "date", "R"]]
    pairs = usable[usable["k"] < settled_after].merge(settled, on=["region", "date"])
    if len(pairs) < _FEWEST_PAIRS:
        raise EpiconvexError(
            f"The replay has only {len(pairs)} estimates that later settle, and {_FEWEST_PAIRS} "
            f"are needed. Replay more days, with a depth of at least {settled_after}."
        )
    excess = (abs(pairs["R_x"] - pairs["R_y"]) - pairs["sigma"]).to_numpy()
    k, ages = pairs["k"].to_numpy(), np.arange(settled_after)
    for level in (90, 95):
        candidates = []
        # The band is sigma + B - C k. The steepest one tried closes within about two days.
        for C in np.linspace(0, max(np.quantile(excess, 0.99), 0) / 2, 101):
            needed = np.where(excess > 0, excess + C * k, 0)
            B = float(np.quantile(needed, level / 100, method="higher"))
            candidates.append((np.maximum(B - C * ages, 0).sum(), B, float(C)))
        resolved = resolved.with_band(level, *min(candidates)[1:])
    return resolved
