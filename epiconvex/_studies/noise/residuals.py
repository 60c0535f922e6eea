"""The residuals that a noise model is fitted to, and those that are left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.inside import leverages
from epiconvex._problems.cases.record import curve_of

_FEWEST = 20
_MOST_LEVERAGE = 0.95  # At a leverage of 1, a leave-one-out residual would be infinite.


@dataclass(frozen=True)
class Residuals:
    table: pd.DataFrame
    """`restored` and `residual` on the days used, and their `position` among all days."""
    left_out: dict[str, int]
    warnings: list[str]


def gather(source: Any, restored: Any, held_out: bool) -> Residuals:
    fits: Any = {}
    if restored is not None:
        if held_out:
            raise EpiconvexError("Held-out residuals need a Fit, since arrays have no leverages.")
        parts = {None: _of_arrays(source, restored)}
    else:
        listed = dict(enumerate(source)) if isinstance(source, list | tuple) else source
        fits = {None: source} if isinstance(source, Fit) else listed
        if not isinstance(fits, Mapping) or {type(fit) for fit in fits.values()} != {Fit}:
            raise EpiconvexError(
                "fit_noise takes a Fit, several in a list or by region, or two arrays: "
                "the corrected and the restored counts."
            )
        parts = {name: _of_fit(fit, held_out) for name, fit in fits.items()}
    tables: dict[Any, pd.DataFrame] = {}
    offset = 0
    left_out = Counter(dict.fromkeys(("festive", "filled", "zero"), 0))
    for name, part in parts.items():
        residual = part["corrected"] - part["restored"]
        exact = abs(residual) <= 1e-9 * part["restored"]
        zero = (part["corrected"] <= 0) | (part["restored"] <= 1e-6) | exact
        reason = part["reason"].where((part["reason"] != "") | ~zero, "zero")
        left_out.update(reason[reason != ""])
        # A leave-one-out residual is `r / (1 - h)`. Its variance is the noise's over `1 - h`, as it
        # also holds the error of its prediction, so that share is taken out again.
        residual /= np.sqrt(1 - np.minimum(part.get("leverage", 0), _MOST_LEVERAGE))
        table = part[["restored"]].assign(residual=residual, position=offset + np.arange(len(part)))
        tables[name], offset = table[reason == ""], offset + len(part) + 100
    table = tables[None] if None in tables else pd.concat(tables, names=["region"])
    if len(table) < _FEWEST or np.ptp(table["restored"]) <= 1e-9 * table["restored"].max():
        listed = ", ".join(f"{count} {reason}" for reason, count in left_out.items())
        raise EpiconvexError(
            f"A noise model needs at least {_FEWEST} daily residuals at varying levels, and there "
            f"are {len(table)} (left out: {listed}). Use a longer series of daily counts."
        )
    unconverged = [str(fit.cases.name) for fit in fits.values() if not fit.converged]
    notes = [f"The fit did not converge for: {', '.join(unconverged)}."] if unconverged else []
    return Residuals(table, dict(left_out), notes)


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


def _of_arrays(corrected: Any, restored: Any) -> pd.DataFrame:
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
    return pd.DataFrame({"corrected": pair[0], "restored": pair[1], "reason": reason}, index)
