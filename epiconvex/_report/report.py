"""`report`, which leads from a file to a page, and the Report that it returns."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from epiconvex._data.read.dates import Day
from epiconvex._data.read.options import Options
from epiconvex._errors import EpiconvexError, EpiconvexWarning, nearest
from epiconvex._files import csv_text, write_files
from epiconvex._model.serial_interval import IntervalLike, as_interval
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._report import sentences
from epiconvex._report.command import reproducing
from epiconvex._report.estimating import FIT_OPTIONS, estimate
from epiconvex._report.findings import findings_of
from epiconvex._report.populations import read_populations
from epiconvex._report.source import Arguments, read_source

TABLE, PAGE = "regions.csv", "report.html"
_READING = [*(field.name for field in fields(Options)), "report_column"]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `report` returns. It prints as its first sentences.

    Attributes:
        table: A row per region: last week's count and its change, R, its direction, next week's
            forecast, and doubts.
        html: The page.
        fits: The fit behind each region's R.
    """

    table: pd.DataFrame
    html: str
    fits: dict[str, Fit | StreamFit]
    _lead: list[str]
    _inputs: list[str]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `regions.csv` and `report.html` there, but never over a file that was read."""
        folder = Path(folder).expanduser()
        files = {folder / TABLE: csv_text(self.table), folder / PAGE: self.html}
        for path in filter(Path.exists, files):
            if any(os.path.exists(read) and path.samefile(read) for read in self._inputs):
                raise EpiconvexError(f"{path} is an input of this report. Choose another folder.")
        write_files(files)

    def __repr__(self) -> str:
        return "\n\n".join(self._lead)


def report(
    source: object,
    *,
    serial_interval: IntervalLike,
    region: str | None = None,
    until: Day | None = None,
    population: object = None,
    title: str | None = None,
    counted: str | None = None,
    jobs: int | None = None,
    **options: object,
) -> Report:
    """From a file of counts to a table of regions and a page that can be sent on.

    It fits the instantaneous R with `adaptive` to the last 150 days, pools regions whose counts are
    small, and forecasts. A history of reports is nowcast first, and a concentration is a level.

    Args:
        source: One curve or many, daily or weekly, or a history of reports: whatever
            `read_incidence`, `read_regions` or `read_triangle` reads.
        serial_interval: A disease's name, or any other that `fit` takes. There is no default.
        region: Report on this region alone.
        until: Ignore all that was reported after this day. `as_of` means the same.
        population: A file or table of regions and populations, a mapping, or one number. A column
            such as `location_name` gives names to regions that the counts know by their codes.
        title: The page's title.
        counted: What the numbers are, such as `"hospital admissions"`.
        jobs: The number of processes; all cores by default.
        **options: Those of `read_incidence`; `report_column` and `max_delay` for a history;
            `limit` for a level; and of `fit`, `delay`, `holidays`, `festive_days`, `last_days`,
            `gaps`, `negatives`, `spikes`, `completeness`, `seed` and `max_sweeps`.
    """
    named = {"region": region, "until": until, "population": population}
    named |= {"title": title, "counted": counted}
    return report_as_typed(source, {"serial_interval": serial_interval, **named, **options}, jobs)


def report_as_typed(
    data: object, arguments: Arguments, jobs: int | None = None, typed: Arguments | None = None
) -> Report:
    """`report` for the command and the web page.

    The page of a report shows how to make it again. `typed` has what the user wrote for that, under
    "source" or an argument's name, where it differs from the value that is passed.
    """
    options = {name: value for name, value in arguments.items() if value is not None}
    if "as_of" in options:  # The nowcast's doubts use this name.
        if "until" in options:
            raise EpiconvexError("as_of and until are the same. Give one.")
        options["until"] = options.pop("as_of")
    shown = options | (typed or {})
    origin = shown.pop("source", data)
    if "serial_interval" not in options:
        raise EpiconvexError(
            "A report assumes no disease. Give serial_interval (--serial-interval): a name such as "
            "omicron, influenza or measles, or your own."
        )
    options["serial_interval"] = as_interval(options["serial_interval"])
    region, until, population, title, counted = (
        options.pop(name, None) for name in ("region", "until", "population", "title", "counted")
    )
    reading = {name: options.pop(name) for name in _READING if name in options}
    for name in options.keys() - FIT_OPTIONS:
        raise EpiconvexError(
            f"report has no option {name!r}. {nearest(name, [*_READING, *FIT_OPTIONS])} For "
            "another model, use ec.fit_many."
        )
    with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):  # The page has them.
        source, populations = read_source(data, region, until, reading), None
        if population is not None:
            if not source.are_counts:
                raise EpiconvexError(
                    "These are rates or levels already, not counts. Leave out population."
                )
            populations = read_populations(population, [*source.regions, *source.faults])
        estimates = estimate(source, options, jobs)
    findings = findings_of(source, estimates, populations, counted)

    from epiconvex._report.page import render  # Only now are Jinja2 and Matplotlib needed.

    texts = [value for value in (data, *arguments.values()) if isinstance(value, str | os.PathLike)]
    paths = [os.path.abspath(os.path.expanduser(text)) for text in texts]
    return Report(
        findings.table(),
        render(findings, options, title, origin, reproducing(origin, shown)),
        dict(estimates.fits),
        [f"{sentences.headline(findings)}.", *sentences.lead(findings)],
        list(filter(os.path.isfile, paths)),
    )
