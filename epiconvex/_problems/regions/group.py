"""One group of regions as a program for the engine, and what its minimum says of each.

The unknowns are the curves of incidence: a shared one by day, and a spline for each region's log
ratio to it. R follows from them, and the reports' noise does not pass for transmission.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import interpolate, ndimage, sparse
from scipy.sparse.linalg import splu

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Settings
from epiconvex._inference.estimate import Estimate, drawn, forget, values_of
from epiconvex._inference.fitted import estimate_of
from epiconvex._inference.learning import solve
from epiconvex._inference.limits import R_columns
from epiconvex._inference.sampling import Sampling
from epiconvex._model.binding import bind, knots, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.declaration import Declaration
from epiconvex._model.delay import Delay, lag_reaching
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.observed import Observed, reported
from epiconvex._model.regression import log_effect, regressors
from epiconvex._model.serial_interval import SerialInterval, daily_weights
from epiconvex._problems.growth import to_case_R
from epiconvex._problems.streams.reporting import on_calendar
from epiconvex._types import DAY, Array

# These are the days between the knots of a region's spline, and of the field that neighbours share.
# Closer knots would follow sharper changes, and the time grows steeply with their number.
_KNOT_DAYS, _FIELD_DAYS = 5, 15
_TAIL = 2e-3  # This share of the serial interval joins its last lag, which narrows the band.


@dataclass(frozen=True)
class Job:
    """All that the fit of one group depends on. It has a curve for each of `names`."""

    model: Model
    interval: SerialInterval
    dates: Array
    names: list[Hashable]
    curves: list[Curve]
    spreads: Array
    """Each curve's departure, relative to a single region's. A sum of many departs less."""
    borders: sparse.csr_array
    own: list[int]
    """The places of the regions that get results."""
    all_regions: list[Hashable]
    delay: Delay | None
    sampling: Sampling
    settings: Settings


@dataclass(frozen=True)
class GroupFit:
    columns: list[dict[str, Array]]
    """For each region, on all of the job's dates."""
    draws: list[Array]
    shared: dict[str, Array]
    estimate: Estimate


def fit_group(job: Job) -> GroupFit:
    build = partial(_program, job)
    estimate = estimate_of(solve(build(), job.settings), build, job.sampling, ["R"], ["regional_R"])
    values, sampled = values_of(estimate), drawn(estimate, ["R", "regional_R"])
    forget(estimate)
    to_form = sparse.eye_array(job.dates.size, format="csr")
    if job.model.form == "case":
        to_form = to_case_R(job.interval, job.dates)
    shared, shared_draws = to_form @ values["R"].clip(0), sampled["R"].clip(0) @ to_form.T
    columns, draws = [], []
    for k in job.own:
        R, unit = to_form @ values["regional_R"][:, k].clip(0), job.curves[k].one_case[0]
        R_draws = sampled["regional_R"][:, :, k].clip(0) @ to_form.T
        columns.append(
            {
                "restored": values["restored"][:, k] * unit,
                "seasonality": np.exp(-values["log_weekday"][:, k]),
                "R": R,
                **R_columns(R, R_draws),
                "shared_R": shared,
                # Unlike a comparison, the step function keeps the NaN of a fit without a posterior.
                "prob_above_shared": np.heaviside(R_draws - shared_draws, 0).mean(axis=0),
                **({"infections": values["infections"][:, k] * unit} if job.delay else {}),
            }
        )
        draws.append(R_draws.astype(np.float32))  # A large map keeps these for every region.
    return GroupFit(columns, draws, {"R": shared, **R_columns(shared, shared_draws)}, estimate)


def _renewal_matrix(job: Job) -> tuple[sparse.csr_array, int]:
    """The map from the incidence on the span to each day's infectors, and the span's lead.

    The span has the job's days, a lead before them, and the days after that negative lags reach.
    """
    lags, weights = job.interval.lags, daily_weights(job.interval, job.dates)
    longest = max(int(lags[np.argmax(np.cumsum(weights.mean(axis=0)) > 1 - _TAIL)]), 2)
    lead = max(longest, lag_reaching(job.delay, 0.95)) if job.delay else longest
    days = np.arange(job.dates.size)
    sources = lead + days[:, None] - np.minimum(lags, longest)
    entries = weights.ravel(), (days.repeat(lags.size), sources.ravel())
    return sparse.csr_array(entries, (days.size, lead + days.size + max(-int(lags[0]), 0))), lead


