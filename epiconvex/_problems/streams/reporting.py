"""From each stream's smooth curve to its observations, and back from the fit to its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine.program import Function, Variable
from epiconvex._model.binding import knots, unknown
from epiconvex._model.context import Context
from epiconvex._model.observed import reported
from epiconvex._problems.streams.stream import Observations
from epiconvex._types import Array


class Reporting:
    """The built-in parts that lead from the signal `log_fitted` to `expected`."""

    def __init__(self, named: Mapping[Any, Observations], calendar: Array, ratios: Array) -> None:
        """`ratios` are the first guesses of the streams' log ratios."""
        seen = list(named.values())
        days, width = calendar.size, len(seen)
        weekly = np.flatnonzero([each.has_weekdays for each in seen])
        places, joined = knots(days, 7)
        # Without such a stream there is one column, which nothing uses.
        columns = np.eye(width)[weekly] if weekly.size else np.zeros((1, width))
        self.variables: dict[str, Variable] = {
            "ratio_knots": unknown(np.tile(ratios, (places.size, 1)), places),
            "weekdays": unknown(np.zeros((days, len(columns))), np.arange(days)),
        }

        def expected(x: Context) -> cp.Expression:
            parts = []
            for k, each in enumerate(seen):
                daily = x.log_fitted[:, k] + x.log_weekday[:, k]
                parts.append(
                    each.sums_on(calendar) @ (daily if each.curve is None else cp.exp(daily))
                )
            return cp.hstack(parts)

        self.signals: dict[str, Function] = {
            "log_ratio": lambda x: joined @ x.ratio_knots,
            "log_weekday": lambda x: x.weekdays @ sparse.csr_array(columns),
            "expected": expected,
        }
        self.reports = reports = replace(
            reported(
                [each.sums_on(calendar) for each in seen],
                [each.values for each in seen],
                list(named),
            ),
            censored=np.concatenate([each.censored for each in seen]),
        )
        counts = np.array([each.curve is not None for each in seen])
        self.data: dict[str, Any] = reports.as_data(~counts) | {"counts_people": counts}
