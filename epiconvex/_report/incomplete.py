"""Last days that look incomplete are left out, since they would read as a collapse."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epiconvex._data.clean.curve import MIN_DAYS
from epiconvex._errors import EpiconvexError
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.request import prepare
from epiconvex._problems.last_days import LastDays


@dataclass(frozen=True)
class Shortened:
    """The counts that are kept, how many days were left out, and the doubt that says so."""

    counts: pd.Series
    days: int
    doubt: str


def without_incomplete_days(counts: pd.Series, options: Mapping[str, Any]) -> Shortened | None:
    """None where no day is left out. A user who gives `completeness` knows better."""
    if "completeness" in options:
        return None
    try:
        curve = prepare(counts, "adaptive", fit_options(options)).task.curve
    except EpiconvexError:  # The fit fails likewise, and gives the reason.
        return None
    last = LastDays(curve)
    if not (days := last.short_days()) or len(curve) - days < MIN_DAYS:
        return None
    doubt = (
        f"The reports from {curve.dates[-days]} on look incomplete, at {last.share(days):.0%} of "
        "what the weeks before suggest, and were left out. If the fall is real, these figures are "
        "too high: keep those days with completeness=1 (--completeness 1). If a holiday is the "
        "cause, give holidays."
    )
    return Shortened(counts.loc[: curve.dates[-days - 1]], days, doubt)
