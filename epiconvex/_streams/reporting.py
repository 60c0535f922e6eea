"""From each stream's smooth curve to its observations, and back from the fit to its tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._declare.plain import knots, unknown
from epiconvex._declare.program import Function, Variable
from epiconvex._result.last_days import LastDays
from epiconvex._result.solved import Solved
from epiconvex._streams.stream import Observations
from epiconvex._types import Array

_CORRELATED = 0.5


class Reporting:
    """The built-in parts that lead from the signal `log_fitted` to `expected`."""

    def __init__(self, seen: Sequence[Observations], calendar: Array, ratios: Array) -> None:
        """`ratios` are the first guesses of the streams' log ratios."""
        days, width = calendar.size, len(seen)
        weekly = np.flatnonzero([each.has_weekdays for each in seen])
        places, joined = knots(days, 7)
        # Without such a stream there is one column, which nothing uses.
        columns = np.eye(width)[weekly] if weekly.size else np.zeros((1, width))
        self.variables: dict[str, Variable] = {
            "ratio_knots": unknown(np.tile(ratios, (places.size, 1)), places),
            "weekdays": unknown(np.zeros((days, len(columns))), np.arange(days)),
        }

        def expected(x: Any) -> cp.Expression:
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
        source = np.repeat(np.arange(width), [each.values.size for each in seen])
        counts = np.array([each.curve is not None for each in seen])
        self.data: dict[str, Any] = {
            "observed": np.concatenate([each.values for each in seen]),
            "source": source,
            "is_level": ~counts[source],
            "is_censored": np.concatenate([each.censored for each in seen]),
            "counts_people": counts,
        }


def stream_doubts(name: Any, seen: Observations, errors: Array) -> list[str]:
    """`errors` are the stream's standardised residuals."""
    found = []
    if seen.curve is not None:
        last = LastDays(seen.curve)
        if days := last.short_days():
            found.append(
                f"The last {days} days of {name!r} look incomplete, which reads as a fall. End "
                "that stream earlier, or complete it with a nowcast."
            )
        if (day := last.spike()) is not None:
            found.append(
                f"The report of {seen.curve.dates[day]} in {name!r} is a spike, which may be a "
                "backlog or the start of a rise. Wait for the next reports, or end that stream "
                "before it."
            )
    errors = errors[~seen.censored].clip(-3, 3)
    correlation = errors[1:] @ errors[:-1] / max(errors @ errors, 0.25 * errors.size, 1)
    if correlation > max(_CORRELATED, 3 / np.sqrt(max(errors.size, 1))):
        found.append(
            f"The stream {name!r} stays on one side of its fitted curve for long (correlation "
            f"{correlation:.2f}), so the limits are too narrow. Check its delay, or let its "
            "ratio drift."
        )
    return found


def standard_errors(solved: Solved, source: int) -> Array:
    """Without learnt noise, they are relative to their own size."""
    v = solved.view()
    own = v.source == source
    errors = (v.observed - v.expected)[own]
    if "observation_sd" in solved.learnt:
        return np.asarray(errors / solved.learnt["observation_sd"][own])
    return np.asarray(errors / max(errors.std(), 1e-12))
