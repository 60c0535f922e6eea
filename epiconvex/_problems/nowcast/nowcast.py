"""`nowcast` and its result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiconvex import presets
from epiconvex._data.clean.completed import Completed
from epiconvex._data.read.dates import Day, date_index
from epiconvex._data.read.reader import Tabular
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._errors import EpiconvexError, check_whole, refuse_options
from epiconvex._inference.estimate import drawn, forget, learnt_of, method_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.learning import solve
from epiconvex._inference.limits import generator, limits
from epiconvex._inference.prediction import noisy_counts, variance
from epiconvex._inference.result import Result, convergence, report
from epiconvex._inference.sampling import Sampling
from epiconvex._model.model import Model
from epiconvex._problems.hubverse import hub_table
from epiconvex._problems.nowcast.cells import Cells
from epiconvex._problems.nowcast.doubts import history_doubts
from epiconvex._problems.nowcast.history import History, as_triangle
from epiconvex._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (50, 80, 95)
# The draws are of whole counts with their own noise, beside which a closer minimum would not show.
_TOLERANCE, _SETTLED = 1e-2, 0.2
_LARGEST_LOG = 30  # A wild draw is capped here, where NumPy's Poisson law can still take its mean.


@dataclass(eq=False, repr=False)
class Nowcast(Result, Completed, kind="epiconvex nowcast"):
    """What `nowcast` returns. `ec.fit` takes it in place of the cases.

    Attributes:
        table: By reference date: what was `reported`; `cases`, the median of the eventual count;
            and its limits, `lower50`, `upper50` and likewise at 80% and 95%.
        draws: Joint draws of the eventual counts: a row per open date, and a column per draw.
        as_of: The last report date that was used.
        max_delay: The longest delay that is estimated, in periods.
        step: The days in a period, 1 or 7.
        period_label: Whether a week carries the date of its `"end"` or of its `"start"`.
        converged: Whether no step lowers the energy any more.
        doubts: The reasons not to rely on it, each with a remedy.
        warnings: The doubts, and then every notice.
        learnt: All that the model has learnt. `estimate.parameters` has it as a table.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    as_of: str
    max_delay: int
    step: int
    period_label: str
    converged: bool
    doubts: list[str]
    warnings: list[str]
    learnt: dict[str, Array]

    @property
    def cases(self) -> pd.Series:
        """The completed counts, without their uncertainty."""
        series = self.table["cases"].copy()
        series.attrs = {
            "notices": self.warnings[len(self.doubts) :],
            "period_label": self.period_label,
        }
        return series

    def sums(self, periods: int = 7) -> pd.DataFrame:
        """`table` for trailing sums over this many periods, with limits from the joint draws."""
        return _table(*self._summed(periods))

    def hubverse(
        self, location: str, *, target: str = "inc case", periods: int = 1
    ) -> pd.DataFrame:
        """23 quantiles for each open date, in the hubverse format. Horizons count periods back.

        They count from `reference_date`, the last day of the period that holds `as_of`.

        Args:
            location: The hub's code for the region.
            target: The hub's name for what is counted.
            periods: Give trailing sums over this many periods.
        """
        draws = self._summed(periods)[1]
        ends = draws.index + pd.Timedelta(days=(self.step - 1) * (self.period_label == "start"))
        horizons = (ends - pd.Timestamp(self.as_of)).days.to_numpy() // self.step
        reference = f"{ends[-1] - pd.Timedelta(days=self.step * horizons[-1]):%Y-%m-%d}"
        return hub_table(reference, ends, horizons, draws.to_numpy(), location, target)

    def plot(self, eventual: Tabular | None = None, *, periods: int = 1) -> Figure:
        """What was reported, and the nowcast.

        Args:
            eventual: A later triangle, whose counts are drawn where they are complete.
            periods: Show trailing sums over this many periods.
        """
        from epiconvex._style import figures

        # The open dates are shown after as many complete ones, and 14 more.
        table = self.sums(periods).iloc[-2 * self.max_delay - 14 :]
        recent = table.iloc[-len(self.draws) - 1 :]
        figure, (axes,) = figures.new_figure("a", (9, 4.5))
        width = 0.8 * self.step
        axes.bar(table.index, table["reported"], width, color=figures.LIGHT_GREY, label="reported")
        axes.plot(recent["cases"], color=figures.RED, linewidth=2, label="nowcast")
        for level, alpha in ((50, 0.35), (95, 0.15)):
            band, label = (recent[f"lower{level}"], recent[f"upper{level}"]), f"{level}% limits"
            axes.fill_between(
                recent.index, *band, color=figures.RED, alpha=alpha, lw=0, label=label
            )
        if eventual is not None:
            sums = eventual_counts(eventual, self.max_delay).rolling(periods).sum()
            if (known := sums.reindex(recent.index).dropna()).size:
                axes.plot(known, "o", color="black", markersize=3, label="eventual")
        figures.count_axis(axes)
        unit = "week" if self.step == 7 else "day"
        what = "value" if (table["reported"].round(6) % 1).any() else "cases"
        axes.set_ylabel(f"{what} a {unit}" if periods == 1 else f"{what} in {periods} {unit}s")
        figures.date_axis(axes)
        figures.legend_above(axes, 5)
        figures.title(figure, f"Nowcast as of {self.as_of}", converged=self.converged)
        figures.doubts_below(figure, self.doubts)
        return figure

    def __repr__(self) -> str:
        last = self.table[["reported", "cases", "lower95", "upper95"]].tail(7).rename_axis(None)
        is_small_rate = (last["reported"] % 1).any() and last["cases"].max() < 100
        lines = [
            f"Nowcast as of {self.as_of}, for delays up to {self.max_delay} "
            f"{'weeks' if self.step == 7 else 'days'}: {convergence(self.converged)}",
            last.to_string(float_format=("{:.3g}" if is_small_rate else "{:,.0f}").format),
        ]
        return report(self, lines, self.doubts, self.warnings)

    def _summed(self, periods: int) -> tuple[pd.Series, pd.DataFrame]:
        """The trailing sums of what was reported, and those of each draw."""
        check_whole("periods", periods, 1, len(self.table))
        reported = self.table["reported"]
        to_come = self.draws.sub(reported[self.draws.index], axis=0)
        totals = reported.rolling(periods).sum().dropna()
        draws = to_come.rolling(periods, min_periods=1).sum().add(totals, axis=0)
        return totals, draws.loc[totals.index.intersection(self.draws.index)]


