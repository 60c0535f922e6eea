"""One epidemic behind several streams, as a program for the engine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import complete_curve
from epiconvex._engine.program import Program
from epiconvex._errors import EpiconvexError
from epiconvex._model.binding import bind, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.declaration import Declaration
from epiconvex._model.delay import Delay, lag_reaching
from epiconvex._model.laws.scales import Huber, Scale
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.renewal import Renewal
from epiconvex._model.serial_interval import SerialInterval, share_beyond
from epiconvex._problems.streams.reporting import Reporting
from epiconvex._problems.streams.stream import Observations, Stream
from epiconvex._types import DAY, Array


def reference_of(streams: Mapping[Any, Stream]) -> int:
    """The stream in whose units infections are counted: a constant one, of counts if possible."""
    constant = [
        (each.kind, k) for k, each in enumerate(streams.values()) if each.ratio == "constant"
    ]
    if not constant:
        raise EpiconvexError(
            "Every stream has a drifting ratio, so a rise in all of them could be more infections "
            "or more testing, and R is undetermined. Give at least one ratio='constant'."
        )
    return min(constant)[1]


def calendar_of(streams: Mapping[Any, Stream], seen: list[Observations], horizon: int) -> Array:
    """From the infections behind the first observations to the end of the forecast."""
    pairs = zip(streams.values(), seen, strict=True)
    first = min(each.dates[0] - lag_reaching(stream.delay, 0.95) * DAY for stream, each in pairs)
    return np.arange(first, max(each.dates[-1] for each in seen) + (horizon + 1) * DAY)


def bind_streams(
    fitted: Model,
    streams: Mapping[Any, Stream],
    seen: list[Observations],
    delays: list[Delay],
    interval: SerialInterval,
    calendar: Array,
    imported: Array,
    ahead: int = 0,
    model: Declaration | None = None,
) -> Program:
    """A forecast adds days `ahead` of the calendar, and a scenario brings another `model`."""
    declared = model or declaration_of(fitted, "streams")
    calendar = np.arange(calendar[0], calendar[-1] + (1 + ahead) * DAY)
    imported = np.pad(imported, (0, ahead))
    days, reference = np.arange(calendar.size), reference_of(streams)
    log_guess, ratios = _first_guess(seen, delays, calendar)
    guess, ratios = np.exp(log_guess + ratios[reference]), ratios - ratios[reference]
    renewal = Renewal(interval, replace(complete_curve(calendar, guess), imported=imported))
    R = np.clip(guess / np.maximum(renewal.earlier_infectors(), 1e-300), 0.3, 10)
    reporting = Reporting(dict(zip(streams, seen, strict=True)), calendar, ratios)

    def log_renewal(x: Context) -> cp.Expression:
        before = renewal.past / guess[0] * x.infections[0]
        return cp.log(renewal.apply(declared.form, x.R, x.infections, before) + 1e-3 * guess.min())

    def log_fitted(x: Context) -> cp.Expression:
        curves = [each.matrix(days.size) @ x.infections for each in delays]
        return x.log_ratio + cp.log(cp.vstack(curves).T)

    data = {
        "reference": reference,
        "drifts": np.array([each.ratio == "drifting" for each in streams.values()]),
        "guessed_infectors": share_beyond(interval, days),
    }
    variables = {"R": unknown(R, days), "log_infections": unknown(np.log(guess), days)}
    signals = {
        "infections": lambda x: cp.exp(x.log_infections),
        "log_renewal": log_renewal,
        "log_fitted": log_fitted,
    }
    fidelity = declared.terms.get("fidelity")
    if fidelity and fidelity.law and fidelity.law.only and reporting.data["is_level"].any():
        # The law of `with_noise` is one of counts, so the levels get a term of their own.
        levels = replace(
            fidelity.law, law=Huber(3), scale=Scale(0.3, by_column=True), only="levels"
        )
        term = replace(fidelity, law=levels)
        declared = replace(declared, terms={**declared.terms, "levels": term})
    frame = Frame(
        calendar,
        interval,
        data=reporting.data | data,
        labels={"streams": list(streams)},
        own_reports=lambda: reporting.reports,
        preset="streams",
    )
    return bind(declared, frame, variables | reporting.variables, signals | reporting.signals, "R")


def _first_guess(
    seen: list[Observations], delays: list[Delay], calendar: Array
) -> tuple[Array, Array]:
    """Log infections, from the mean growth of the streams moved back; and each one's log ratio."""
    trends = np.full((len(seen), calendar.size), np.nan)
    for row, each, delay in zip(trends, seen, delays, strict=True):
        places = (each.dates - calendar[0]).astype(int) - round(delay.mean)
        row[places[places >= 0]] = each.log_trend()[places >= 0]
    slopes = np.diff(trends)
    growth = np.nansum(slopes, axis=0) / np.maximum(np.isfinite(slopes).sum(axis=0), 1)
    guess = np.append(0, np.cumsum(growth))
    return guess, np.nanmean(trends - guess, axis=1)
