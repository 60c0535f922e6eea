"""`fit_ratio`: the delay and the drifting ratio from one stream of counts to another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from epiconvex import presets
from epiconvex._data.read.dates import date_index
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError, check_whole, refuse_options
from epiconvex._inference.estimate import drawn, values_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.learning import solve
from epiconvex._inference.limits import limits
from epiconvex._inference.prediction import standard_errors
from epiconvex._inference.result import Result
from epiconvex._inference.sampling import Sampling
from epiconvex._model.binding import bind, knots, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.streams.doubts import stream_doubts
from epiconvex._problems.streams.reporting import Reporting
from epiconvex._problems.streams.stream import Observations, Stream, observations
from epiconvex._problems.streams.text import ratio_text
from epiconvex._types import DAY, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTORY = 21  # An event can be explained only if the first stream has this many days before it.
_FEWEST_DAYS = 28  # After those, the two streams must share this many days.
_DRAWN = ("log_ratio", "mean_delay")
_VAGUE = 10  # The mean delay is doubted if its limits are more days apart than this.


@dataclass(eq=False, repr=False)
class RatioFit(Result, kind="epiconvex ratio"):
    """What `fit_ratio` returns. It prints as a report.

    Attributes:
        table: By date: the `first` and `second` streams; `fitted`, the second as the first
            explains it; and `ratio`, for the first stream's events of that date, with 95% limits.
        mean_delay: In days.
        mean_delay_limits: Its 95% limits.
        probabilities: Of each lag from 0.
        converged: Whether no step lowers the energy any more.
        doubts: The reasons not to rely on the result, each with a remedy.
        warnings: The doubts, and then every notice.
        names: Those of the two streams.
    """

    table: pd.DataFrame
    mean_delay: float
    mean_delay_limits: tuple[float, float]
    probabilities: Array
    converged: bool
    doubts: list[str]
    warnings: list[str]
    names: tuple[Any, Any]

    @property
    def delay(self) -> Delay:
        """The whole law. Add it to the first stream's delay, to get the second's."""
        return Delay(self.probabilities)

    def plot(self) -> Figure:
        """Both streams, and the ratio."""
        from epiconvex._problems.streams.plots import plot_ratio

        return plot_ratio(self)

    def __repr__(self) -> str:
        return ratio_text(self)


def fit_ratio(
    first: Any,
    second: Any,
    *,
    max_delay: int = 60,
    model: Model | None = None,
    seed: int | None = 0,
    max_sweeps: int = 100,
    holidays: str | None = None,
    solver: str | None = None,
    **others: Any,
) -> RatioFit:
    """Estimate the delay from one stream of counts to a later one, and their drifting ratio.

    From cases to deaths, the ratio is the case fatality. The delay follows a gamma law.

    Args:
        first: Counts by date, cleaned as in `fit`.
        second: Likewise. It must not lead the first.
        max_delay: The longest lag, in days.
        model: One built on `presets.ratio()`, which is the default.
        seed: The seed of the posterior draws.
        max_sweeps: Give up after this many steps.
        holidays: As in `fit`, for both streams.
        solver: As in `fit`.
        **others: Refused, with the reason.
    """
    reasons = {"delay": "It estimates the delay.", "imported": "It has no renewal equation."}
    refuse_options("fit_ratio", others, reasons)
    lags = np.arange(check_whole("max_delay", max_delay, 2, 200) + 1)
    names = getattr(first, "name", None) or "first", getattr(second, "name", None) or "second"
    early, late = (
        observations(n, Stream(s, [1], holidays=holidays))
        for n, s in zip(names, (first, second), strict=True)
    )
    calendar, used = early.dates, _explained(late, early.dates)
    build = partial(_program, model or presets.ratio(), early, used, lags, names[1])
    run = solve(build(), Settings(solver, 1e-4, max_sweeps, "joint"))
    estimate = estimate_of(run, build, Sampling(None, seed, linearised=_DRAWN), _DRAWN)
    values, sampled = values_of(estimate), drawn(estimate, _DRAWN)
    factor, mean = late.unit / early.unit, float(values["mean_delay"].mean())
    low, high = np.quantile(sampled["mean_delay"].mean(axis=1), [0.025, 0.975]).clip(0).tolist()
    columns = {
        "first": early.shown,
        "second": late.shown_on(calendar),
        "fitted": late.unit * np.exp(values["log_fitted"][:, 0]),
        "ratio": factor * np.exp(values["log_ratio"][:, 0]),
        **limits(factor * np.exp(sampled["log_ratio"][:, :, 0]), (95,), "ratio_"),
    }
    doubts = unconverged(estimate) + stream_doubts(names[1], used, standard_errors(run, 0))
    if high - low > _VAGUE or not 1 < mean < 0.6 * lags[-1]:
        doubts.append(
            f"The delay of {mean:.1f} days is vague, or near an end of its range. It needs a rise "
            "and a fall in both streams. If it may be longer, raise max_delay."
        )
    if _leads(late, early, lags[-1] // 2):
        doubts.append(f"{names[1]!r} turns before {names[0]!r} does. Swap the two streams.")
    warn(estimate, doubts)
    notices = [
        f"{n}: {text}" for n, s in zip(names, (early, late), strict=True) for text in s.notices
    ]
    return RatioFit(
        pd.DataFrame(columns, date_index(calendar)), mean, (low, high),
        values["delay_law"].mean(axis=0), estimate.converged, doubts,
        doubts + estimate.warnings + notices, names, _estimate=estimate,
    )  # fmt: skip


def _leads(late: Observations, early: Observations, reach: int) -> bool:
    """Whether its weekly growth is most like the other's some days later."""
    first, second = (
        pd.Series(stream.log_trend(), stream.dates).diff(7) for stream in (early, late)
    )
    likeness = pd.Series({k: (first * second.shift(-k)).mean() for k in range(-reach, reach + 1)})
    return bool(likeness.idxmax() < -1 and likeness.max() > 0.5 * first.std() * second.std())


