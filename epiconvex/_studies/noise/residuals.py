"""The residuals that a noise model is fitted to, and those that are left out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._errors import EpiconvexError
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.inside import leverages
from epiconvex._problems.cases.record import curve_of

Source: TypeAlias = Fit | Sequence[Fit] | Mapping[Hashable, Fit] | ArrayLike
LONGEST_LAG = 99  # Regions are placed further apart, so that no lag pairs days of two of them.
_FEWEST = 20  # By our judgement, fewer residuals cannot tell a line and a law of three parameters.
_MOST_LEVERAGE = 0.95  # At a leverage of 1, a leave-one-out residual would be infinite.
_ROUNDING = 1e-9  # A relative difference this small is none.
_NO_CASES = 1e-6  # Solvers leave a level of 0 at about this or less.


def gather(
    source: Source, restored: ArrayLike | None, held_out: bool
) -> tuple[pd.DataFrame, dict[str, int], list[str]]:
    """The days used, the number left out for each reason, and the doubts.

    The table has `restored`, `residual`, and each day's `position` among all days.
    """
    fits = _fits_in(source) if restored is None else {}
    parts = {name: _of_fit(fit, held_out) for name, fit in fits.items()}
    if restored is not None:
        if held_out:
            raise EpiconvexError("Held-out residuals need a Fit, since arrays have no leverages.")
        parts = {None: _of_arrays(source, restored)}
    days = parts[None] if None in parts else pd.concat(parts, names=["region"])
    region = np.repeat(np.arange(len(parts)), [len(part) for part in parts.values()])
    level, residual = days["restored"], days["corrected"] - days["restored"]
    # The regression is of logarithms, which a level or a residual of 0 does not have.
    is_zero = (days["corrected"] <= 0) | (level <= _NO_CASES) | (abs(residual) <= _ROUNDING * level)
    reasons = days["reason"].mask((days["reason"] == "") & is_zero, "zero")
    left_out = {reason: int((reasons == reason).sum()) for reason in ("festive", "filled", "zero")}
    # A leave-one-out residual is `r / (1 - h)`. Its variance is the noise's over `1 - h`, as it
    # also holds the error of its prediction, so that share is taken out again.
    residual /= np.sqrt(1 - days["leverage"].clip(upper=_MOST_LEVERAGE))
    position = np.arange(len(days)) + (LONGEST_LAG + 1) * region
    table = days[["restored"]].assign(residual=residual, position=position)[reasons == ""]
    if len(table) < _FEWEST or np.ptp(table["restored"]) <= _ROUNDING * table["restored"].max():
        listed = ", ".join(f"{count} {reason}" for reason, count in left_out.items())
        raise EpiconvexError(
            f"A noise model needs at least {_FEWEST} daily residuals at varying levels, and there "
            f"are {len(table)} (left out: {listed}). Use a longer series of daily counts."
        )
    unconverged = ", ".join(str(fit.cases.name) for fit in fits.values() if not fit.converged)
    return table, left_out, [f"The fit did not converge for: {unconverged}."] if unconverged else []


def _fits_in(source: object) -> Mapping[Hashable, Fit]:
    if isinstance(source, Fit):
        return {None: source}
    fits = dict(enumerate(source)) if isinstance(source, list | tuple) else source
    if not isinstance(fits, Mapping) or {type(fit) for fit in fits.values()} != {Fit}:
        raise EpiconvexError(
            "fit_noise takes a Fit, several in a list or by region, or two arrays: "
            "the corrected and the restored counts."
        )
    return fits


def _of_fit(fit: Fit, held_out: bool) -> pd.DataFrame:
    curve = curve_of(fit)
    festive, filled = curve.free & ~curve.missing, ~curve.alone | (fit.table["observed"] < 0)
    return pd.DataFrame(
        {
            "corrected": fit.table["bias_corrected"],
            "restored": fit.table["restored"],
            "reason": np.select([festive, filled], ["festive", "filled"], ""),
            "leverage": leverages(fit) if held_out else 0.0,
        }
    )


def _of_arrays(corrected: object, restored: object) -> pd.DataFrame:
    try:
        pair = np.array([corrected, restored], dtype=float)
    except (TypeError, ValueError):
        pair = np.array([])
    if pair.ndim != 2 or np.isinf(pair).any():
        raise EpiconvexError(
            "The corrected and the restored counts must be finite arrays of the same length."
        )
    reason = np.where(np.isnan(pair).any(axis=0), "filled", "")
    index = corrected.index if isinstance(corrected, pd.Series) else None
    columns = {"corrected": pair[0], "restored": pair[1], "reason": reason, "leverage": 0.0}
    return pd.DataFrame(columns, index)
