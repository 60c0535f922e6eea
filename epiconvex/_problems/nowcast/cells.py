"""The last dates of a history by delay, as a program for the engine."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

from epiconvex._data.clean.festive import festive_calendar
from epiconvex._data.read.dates import date_index
from epiconvex._engine.program import Program
from epiconvex._errors import EpiconvexError
from epiconvex._model.binding import bind, knots, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.observed import Observed
from epiconvex._problems.nowcast.history import History
from epiconvex._types import DAY, Array

# All of these are judgements, which benchmarks/nowcast.py scores. The first two go by the days in a
# period: how many complete periods are fitted, and how many lie between the knots of the drift.
_COMPLETE_PERIODS = {1: 63, 7: 40}
_DRIFT_PERIODS = {1: 7, 7: 4}
# The pace's knots start this many periods apart, and their density falls by e in the second number.
_PACE_PERIODS, _SETTLING_PERIODS = 3, 28
_MOST_HAZARD = 0.4  # At the last delays the first guess of the hazard reaches 1, and is unsure.
# Most changes in reporting are at short delays, so these lie closest there. The weekday effects and
# the drift are linear between their knots, and a band with its own noise starts at each edge.
_WEEKDAY_KNOTS = np.array([0, 1, 2, 3, 5, 7, 10, 14, 21, 28])
_DRIFT_KNOTS = np.array([0, 2, 7, 18, 40])
_BAND_EDGES = np.array([1, 2, 4, 8, 15])


class Cells:
    """A cell is a date and a delay. An observation sums the cells that one report covered.

    Attributes:
        start, periods: The first period of the history that is fitted, and how many are.
        date, delay, bands: By cell: its date from `start`, its delay, and that delay's noise band.
        pending: By cell, whether its report is still to come.
        sums: A 0/1 matrix from the cells to the observations.
        firsts, net: By observation: its first cell, and its reports less its withdrawals.
    """

    def __init__(self, history: History, max_delay: int) -> None:
        self.history, self.max_delay = history, max_delay
        self.periods = min(max_delay + _COMPLETE_PERIODS[history.step], history.now + 1)
        self.start = history.now + 1 - self.periods
        self.date, self.delay = (grid.ravel() for grid in np.indices((self.periods, max_delay + 1)))
        self.bands = np.searchsorted(_BAND_EDGES, self.delay, side="right")
        reference, reports = self.start + self.date, np.flatnonzero(history.published)
        due = reference + self.delay
        covering = np.searchsorted(reports, np.maximum(due, history.listed_from[reference]))
        self.pending = covering == reports.size
        # Without snapshots, the first report says nothing of what came before it.
        used = np.flatnonzero(~self.pending & ((due >= reports[0]) | history.has_snapshots))
        # An observation is known by one number, which is made of its date and its report.
        span = history.now + 1
        keys, firsts, rows = np.unique(
            reference[used] * span + reports[covering[used]], return_index=True, return_inverse=True
        )
        self.sums = sparse.csr_array((np.ones(used.size), (rows, used)), (keys.size, due.size))
        self.firsts = used[firsts]
        given = history.reference * span + history.report
        fitted = np.isin(given, keys)
        places = np.searchsorted(keys, given[fitted])
        self.net = np.bincount(places, history.counts[fitted], keys.size)
        if not (self.net > 0).any():
            raise EpiconvexError(
                f"Nothing was reported within max_delay for the {self.periods} periods up to "
                f"{history.as_of}. Check as_of and max_delay."
            )

    def program(self, model: Model, holidays: str | None) -> Program:
        """A cell's log mean is linear in the unknowns, each of which has a design matrix."""
        history, date, delay = self.history, self.date, self.delay
        week = 7 if history.step == 1 else 1
        report, last = date + delay, self.periods + self.max_delay
        by_weekday, by_drift = (
            _interpolation(delay, places) for places in (_WEEKDAY_KNOTS, _DRIFT_KNOTS)
        )
        size, law = self._first_guess()
        weekday = self._weekdays(last, holidays)
        designs = {
            "log_size": _indicator(date, self.periods),
            "log_law": _indicator(delay, self.max_delay + 1),
            "shock": _indicator(report, last),
        }
        starts = {"log_size": size, "trend": size, "log_law": law, "shock": np.zeros(last)}
        # Weekly counts have no weekday effect, so the design of its one row is 0.
        for name, rows, columns in (
            ("reference_weekday", _indicator(weekday[date], week) * (week > 1), by_weekday),
            ("report_weekday", _indicator(weekday[report], week) * (week > 1), by_weekday),
            ("drift", knots(last, _DRIFT_PERIODS[history.step])[1][report], by_drift),
        ):
            designs[name] = _row_products(rows, columns)
            starts[name] = np.zeros((rows.shape[1], columns.shape[1]))
        by_pace = self._pace_knots(last)[report]
        designs["pace"] = _hastening(law, self.periods) @ by_pace
        starts["pace"] = np.zeros(by_pace.shape[1])
        starts["size_weekday"] = np.zeros(week)
        design = sparse.hstack(list(designs.values()), format="csr")
        design.eliminate_zeros()

        def log_means(x: Context, cells: Array) -> cp.Expression:
            return design[cells] @ cp.hstack([getattr(x, n).flatten(order="C") for n in designs])

        seen = np.unique(self.sums.indices)
        signals = {
            "log_seen": lambda x: log_means(x, seen),
            "log_pending": lambda x: log_means(x, np.flatnonzero(self.pending)),
            "expected": lambda x: self.sums[:, seen] @ cp.exp(x.log_seen),
        }
        # Each band of delays has a noise of its own.
        bands, never = self.bands[self.firsts], np.zeros(self.net.size, dtype=bool)
        names = [f"delay {first}+" for first in (0, *_BAND_EDGES)][: bands.max() + 1]
        reports = Observed(self.net.clip(0), np.full(never.size, -1), bands, names, never)
        data = {"step": history.step, "weekday": weekday[: self.periods], "first_size": size[0]}
        frame = Frame(
            history.dates[self.start :],
            data=data | reports.as_data(),
            own_reports=lambda: reports,
            preset="nowcast",
        )
        variables = {name: unknown(start, np.zeros(len(start))) for name, start in starts.items()}
        return bind(declaration_of(model, "nowcast"), frame, variables, signals, "log_size")

    def _pace_knots(self, periods: int) -> sparse.csr_array:
        """From the pace at its knots to that of each report date. It is 0 on the first.

        New reporting finds its pace within weeks. So the knots are evenly spaced on a clock that
        starts with the first report and runs down, and in a long history the pace is constant.
        """
        ages = (self.start + np.arange(periods) - self.history.report.min()).clip(0)
        clock = -np.exp(-ages / _SETTLING_PERIODS) * _SETTLING_PERIODS / _PACE_PERIODS
        clock = (clock - clock[0]).round(2)
        places = 1 + np.arange(int(clock[-1]) + 1)
        return sparse.csr_array((1 - abs(clock[:, None] - places)).clip(0))

    def _weekdays(self, periods: int, holidays: str | None) -> Array:
        """The weekday of each period, where that of the first date is 0.

        A holiday counts as a Sunday, and the working day after it as a Monday, which catches up.
        """
        if self.history.step > 1:
            if holidays:
                raise EpiconvexError(
                    "holidays move daily reports, and these are weekly. Leave them out."
                )
            return np.zeros(periods, dtype=int)
        days = self.history.dates[self.start] + np.arange(periods) * DAY
        festive = np.isin(days, np.array(list(festive_calendar(days, holidays, ())), days.dtype))
        real = date_index(days).day_of_week.to_numpy()
        after = np.append(False, festive[:-1]) & (real < 5)
        return (np.select([festive, after], [6, 0], real) - real[0]) % 7

    def withdrawals(self, pending: Array) -> tuple[Array, Array]:
        """By cell, the mean that is withdrawn, and its variance.

        It is a share of its date's size, by delay. That share varies, as revisions come in batches.
        The size is what has come, with the means of the `pending` cells.
        """
        dates = np.append(self.date[self.firsts], self.date[self.pending])
        sizes = np.bincount(dates, np.append(self.net.clip(0), pending), self.periods)
        size, delays = np.maximum(sizes, 1)[self.date], self.delay[self.firsts]
        exposed, withdrawn = self.sums @ size, (-self.net).clip(0)

        def ratio_by_delay(top: Array, bottom: Array) -> Array:
            totals = np.maximum(np.bincount(delays, bottom, self.max_delay + 1), 1e-300)
            return np.bincount(delays, top, self.max_delay + 1).clip(0) / totals

        shares = ratio_by_delay(withdrawn, exposed)
        fitted, means = shares[delays] * exposed, shares[self.delay] * size
        excess = ratio_by_delay((withdrawn - fitted) ** 2 - fitted, exposed**2)
        return means, means + excess[self.delay] * size**2

    def _first_guess(self) -> tuple[Array, Array]:
        """Log sizes and the log law, by iterative proportional fitting with the sizes smoothed.

        The small amounts that are added keep an empty date or delay from a logarithm of 0.
        """
        lengths = np.diff(self.sums.indptr)
        counts, seen = self.sums.T @ (self.net.clip(0) / lengths), self.sums.sum(axis=0)
        size = np.ones(self.periods)
        for _ in range(20):
            exposure = np.bincount(self.delay, seen * size[self.date])
            law = (np.bincount(self.delay, counts) + 0.1) / (exposure + 1e-3)
            law /= law.sum()
            reported, due = (
                ndimage.gaussian_filter1d(np.bincount(self.date, values), 2)
                for values in (counts, seen * law[self.delay])
            )
            size = (reported + 0.01 * counts.sum() / self.periods) / (due + 0.01)
        return np.log(size), np.log(law)


def _hastening(log_law: Array, periods: int) -> sparse.csr_array:
    """From a change in the cells' log hazards to that in their log means, to first order.

    A case that is reported sooner is missing from the later cells of its date.
    """
    law = np.exp(log_law)
    hazards = np.minimum(law / law[::-1].cumsum()[::-1], _MOST_HAZARD)
    one_date = np.diag(1 - hazards / 2) - np.tri(law.size, k=-1) * hazards
    return sparse.kron(sparse.eye_array(periods), one_date, format="csr")


def _indicator(values: Array, count: int) -> sparse.csr_array:
    return sparse.eye_array(count, format="csr")[values]


def _interpolation(delays: Array, places: Array) -> sparse.csr_array:
    """Straight lines between values at these delays, and constant beyond the last."""
    places = np.unique(np.minimum(places, delays.max()))
    columns = [np.interp(delays, places, unit) for unit in np.eye(places.size)]
    return sparse.csr_array(np.column_stack(columns))


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each row is the Kronecker product of the two rows."""
    wide = sparse.kron(left, np.ones((1, right.shape[1])), format="csr")
    return sparse.csr_array(wide.multiply(sparse.hstack([right] * left.shape[1], format="csr")))
