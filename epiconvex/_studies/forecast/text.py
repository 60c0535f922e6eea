"""A forecast in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epiconvex._studies.forecast.past import Past
from epiconvex._style.text import amount, counted, warning_lines


def forecast_text(
    past: Past, table: pd.DataFrame, method: str, doubts: list[str], warnings: list[str]
) -> str:
    """`table` is by week, or by day if the forecast is shorter."""
    period = "week to" if table.index.name == "week" else "day"
    counts = "mean" if past.is_level else "cases" if past.is_whole else "value"
    lines = [
        f"{past.name}: forecast after {past.last_day:%Y-%m-%d} ({method})"
        + ", BUT IN DOUBT" * bool(doubts),
        "",
        f"  {period:10} {counts:>12}   {'50% interval':26} 95% interval",
    ]
    for row in table.itertuples():
        cases, inner, outer = _numbers(row, past.is_whole)
        lines.append(f"  {row.end:%Y-%m-%d} {cases:>12}   {inner:26} {outer}")
    notices = [notice for notice in warnings if notice not in doubts]
    return "\n".join(lines + warning_lines(doubts, "Doubts") + warning_lines(notices))


def forecasts_text(
    key: str,
    forecasts: Mapping[Any, tuple[pd.DataFrame, str, list[str], bool]],
    notices: list[str],
    failures: Mapping[Any, str],
) -> str:
    """Each forecast comes as its weeks, its method, its doubts, and whether it is of counts."""
    methods = ", ".join(dict.fromkeys(method for _, method, _, _ in forecasts.values()))
    lines = [f"{counted(len(forecasts), key)} forecast ({methods}), {len(failures)} failed."]
    rows, doubted = {}, dict[str, list[str]]()
    for name, (weeks, _, doubts, is_whole) in forecasts.items():
        label = ascii(str(name))[1:-1] if not str(name).isprintable() else str(name)
        for doubt in doubts:
            doubted.setdefault(doubt.split(". ")[0].rstrip("."), []).append(label)
        cells = [(*_numbers(row, is_whole), row.end) for row in weeks.itertuples()]
        rows[label + " ?" * bool(doubts)] = [
            f"{end:%Y-%m-%d}: {cases} ({outer})"
            for cases, _, outer, end in cells[:1] + cells[1:][-1:]
        ]
    if any(rows.values()):
        names, firsts = (max(map(len, each)) for each in (rows, [r[0] for r in rows.values()]))
        lines += ["", "The first and the last week, by the day that ends it, with 95% limits:"]
        lines += [
            f"  {label:{min(names, 32)}}  {row[0]:{firsts}}  {''.join(row[1:])}".rstrip()
            for label, row in rows.items()
        ]
    reasons = [f"{', '.join(names)}: {doubt}." for doubt, names in doubted.items()]
    lines += warning_lines(reasons, "Doubts, marked ?") + warning_lines(notices)
    return "\n".join(
        lines + warning_lines([f"{n}: {why}" for n, why in failures.items()], "Failed")
    )


def _numbers(row: Any, is_whole: bool) -> tuple[str, str, str]:
    """The forecast, its 50% interval, and its 95% interval."""
    cases, *limits = (
        amount(round(value) if is_whole else value)
        for value in (row.cases, row.lower50, row.upper50, row.lower95, row.upper95)
    )
    return cases, " to ".join(limits[:2]), " to ".join(limits[2:])
