"""One group of regions as a program for the engine, and what its minimum says of each.

The unknowns are the curves of incidence: a shared one by day, and a spline for each region's log
ratio to it. R follows from them, and the reports' noise does not pass for transmission.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
from epiconvex._types import DAY, Array

_KNOT_DAYS, _FIELD_DAYS = 5, 15
_TAIL = 2e-3  # of the serial interval, which is added to its last lag


@dataclass(frozen=True)
class Job:
    model: Model
    interval: SerialInterval
    dates: Array
    names: list[Any]
    curves: list[Curve]
    spreads: Array
    """Each curve's departure, relative to a single region's. A sum of many departs less."""
    borders: sparse.csr_array
    own: Array
    """The places of the regions that get results."""
    all_regions: list[Any]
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
    values, sampled, form = values_of(estimate), drawn(estimate, ["R", "regional_R"]), _in_form(job)
    forget(estimate)
    shared, shared_draws = form @ values["R"].clip(0), sampled["R"].clip(0) @ form.T
    columns, draws = [], []
    for k in job.own:
        R = form @ values["regional_R"][:, k].clip(0)
        own, unit = sampled["regional_R"][:, :, k].clip(0) @ form.T, job.curves[k].one_case[0]
        columns.append(
            {
                "restored": values["restored"][:, k] * unit,
                "seasonality": np.exp(-values["log_weekday"][:, k]),
                "R": R,
                **R_columns(R, own),
                "shared_R": shared,
                "prob_above_shared": (own > shared_draws).mean(axis=0) + 0 * own[0],
                **({"infections": values["infections"][:, k] * unit} if job.delay else {}),
            }
        )
        draws.append(own.astype(np.float32))
    return GroupFit(columns, draws, {"R": shared, **R_columns(shared, shared_draws)}, estimate)


def _in_form(job: Job) -> sparse.csr_array:
    """The case R is the mean of the instantaneous R over the days on which a case infects."""
    days = np.arange(job.dates.size)
    if job.model.form == "instantaneous":
        return sparse.eye_array(days.size, format="csr")
    lags, weights = job.interval.lags, daily_weights(job.interval, job.dates)
    later = (days[:, None] + lags).clip(0, days[-1])
    entries = weights[later, np.arange(lags.size)].ravel()
    return sparse.csr_array((entries, (days.repeat(lags.size), later.ravel())), (days.size,) * 2)


def _renewal_matrix(job: Job) -> tuple[sparse.csr_array, int]:
    """From the days and those around them that infect, to each day's infectors; and the lead."""
    lags, weights = job.interval.lags, daily_weights(job.interval, job.dates)
    longest = lags[np.argmax(np.cumsum(weights.mean(axis=0)) > 1 - _TAIL)]
    lead, days = max(int(longest), 2), np.arange(job.dates.size)
    sources = days[:, None] - np.minimum(lags, lead)
    lead = max(lead, lag_reaching(job.delay, 0.95)) if job.delay else lead
    sources += lead
    shape = days.size, lead + days.size + max(-int(lags[0]), 0)
    return sparse.csr_array(
        (weights.ravel(), (days.repeat(lags.size), sources.ravel())), shape
    ), lead


def _observations(job: Job) -> tuple[sparse.csr_array, Observed, Array]:
    """The sums that were reported, over days by regions; their values; and the weekday of each."""
    width, parts, weekday, dated = len(job.curves), [], [], []
    for k, curve in enumerate(job.curves):
        start, sums = int((curve.dates[0] - job.dates[0]).astype(int)), curve.reports
        entries = sums.data, (sums.indices + start) * width + k, sums.indptr
        parts.append(sparse.csr_array(entries, (sums.shape[0], job.dates.size * width)))
        shape = sums.shape[0], job.dates.size
        dated.append(sparse.csr_array((sums.data, sums.indices + start, sums.indptr), shape))
        single = np.diff(sums.indptr) == 1
        weekday.append(np.where(single, (sums.indices[sums.indptr[:-1]] + start) % 7, -1))
    values = [curve.reports @ (curve.counts / curve.one_case) for curve in job.curves]
    reports = reported(dated, values, job.names)
    return sparse.vstack(parts, format="csr"), reports, np.concatenate(weekday)


def _by_day(job: Job, field: str) -> Array:
    """A field of the curves in cases, by day and region. It is NaN beyond a region's days."""
    table = np.full((job.dates.size, len(job.curves)), np.nan)
    for column, curve in zip(table.T, job.curves, strict=True):
        column[np.isin(job.dates, curve.dates)] = getattr(curve, field) / curve.one_case
    return table


