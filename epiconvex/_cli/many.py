"""`--all-regions` for the nowcast and the streams: one result for each region, and their list."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from epiconvex._cli.options import Options
from epiconvex._cli.region_list import common_warnings, failure_lines, short_doubts
from epiconvex._errors import EpiconvexError, Result, quietly
from epiconvex._parallel import Outcomes, run
from epiconvex._style.text import amount, counted, one_line, warning_lines

_MOST_REASONS = 10  # When all regions fail, they mostly do so for one reason.


def each_region(
    function: Callable[..., Result],
    regions: Mapping[str, object],
    faults: dict[str, str],
    options: Options,
) -> Outcomes[str, Result]:
    """Call `function` on each region's data, in parallel. A region that fails costs no other."""
    tasks = {name: (function, data) for name, data in regions.items()}
    done: Outcomes[str, Result] = run(quietly, tasks, options["jobs"], options["scheduler"], None)
    done.failures = faults | done.failures
    if not done.results and done.unfinished:
        raise KeyboardInterrupt
    if not done.results:
        reasons = failure_lines(done.failures)[:_MOST_REASONS]
        raise EpiconvexError("\n".join(["Every region failed.", *reasons]))
    return done


def regions_text(done: Outcomes, title: str, latest: pd.DataFrame) -> str:
    """The list for the terminal. `latest` has a row for each result, by region and date."""
    results = done.results.values()
    doubts = [short_doubts(result.doubts) for result in results]
    table = latest.assign(doubts=doubts) if any(doubts) else latest
    table = table.rename(index=one_line, level="region").reset_index()
    lines = [f"{counted(len(results), 'region')} done, {len(done.failures)} failed.", title]
    lines += map(str.rstrip, table.to_string(index=False, float_format=amount).splitlines())
    lines += failure_lines(done.failures)
    if done.unfinished:
        lines.append(f"Stopped with {counted(len(done.unfinished), 'region')} left.")
    lines += warning_lines(common_warnings(results), "In every region")
    return "\n".join([*lines, "", "--out gets each region's doubts and notices in full."])


def regions_summary(done: Outcomes, latest: pd.DataFrame) -> dict[str, object]:
    """The same list for a JSON file, with each region's doubts and notices in full."""
    regions = {
        name: {"last_date": f"{day:%Y-%m-%d}", **row}
        | {key: getattr(done.results[name], key) for key in ("converged", "doubts", "warnings")}
        for (name, day), row in latest.to_dict("index").items()
    }
    return {"regions": regions, "failures": done.failures, "unfinished": done.unfinished}
