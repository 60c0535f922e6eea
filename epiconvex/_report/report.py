"""`report` and Report."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from epiconvex._data.read.options import Options
from epiconvex._errors import EpiconvexError, EpiconvexWarning, nearest
from epiconvex._files import csv_text, write_files
from epiconvex._model.serial_interval import as_interval
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.summary import interval_text
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._report import methods, sentences
from epiconvex._report.command import reproducing, without_secrets
from epiconvex._report.estimating import FIT_OPTIONS, estimate
from epiconvex._report.findings import Findings, findings_of
from epiconvex._report.populations import read_populations
from epiconvex._report.source import Source, read_source
from epiconvex._studies.forecast.past import region_of

TABLE, PAGE = "regions.csv", "report.html"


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
    source: Any,
    *,
    serial_interval: Any,
    region: str | None = None,
    until: Any = None,
    population: Any = None,
    title: str | None = None,
    counted: str | None = None,
    jobs: int | None = None,
    **options: Any,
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
    data: Any,
    arguments: Mapping[str, Any],
    jobs: int | None = None,
    typed: Mapping[str, Any] | None = None,
) -> Report:
    """`typed` has what the user wrote, under "source" or an argument's name, where that differs."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if "as_of" in given:  # The nowcast's doubts use this name.
        if "until" in given:
            raise EpiconvexError("as_of and until are the same. Give one.")
        given["until"] = given.pop("as_of")
    shown = {"source": data, **given, **(typed or {})}
    if "serial_interval" not in given:
        raise EpiconvexError(
            "A report assumes no disease. Give serial_interval (--serial-interval): a name such as "
            "omicron, influenza or measles, or your own."
        )
    interval = as_interval(given.pop("serial_interval"))
    region, until, population, title, counted = (
        given.pop(name, None) for name in ("region", "until", "population", "title", "counted")
    )
    reading, options = _split(given)
    with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):  # The page has them.
        source = read_source(data, region, until, reading)
        people = _populations(population, source)
        estimates = estimate(source, options | {"serial_interval": interval}, jobs)
    findings = findings_of(source, estimates, people, counted)

    from epiconvex._report.page import render  # Only now are Jinja2 and Matplotlib needed.

    origin = shown.pop("source")
    name = "The data"
    if isinstance(origin, str | os.PathLike):
        name = "Standard input" if origin == "-" else Path(without_secrets(str(origin))).name
    html = render(
        findings,
        title=title or _title(findings, source),
        serial_interval=interval_text(interval, chosen=True),
        read=methods.what_was_read(source, name, findings),
        options=options,
        command=reproducing(origin, shown),
    )
    texts = [value for value in (data, *arguments.values()) if isinstance(value, str | os.PathLike)]
    paths = [os.path.abspath(os.path.expanduser(text)) for text in texts]
    return Report(
        findings.table(),
        html,
        dict(estimates.fits),
        [f"{sentences.headline(findings)}.", *sentences.lead(findings)],
        list(filter(os.path.isfile, paths)),
    )


def _split(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the readers, and those of the fits."""
    readers = [*(field.name for field in fields(Options)), "report_column"]
    for name in options.keys() - {*readers, *FIT_OPTIONS}:
        raise EpiconvexError(
            f"report has no option {name!r}. {nearest(name, [*readers, *FIT_OPTIONS])} For another "
            "model, use ec.fit_many."
        )
    return (
        {name: value for name, value in options.items() if name in readers},
        {name: value for name, value in options.items() if name not in readers},
    )


def _populations(population: Any, source: Source) -> pd.DataFrame | None:
    if population is None:
        return None
    if not source.are_counts:
        raise EpiconvexError("These are rates or levels already, not counts. Leave out population.")
    return read_populations(population, [*source.regions, *source.faults])


def _title(findings: Findings, source: Source) -> str:
    what = findings.counted[0].upper() + findings.counted[1:]
    if len(findings.regions) > 1:
        return f"{what} and transmission by region"
    name = findings.regions[0].label
    is_place = bool(region_of(name)) and name != source.quantity
    return f"{what} and transmission" + f": {name}" * is_place
