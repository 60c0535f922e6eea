"""`fit_ratio`: the delay and the drifting ratio from one stream of counts to another."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from epiconvex import presets
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import Cases
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError, check_whole, refuse_options
from epiconvex._inference.estimate import drawn, values_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.learning import solve
from epiconvex._inference.prediction import standard_errors
from epiconvex._inference.result import Result, convergence, report
from epiconvex._inference.sampling import Sampling
from epiconvex._model.binding import bind, knots, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.streams.doubts import stream_doubts
from epiconvex._problems.streams.fitting import TOLERANCE, exponentiated
from epiconvex._problems.streams.reporting import Reporting, on_calendar
from epiconvex._problems.streams.stream import Observations, Stream, observations
from epiconvex._style.text import amount
from epiconvex._types import DAY, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTORY = 21  # An event can be explained only if the first stream has this many days before it.
_FEWEST_DAYS = 28  # After those, the two streams must share this many days.
_LONGEST = 200  # This caps `max_delay`, since the model has a value for each day and lag.
_VAGUE = 10  # The mean delay is doubted if its limits are more days apart than this.
_NEAR_END = 0.6  # With a mean beyond this share of `max_delay`, much of the law is cut off.
_FIRST_SHAPE = 4  # A gamma law of this shape has an sd of half its mean, as the preset expects.
_DRAWN = ("log_ratio", "mean_delay")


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
    names: tuple[Hashable, Hashable]

    @property
    def delay(self) -> Delay:
        """The whole law. Add it to the first stream's delay, to get the second's."""
        return Delay(self.probabilities)

    def plot(self) -> Figure:
        """Both streams, and the ratio."""
        from epiconvex._problems.streams import plots
        from epiconvex._style import figures

        figure, panels = plots.stacked_panels(3)
        for axes, column, name in zip(panels, ("first", "second"), self.names, strict=False):
            plots.draw_observed(axes, self.table[column])
            axes.set(ylabel=figures.literal(name), ylim=(0, None))
        panels[1].plot(self.table["fitted"], color=figures.BLUE, linewidth=2, label="fitted")
        plots.draw_curve(panels[2], self.table, "ratio", figures.PINK)
        panels[2].set(ylabel="ratio", yscale="log")
        title = f"{self.names[1]} against {self.names[0]}: mean delay {self.mean_delay:.1f} days"
        plots.finish(figure, title, self.table.index, self.converged, self.doubts)
        return figure

    def __repr__(self) -> str:
        (first, second), (low, high) = self.names, self.mean_delay_limits
        # The events of later days have not had the time to show their ratio.
        seen = self.table.loc[: self.table["second"].last_valid_index()]
        day = seen.iloc[max(len(seen) - 1 - round(self.mean_delay), 0)]
        ratio, least, most = map(amount, 100 * day[["ratio", "ratio_lower95", "ratio_upper95"]])
        lines = [
            f"From {first!r} to {second!r}: {convergence(self.converged)}",
            f"Mean delay: {self.mean_delay:.1f} days (95%: {low:.1f} to {high:.1f})",
            f"For every 100 of {first!r} on {day.name:%Y-%m-%d}, {ratio} of {second!r} follow "
            f"(95%: {least} to {most})",
            f"On the median day: {amount(100 * seen['ratio'].median())}",
        ]
        return report(self, lines, self.doubts, self.warnings)


def fit_ratio(
    first: Cases,
    second: Cases,
    *,
    max_delay: int = 60,
    model: Model | None = None,
    seed: int | None = 0,
    max_sweeps: int = 100,
    holidays: str | None = None,
    solver: str | None = None,
    **others: object,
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
    lags = np.arange(check_whole("max_delay", max_delay, 2, _LONGEST) + 1)
    early, late = _cleaned(first, "first", holidays), _cleaned(second, "second", holidays)
    explained = _explained(late, early.dates)
    build = partial(_program, model or presets.ratio(), early, explained, lags)
    run = solve(build(), Settings(solver, TOLERANCE, max_sweeps, "joint"))
    estimate = estimate_of(run, build, Sampling(None, seed, linearised=_DRAWN), _DRAWN)
    values, sampled = values_of(estimate), drawn(estimate, _DRAWN)
    mean = float(values["mean_delay"].mean())
    low, high = np.quantile(sampled["mean_delay"].mean(axis=1), [0.025, 0.975]).clip(0).tolist()
    columns = {
        "first": early.daily,
        "second": late.daily_on(early.dates),
        "fitted": late.unit * np.exp(values["log_fitted"][:, 0]),
        **exponentiated("ratio", values, sampled, 0, late.unit / early.unit),
    }
    doubts = unconverged(estimate) + stream_doubts(explained, standard_errors(run, 0))
    if high - low > _VAGUE or not 1 < mean < _NEAR_END * lags[-1]:
        doubts.append(
            f"The delay of {mean:.1f} days is vague, or near an end of its range. It needs a rise "
            "and a fall in both streams. If it may be longer, raise max_delay."
        )
    if _leads(late, early, lags[-1] // 2):
        doubts.append(f"{late.name!r} turns before {early.name!r} does. Swap the two streams.")
    warn(estimate, doubts)
    notices = [f"{stream.name}: {notice}" for stream in (early, late) for notice in stream.notices]
    return RatioFit(
        table=pd.DataFrame(columns, date_index(early.dates)),
        mean_delay=mean,
        mean_delay_limits=(low, high),
        probabilities=values["delay_law"].mean(axis=0),
        converged=estimate.converged,
        doubts=doubts,
        warnings=doubts + estimate.warnings + notices,
        names=(early.name, late.name),
        _estimate=estimate,
    )


def _cleaned(counts: Cases, default_name: str, holidays: str | None) -> Observations:
    """The stream's own delay is not used, so it is given none."""
    stream = Stream(counts, [1], ratio="drifting", holidays=holidays)
    return observations(getattr(counts, "name", None) or default_name, stream)


