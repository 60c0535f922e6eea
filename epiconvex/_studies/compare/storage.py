"""A comparison as a JSON file."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import date_index
from epiconvex._errors import EpiconvexError
from epiconvex._files import write_files

FORMAT_VERSION = 1
_KIND = "epiconvex noise comparison"


def write(path: Path, tables: dict[str, pd.DataFrame], failures: dict[Any, str]) -> None:
    content = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "tables": {name: _packed(table) for name, table in tables.items()},
        "failures": list(failures.items()),
    }
    write_files({path: json.dumps(content, ensure_ascii=False, default=_plain)})


def read(path: Path) -> dict[str, Any]:
    """The fields of a `NoiseComparison`."""
    try:
        content = json.loads(path.read_bytes())
        kind, version = content["kind"], content["format_version"]
        if (kind, version) == (_KIND, FORMAT_VERSION):
            tables = {name: _unpacked(**table) for name, table in content["tables"].items()}
            return tables | {"failures": {_key(pair): why for pair, why in content["failures"]}}
        reason = f"it holds format {version} of {kind!r}, which needs another release"
    except OSError as error:
        reason = str(error.strerror)
    except (ValueError, KeyError, TypeError):
        reason = "it is damaged, or no comparison"
    raise EpiconvexError(f"Cannot load {path}: {reason}. Give a file from NoiseComparison.save.")


def _packed(table: pd.DataFrame) -> dict[str, Any]:
    index = [name for name in table.index.names if name]
    flat = table.reset_index(drop=not index)
    columns = [(name, column.tolist()) for name, column in flat.items()]
    return {"index": index, "heading": table.columns.name, "columns": columns}


def _unpacked(index: list[str], heading: str | None, columns: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame({_key(name): [_key(each) for each in cells] for name, cells in columns})
    if "date" in table:
        table["date"] = date_index(pd.to_datetime(table["date"]).to_numpy())
    return (table.set_index(index) if index else table).rename_axis(columns=heading)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _key(value: Any) -> Any:
    """JSON has made a list of each tuple, such as a region that two columns name."""
    return tuple(map(_key, value)) if isinstance(value, list) else value
