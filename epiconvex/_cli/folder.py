"""The folder of `--out`, with a record of which of its files a command wrote, and from what.

Only those files are ever replaced or moved. The record keeps a digest of each, so a file that
the user has since edited is the user's.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypedDict

import click

from epiconvex._cli.options import Options
from epiconvex._errors import EpiconvexError
from epiconvex._files import Content, check_folder, write_files

RECORD, OUTDATED = ".epiconvex.json", "outdated"

# Two commands that agree on these options, and on the files that they name, describe the same fit.
_SUBJECT = (
    "file", "example", "region", "column", "where", "sum_over", "until", "as_of", "last_date",
    "all_regions", "model", "form", "serial_interval", "delay", "covariates",
)  # fmt: skip

# Earlier releases kept no record. Each of their runs wrote a figure and these files at one time,
# and perhaps some of `_UNRECORDED_EXTRAS`.
_UNRECORDED = {
    "fit.png": ("estimates.csv", "summary.json"),
    "overview.png": ("estimates.csv", "summary.json"),
    "partial_overview.png": ("partial_estimates.csv", "partial_summary.json"),
    "departures.png": ("shared.csv",),
    "noise.png": ("epsilon.csv", "noise.json"),
    "laws.png": ("laws.csv", "scores.csv"),
    "forecast.png": ("forecast.csv", "weekly.csv", "hubverse.csv"),
    "simulation.png": ("simulation.csv",),
    "streams.png": ("estimates.csv", "streams.csv", "forecast.csv", "streams.json"),
    "ratio.png": ("ratio.csv", "ratio.json"),
    "nowcast.png": ("nowcast.csv", "nowcast.json"),
}
_UNRECORDED_EXTRAS = {"fit.png": ("fit.nc",), "nowcast.png": ("hubverse.csv",)}
_SECONDS_OF_WRITING = 60  # A run writes all its files well within this time.
_PNG_HEADER = 200  # A PNG file names the program that made it within this many bytes.


class _Entry(TypedDict):
    """What the record says of one file: which command wrote it, from what, and its content."""

    command: str | None
    subject: str | None
    sha256: str | None


class Folder:
    """The folder of the command that is running."""

    def __init__(self, options: Options) -> None:
        self._path: Path = options["out"]
        self._command, self._options = click.get_current_context().command.name, options
        files = options.get("file")
        self._files = list(files) if isinstance(files, tuple) else [files]

    def check(self, names: Iterable[str]) -> None:
        """Refuse to write these files where that would fail, or would cost the user a file."""
        names = list(names)
        check_folder(self._path, names)
        written = self._written()
        for name in names:
            path = self._path / name
            if self._is_input(path):
                raise EpiconvexError(
                    f"{path} is an input of this command, and a result would replace it. "
                    "Give --out another folder."
                )
            if os.path.lexists(path) and name not in written:
                raise EpiconvexError(
                    f"A result would replace {path}, which epiconvex did not write, or which was "
                    "edited since. Move that file, or give --out another folder."
                )

    def write(self, contents: Mapping[str, Content], *, finished: bool) -> list[str]:
        """Write the files, and move those that they outdate. Returns a notice about those.

        An interrupted run is not `finished`, and outdates nothing.
        """
        self.check(contents)
        written, subject = self._written(), self._subject()
        write_files({self._path / name: content for name, content in contents.items()})
        # A command that loses one of its files to this run has all its others outdated too.
        superseded = {written[name]["command"] for name in contents.keys() & written.keys()}
        superseded.add(self._command)
        outdated = [
            name
            for name, entry in written.items()
            if finished
            and (entry["command"] in superseded or _differ(entry["subject"], subject))
            and name not in contents
            and Path(name).parent.name != OUTDATED
            and not self._is_input(self._path / name)
        ]
        for name in contents:
            written[name] = self._entry(name, self._command, subject)
        notices = self._set_aside(outdated, written)
        write_files({self._path / RECORD: json.dumps(written, indent=1)})
        return notices

    def _set_aside(self, names: list[str], written: dict[str, _Entry]) -> list[str]:
        """Move these files to the folder of outdated ones, and note that in `written`."""
        moved, notices = [], []
        for name in names:
            target = f"{OUTDATED}/{name}"
            try:
                taken = os.path.lexists(self._path / target) and target not in written
                if taken or self._is_input(self._path / target):
                    raise FileExistsError(0, f"{target} is in its way")
                (self._path / OUTDATED).mkdir(exist_ok=True)
                os.replace(self._path / name, self._path / target)
            except OSError as error:
                notices.append(f"{self._path / name} is out of date, but stays: {error.strerror}.")
            else:
                written[target] = written.pop(name)
                moved.append(name)
        if moved:
            notices.append(f"Moved {', '.join(moved)} of an earlier run to {self._path / OUTDATED}")
        return notices

    def _entry(self, name: str, command: str | None, subject: str | None) -> _Entry:
        return {"command": command, "subject": subject, "sha256": _digest(self._path / name)}

    def _written(self) -> dict[str, _Entry]:
        """The entries of the record whose files are still as they were written."""
        try:
            record = json.loads((self._path / RECORD).read_bytes())
            return {
                name: self._entry(name, entry["command"], entry["subject"])
                for name, entry in record.items()
                # An edited record must not reach a file outside the folder.
                if name.removeprefix(f"{OUTDATED}/") == Path(name).name
                and entry["sha256"] == _digest(self._path / name)
            }
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return {name: self._entry(name, None, "unknown") for name in _unrecorded(self._path)}

    def _subject(self) -> str | None:
        """A digest of the data and the model. A simulation is about no data, so it has none."""
        if "file" not in self._options:
            return None
        values = [self._options.get(name) or None for name in _SUBJECT]
        values[0] = self._files[0] if len(self._files) == 1 else tuple(self._files)
        if any(file == "-" or "://" in str(file) for file in self._files):
            return os.urandom(16).hex()  # A pipe or a URL may hold other data each time.
        content = [values, [_digest(path) for path in _named_files(values)]]
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def _is_input(self, path: Path) -> bool:
        """Links and other spellings of a path lead to the same file, so files are compared."""
        sources: list[Path | int] = list(_named_files(self._options.values()))
        with contextlib.suppress(OSError, ValueError):
            sources += [sys.stdin.fileno()] if "-" in self._files else []
        return path.exists() and any(os.path.samefile(source, path) for source in sources)


def _differ(earlier: str | None, subject: str | None) -> bool:
    return None not in (earlier, subject) and earlier != subject


def _named_files(values: Iterable[object]) -> Iterator[Path]:
    """The files that options name, alone or as in COLUMN=FILE; and those of a named folder."""
    for value in values:
        if isinstance(value, tuple):
            yield from _named_files(value)
        elif isinstance(value, str):
            for text in filter(None, (value, value.partition("=")[2])):
                path = os.path.expanduser(text)
                with contextlib.suppress(OSError):
                    paths = sorted(Path(path).iterdir()) if os.path.isdir(path) else [Path(path)]
                    yield from filter(os.path.isfile, paths)


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _unrecorded(folder: Path) -> Iterator[str]:
    """The files that an earlier release wrote. A later edit shows in a file's time."""
    for figure, tables in _UNRECORDED.items():
        paths = [folder / name for name in (figure, *tables)]
        if all(map(os.path.isfile, paths)) and b"Matplotlib" in paths[0].read_bytes()[:_PNG_HEADER]:
            paths += [folder / name for name in _UNRECORDED_EXTRAS.get(figure, ())]
            for path in filter(os.path.isfile, paths):
                if abs(path.stat().st_mtime - paths[0].stat().st_mtime) < _SECONDS_OF_WRITING:
                    yield path.name
