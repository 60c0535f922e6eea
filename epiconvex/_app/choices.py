"""What the visitor chose: as a fit, and as the Python lines that give the same fit."""

from __future__ import annotations

import datetime as dt
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

import epiconvex as ec
from epiconvex._app.options import DISEASES, PRESETS
from epiconvex._data.read.anything import read_any
from epiconvex._data.read.incidence import read_sound_regions
from epiconvex._data.read.quantities import names_level
from epiconvex._report.report import report_as_typed

Arguments: TypeAlias = dict[str, Any]
"""Keyword arguments from the controls, which the library checks."""

_OUTPUTS = """\
print(fit.summary())
fit.table.assign(interval=fit.interval).to_csv('estimates.csv')
fit.plot('epiestim').savefig('fit.png')

# Some series allow no noise model or no forecast. The estimate above still stands.
for name, compute in [('noise', ec.fit_noise), ('forecast', ec.forecast)]:
    try:
        compute(fit).plot().savefig(f'{name}.png')
    except ec.EpiconvexError as error:
        print(f'No {name}.png: {error}')
"""


@dataclass(frozen=True)
class Upload:
    """A file under the visitor's name for it, and where the server keeps it."""

    name: str
    path: str


@dataclass(frozen=True)
class Contents:
    """What an upload holds, or else the example.

    Attributes:
        menu: The entry of each curve that can be chosen. A history of reports has none.
        levels: Those among them that are concentrations.
        many: Whether it has several regions.
    """

    menu: dict[str, str]
    levels: list[str]
    many: bool

    @classmethod
    def of(cls, file: Upload | None, reading: Arguments, report_column: str | None) -> Contents:
        if file is None:
            name = str(ec.example().cases.name)
            return cls({name: name}, [], False)
        kind, regions, unreadable = read_any(file.path, report_column=report_column, **reading)
        many = len(regions) + len(unreadable) > 1
        if kind != "counts":
            return cls({}, [], many)
        sound, faults = read_sound_regions(file.path, **reading)
        menu = {name: name for name in sound} | {n: f"{n} (cannot be read)" for n in faults}
        return cls(menu, list(filter(names_level, menu)), many)


@dataclass(frozen=True)
class Source:
    """One region of an uploaded file, or else the example."""

    file: Upload | None
    region: str
    reading: Arguments

    def cases(self) -> pd.Series:
        if self.file is None:
            return ec.example().cases
        return ec.read_incidence(self.file.path, region=self.region, **self.reading)

    def code(self) -> str:
        if self.file is None:
            return "ec.example().cases"
        return _call("ec.read_incidence", repr(self.file.name), region=self.region, **self.reading)


@dataclass(frozen=True)
class Disease:
    """A serial interval: a named one, `"own"` with a mean and sd, or `"file"`."""

    name: str
    mean: float | None = None
    sd: float | None = None
    file: Upload | None = None
    first_lag: int | None = None

    def interval(self) -> ec.SerialInterval | str:
        if self.name in DISEASES:  # any other text would be taken for a file to read
            return self.name
        if self.name == "own":
            if self.mean is None or self.sd is None:
                raise ec.EpiconvexError(
                    "Type both the mean and the sd of the serial interval, or choose a disease."
                )
            return ec.SerialInterval.gamma(self.mean, self.sd)
        if self.file is None:
            raise ec.EpiconvexError("Upload a serial interval, or choose a disease.")
        return ec.SerialInterval.read(self.file.path, self.first_lag)

    def code(self) -> str:
        if self.file:
            return _call("ec.SerialInterval.read", repr(self.file.name), first_lag=self.first_lag)
        if self.name == "own":
            return _call("ec.SerialInterval.gamma", mean=self.mean, sd=self.sd)
        return repr(self.name)

    def as_typed(self) -> str:
        """As `--serial-interval` takes it."""
        if self.file:
            return self.file.name
        return f"gamma:{self.mean},{self.sd}" if self.name == "own" else self.name


@dataclass(frozen=True)
class Choices:
    """All that makes one fit. `model` has the preset's arguments, and `options` those of `fit`."""

    source: Source
    until: str | None
    disease: Disease
    preset: str
    model: Arguments
    options: Arguments

    def fit(self, cases: pd.Series) -> ec.Fit:
        """The fit of `cases`, which the caller has read from `source` and keeps between fits."""
        kept = cases.loc[: self._last_day()]
        if kept.empty:
            raise ec.EpiconvexError(
                f"The counts start on {cases.index[0]:%Y-%m-%d}. Choose a later last day (--until)."
            )
        model = preset_named(self.preset)(**self._model_arguments())
        return ec.fit(kept, model, serial_interval=self.disease.interval(), **self.options)

    def script(self) -> str:
        """Python code for the same fit. The visitor's text goes in by `repr`, so it stays text."""
        until = f".loc[:{self._last_day()!r}]" if self.until else ""
        fit = _call("ec.fit", "cases", "model", "serial_interval=serial_interval", **self.options)
        lines = [
            "import epiconvex as ec\n",
            f"cases = {self.source.code()}{until}",
            f"serial_interval = {self.disease.code()}",
            f"model = {_call(f'ec.presets.{self.preset}', **self._model_arguments())}",
            f"fit = {fit}",
            _OUTPUTS,
        ]
        return "\n".join(lines)

    def _model_arguments(self) -> Arguments:
        taken = inspect.signature(preset_named(self.preset)).parameters
        return {name: value for name, value in self.model.items() if name in taken}

    def _last_day(self) -> str | None:
        try:
            return dt.date.fromisoformat(self.until).isoformat() if self.until else None
        except ValueError:
            raise ec.EpiconvexError(
                "Write the last day (--until) as 2021-03-26, or leave it empty."
            ) from None


def report_of(file: Upload, disease: Disease, arguments: Arguments) -> ec.Report:
    """The report of an upload. It names the visitor's files, and not the server's copies."""
    interval, typed = disease.interval(), {"source": file.name}
    if disease.first_lag is None:  # The command has no flag for it.
        typed["serial_interval"] = disease.as_typed()
    return report_as_typed(file.path, {"serial_interval": interval, **arguments}, typed=typed)


def preset_named(name: str) -> Callable[..., ec.Model]:
    """The function of a preset. `fit` would take any other text for a file to run."""
    if name not in PRESETS:
        raise ec.EpiconvexError("Choose one of the models.")
    return getattr(ec.presets, name)


def _call(function: str, *code: str, **values: object) -> str:
    named = [f"{name}={value!r}" for name, value in values.items() if value is not None]
    return f"{function}({', '.join([*code, *named])})"
