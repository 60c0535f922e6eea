"""What the visitor chose: as a fit, and as the Python lines that give the same fit."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any

import pandas as pd

import epiconvex as ec


@dataclass(frozen=True)
class Choices:
    file: str | None
    reading: dict[str, Any]
    region: str
    until: str
    preset: str
    model: dict[str, Any]
    interval: str
    interval_file: dict[str, Any] | None
    options: dict[str, Any]

    def fit(self, regions: pd.DataFrame) -> ec.Fit:
        cases = regions[self.region]
        cases = cases.loc[cases.first_valid_index() : self._last_day()]
        if self.interval != "file":
            interval = ec.SerialInterval.named(self.interval)
        elif self.interval_file:
            interval = ec.SerialInterval.read(self.interval_file["datapath"])
        else:
            raise ec.EpiconvexError("Upload a serial interval, or choose a named one.")
        if self.preset not in ec.presets.__all__:
            raise ec.EpiconvexError("Choose one of the presets.")
        model = getattr(ec.presets, self.preset)(**self.model)
        return ec.fit(cases, model, serial_interval=interval, **self.options)

    def script(self) -> str:
        """The visitor's text goes in through `repr`, so it stays text."""
        reading = _arguments(region=self.region, **self.reading)
        cases = (
            f"ec.read_incidence({self.file!r}, {reading})" if self.file else "ec.example().cases"
        )
        cases += f".loc[:{self._last_day()!r}]" if self.until else ""
        uploaded = self.interval == "file" and self.interval_file
        interval = self.interval_file["name"] if uploaded and self.interval_file else self.interval
        lines = [
            "import epiconvex as ec\n",
            f"cases = {cases}",
            f"model = ec.presets.{self.preset}({_arguments(**self.model)})",
            f"fit = ec.fit(cases, model, {_arguments(serial_interval=interval, **self.options)})",
            "print(fit.summary())",
            "fit.table.to_csv('estimates.csv')",
            "fit.plot('epiestim').savefig('fit.png')",
            "ec.fit_noise(fit).plot().savefig('noise.png')",
            "ec.forecast(fit).plot().savefig('forecast.png')",
        ]
        return "\n".join(lines) + "\n"

    def _last_day(self) -> str | None:
        try:
            return dt.date.fromisoformat(self.until).isoformat() if self.until else None
        except ValueError:
            raise ec.EpiconvexError(
                "Write the last day as 2021-03-26, or leave it empty."
            ) from None


def _arguments(**values: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)
