"""From each stream's smooth curve to the means of its observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine.program import Function, Variable
from epiconvex._model.binding import knots, unknown
from epiconvex._model.context import Context
from epiconvex._model.observed import reported
from epiconvex._problems.streams.stream import Observations
from epiconvex._types import Array


def on_calendar(sums: sparse.csr_array, dates: Array, calendar: Array) -> sparse.csr_array:
    """A matrix that sums `dates`, over the days of a calendar that holds all those it uses."""
    offset = int((dates[0] - calendar[0]).astype(int))
    entries = sums.data, sums.indices + offset, sums.indptr
    return sparse.csr_array(entries, (sums.shape[0], calendar.size))


class Reporting:
    """The built-in parts that lead from the signal `log_fitted` to `expected`."""

    def __init__(self, streams: list[Observations], calendar: Array, log_ratios: Array) -> None:
        """`log_ratios` has a first guess for each stream."""
        sums = [on_calendar(stream.sums, stream.dates, calendar) for stream in streams]
        is_count = np.array([stream.curve is not None for stream in streams])
        weeks, interpolation = knots(calendar.size, 7)
        # `weekdays` has a column for each stream that shows them, or else one that nothing uses.
        to_streams = np.eye(len(streams))[[stream.has_weekdays for stream in streams]]
        if not to_streams.size:
            to_streams = np.zeros((1, len(streams)))

        def expected(x: Context) -> cp.Expression:
            """The observations of a level are logarithms, and so are their means."""
            means = []
            for k, matrix in enumerate(sums):
                logs = x.log_fitted[:, k] + x.log_weekday[:, k]
                means.append(matrix @ (cp.exp(logs) if is_count[k] else logs))
            return cp.hstack(means)

        days = np.arange(calendar.size)
        self.variables: dict[str, Variable] = {
            "ratio_knots": unknown(np.tile(log_ratios, (weeks.size, 1)), weeks),
            "weekdays": unknown(np.zeros((days.size, len(to_streams))), days),
        }
        self.signals: dict[str, Function] = {
            "log_ratio": lambda x: interpolation @ x.ratio_knots,
            "log_weekday": lambda x: x.weekdays @ sparse.csr_array(to_streams),
            "expected": expected,
        }
        values, names = [stream.values for stream in streams], [stream.name for stream in streams]
        censored = np.concatenate([stream.censored for stream in streams])
        self.reports = replace(reported(sums, values, names), censored=censored)
        self.data: Mapping[str, object] = self.reports.as_data(~is_count) | {
            "counts_people": is_count,
            "drifts": np.array([observed.stream.ratio == "drifting" for observed in streams]),
        }
