"""Where a command's results go: the terminal, and the folder of `--out`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from epiconvex._cli.interrupts import postponed
from epiconvex._result.files import check_folder, csv_text, write_files

NOT_CONVERGED = 3


def check_out(options: dict[str, Any], *names: str) -> None:
    """Refuse now what could otherwise fail only after all the fitting."""
    if folder := options["out"]:
        check_folder(folder, names)
        if options.get("all_regions"):
            check_folder(folder / "checkpoints")


def deliver(
    options: dict[str, Any],
    text: str,
    name: str,
    table: pd.DataFrame,
    files: Callable[[], dict[str, Any]],
    *,
    prefix: str = "",
    outdated: Sequence[str] = (),
) -> None:
    """The `outdated` files are removed only once the new ones are in place."""
    click.echo(text, err=options["csv"])
    if folder := options["out"]:
        contents = {prefix + k: each for k, each in {name: csv_text(table), **files()}.items()}
        with postponed():
            write_files({folder / each: content for each, content in contents.items()})
            _remove(folder / each for each in outdated if each not in contents)
            click.echo(f"\nWrote {', '.join(contents)} in {folder}", err=options["csv"])
    if options["csv"]:
        click.echo(csv_text(table), nl=False)


def png(plot: Callable[[], Any]) -> bytes:
    with postponed():
        import matplotlib

        from epiconvex._style.figures import png_bytes

    matplotlib.use("Agg")
    return png_bytes(plot())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            click.echo(f"{path} is out of date, but stays: {error.strerror}.", err=True)