def nowcast(
    triangle: Tabular,
    *,
    as_of: Day | None = None,
    max_delay: int | None = None,
    model: Model | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    max_sweeps: int = 100,
    holidays: str | None = None,
    solver: str | None = None,
    **others: object,
) -> Nowcast:
    """Estimate the eventual count of each date whose reports are still coming in.

    Args:
        triangle: From `read_triangle`, or anything that it reads.
        as_of: Hide all that was reported after this day. By default, the last report date.
        max_delay: The longest delay to estimate, in days, or in weeks for weekly counts. By
            default, that by which 99.8% of the reports and withdrawals have come.
        model: One built on `presets.nowcast()`, which is the default.
        draws: The number of joint draws.
        seed: Their seed.
        max_sweeps: Give up after this many steps.
        holidays: A country or subdivision, as in `fit`. Its holidays are reported as Sundays are.
        solver: As in `fit`.
        **others: Refused, with the reason.
    """
    why = "It completes the counts as they are dated. Give that option to ec.fit, with the nowcast."
    refuse_options("nowcast", others, dict.fromkeys(("delay", "imported", "serial_interval"), why))
    triangle, rng = as_triangle(triangle), generator(seed)
    history = History(triangle, as_of)
    cells = Cells(history, history.max_delay(max_delay))
    build = partial(cells.program, model or presets.nowcast(), holidays)
    run = solve(build(), Settings(solver, _TOLERANCE, max_sweeps, "joint", _SETTLED))
    estimate = estimate_of(run, build, Sampling(draws, seed), ["log_size"], ["log_pending"])
    if not method_of(estimate):
        raise EpiconvexError(f"A nowcast needs limits. {estimate.warnings[-1]}")
    log_means = drawn(estimate, ["log_pending"])["log_pending"]
    forget(estimate)
    reported = pd.Series(history.reported(), date_index(history.dates))
    # A posterior from refits may have fewer draws than were asked for, so they are repeated.
    log_means = log_means[np.arange(draws) % len(log_means)]
    to_come = history.unit * _still_to_come(cells, run, log_means, rng)
    so_far = reported.iloc[-len(to_come) :]
    eventual = pd.DataFrame(np.maximum(so_far.to_numpy()[:, None] + to_come, 0), so_far.index)
    # Dates that an archive has not published yet would be a forecast.
    reported = reported.iloc[: history.newest + 1]
    eventual = eventual.loc[: reported.index[-1]]
    if eventual.empty:  # Every date is complete.
        eventual = pd.concat([reported.iloc[-1:]] * draws, axis=1, ignore_index=True)
    doubts = unconverged(estimate) + history_doubts(history, cells.start)
    warn(estimate, doubts)
    return Nowcast(
        table=_table(reported, eventual),
        draws=eventual,
        as_of=str(history.as_of),
        max_delay=cells.max_delay,
        step=history.step,
        period_label=triangle.attrs.get("period_label", "end"),
        converged=estimate.converged,
        doubts=doubts,
        warnings=doubts + estimate.warnings + history.notices,
        learnt=learnt_of(estimate),
        _estimate=estimate,
    )