def _explained(late: Observations, calendar: Array) -> Observations:
    """Those of its observations for which the first stream has enough days before."""
    inside = (late.dates >= calendar[0] + _HISTORY * DAY) & (late.dates <= calendar[-1])
    rows = np.flatnonzero(late.sums @ ~inside == 0)
    if inside.sum() < _FEWEST_DAYS or not late.values[rows].any():
        raise EpiconvexError(
            f"After the first stream's first {_HISTORY} days, the two share {inside.sum()} days. "
            f"A delay needs {_FEWEST_DAYS} or more, with events in both. Check their dates."
        )
    return replace(
        late, sums=late.sums[rows], values=late.values[rows], censored=late.censored[rows]
    )


def _program(
    model: Model, early: Observations, late: Observations, lags: Array, name: Any
) -> Program:
    """The first stream is smoothed, or a holiday that dents both would pass for a delay of 0."""
    days, counts = np.arange(early.dates.size), early.smoothed() + 1e-3
    sources = np.maximum(days[:, None] - lags, 0)
    events = np.where(days[:, None] >= lags, counts[sources], counts[:7].mean())
    sums, middles = late.sums_on(early.dates), lags + 0.5
    mean, ratio = _first_guess(events, sums, late.values, lags)
    reporting = Reporting({name: late}, early.dates, np.array([ratio]))
    places, joined = knots(days.size, 28)
    totals = sparse.kron(sparse.eye_array(days.size), np.ones((1, lags.size)), format="csr")

    def delay_law(x: Context) -> cp.Expression:
        """A gamma density at the middle of each day, relative to its peak."""
        log_mean, log_shape = (joined @ x.delay_knots[:, k] for k in (0, 1))
        relative = np.tile(np.log(middles), days.size) - totals.T @ log_mean
        exponent = cp.multiply(totals.T @ cp.exp(log_shape), relative - cp.exp(relative) + 1)
        density = cp.exp(exponent - relative)
        return (density / (totals.T @ (totals @ density))).reshape(events.shape, order="C")

    def log_fitted(x: Context) -> cp.Expression:
        scaled = cp.multiply(events.ravel(), cp.exp(x.log_ratio[:, 0])[sources.ravel()])
        delayed = totals @ cp.multiply(x.delay_law.flatten(order="C"), scaled)
        return cp.log(delayed).reshape((days.size, 1), order="C")

    start = np.tile(np.log([mean + 0.5, 4]), (places.size, 1))
    signals = {
        "delay_law": delay_law,
        "log_fitted": log_fitted,
        "mean_delay": lambda x: x.delay_law @ lags,
    }
    data = reporting.data | {"drifts": np.array([True])}
    return bind(
        declaration_of(model, "ratio"),
        Frame(early.dates, data=data, own_reports=lambda: reporting.reports, preset="ratio"),
        reporting.variables | {"delay_knots": unknown(start, places)},
        signals | reporting.signals,
        "log_ratio",
    )


def _first_guess(
    events: Array, sums: sparse.csr_array, observed: Array, lags: Array
) -> tuple[float, float]:
    """The mean delay at which the weekly log ratio changes least, and the overall log ratio.

    The energy has a minimum for each wave that the second stream could be matched with.
    """
    weeks = np.arange(observed.size) // (7 if np.diff(sums.indptr).mean() < 3 else 1)
    weekly, best = np.bincount(weeks, observed) + 1, []
    for mean in np.linspace(1, 0.6 * lags[-1], 24):
        law = (lags + 0.5) ** 3 * np.exp(-4 * (lags + 0.5) / (mean + 0.5))
        due = np.bincount(weeks, sums @ (events @ law / law.sum()))
        changes = np.diff(np.log(weekly / (due + due.sum() / weekly.sum())))
        roughness = np.sum(abs(changes) / np.sqrt(0.01 + 1 / weekly[1:]))
        best.append((roughness, mean, np.log(weekly.sum() / due.sum())))
    return min(best)[1:]
