"""From a parsed command to its work and its exit status."""

import importlib
import io
import sys
import warnings
from typing import Any

import click

from epiconvex._cli.interrupts import keep_from_solvers, nothing_to_clear_up
from epiconvex._errors import EpiconvexError, EpiconvexWarning


def run(report: str, options: dict[str, Any], module: str = "reports") -> None:
    """Do a command's work, whose heavy imports wait until the options have been parsed."""
    keep_from_solvers()
    with nothing_to_clear_up():
        reports = importlib.import_module(f"epiconvex._cli.{module}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints on any terminal

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpiconvexWarning)  # each report prints its own
        try:
            status = getattr(reports, report)(options)
        except EpiconvexError as error:
            raise click.ClickException(str(error)) from None
    sys.exit(status)
