"""Writing files safely: whole or not at all, and with users' text kept as text."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError

Content = str | bytes | Callable[[Path], object]
"""The content of a file, or a function that writes it to a path."""


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write every file beside its place first, so that a failure leaves earlier ones whole."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}{path.suffix}") for path in contents}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            if callable(content):
                content(drafts[path])
            else:
                drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise EpiconvexError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place, or free space."
        ) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def check_folder(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse a folder in which these files could not be written. Nothing is left behind."""
    try:
        # The second form differs where the path holds a link, or `..` after a missing folder.
        for place in (folder.absolute(), Path(os.path.realpath(folder))):
            _try_folder(place)
        for name in names:
            if (folder / name).is_dir():
                raise IsADirectoryError(0, f"{name} there is a folder")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise EpiconvexError(
            f"Cannot write in {folder}: {reason}. Choose another folder."
        ) from None


def _try_folder(folder: Path) -> None:
    """Missing folders are tried in a scratch one, since another run may be making the real ones."""
    present = next(filter(os.path.lexists, (folder, *folder.parents)), folder)
    if not present.is_dir():
        raise NotADirectoryError(0, f"{present} is not a folder")
    with tempfile.TemporaryDirectory(prefix=".", dir=present) as scratch:
        missing = [part for part in folder.relative_to(present).parts if part != ".."]
        Path(scratch, *missing).mkdir(parents=True, exist_ok=True)


def csv_text(table: pd.DataFrame) -> str:
    """A CSV in which no text is taken for a formula by a spreadsheet."""
    table = table.reset_index() if any(table.index.names) else table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]) and table[name].dtype.kind != "M":
            table[name] = table[name].map(_inert)
    table = table.rename(columns=_inert)
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def _inert(cell: object) -> object:
    """A leading quotation mark makes a spreadsheet show a cell as text, however it starts."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def json_text(content: object) -> str:
    return json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def plain(value: object) -> Any:
    """The same in JSON's types, with None for a number that is not finite."""
    if isinstance(value, Mapping | pd.Series):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def file_stem(name: object) -> str:
    """A name that stays inside its folder on any system, and differs for different text."""
    # The name is cut to keep the path short, and 40 bits of its digest make a clash unlikely.
    digest = hashlib.sha256(repr(name).encode()).hexdigest()[:10]
    return f"{re.sub('[^A-Za-z0-9]+', '_', str(name))[:40]}-{digest}"
