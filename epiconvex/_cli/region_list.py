"""The latest R of every region, as a list to scan and as data."""

from __future__ import annotations

import math
import re
import textwrap
from datetime import date
from typing import Any

import epiconvex as ec
from epiconvex._model.serial_interval import name_of
from epiconvex._problems.cases.summary import (
    INTERVAL_MEANINGS,
    INTERVAL_NAMES,
    direction,
    interval_text,
    trend,
)
from epiconvex._problems.regions.separately import by_last_R
from epiconvex._style.text import counted, one_line

_NUMBERS = ("R", "R_lower95", "R_upper95", "growth_rate", "doubling_time")
_WIDEST_NAME = 32
# A doubt that none of these finds is shown by its first clause.
_SHORT_DOUBTS = {
    r"did not converge": "NOT CONVERGED",
    r"^The (last .*?) looks? incomplete": r"\1 incomplete",
    r"(\d{4}-\d\d-\d\d) is a spike": r"spike on \1",
    r"^R is at a bound": "R at a bound",
    r"plain growth .*? gives (\d+\.\d+)": r"plain growth gives \1",
}


def region_summary(fits: ec.Fits) -> dict[str, Any]:
    """The content of summary.json, with the regions in the order of the list."""
    interval = next((fit.serial_interval for fit in fits.values()), None)
    return {
        "regions": {name: _latest(fits[name]) for name in by_last_R(fits)},
        "failures": fits.failures,
        "unfinished": fits.unfinished,
        "serial_interval": interval
        and {
            "mean": interval.mean,
            "sd": interval.sd,
            "name": name_of(interval),
            "text": interval_text(interval),
        },
    }


def region_text(summary: dict[str, Any]) -> str:
    regions, failures = summary["regions"], summary["failures"]
    doubted = sum(bool(row["doubts"]) for row in regions.values())
    lines = [
        f"{counted(len(regions), 'region')} fitted, {len(failures)} failed."
        + (f" {doubted} in doubt, marked ?" if doubted else "")
    ]
    if regions:
        lines += [summary["serial_interval"]["text"], *_table(regions)]
    if doubted:
        lines += ["", "Each doubt has a remedy: see summary.json (--out), or fit one --region."]
    if failures:
        lines += ["", *(f"{one_line(name)}: failed. {why}" for name, why in failures.items())]
    if left := len(summary["unfinished"]):
        lines += ["", f"Stopped with {counted(left, 'region')} left. With --out, a rerun resumes."]
    return "\n".join(lines)


def short_doubt(doubt: str) -> str:
    for pattern, short in _SHORT_DOUBTS.items():
        if found := re.search(pattern, doubt):
            return found.expand(short)
    return textwrap.shorten(re.split(r"[,.:;]\s", doubt)[0].rstrip("."), 50, placeholder=" ...")


def _latest(fit: ec.Fit) -> dict[str, Any]:
    return {
        "last_date": f"{fit.table.index[-1]:%Y-%m-%d}",
        **{name: float(fit.table[name].iloc[-1]) for name in _NUMBERS},
        "interval": fit.interval,
        "trend": trend(fit),
        "direction": direction(fit),
        "converged": fit.converged,
        "doubts": fit.doubts,
        "warnings": fit.warnings,
    }


def _table(regions: dict[Any, dict[str, Any]]) -> list[str]:
    """The command gives every region the same options, so their limits are of one kind."""
    kind = next(iter(regions.values()))["interval"]
    latest = max(row["last_date"] for row in regions.values())
    rows = [
        (one_line(name), *_estimate(row), _earlier(row["last_date"], latest), _doubts(row))
        for name, row in regions.items()
    ]
    heads = ("Region", "R ", "95% limits", "Direction", "Ends", "Doubts")
    columns = []
    for head, cells in zip(heads, zip(*rows, strict=True), strict=True):
        if any(cells):
            width = max(map(len, (head, *cells)))
            # One long name shifts its own line, and not all the others.
            width = min(width, _WIDEST_NAME) if head == "Region" else width
            pad = str.rjust if head == "R " else str.ljust
            columns.append([pad(cell, width) for cell in (head, *cells)])
    exception = ", unless a region ends earlier" if any(row[4] for row in rows) else ""
    return [
        f"The limits are the 95% {INTERVAL_NAMES[kind]}: {INTERVAL_MEANINGS[kind]}."
        if kind in INTERVAL_NAMES
        else "There are no limits, so no direction is certain.",
        "",
        f"R on {latest}{exception}, highest first:",
        *("  ".join(cells).rstrip() for cells in zip(*columns, strict=True)),
    ]


def _estimate(row: dict[str, Any]) -> tuple[str, str, str]:
    mark = "?" if row["doubts"] else " "
    if not math.isfinite(row["R"]):
        return f"-{mark}", "", "no estimate"
    low, high = row["R_lower95"], row["R_upper95"]
    limits = f"{low:z.2f} to {high:z.2f}" if math.isfinite(low + high) else ""
    return f"{row['R']:z.2f}{mark}", limits, row["direction"]


def _earlier(day: str, latest: str) -> str:
    days = (date.fromisoformat(latest) - date.fromisoformat(day)).days
    return f"{counted(days, 'day')} earlier" if days else ""


def _doubts(row: dict[str, Any]) -> str:
    return "; ".join(dict.fromkeys(map(short_doubt, row["doubts"])))
