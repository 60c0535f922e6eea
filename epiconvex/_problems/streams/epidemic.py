"""One epidemic behind several streams, as a program for the engine."""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import complete_curve
from epiconvex._engine.program import Program
from epiconvex._errors import EpiconvexError
from epiconvex._model.binding import bind, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.declaration import Declaration
from epiconvex._model.delay import Delay
from epiconvex._model.laws.scales import Huber, Scale
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.renewal import Renewal
from epiconvex._model.serial_interval import SerialInterval, share_beyond
from epiconvex._problems.streams.reporting import Reporting
from epiconvex._problems.streams.stream import Observations
from epiconvex._types import DAY, Array

_FIRST_R = 0.3, 10  # The first guess of R is kept in this range, since it divides noisy curves.
_FLOOR = 1e-3  # This share of the lowest guess keeps the renewal's logarithm finite at an R of 0.
_LEVEL_SD = 0.3  # This is the prior median of the sd of a log concentration, by judgement.


def reference_of(streams: list[Observations]) -> int:
    """The stream in whose units infections are counted: a constant one, of counts if possible."""
    constant = [k for k, observed in enumerate(streams) if observed.stream.ratio == "constant"]
    if not constant:
        raise EpiconvexError(
            "Every stream has a drifting ratio, so a rise in all of them could be more infections "
            "or more testing, and R is undetermined. Give at least one ratio='constant'."
        )
    return next((k for k in constant if streams[k].curve is not None), constant[0])


def bind_streams(
    fitted: Model,
    streams: list[Observations],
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
    days, reference = np.arange(calendar.size), reference_of(streams)
    log_guess, log_ratios = _first_guess(streams, delays, calendar)
    guess = np.exp(log_guess + log_ratios[reference])
    curve = replace(complete_curve(calendar, guess), imported=np.pad(imported, (0, ahead)))
    renewal = Renewal(interval, curve)
    R = np.clip(guess / np.maximum(renewal.earlier_infectors(), 1e-300), *_FIRST_R)
    reporting = Reporting(streams, calendar, log_ratios - log_ratios[reference])

    def log_renewal(x: Context) -> cp.Expression:
        before = renewal.past / guess[0] * x.infections[0]
        renewed = renewal.apply(declared.form, x.R, x.infections, before)
        return cp.log(renewed + _FLOOR * guess.min())

    def log_fitted(x: Context) -> cp.Expression:
        delayed = [delay.matrix(days.size) @ x.infections for delay in delays]
        return x.log_ratio + cp.log(cp.vstack(delayed).T)

    if any(stream.curve is None for stream in streams):
        declared = _with_law_of_levels(declared)
    # `guessed_infectors` is the released name, for streams, of what all fits now offer as
    # `unseen_infectors`.
    data = {"reference": reference, "guessed_infectors": share_beyond(interval, days)}
    frame = Frame(
        calendar,
        interval,
        data={**reporting.data, **data},
        labels={"streams": [stream.name for stream in streams]},
        own_reports=lambda: reporting.reports,
        preset="streams",
    )
    variables = {"R": unknown(R, days), "log_infections": unknown(np.log(guess), days)}
    signals = {
        "infections": lambda x: cp.exp(x.log_infections),
        "log_renewal": log_renewal,
        "log_fitted": log_fitted,
    }
    return bind(declared, frame, variables | reporting.variables, signals | reporting.signals, "R")


def _with_law_of_levels(model: Declaration) -> Declaration:
    """The law that `with_noise` declares is one of counts, so levels get a term of their own."""
    fidelity = model.terms.get("fidelity")
    if not (fidelity and fidelity.law and fidelity.law.only):
        return model
    law = replace(fidelity.law, law=Huber(3), scale=Scale(_LEVEL_SD, by_column=True), only="levels")
    return replace(model, terms={**model.terms, "levels": replace(fidelity, law=law)})


def _first_guess(
    streams: list[Observations], delays: list[Delay], calendar: Array
) -> tuple[Array, Array]:
    """Log infections, from the mean growth of the streams moved back; and each one's log ratio."""
    trends = np.full((len(streams), calendar.size), np.nan)
    for row, stream, delay in zip(trends, streams, delays, strict=True):
        places = (stream.dates - calendar[0]).astype(int) - round(delay.mean)
        row[places[places >= 0]] = stream.log_trend()[places >= 0]
    slopes = np.diff(trends)
    growth = np.nansum(slopes, axis=0) / np.maximum(np.isfinite(slopes).sum(axis=0), 1)
    guess = np.append(0, np.cumsum(growth))
    return guess, np.nanmean(trends - guess, axis=1)