def _leads(late: Observations, early: Observations, reach: int) -> bool:
    """Whether its weekly growth matches the other's best, and well, two or more days later."""
    first, second = (pd.Series(s.log_trend(), s.dates).diff(7) for s in (early, late))
    products = pd.Series({k: (first * second.shift(-k)).mean() for k in range(-reach, reach + 1)})
    return bool(products.idxmax() < -1 and products.max() > 0.5 * first.std() * second.std())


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


def _program(model: Model, early: Observations, late: Observations, lags: Array) -> Program:
    """The first stream is smoothed, or a holiday that dents both would pass for a delay of 0."""
    days, counts = np.arange(early.dates.size), early.smoothed() + 1e-3  # Its log must be finite.
    # By day and lag, these are the day of the first stream's events, and their number.
    sources = np.maximum(days[:, None] - lags, 0)
    events = np.where(days[:, None] >= lags, counts[sources], counts[:7].mean())
    sums = on_calendar(late.sums, late.dates, early.dates)
    mean, log_ratio = _first_guess(events, sums, late.values, lags)
    reporting = Reporting([late], early.dates, np.array([log_ratio]))
    places, interpolation = knots(days.size, 28)
    # This sums a flat array of days by lags over its lags. Its transpose repeats a daily value.
    by_day = sparse.kron(sparse.eye_array(days.size), np.ones((1, lags.size)), format="csr")

    def delay_law(x: Context) -> cp.Expression:
        """The gamma density at the middle of each lag's day, scaled to sum to 1."""
        log_mean, log_shape = (interpolation @ x.delay_knots[:, k] for k in (0, 1))
        # With u = log(lag / mean), the density is exp(shape (u - exp u + 1) - u), up to a factor.
        u = np.tile(np.log(lags + 0.5), days.size) - by_day.T @ log_mean
        density = cp.exp(cp.multiply(by_day.T @ cp.exp(log_shape), u - cp.exp(u) + 1) - u)
        return (density / (by_day.T @ (by_day @ density))).reshape(events.shape, order="C")

    def log_fitted(x: Context) -> cp.Expression:
        scaled = cp.multiply(events.ravel(), cp.exp(x.log_ratio[:, 0])[sources.ravel()])
        delayed = by_day @ cp.multiply(x.delay_law.flatten(order="C"), scaled)
        return cp.log(delayed).reshape((days.size, 1), order="C")

    start = np.tile(np.log([mean + 0.5, _FIRST_SHAPE]), (places.size, 1))
    variables = reporting.variables | {"delay_knots": unknown(start, places)}
    signals = {
        "delay_law": delay_law,
        "log_fitted": log_fitted,
        "mean_delay": lambda x: x.delay_law @ lags,
        **reporting.signals,
    }
    frame = Frame(
        early.dates, data=reporting.data, own_reports=lambda: reporting.reports, preset="ratio"
    )
    return bind(declaration_of(model, "ratio"), frame, variables, signals, "log_ratio")


def _first_guess(
    events: Array, sums: sparse.csr_array, observed: Array, lags: Array
) -> tuple[float, float]:
    """The mean delay at which the weekly log ratio changes least, and the overall log ratio.

    The energy has a minimum for each wave that the second stream could be matched with, so a grid
    of means is searched first.
    """
    is_daily = np.diff(sums.indptr).mean() < 3
    weeks = np.arange(observed.size) // (7 if is_daily else 1)
    weekly, candidates = np.bincount(weeks, observed) + 1, []
    sd = np.sqrt(0.1**2 + 1 / weekly[1:])  # The ratio may drift by 10%, and there is Poisson noise.
    for mean in np.linspace(1, _NEAR_END * lags[-1], 24):
        middles = lags + 0.5
        law = middles ** (_FIRST_SHAPE - 1) * np.exp(-_FIRST_SHAPE * middles / (mean + 0.5))
        delayed = np.bincount(weeks, sums @ (events @ law / law.sum()))
        changes = np.diff(np.log(weekly / (delayed + delayed.sum() / weekly.sum())))
        candidates.append((np.sum(abs(changes) / sd), mean, np.log(weekly.sum() / delayed.sum())))
    return min(candidates)[1:]
