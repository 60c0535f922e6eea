"""Reads a comparison that was stored in format 1."""

from __future__ import annotations

from typing import Any

import pandas as pd

from epiconvex._data.read.dates import date_index


def format_1_fields(content: dict[str, Any]) -> dict[str, Any]:
    tables = {name: _unpacked(**table) for name, table in content["tables"].items()}
    return tables | {"failures": {_key(pair): why for pair, why in content["failures"]}}


def _unpacked(
    index: list[str], heading: str | None, columns: list[tuple[object, list[object]]]
) -> pd.DataFrame:
    table = pd.DataFrame({_key(name): [_key(cell) for cell in cells] for name, cells in columns})
    if "date" in table:
        table["date"] = date_index(pd.to_datetime(table["date"]).to_numpy())
    return (table.set_index(index) if index else table).rename_axis(columns=heading)


def _key(value: object) -> object:
    """JSON has made a list of each tuple, such as a region that two columns name."""
    return tuple(map(_key, value)) if isinstance(value, list) else value
