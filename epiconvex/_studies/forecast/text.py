"""A forecast in words."""

import math

import pandas as pd

from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._style.text import warning_lines


def forecast_text(fit: Fit, weekly: pd.DataFrame, method: str, warnings: list[str]) -> str:
    lines = [
        f"{fit.cases.name}: forecast after {fit.table.index[-1]:%Y-%m-%d} ({method})",
        "",
        f"  {'week to':10} {'cases':>12}   {'50% interval':26} 95% interval",
    ]
    digits = max(math.ceil(-math.log10(curve_of(fit).one_case[0])), 0)  # for rates
    for week in weekly.itertuples():
        inner = f"{week.lower50:,.{digits}f} to {week.upper50:,.{digits}f}"
        outer = f"{week.lower95:,.{digits}f} to {week.upper95:,.{digits}f}"
        lines.append(f"  {week.end:%Y-%m-%d} {week.cases:12,.{digits}f}   {inner:26} {outer}")
    return "\n".join(lines + warning_lines(warnings))