def eventual_counts(triangle: Tabular, max_delay: int) -> pd.Series:
    """By reference date, all that was reported within the delay; NaN where that is still open."""
    history = History(as_triangle(triangle), None)
    within = history.report - history.reference <= max_delay
    totals = np.bincount(history.reference[within], history.counts[within], history.now + 1)
    totals[max(min(totals.size - max_delay, history.newest + 1), 0) :] = np.nan
    return pd.Series(history.unit * totals, date_index(history.dates))


def _still_to_come(cells: Cells, run: Run, log_means: Array, rng: np.random.Generator) -> Array:
    """Open dates by draws: the pending cells with their noise, less what will be withdrawn."""
    dates = cells.date[cells.pending]
    # A band of delays that has no report yet takes the noise of the last that has.
    bands = cells.bands[cells.pending].clip(max=run.point.view().source.max())
    means = np.exp(log_means.clip(max=_LARGEST_LOG))
    # The estimate matches the counts on average, and the exponential of a Gaussian would not.
    means *= np.exp(run.point["log_pending"]) / means.mean(axis=0)
    by_date = (dates[:, None] == np.arange(dates[0], cells.periods)).astype(float)
    variances = np.zeros((len(means), by_date.shape[1]))
    for band in np.unique(bands):
        variances += variance(run, band, means[:, bands == band]) @ by_date[bands == band]
    added = noisy_counts(means @ by_date, variances, rng)
    withdrawn_means, withdrawn_variances = (
        np.broadcast_to(moment[cells.pending] @ by_date, added.shape)
        for moment in cells.withdrawals(means.mean(axis=0))
    )
    return (added - noisy_counts(withdrawn_means, withdrawn_variances, rng)).T


def _table(reported: pd.Series, draws: pd.DataFrame) -> pd.DataFrame:
    columns = {"cases": np.median(draws, axis=1), **limits(draws.to_numpy().T, LEVELS)}
    table = pd.DataFrame(dict.fromkeys(["reported", *columns], reported))
    table.loc[draws.index, list(columns)] = np.column_stack(list(columns.values()))
    return table
