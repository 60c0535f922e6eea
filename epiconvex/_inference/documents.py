"""A result made of tables, arrays and text, as one JSON file. No code is stored or run."""

from __future__ import annotations

import base64
import io
import json
import os
import zlib
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._files import write_files

FORMAT_VERSION = 1


class Document:
    """A dataclass that can be saved, under the `kind` that its class statement gives."""

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls._kind = kind

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to a JSON file, which `ec.load` reads."""
        write_document(path, self._kind, vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file written by `save`. No code in it is run."""
        fields = read_document(path, cls._kind)
        try:
            return cls(**fields)
        except TypeError:
            raise EpiconvexError(f"Cannot load {os.fspath(path)}: it is damaged.") from None


def kind_of(result: type[Document]) -> str:
    return result._kind


def write_document(path: str | os.PathLike[str], kind: str, fields: dict[str, Any]) -> None:
    content = {"kind": kind, "format_version": FORMAT_VERSION, "fields": _packed(fields)}
    write_files({Path(path): json.dumps(content)})


def read_document(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
        if (content["kind"], content["format_version"]) == (kind, FORMAT_VERSION):
            return dict(_unpacked(content["fields"]))
        reason = f"it holds format {content['format_version']} of {content['kind']!r}"
    except OSError as error:
        reason = str(error.strerror)
    except (ValueError, KeyError, TypeError, EOFError, zlib.error):
        reason = "it is damaged"
    raise EpiconvexError(
        f"Cannot load {os.fspath(path)}: {reason}. Give a file with format {FORMAT_VERSION} of "
        f"{kind!r}, or upgrade epiconvex."
    )


def _packed(value: Any) -> Any:
    """Every JSON object has one key, which names its type."""
    if isinstance(value, pd.DataFrame):
        columns = {name: each.to_numpy() for name, each in value.items()}
        return {"table": _packed([columns, value.index.to_numpy(), value.index.name])}
    if isinstance(value, np.ndarray) and value.dtype != object:
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return {"array": base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode()}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, dict):
        return {"pairs": [[_packed(name), _packed(each)] for name, each in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": _packed(list(value))}
    if isinstance(value, list | np.ndarray):
        return [_packed(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(each) for each in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return np.load(io.BytesIO(zlib.decompress(base64.b64decode(content))), allow_pickle=False)
    if kind == "bytes":
        return base64.b64decode(content)
    if kind == "table":
        columns, index, name = _unpacked(content)
        return pd.DataFrame(columns, pd.Index(index, name=name))
    return {"pairs": dict, "tuple": tuple}[kind](_unpacked(content))
