"""`forecast` and Forecast."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._data.read.dates import date_index
from epiconvex._data.read.names import words
from epiconvex._errors import (
    EpiconvexError,
    EpiconvexWarning,
    check_choice,
    check_number,
    check_whole,
)
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._problems.hubverse import hub_table
from epiconvex._studies.forecast import ensemble
from epiconvex._studies.forecast.library import DAYS, as_library
from epiconvex._studies.forecast.members import AHEAD, Present
from epiconvex._studies.forecast.text import forecast_text
from epiconvex._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (50, 75, 90, 95)
# A series is named after its region, or else after its column of counts, which has such a word.
_COUNTED = re.compile(
    r"\b((new|daily|weekly|total|cum)?(cases?|counts?|deaths?)|cas|casos|casi|fa?ell\w*|falle?"
    r"|\w*(fallzahl|anzahl|infekt|infect|inciden|inzidenz|hospitali[sz]|admission|confirm)\w*"
    r"|\w*(positiv|reported|observ|notifi)\w*|positifs?|aantal|gevallen|przypadki|antal"
    r"|values?|numbers?|num|nb|hosp|ili(total)?|flu|influenza|covid\d*|rsv|tests?|patients?"
    r"|visits?|daily|weekly|cumulative|column|unnamed)\b"
    r"|^(n|i|x|y|new|total|sum|data|series|restored|none|)$"
)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` returns.

    Attributes:
        table: By date: `restored`, the reported `cases`, the limits of `cases` (`lower50` to
            `upper95`, at 50, 75, 90 and 95%) and those of `restored` (`restored_lower50`, ...).
        paths: Sample paths of the reported counts: a row per date, a column per path.
        method: The method used.
        fit: The fit that it continues.
        warnings: The fit's warnings.
    """

    table: pd.DataFrame
    paths: pd.DataFrame
    method: str
    fit: Fit
    warnings: list[str]

    def weekly(self) -> pd.DataFrame:
        """By week, 1 to 4: its last day `end`, the reported `cases`, and their limits."""
        totals = self.table["cases"].to_numpy().reshape(4, 7).sum(axis=1)
        paths = self.paths.to_numpy().reshape(4, 7, -1).sum(axis=1).T
        columns = {"end": self.table.index[6::7], "cases": totals, **_limits(totals, paths)}
        return pd.DataFrame(columns, pd.RangeIndex(1, 5, name="week"))

    def hubverse(self, *, location: str | None = None, target: str = "wk inc case") -> pd.DataFrame:
        """23 quantiles of four Sunday-to-Saturday totals, in the hubverse format.

        The reference date is the first Saturday after the data, and ends the week of horizon 0.
        The days of that week that are already reported count as they were cleaned.

        Args:
            location: By default the series' name. If that says what is counted, as "cases" does,
                and not where, the location is left empty, with an EpiconvexWarning.
            target: The hub's name for what is forecast.
        """
        if location is None and not (location := region_of(self.fit)):
            warnings.warn(
                f"The series {self.fit.cases.name!r} names no region, so the location is empty. "
                "Set location to the hub's code, as in hubverse(location='US').",
                EpiconvexWarning,
                stacklevel=2,
            )
        known = (self.table.index[0].day_of_week + 1) % 7
        counts = curve_of(self.fit).counts
        seen = np.tile(counts[counts.size - known :, None], self.paths.shape[1])
        totals = np.vstack([seen, self.paths.to_numpy()])[:DAYS].reshape(4, 7, -1).sum(axis=1)
        ends = self.table.index[6 - known :: 7]
        return hub_table(f"{ends[0]:%Y-%m-%d}", ends, np.arange(4), totals, str(location), target)

    def plot(self, *, days: int = 56, levels: tuple[int, ...] = (50, 95)) -> Figure:
        """The last `days` days and the forecast, with the restored curve's intervals."""
        from epiconvex._studies.forecast.plots import plot_forecast

        for level in levels:
            check_choice("A level", level, LEVELS)
        return plot_forecast(self.fit, self.table, self.method, days, levels)

    def __repr__(self) -> str:
        return forecast_text(self.fit, self.weekly(), self.method, self.warnings)


def forecast(
    fit: Fit,
    *,
    method: Literal["ensemble", "mean", "median", "growth", "renewal", "flat"] = "ensemble",
    library: Any = None,
    lean: float = 0.0,
    paths: int = 2000,
    seed: int | None = 0,
) -> Forecast:
    """Forecast the 28 days after the fit's last.

    Args:
        fit: A fit of at least 28 days.
        method: `"mean"` and `"median"` are the R package's, from a library of curves. `"growth"`
            damps the last week's growth, `"renewal"` projects R, `"flat"` repeats the last week,
            and `"ensemble"` combines them.
        library: A CurveLibrary, a file or an array of 56 columns; by default a simulated one.
        lean: From -1 to 1: move the forecast down to its 10% quantile or up to its 90% one.
        paths: The number of sample paths, from which the limits come.
        seed: Their seed.
    """
    check_choice("method", method, ensemble.METHODS)
    if abs(check_number("lean", lean)) > 1:
        raise EpiconvexError(f"lean is {lean:g}; it must be from -1 to 1.")
    present, law = Present.of(fit), ensemble.learnt()["errors"][method]
    scale = ensemble.error_scale(law, present.roughness, present.growth(7), AHEAD)
    ratios = ensemble.log_ratios(method, present, as_library(library))
    leaning = special.stdtrit(law["df"], 0.5 + 0.4 * lean) * scale
    restored = present.restored[-1] * np.exp(ratios + leaning)

    rng = np.random.default_rng(seed if seed is None else check_whole("seed", seed, 0))
    errors = ensemble.error_paths(law, scale, check_whole("paths", paths, 100, 10**6), rng)
    curves = restored * np.exp(errors)
    means = rng.gamma(1 / present.excess, present.excess * curves / present.q)
    counts = rng.poisson(np.minimum(means, 1e18)).astype(float)
    cases = restored / present.q
    columns = {"restored": restored, "cases": cases, **_limits(cases, counts)}
    columns |= {f"restored_{name}": each for name, each in _limits(restored, curves).items()}
    index, unit = date_index(curve_of(fit).dates[-1] + AHEAD), curve_of(fit).one_case[0]
    table, sampled = (unit * pd.DataFrame(each, index) for each in (columns, counts.T))
    return Forecast(table, sampled, method, fit, list(fit.warnings))


def region_of(fit: Fit) -> str:
    """The series' name, or "" if that is no place. pandas numbers unnamed columns from 0."""
    name = fit.cases.name
    return "" if name == 0 or _COUNTED.search(words(name)) else str(name)


def _limits(centre: Array, paths: Array) -> dict[str, Array]:
    """At low counts a mean can lie outside whole-number quantiles; the limits then reach it."""
    tails = np.array(LEVELS) / 200
    lower, upper = np.split(
        np.quantile(paths, np.concatenate([0.5 - tails, 0.5 + tails]), axis=0), 2
    )
    limits = {}
    for level, low, high in zip(LEVELS, lower, upper, strict=True):
        limits[f"lower{level}"], limits[f"upper{level}"] = (
            np.minimum(low, centre),
            np.maximum(high, centre),
        )
    return limits