def _observations(job: Job) -> tuple[sparse.csr_array, Observed]:
    """The matrix that sums a flat array of days by regions into the reports, and those reports."""
    sums = [on_calendar(curve.reports, curve.dates, job.dates) for curve in job.curves]
    values = [curve.reports @ (curve.counts / curve.one_case) for curve in job.curves]
    regions = sparse.eye_array(len(sums), format="csr")
    blocks = [sparse.kron(matrix, regions[[k]], format="csr") for k, matrix in enumerate(sums)]
    return sparse.vstack(blocks, format="csr"), reported(sums, values, job.names)


def _counts(job: Job) -> Array:
    """In cases, by day and region. They are NaN beyond a region's days."""
    table = np.full((job.dates.size, len(job.curves)), np.nan)
    for column, curve in zip(table.T, job.curves, strict=True):
        column[np.isin(job.dates, curve.dates)] = curve.counts / curve.one_case
    return table


def _imports(job: Job, lead: int, span: int) -> Array:
    """By day of the span and region. Before a region's first day they are as in its first week."""
    imported = np.zeros((span, len(job.curves)))
    for column, curve in zip(imported.T, job.curves, strict=True):
        first, cases = (
            lead + (curve.dates[0] - job.dates[0]) // DAY,
            curve.imported / curve.one_case,
        )
        column[:first] = cases[:7].mean()
        column[first : first + cases.size] = cases
    return imported


def _first_guess(counts: Array, lead: int, span: int) -> tuple[Array, Array]:
    """The shared log curve, and each region's log ratio to it, on all days of the span.

    Both are ratios of counts to expected counts, smoothed by a Gaussian kernel. The small amounts
    that are added keep their logarithms finite.
    """
    padding = (lead, span - lead - len(counts)), (0, 0)
    seen, padded = np.pad(~np.isnan(counts), padding), np.pad(np.nan_to_num(counts), padding)

    def smooth(values: Array, sd_in_days: float) -> Array:
        return ndimage.gaussian_filter1d(values, sd_in_days, axis=0, mode="constant")

    means = (padded.sum(axis=0) + 1) / seen.sum(axis=0)
    shared = (smooth(padded.sum(axis=1), 4) + 0.01) / (smooth(seen @ means, 4) + 1e-9)
    inside = np.arange(span).clip(lead, lead + len(counts) - 1)
    shared = np.clip(shared[inside], 1e-6, len(counts))
    local = (smooth(padded, 8) + 0.3) / (smooth(seen * shared[:, None], 8) + 0.3 / means)
    return np.log(shared), np.log(local)


