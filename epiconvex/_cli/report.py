"""What `epiconvex report` reads, prints and writes."""

from __future__ import annotations

import textwrap
from typing import Any

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver
from epiconvex._cli.inputs import fit_arguments, given, reading_arguments
from epiconvex._data.read.numbers import as_number
from epiconvex._report.report import PAGE, TABLE, report_as_typed
from epiconvex._style.text import one_line

_OWN = (
    "region",
    "until",
    "as_of",
    "population",
    "title",
    "counted",
    "report_column",
    "max_delay",
    "limit",
)
_AS_TYPED = ("serial_interval", "festive_days", "population")


def report(options: dict[str, Any]) -> int:
    if options["example"] == (options["file"] is not None):
        raise ec.EpiconvexError(
            "Give one input: a FILE, a URL, - for standard input, or --example."
        )
    check_out(options, TABLE, PAGE)
    arguments = fit_arguments(options) | reading_arguments(options) | given(options, _OWN)
    arguments["festive_days"] = arguments["festive_days"] or None
    if (number := as_number(options["population"])) is not None:
        arguments["population"] = number
    typed = given(options, _AS_TYPED) | {"source": options["file"] or "--example"}
    source = ec.example().cases if options["example"] else options["file"]
    result = report_as_typed(source, arguments, options["jobs"], typed)
    text = "\n\n".join(textwrap.fill(one_line(part), 96) for part in str(result).split("\n\n"))
    if not options["out"] and not options["csv"]:
        text += "\n\nGive --out a folder for the whole report."
    deliver(options, text, TABLE, result.table, lambda: {PAGE: result.html})
    lone_failure = len(result.fits) == 1 and not next(iter(result.fits.values())).converged
    return NOT_CONVERGED if lone_failure else 0
