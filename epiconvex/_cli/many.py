"""`--all-regions` for the nowcast and the streams: one result for each region, and their list."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epiconvex._cli.region_list import short_doubt
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._parallel import run
from epiconvex._style.text import counted, warning_lines


@dataclass
class Regions:
    results: dict[str, Any]
    failures: dict[str, str]
    unfinished: list[str]

    def text(self, title: str, last: pd.DataFrame) -> str:
        """`last` has a row for each result, indexed by region and date."""
        results = self.results.values()
        doubts = ["; ".join(dict.fromkeys(map(short_doubt, result.doubts))) for result in results]
        table = last.assign(doubts=doubts) if any(doubts) else last
        table = table.rename(index=_printable, level="region").reset_index()
        lines = [f"{counted(len(results), 'region')} done, {len(self.failures)} failed.", title]
        rows = table.to_string(index=False, float_format=_rounded).splitlines()
        lines += [row.rstrip() for row in rows]
        lines += [f"{_printable(name)}: failed. {why}" for name, why in self.failures.items()]
        if self.unfinished:
            lines.append(f"Stopped with {counted(len(self.unfinished), 'region')} left.")
        first, *others = (result.warnings for result in results)
        common = [text for text in first if all(text in notices for notices in others)]
        lines += warning_lines(common, "In every region")
        return "\n".join([*lines, "", "--out gets each region's doubts and notices in full."])

    def summary(self, last: pd.DataFrame) -> dict[str, Any]:
        regions = {
            name: {"last_date": f"{day:%Y-%m-%d}", **row}
            | {key: getattr(self.results[name], key) for key in ("converged", "doubts", "warnings")}
            for (name, day), row in last.to_dict("index").items()
        }
        return {"regions": regions, "failures": self.failures, "unfinished": self.unfinished}


def each_region(
    function: Callable[..., Any],
    data: Mapping[str, Any],
    faults: Mapping[str, str],
    options: Mapping[str, Any],
    **settings: Any,
) -> Regions:
    """`function(data[region], **settings)` in parallel. A region that fails costs no other."""
    jobs = {name: (function, values, settings) for name, values in data.items()}
    done = run(_quietly, jobs, options["jobs"], options["scheduler"], None)
    failures = {**faults, **done.failures}
    if not done.results and not done.unfinished:
        reasons = [f"{_printable(name)}: {why}" for name, why in failures.items()]
        raise EpiconvexError("\n".join(["Every region failed.", *reasons[:10]]))
    return Regions(done.results, failures, done.unfinished)


def _quietly(function: Callable[..., Any], values: Any, settings: dict[str, Any]) -> Any:
    with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):
        return function(values, **settings)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _printable(name: str) -> str:
    return name if name.isprintable() else ascii(name)