def _spline(span: int, last: int) -> tuple[Array, sparse.csr_array]:
    """The middles of quadratic B-splines, one of them on the day `last`; and their daily values."""
    steps = np.arange(-(last // _KNOT_DAYS) - 2, (span - last) // _KNOT_DAYS + 3)
    middles = last + _KNOT_DAYS * steps
    edges = middles[0] + _KNOT_DAYS * (np.arange(middles.size + 3) - 1.5)
    return middles, sparse.csr_array(interpolate.BSpline.design_matrix(np.arange(span), edges, 2))


def _program(job: Job, ahead: int = 0, model: Declaration | None = None) -> Program:
    """A forecast adds days `ahead` without reports, and a scenario brings another `model`."""
    job = replace(job, dates=np.arange(job.dates[0], job.dates[-1] + (1 + ahead) * DAY))
    renew, lead = _renewal_matrix(job)
    sums, reports = _observations(job)
    days, span, width = np.arange(job.dates.size), renew.shape[1], len(job.curves)
    inside, last = slice(lead, lead + days.size), lead + days[-1]
    counts, mean_delay = _counts(job), round(job.delay.mean) if job.delay else 0
    log_shared, local = _first_guess(counts, lead - mean_delay, span)
    imported = _imports(job, lead, span)
    places, spline = _spline(span, last)
    outer = (places < lead) | (places > last)
    knot_days = places[~outer] - lead
    field_places, field_interpolation = knots(days.size, _FIELD_DAYS)
    one_side, other_side = sparse.triu(job.borders).nonzero()
    borders = np.eye(width)[one_side] - np.eye(width)[other_side]
    # Only regions with a neighbour have a field. It sums to 0 over the map, or its mean would part
    # the shared curve from all regions.
    field_to_regions = np.eye(width)[borders.any(axis=0)] - 1 / len(job.all_regions)

    def for_all(daily: cp.Expression) -> cp.Expression:
        """The same values in each region's column."""
        return daily.reshape((daily.size, 1), order="C") @ np.ones((1, width))

    def log_weekday(x: Context) -> cp.Expression:
        own = x.frozen(lambda v: v.learnt.get("own_weekdays", np.zeros((7, width)))[days % 7])
        return for_all(x.weekdays[:, 0]) + own

    def expected(x: Context) -> cp.Expression:
        daily = cp.log(x.restored) if job.delay else x.log_incidence[inside]
        daily += x.log_weekday + for_all(x.shock)
        return sums @ cp.exp(daily).flatten(order="C")

    def departure(x: Context) -> cp.Expression:
        infectors = renew[knot_days] @ (x.incidence + imported)
        at_shared_R = cp.log(infectors) + for_all(cp.log(x.R[knot_days]))
        return x.log_incidence[lead + knot_days] - at_shared_R

    def field(x: Context) -> cp.Expression | Array:
        if not borders.size:
            return np.zeros((knot_days.size, width))
        return field_interpolation[knot_days] @ x.field_knots @ field_to_regions

    signals = {
        "log_incidence": lambda x: for_all(x.log_shared) + spline @ x.local,
        "incidence": lambda x: cp.exp(x.log_incidence),
        "restored": lambda x: x.incidence[inside],
        "R": lambda x: cp.exp(x.log_shared[inside]) / (renew @ cp.exp(x.log_shared)),
        "regional_R": lambda x: x.incidence[inside] / (renew @ (x.incidence + imported)),
        "log_weekday": log_weekday,
        "expected": expected,
        "departure": departure,
        "field": field,
    }
    if job.delay:
        reporting = job.delay.matrix(span)[inside]
        signals["infections"] = signals["restored"]
        signals["restored"] = lambda x: reporting @ x.incidence
    variables = {
        "log_shared": unknown(log_shared, np.arange(span) - lead),
        "local": unknown(local[places.clip(0, span - 1)], places - lead),
        "weekdays": unknown(np.zeros((days.size, 1)), days),
        "shock": unknown(np.zeros(days.size), days),
    }
    if borders.size:
        no_field = np.zeros((field_places.size, len(field_to_regions)))
        variables["field_knots"] = unknown(no_field, field_places)
    guessed = np.exp(log_shared[:, None] + local)
    guessed[inside] = filled = np.where(np.isnan(counts), guessed[inside], counts)
    first_days = sums.indices[sums.indptr[:-1]] // width
    data = {
        "counts": filled,
        "infectors": renew @ (guessed + imported),
        "borders": borders,
        # A total over several days has no weekday.
        "weekday": np.where(np.diff(sums.indptr) == 1, first_days % 7, -1),
        "spreads": job.spreads,
        "first_size": log_shared[0],
        "outer_days": (np.arange(span) < lead) | (np.arange(span) > last),
        "outer_knots": outer,
    }
    frame = Frame(
        job.dates,
        job.interval,
        data=data | reports.as_data(),
        labels={"regions": job.names},
        all_regions=job.all_regions,
        own_reports=lambda: reports,
        preset="regions",
    )
    model = model or declaration_of(job.model, "regions")
    if model.covariates:
        shared, regional = regressors(model, frame, "R")
        if (excess := regional - shared[:, None]).any():
            # A spline cannot follow a step in one region's R, so its consequence is added to it.
            response, smooth = _response(renew, lead, excess), signals["log_incidence"]
            signals["log_incidence"] = lambda x: smooth(x) + log_effect(x, response)
            signals["departure"] = lambda x: departure(x) - log_effect(x, excess[knot_days])
    return bind(model, frame, variables, signals, "R")


def _response(renew: sparse.csr_array, lead: int, changes: Array) -> Array:
    """The change in log incidence on the span that these changes in log R cause, near R = 1."""
    days, after = len(changes), renew.shape[1] - lead - len(changes)
    held = np.minimum(np.arange(days + after), days - 1)
    infectors = renew[:, lead:] @ sparse.eye_array(days, format="csr")[held]
    system = sparse.csc_array(sparse.eye_array(days) - infectors)
    inside = splu(system).solve(changes.reshape(days, -1)).reshape(changes.shape)
    return np.concatenate([np.zeros((lead, *changes.shape[1:])), inside[held]])
