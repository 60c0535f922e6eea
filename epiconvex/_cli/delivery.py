"""Where a command's results go: the terminal, and the folder of `--out`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click
import pandas as pd

from epiconvex._cli.folder import Folder
from epiconvex._cli.interrupts import postponed
from epiconvex._files import check_folder, csv_text

NOT_CONVERGED = 3


def check_out(options: dict[str, Any], *names: str) -> None:
    """Refuse now what could otherwise fail only after all the fitting."""
    if folder := options["out"]:
        _folder(options).check(names)
        if options.get("all_regions"):
            check_folder(folder / "checkpoints")


def deliver(
    options: dict[str, Any],
    text: str,
    name: str,
    table: pd.DataFrame,
    files: Callable[[], dict[str, Any]],
    *,
    finished: bool = True,
) -> None:
    """An interrupted run writes under other names, and leaves earlier results whole."""
    click.echo(text, err=options["csv"])
    if folder := options["out"]:
        prefix = "" if finished else "partial_"
        contents = {prefix + k: each for k, each in {name: csv_text(table), **files()}.items()}
        with postponed():
            notices = _folder(options).write(contents, finished=finished)
            lines = [f"\nWrote {', '.join(contents)} in {folder}", *notices]
            click.echo("\n".join(lines), err=options["csv"])
    if options["csv"]:
        click.echo(csv_text(table), nl=False)


def png(plot: Callable[[], Any]) -> bytes:
    with postponed():
        import matplotlib

        from epiconvex._style.figures import png_bytes

    matplotlib.use("Agg")
    return png_bytes(plot())


def _folder(options: dict[str, Any]) -> Folder:
    return Folder(str(click.get_current_context().command.name), options)
