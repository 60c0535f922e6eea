"""What a report is made from, read once and cut at its last day."""

from __future__ import annotations

import hashlib
import io
import os
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epiconvex._data.read.anything import Kind, read_any
from epiconvex._data.read.dates import Day, as_day
from epiconvex._data.read.source import read_bytes
from epiconvex._data.read.triangle import is_folder
from epiconvex._errors import EpiconvexError

Arguments: TypeAlias = dict[str, Any]
"""Keyword arguments, which are checked by the function that they are handed on to."""

KINDS = {"counts": "counts", "history": "a history of reports", "level": "levels"}
_DECIMALS = 6  # A count that a spreadsheet has computed may be off in its later decimals.
_MOST_REASONS = 5  # More would bury the first, which mostly explains the rest.


@dataclass(frozen=True)
class Source:
    """What was read.

    Attributes:
        regions: By region, its counts, its history of reports or its samples.
        faults: Why each other region could not be read.
        digest: The SHA-256 of the file, or empty for data that came from no single file.
    """

    kind: Kind
    regions: dict[str, pd.Series | pd.DataFrame]
    faults: dict[str, str]
    until: np.datetime64 | None
    digest: str

    @property
    def quantity(self) -> str:
        """The name of the column that was read, if the regions share one."""
        names = {data.attrs.get("quantity") for data in self.regions.values()}
        return str(names.pop() or "") if len(names) == 1 else ""

    @property
    def are_counts(self) -> bool:
        """Whether they are whole numbers, and not rates or levels."""
        if self.kind == "level":
            return False
        values = (
            data["count"] if self.kind == "history" else data for data in self.regions.values()
        )
        return not any((numbers.round(_DECIMALS) % 1 > 0).any() for numbers in values)

    @property
    def ends(self) -> list[pd.Timestamp]:
        """Each region's last day with a value, even one of 0. A nowcast finds its own."""
        return [] if self.kind == "history" else [data.index[-1] for data in self.regions.values()]


def read_source(data: Any, region: str | None, until: Day | None, reading: Arguments) -> Source:
    digest = ""
    if (isinstance(data, str | os.PathLike) and not is_folder(data)) or hasattr(data, "read"):
        content = read_bytes(data)
        data, digest = io.BytesIO(content), hashlib.sha256(content).hexdigest()
    elif isinstance(data, dict):
        data = pd.DataFrame(data)
    kind, regions, faults = read_any(data, region=region, **reading)
    last_day = None if until is None else as_day(until, "until (--until)")
    if kind != "history":
        for name, values in list(regions.items()):
            last = values.loc[:last_day].last_valid_index()
            regions[name] = values.loc[:last]
            if last is None:
                del regions[name]
                faults[name] = "It has no values" + (f" up to {last_day}." if until else ".")
    if not regions:
        raise none_left(faults)
    return Source(kind, regions, faults, last_day, digest)


def none_left(failures: dict[str, str]) -> EpiconvexError:
    """The error for when all regions fail. Each reason is given once, with its first region."""
    regions_by_reason = pd.Series(list(failures)).groupby(list(failures.values())).first()
    reasons = [
        f"{name}: {reason}" for reason, name in regions_by_reason.iloc[:_MOST_REASONS].items()
    ]
    return EpiconvexError("\n".join(["There is nothing to report on.", *reasons]))
