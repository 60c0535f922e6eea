"""The last dates of a history by delay, as a program for the engine."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

from epiconvex._data.read.dates import date_index
from epiconvex._engine.program import Program
from epiconvex._errors import EpiconvexError
from epiconvex._model.model import Model
from epiconvex._model.plain import bind_plain, knots, unknown
from epiconvex._problems.nowcast.history import History
from epiconvex._types import Array

_COMPLETE_PERIODS = {1: 63, 7: 40}  # by the days in a period
_DRIFT_PERIODS = {1: 7, 7: 4}
_WEEKDAY_KNOTS = np.array([0, 1, 2, 3, 5, 7, 10, 14, 21, 28])
_DRIFT_KNOTS = np.array([0, 2, 7, 18, 40])
_NOISE_BANDS = np.array([1, 2, 4, 8, 15])
_LEARNING_STEPS = 5


class Cells:
    """A cell is a date and a delay. An observation sums the cells that one report covered."""

    def __init__(self, history: History, max_delay: int) -> None:
        self.history, self.max_delay = history, max_delay
        self.periods = min(max_delay + _COMPLETE_PERIODS[history.step], history.now + 1)
        self.start = start = history.now + 1 - self.periods
        self.date, self.delay = (each.ravel() for each in np.indices((self.periods, max_delay + 1)))
        reports = np.flatnonzero(history.published)
        covering = np.searchsorted(reports, start + self.date + self.delay)
        self.pending = covering == reports.size
        # Without snapshots, the first report says nothing of what came before it.
        unseen = (start + self.date + self.delay < reports[0]) & (not history.starts_whole)
        used = np.flatnonzero(~self.pending & ~unseen)
        span = history.now + 1
        keys, firsts, rows = np.unique(
            (start + self.date[used]) * span + reports[covering[used]], True, True
        )
        self.sums = sparse.csr_array(
            (np.ones(used.size), (rows, used)), (keys.size, self.date.size)
        )
        self.firsts = used[firsts]
        given = history.reference * span + history.report
        places = np.searchsorted(keys, given).clip(max=keys.size - 1)
        inside = keys[places] == given
        self.net = np.bincount(places[inside], history.counts[inside], keys.size)
        if not (self.net > 0).any():
            raise EpiconvexError(
                f"Nothing was reported within max_delay for the {self.periods} periods up to "
                f"{history.as_of}. Check as_of and max_delay."
            )
        self.bands = np.searchsorted(_NOISE_BANDS, self.delay, side="right")

    def program(self, model: Model) -> Program:
        history, date, delay = self.history, self.date, self.delay
        week = 7 if history.step == 1 else 1
        report, last = date + delay, self.periods + self.max_delay
        by_weekday, by_drift = (_hats(delay, each) for each in (_WEEKDAY_KNOTS, _DRIFT_KNOTS))
        size, law = self._first_guess()
        designs = {
            "log_size": _indicator(date, self.periods),
            "log_law": _indicator(delay, self.max_delay + 1),
            "shock": _indicator(report, last),
        }
        starts = {"log_size": size, "trend": size, "log_law": law, "shock": np.zeros(last)}
        # A week has no weekday effect, so its one row is left without a design.
        for name, rows, columns in (
            ("reference_weekday", _indicator(date % week, week) * (week > 1), by_weekday),
            ("report_weekday", _indicator(report % week, week) * (week > 1), by_weekday),
            ("drift", knots(last, _DRIFT_PERIODS[history.step])[1][report], by_drift),
        ):
            designs[name] = _row_products(rows, columns)
            starts[name] = np.zeros((rows.shape[1], columns.shape[1]))
        starts["size_weekday"] = np.zeros(week)
        design = sparse.hstack(list(designs.values()), format="csr")
        design.eliminate_zeros()

        def log_means(x: Any, cells: Array) -> cp.Expression:
            return design[cells] @ cp.hstack([getattr(x, n).flatten(order="C") for n in designs])

        seen = np.unique(self.sums.indices)
        signals = {
            "log_seen": lambda x: log_means(x, seen),
            "log_pending": lambda x: log_means(x, np.flatnonzero(self.pending)),
            "expected": lambda x: self.sums[:, seen] @ cp.exp(x.log_seen),
        }
        never = np.zeros(self.net.size, dtype=bool)
        data = {
            "dates": date_index(history.dates[self.start :]),
            "step": history.step,
            "weekday": np.arange(self.periods) % week,
            "first_size": size[0],
            "observed": self.net.clip(0),
            "source": self.bands[self.firsts],
            "is_level": never,
            "is_censored": never,
        }
        variables = {name: unknown(each, np.zeros(len(each))) for name, each in starts.items()}
        return bind_plain(model, "nowcast", data, variables, signals, "log_size", _LEARNING_STEPS)

    def withdrawal_rates(self, log_size: Array) -> Array:
        """By cell, the mean that is withdrawn: a share of its date's size, by delay."""
        size = np.exp(log_size)[self.date]
        delays, count = self.delay[self.firsts], self.max_delay + 1
        exposed = np.bincount(delays, self.sums @ size, count)
        shares = np.bincount(delays, (-self.net).clip(0), count) / np.maximum(exposed, 1e-300)
        return shares[self.delay] * size

    def _first_guess(self) -> tuple[Array, Array]:
        """Log sizes and the log law, by proportional fitting with the sizes smoothed."""
        lengths = np.diff(self.sums.indptr)
        counts, seen = self.sums.T @ (self.net.clip(0) / lengths), self.sums.sum(axis=0)
        size = np.ones(self.periods)
        for _ in range(20):
            law = (np.bincount(self.delay, counts) + 0.1) / (
                np.bincount(self.delay, seen * size[self.date]) + 1e-3
            )
            law /= law.sum()
            found, due = (
                ndimage.gaussian_filter1d(np.bincount(self.date, each), 2)
                for each in (counts, seen * law[self.delay])
            )
            size = (found + 0.01 * counts.sum() / self.periods) / (due + 0.01)
        return np.log(size), np.log(law)


def _indicator(values: Array, count: int) -> sparse.csr_array:
    entries = np.ones(values.size), values, np.arange(values.size + 1)
    return sparse.csr_array(entries, (values.size, count))


def _hats(delays: Array, places: Array) -> sparse.csr_array:
    """Straight lines between values at these delays, and constant beyond the last."""
    places = np.unique(np.minimum(places, delays.max()))
    columns = [np.interp(delays, places, each) for each in np.eye(places.size)]
    return sparse.csr_array(np.column_stack(columns))


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each row is the Kronecker product of the two rows."""
    wide = sparse.kron(left, np.ones((1, right.shape[1])), format="csr")
    return sparse.csr_array(wide.multiply(sparse.hstack([right] * left.shape[1], format="csr")))
