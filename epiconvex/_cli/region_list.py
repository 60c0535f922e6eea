"""The latest R of every region, as a list to scan and as data."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable

import pandas as pd

import epiconvex as ec
from epiconvex._inference.result import result_lines
from epiconvex._model.serial_interval import name_of
from epiconvex._problems.cases.summary import (
    INTERVAL_MEANINGS,
    INTERVAL_NAMES,
    direction,
    interval_text,
    trend,
)
from epiconvex._problems.regions.separately import by_last_R
from epiconvex._style.text import counted, one_line, warning_lines

_NUMBERS = ["R", "R_lower95", "R_upper95", "growth_rate", "doubling_time"]
# These widths, in letters, are chosen so that most rows of the list fit one line of a terminal.
_WIDEST_NAME, _WIDEST_DOUBT = 32, 50
# The few words for each common doubt, by a pattern of its text.
_SHORT_DOUBTS = {
    r"did not converge": "NOT CONVERGED",
    r"^The (last .*?) looks? incomplete": r"\1 incomplete",
    r"(\d{4}-\d\d-\d\d) is a spike": r"spike on \1",
    r"^R is at a bound": "R at a bound",
    r"plain growth .*? gives (\d+\.\d+)": r"plain growth gives \1",
}


def fits_summary(fits: ec.Fits) -> dict[str, object]:
    """The content of summary.json, with the regions in the order of the list."""
    interval = next(iter(fits.values())).serial_interval
    return {
        "regions": {name: _latest(fits[name]) for name in by_last_R(fits)},
        "failures": fits.failures,
        "unfinished": fits.unfinished,
        "serial_interval": {
            "mean": interval.mean,
            "sd": interval.sd,
            "name": name_of(interval),
            "text": interval_text(interval),
        },
    }


def fits_text(fits: ec.Fits) -> str:
    lines = [f"{counted(len(fits), 'region')} fitted, {len(fits.failures)} failed."]
    if fits:
        lines += _table(fits)
    if doubted := sum(bool(fit.doubts) for fit in fits.values()):
        lines[0] += f" {doubted} in doubt, marked ?"
        lines += ["", "Each doubt has a remedy: see summary.json (--out), or fit one --region."]
    if fits.failures:
        lines += ["", *failure_lines(fits.failures)]
    if left := len(fits.unfinished):
        lines += ["", f"Stopped with {counted(left, 'region')} left. With --out, a rerun resumes."]
    if fits.shared is not None:
        lines += result_lines(fits)
    common = [text for text in common_warnings(fits.values()) if text not in fits.warnings]
    lines += warning_lines(fits.warnings) + warning_lines(common, "In every region")
    return "\n".join(lines)


def common_warnings(results: Iterable[ec.Fit | ec.Nowcast | ec.StreamFit]) -> list[str]:
    """Those that every region has, as it has one about the file or about an option."""
    by_region = [result.warnings for result in results] or [[]]
    return [text for text in by_region[0] if all(text in texts for texts in by_region)]


def failure_lines(failures: dict[str, str]) -> list[str]:
    return [f"{one_line(name)}: failed. {reason}" for name, reason in failures.items()]


def short_doubts(doubts: list[str]) -> str:
    return "; ".join(dict.fromkeys(map(short_doubt, doubts)))


def short_doubt(doubt: str) -> str:
    """A few words for a common doubt, and the first clause of any other."""
    for pattern, short in _SHORT_DOUBTS.items():
        if match := re.search(pattern, doubt):
            return match.expand(short)
    clause = re.split(r"[,.:;]\s", doubt)[0].rstrip(".")
    return textwrap.shorten(clause, _WIDEST_DOUBT, placeholder=" ...")


def _latest(fit: ec.Fit) -> dict[str, object]:
    return {
        "last_date": f"{fit.table.index[-1]:%Y-%m-%d}",
        **fit.table[_NUMBERS].iloc[-1],
        "interval": fit.interval,
        "trend": trend(fit),
        "direction": direction(fit),
        "converged": fit.converged,
        "doubts": fit.doubts,
        "warnings": fit.warnings,
    }


def _table(fits: ec.Fits) -> list[str]:
    """The command gives all regions the same options, so the first fit describes them all."""
    first = next(iter(fits.values()))
    ends = {fit.table.index[-1] for fit in fits.values()}
    rows = [_row(name, fits[name], max(ends)) for name in by_last_R(fits)]
    columns = []
    for head in rows[0]:
        cells = [head, *(row[head] for row in rows)]
        if any(cells[1:]):
            width = max(map(len, cells))
            # One long name shifts its own line, and not all the others.
            width = min(width, _WIDEST_NAME) if head == "Region" else width
            columns.append(
                [cell.rjust(width) if head == "R " else cell.ljust(width) for cell in cells]
            )
    limits = "There are no limits, so no direction is certain."
    if (kind := first.interval) in INTERVAL_NAMES:
        limits = f"The limits are the 95% {INTERVAL_NAMES[kind]}: {INTERVAL_MEANINGS[kind]}."
    exception = ", unless a region ends earlier" if len(ends) > 1 else ""
    return [
        interval_text(first.serial_interval),
        limits,
        "",
        f"R on {max(ends):%Y-%m-%d}{exception}, highest first:",
        *("  ".join(cells).rstrip() for cells in zip(*columns, strict=True)),
    ]


def _row(name: str, fit: ec.Fit, last_day: pd.Timestamp) -> dict[str, str]:
    """The cells by their heads. The last letter of R's column is kept for the mark of a doubt."""
    R, lower, upper = fit.table[["R", "R_lower95", "R_upper95"]].iloc[-1]
    days_behind = (last_day - fit.table.index[-1]).days
    return {
        "Region": one_line(name),
        "R ": (f"{R:z.2f}" if math.isfinite(R) else "-") + ("?" if fit.doubts else " "),
        "95% limits": f"{lower:z.2f} to {upper:z.2f}" if math.isfinite(R + lower + upper) else "",
        "Direction": direction(fit) if math.isfinite(R) else "no estimate",
        "Ends": f"{counted(days_behind, 'day')} earlier" if days_behind else "",
        "Doubts": short_doubts(fit.doubts),
    }
