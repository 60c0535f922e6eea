"""Where a command's output goes: to the terminal, and to the folder of `--out`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import click
import pandas as pd

from epiconvex._cli.folder import Folder
from epiconvex._cli.interrupts import INTERRUPTED
from epiconvex._cli.options import Options, warn_unused
from epiconvex._errors import EpiconvexWarning
from epiconvex._files import Content, csv_text, json_text
from epiconvex._parallel import interrupt_postponed

NOT_CONVERGED = 3  # click has taken the exit statuses 1 and 2.
_RECOGNISED = 80  # A summary may shorten a warning, so it is known by this many first letters.

File: TypeAlias = pd.DataFrame | Mapping[str, object] | str | Callable
"""A table for a CSV file, a mapping for JSON, a text, or a result's method `plot` or `save`."""


@dataclass(frozen=True)
class Output:
    """What a command has to show.

    Attributes:
        text: The summary for the terminal.
        files: The files for `--out`, by name. The first is the table that `--csv` prints.
        finished: False if Ctrl-C left some regions out.
        notices: The warnings that the summary does not show, for standard error.
    """

    text: str
    files: dict[str, File]
    converged: bool = True
    finished: bool = True
    notices: Sequence[str] = ()

    def __add__(self, following: Output) -> Output:
        return Output(
            f"{self.text}\n\n{following.text}".rstrip(),
            self.files | following.files,
            self.converged and following.converged,
            self.finished and following.finished,
        )


def check_out(options: Options, *names: str) -> None:
    """Refuse at once if these files cannot be written, and not after all the fitting."""
    if options["out"]:
        Folder(options).check(names)


def with_warnings(work: Callable[[Options], Output], options: Options) -> Output:
    """Do a command's work, so that each of our warnings is shown, and only once."""
    with warnings.catch_warnings(record=True, action="always", category=EpiconvexWarning) as caught:
        if options.get("scheduler"):
            warn_unused(options, "with --scheduler, which has its own workers", "jobs")
        output = work(options)
    shown, notices = " ".join(output.text.split()), []
    for warning in caught:
        message = warning.message
        if not isinstance(message, EpiconvexWarning):
            warnings.warn_explicit(message, warning.category, warning.filename, warning.lineno)
        elif " ".join(str(message).split())[:_RECOGNISED] not in shown:
            notices.append(str(message))
    return replace(output, notices=list(dict.fromkeys(notices)))


def deliver(output: Output, options: Options) -> int:
    """Print and write the output, and return the exit status."""
    click.echo(output.text, err=options["csv"])
    for notice in output.notices:
        click.echo(f"\n{notice}", err=True)
    if options["out"]:
        # An interrupted run writes under other names, so that earlier results stay whole.
        prefix = "" if output.finished else "partial_"
        contents = {prefix + name: _content(name, file) for name, file in output.files.items()}
        with interrupt_postponed():
            notices = Folder(options).write(contents, finished=output.finished)
            lines = [f"\nWrote {', '.join(contents)} in {options['out']}", *notices]
            click.echo("\n".join(lines), err=options["csv"])
    if options["csv"]:
        click.echo(csv_text(next(iter(output.files.values()))), nl=False)
    if not output.finished:
        return INTERRUPTED
    return 0 if output.converged else NOT_CONVERGED


def _content(name: str, file: File) -> Content:
    if isinstance(file, pd.DataFrame):
        return csv_text(file)
    if isinstance(file, Mapping):
        return json_text(file)
    if callable(file) and name.endswith(".png"):
        with interrupt_postponed():  # A Ctrl-C could crash a library that is loading.
            import matplotlib

            from epiconvex._style.figures import png_bytes

        matplotlib.use("Agg")
        return png_bytes(file())
    return file
