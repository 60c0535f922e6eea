"""The report as one HTML page, which needs no other file and no network."""

from __future__ import annotations

import math

import jinja2

from epiconvex import __version__
from epiconvex._problems.cases.summary import interval_text
from epiconvex._report import charts, methods, sentences
from epiconvex._report.findings import Findings
from epiconvex._report.sentences import change, day, figure, limits, pace, rough, short_day
from epiconvex._report.source import Arguments
from epiconvex._style.text import amount, chance

_FILTERS = (amount, chance, change, day, figure, limits, pace, rough, short_day)


def render(
    findings: Findings, options: Arguments, title: str | None, origin: object, command: str
) -> str:
    """`options` are those of the fits, and `origin` is the source as the user gave it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epiconvex._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["known"] = math.isfinite
    environment.filters |= {function.__name__: function for function in _FILTERS}
    regions, interval = findings.regions, interval_text(options["serial_interval"], chosen=True)
    return environment.get_template("report.html").render(
        findings=findings,
        title=title or sentences.title(findings),
        headline=sentences.headline(findings),
        lead=sentences.lead(findings),
        tally=sentences.tally(findings.parts),
        serial_interval=interval,
        rates=any(region.population > 0 for region in regions),
        charts=charts,
        daily=charts.by_day(regions),
        read=methods.what_was_read(findings, origin),
        notices=methods.grouped({region.label: region.notices for region in regions}),
        remedies=methods.grouped(
            {region.label: [doubt.text for doubt in region.doubts] for region in regions}
        ),
        assumed=methods.what_was_assumed(findings, interval, options),
        command=command,
        version=__version__,
    )
