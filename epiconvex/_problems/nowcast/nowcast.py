"""`nowcast` and its result."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex import presets
from epiconvex._data.clean.completed import Completed
from epiconvex._data.read.dates import date_index
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._inference.documents import Document
from epiconvex._inference.solved import Solved, generator, limits, noisy_counts
from epiconvex._model.model import Model
from epiconvex._problems.hubverse import hub_table
from epiconvex._problems.nowcast.cells import Cells
from epiconvex._problems.nowcast.doubts import history_doubts
from epiconvex._problems.nowcast.history import History, as_triangle
from epiconvex._style.text import warning_lines
from epiconvex._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (50, 80, 95)


@dataclass(eq=False, repr=False)
class Nowcast(Document, Completed, kind="epiconvex nowcast"):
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
        learnt: What the model's learning rules returned last.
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
    learnt: dict[str, Any]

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

        Args:
            location: The hub's code for the region.
            target: The hub's name for what is counted.
            periods: Give trailing sums over this many periods.
        """
        draws = self._summed(periods)[1]
        horizons = np.arange(1 - len(draws), 1)
        return hub_table(self.as_of, draws.index, horizons, draws.to_numpy(), location, target)

    def plot(self, eventual: Any = None, *, periods: int = 1) -> Figure:
        """What was reported, and the nowcast.

        Args:
            eventual: A later triangle, whose counts are drawn where they are complete.
            periods: Show trailing sums over this many periods.
        """
        from epiconvex._problems.nowcast.plots import plot_nowcast

        table = self.sums(periods).iloc[-2 * self.max_delay - 14 :]
        if eventual is not None:
            eventual = eventual_counts(eventual, self.max_delay).rolling(periods).sum()
        return plot_nowcast(self, table, eventual, periods)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        last = self.table[["reported", "cases", "lower95", "upper95"]].tail(7)
        lines = [
            f"Nowcast as of {self.as_of}, for delays up to {self.max_delay} "
            f"{'weeks' if self.step == 7 else 'days'}: {state}",
            last.rename_axis(None).to_string(float_format="{:,.0f}".format),
        ]
        notices = warning_lines(self.warnings[len(self.doubts) :])
        return "\n".join(lines + warning_lines(self.doubts, "Doubts") + notices)

    def _summed(self, periods: int) -> tuple[pd.Series, pd.DataFrame]:
        check_whole("periods", periods, 1, len(self.table))
        reported = self.table["reported"]
        open_part = self.draws.sub(reported[self.draws.index], axis=0)
        totals = reported.rolling(periods).sum().dropna()
        draws = open_part.rolling(periods, min_periods=1).sum().add(totals, axis=0)
        return totals, draws.loc[totals.index.intersection(self.draws.index)]


def nowcast(
    triangle: Any,
    *,
    as_of: Any = None,
    max_delay: int | None = None,
    model: Model | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    max_sweeps: int = 100,
) -> Nowcast:
    """Estimate the eventual count of each date whose reports are still coming in.

    Args:
        triangle: From `read_triangle`, or anything that it reads.
        as_of: Hide all that was reported after this day. By default, the last report date.
        max_delay: The longest delay to estimate, in days, or in weeks for weekly counts. By
            default, that by which 99.8% of the reports have come.
        model: One built on `presets.nowcast()`, which is the default.
        draws: The number of joint draws.
        seed: Their seed.
        max_sweeps: Give up after this many steps.
    """
    triangle, rng = as_triangle(triangle), generator(seed)
    history = History(triangle, as_of)
    cells = Cells(history, history.max_delay(max_delay))
    solved = Solved(cells.program(model or presets.nowcast()), max_sweeps, 1e-2)
    if not solved.has_limits:
        raise EpiconvexError("A nowcast needs a term 'fidelity' that is a sum of squares.")
    reported = pd.Series(history.reported(), date_index(history.dates))
    first = cells.date[cells.pending].min()
    added = _still_to_come(cells, solved, draws, rng)[first:]
    known = reported.iloc[cells.start + first :]
    eventual = pd.DataFrame(np.maximum(known.to_numpy()[:, None] + added, 0), known.index)
    doubts = solved.doubts() + history_doubts(history)
    if not solved.converged:
        warnings.warn(doubts[0], EpiconvexWarning, stacklevel=2)
    return Nowcast(
        _table(reported, eventual), eventual, str(history.as_of), cells.max_delay, history.step,
        triangle.attrs.get("period_label", "end"), solved.converged, doubts,
        doubts + history.notices, dict(solved.learnt),
    )  # fmt: skip


def eventual_counts(triangle: Any, max_delay: int) -> pd.Series:
    """By reference date, all that was reported within the delay; NaN where that is still open."""
    history = History(as_triangle(triangle), None)
    within = history.report - history.reference <= max_delay
    totals = np.bincount(history.reference[within], history.counts[within], history.now + 1)
    totals[max(totals.size - max_delay, 0) :] = np.nan
    return pd.Series(totals, date_index(history.dates))


def _still_to_come(cells: Cells, solved: Solved, count: int, rng: np.random.Generator) -> Array:
    """Dates by draws: the pending cells with their noise, less what will be withdrawn."""
    dates, bands = cells.date[cells.pending], cells.bands[cells.pending]
    means = np.exp(solved.draws(("log_pending",), count, rng)["log_pending"].clip(max=30))
    # The estimate matches the counts on average, and the exponential of a Gaussian would not.
    means *= np.exp(solved["log_pending"]) / means.mean(axis=0)
    c1, c2 = solved.learnt.get("noise", np.array([[1, 0]])).take(bands, axis=0, mode="clip").T
    by_date = dates[:, None] == np.arange(cells.periods)
    mean, variance = (each @ by_date for each in (means, means * (c1 + c2 * means)))
    added = noisy_counts(mean, variance / np.maximum(mean, 1e-300), 0, rng)
    withdrawn = cells.withdrawal_rates(solved["log_size"])[cells.pending] @ by_date
    return np.asarray(added - rng.poisson(withdrawn, added.shape)).T


def _table(reported: pd.Series, draws: pd.DataFrame) -> pd.DataFrame:
    columns = {"cases": np.median(draws, axis=1), **limits(draws.to_numpy().T, LEVELS)}
    table = pd.DataFrame(dict.fromkeys(["reported", *columns], reported))
    table.loc[draws.index, list(columns)] = np.column_stack(list(columns.values()))
    return table