def _first_guess(counts: Array, lead: int, span: int) -> tuple[Array, Array]:
    """The shared log curve, and each region's log ratio to it, on all days of the span."""
    seen = np.pad(~np.isnan(counts), ((lead, span - lead - len(counts)), (0, 0)))
    padded = np.zeros(seen.shape)
    padded[seen] = counts[~np.isnan(counts)]

    def smooth(values: Array, days: float) -> Array:
        return np.asarray(ndimage.gaussian_filter1d(values, days, axis=0, mode="constant"))

    means = (padded.sum(axis=0) + 1) / seen.sum(axis=0)
    shared = (smooth(padded.sum(axis=1), 4) + 0.01) / (smooth(seen @ means, 4) + 1e-9)
    inside = np.arange(span).clip(lead, lead + len(counts) - 1)
    shared = np.clip(shared[inside], 1e-6, len(counts))
    local = (smooth(padded, 8) + 0.3) / (smooth(seen * shared[:, None], 8) + 0.3 / means)
    return np.log(shared), np.log(local)


def _program(job: Job, ahead: int = 0, model: Declaration | None = None) -> Program:
    """A forecast adds days `ahead` without reports, and a scenario brings another `model`."""
    job = replace(job, dates=np.arange(job.dates[0], job.dates[-1] + (1 + ahead) * DAY))
    (renew, lead), (sums, reports, weekday) = _renewal_matrix(job), _observations(job)
    days, span, width = np.arange(job.dates.size), renew.shape[1], len(job.curves)
    counts, mean_delay = _by_day(job, "counts"), round(job.delay.mean) if job.delay else 0
    log_shared, local = _first_guess(counts, lead - mean_delay, span)
    imported = np.pad(
        np.nan_to_num(_by_day(job, "imported")), ((lead, span - lead - days.size), (0, 0))
    )
    # Each knot is the middle of a quadratic B-spline, and one lies on the last day.
    last = lead + days[-1]
    steps = np.arange(-(last // _KNOT_DAYS) - 2, (span - last) // _KNOT_DAYS + 3)
    places = last + _KNOT_DAYS * steps
    edges = places[0] + _KNOT_DAYS * (np.arange(places.size + 3) - 1.5)
    spline = sparse.csr_array(interpolate.BSpline.design_matrix(np.arange(span), edges, 2))
    outer = (places < lead) | (places > last)
    knot_days, inside = places[~outer] - lead, slice(lead, last + 1)
    field_places, field_hats = knots(days.size, _FIELD_DAYS)
    one, other = sparse.triu(job.borders).nonzero()
    borders = np.eye(width)[one] - np.eye(width)[other]
    spreading = np.eye(width)[abs(borders).any(axis=0)]
    # The field sums to 0 over the map. Else its mean would part the shared curve from all regions.
    spreading -= 1 / len(job.all_regions)

    def across(daily: Any) -> cp.Expression:
        return daily.reshape((daily.size, 1), order="C") @ np.ones((1, width))

    def log_weekday(x: Context) -> cp.Expression:
        own = x.frozen(lambda v: v.learnt.get("own_weekdays", np.zeros((7, width)))[days % 7])
        return across(x.weekdays[:, 0]) + own

    def expected(x: Context) -> cp.Expression:
        daily = cp.log(x.restored) if job.delay else x.log_incidence[inside]
        daily += x.log_weekday + across(x.shock)
        return sums @ cp.exp(daily).flatten(order="C")

    def departure(x: Context) -> cp.Expression:
        due = cp.log(renew[knot_days] @ (x.incidence + imported)) + across(cp.log(x.R[knot_days]))
        return x.log_incidence[lead + knot_days] - due

    def field(x: Context) -> Any:
        if not borders.size:
            return np.zeros((knot_days.size, width))
        return field_hats[knot_days] @ x.field_knots @ spreading

    signals = {
        "log_incidence": lambda x: across(x.log_shared) + spline @ x.local,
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
        signals |= {
            "infections": signals["restored"],
            "restored": lambda x: reporting @ x.incidence,
        }
    variables = {
        "log_shared": unknown(log_shared, np.arange(span) - lead),
        "local": unknown(local[places.clip(0, span - 1)], places - lead),
        "weekdays": unknown(np.zeros((days.size, 1)), days),
        "shock": unknown(np.zeros(days.size), days),
    }
    if borders.size:
        variables["field_knots"] = unknown(
            np.zeros((field_places.size, len(spreading))), field_places
        )
    guessed = np.exp(log_shared[:, None] + local)
    guessed[inside] = filled = np.where(np.isnan(counts), guessed[inside], counts)
    data = {
        "counts": filled,
        "infectors": renew @ (guessed + imported),
        "borders": borders,
        "weekday": weekday,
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
    """The change in log incidence on all days of the span, after these changes in log R near 0."""
    days, after = len(changes), renew.shape[1] - lead - len(changes)
    held = np.minimum(np.arange(days + after), days - 1)
    infectors = renew[:, lead:] @ sparse.eye_array(days, format="csr")[held]
    system = sparse.csc_array(sparse.eye_array(days) - infectors)
    inside = splu(system).solve(changes.reshape(days, -1)).reshape(changes.shape)
    return np.concatenate([np.zeros((lead, *changes.shape[1:])), inside[held]])
