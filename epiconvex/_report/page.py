"""The report as one HTML page, which needs no other file and no network."""

from __future__ import annotations

import math
from collections.abc import Mapping

import jinja2

from epiconvex import __version__
from epiconvex._report import charts, methods, sentences
from epiconvex._report.findings import Findings
from epiconvex._style.text import amount, chance


def render(
    findings: Findings,
    *,
    title: str,
    serial_interval: str,
    read: list[str],
    options: Mapping[str, object],
    command: str,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epiconvex._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["known"] = math.isfinite
    environment.filters |= {
        "amount": amount,
        "chance": chance,
        "change": sentences.change,
        "day": sentences.day,
        "figure": sentences.figure,
        "limits": sentences.limits,
        "pace": sentences.pace,
        "rough": sentences.rough,
        "short_day": sentences.short_day,
    }
    regions = findings.regions
    return environment.get_template("report.html").render(
        findings=findings,
        title=title,
        headline=sentences.headline(findings),
        lead=sentences.lead(findings),
        tally=sentences.tally(findings.parts),
        serial_interval=serial_interval,
        rates=any(region.population > 0 for region in regions),
        charts=charts,
        daily=charts.by_day(regions),
        read=read,
        notices=methods.grouped({region.label: region.notices for region in regions}),
        remedies=methods.grouped(
            {region.label: [doubt.text for doubt in region.doubts] for region in regions}
        ),
        assumed=methods.what_was_assumed(findings, serial_interval, options),
        command=command,
        version=__version__,
    )
