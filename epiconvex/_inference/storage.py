"""Any result as one JSON or NetCDF file. No code is stored or run.

docs/architecture.md describes the format.
"""

from __future__ import annotations

import base64
import io
import json
import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from epiconvex import __version__
from epiconvex._errors import EpiconvexError
from epiconvex._files import write_files
from epiconvex._types import Array

if TYPE_CHECKING:
    from xarray import Dataset

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"

FORMAT_VERSION = 2
_NETCDF = {".nc": True, ".nc4": True, ".netcdf": True, ".json": False}
_LARGE = 2000  # In NetCDF a larger array is a variable. Small ones are not worth a variable's cost.
_KINDS: dict[str, type[Stored]] = {}


class Stored:
    """A result that can be saved, under the `kind` that its class statement gives."""

    _kind: ClassVar[str]
    _prefers_netcdf: ClassVar[bool] = False

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls._kind, _KINDS[kind] = kind, cls

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to a file that `ec.load` reads. The suffix is `.nc` or `.json`."""
        self._complete()
        write(self, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file written by `save`. No code in it is run."""
        result = read(path)
        if not isinstance(result, cls):
            raise EpiconvexError(
                f"{os.fspath(path)} holds {result._kind!r}, not {cls._kind!r}. Use ec.load."
            )
        return result

    def _complete(self) -> None:
        """Compute whatever needs the model's code, which a loaded result lacks."""

    def _fields(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        """Only a field whose type allows it may be None."""
        for field in getattr(cls, "__dataclass_fields__", {}).values():
            if fields.get(field.name, 0) is None and not str(field.type).endswith(
                ("None", "Any", "Hashable")
            ):
                raise ValueError(f"its {field.name!r} is empty")
        return cls(**fields)

    @classmethod
    def _from_format_1(cls, content: Any) -> Self:
        """From the JSON object, or the NetCDF data set, of that format."""
        return cls._from_fields(_Reader().value(content["fields"]))


def write(result: Stored, path: Path) -> None:
    netcdf = _NETCDF.get(path.suffix.lower(), result._prefers_netcdf)
    head = {
        "kind": result._kind,
        "format_version": FORMAT_VERSION,
        "epiconvex_version": __version__,
    }
    writer = _Writer({} if netcdf else None)
    fields = writer.packed(result._fields(), "")
    if writer.variables is None:
        return write_files({path: json.dumps(head | {"fields": fields})})
    import xarray as xr

    variables = writer.variables | {
        "fields": (["character"], np.frombuffer(json.dumps(fields).encode(), "u1"))
    }
    # Other programs find the main table as plain variables.
    table = vars(result).get("table")
    dated = isinstance(table, pd.DataFrame) and table.index.name == "date"
    dataset = (xr.Dataset(table) if dated else xr.Dataset()).assign(variables).assign_attrs(head)
    write_files({path: lambda draft: dataset.to_netcdf(draft, engine="h5netcdf")})


def read(source: str | os.PathLike[str] | bytes) -> Stored:
    """The content tells the format, whatever the name says."""
    name = "A fit" if isinstance(source, bytes) else os.fspath(source)
    try:
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
    except FileNotFoundError:
        raise EpiconvexError(f"There is no file {name!r}. Check the path.") from None
    except OSError as error:
        raise EpiconvexError(f"Cannot load {name}: {error.strerror}. Check the path.") from None
    try:
        content = _dataset(data) if data.startswith(b"\x89HDF") else json.loads(data)
        head = getattr(content, "attrs", content)
        version = int(head["format_version"])
        if version <= FORMAT_VERSION:
            kind = _KINDS[str(head.get("kind") or head["format"])]
            if version == 1:
                return kind._from_format_1(content)
            fields = content["fields"]
            fields = fields if head is content else json.loads(fields.values.tobytes())
            return kind._from_fields(_Reader(content).value(fields))
    except Exception as error:
        raise EpiconvexError(
            f"{name} is damaged, or was not written by Fit.save or another result's save "
            f"({type(error).__name__}: {error}). Give the file as it was saved."
        ) from error
    raise EpiconvexError(
        f"{name} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade epiconvex."
    )


def _dataset(data: bytes) -> Dataset:
    import xarray as xr

    coder = xr.coders.CFDatetimeCoder(time_unit="us")
    return xr.load_dataset(io.BytesIO(data), engine="h5netcdf", decode_times=coder)


class _Writer:
    """Every JSON object has one key, which names its type."""

    def __init__(self, variables: dict[str, tuple[list[str], Array]] | None) -> None:
        """For NetCDF, `variables` receives the large arrays with the names of their dimensions."""
        self.variables = variables
        # By its id, each value has a number. It is kept alive here, or the id could be used again.
        self._seen: dict[int, tuple[int, object]] = {}

    def packed(self, value: object, name: str) -> Json:
        """An array or a result that occurs twice is stored once."""
        if isinstance(value, Stored) or (isinstance(value, np.ndarray) and value.dtype != object):
            if id(value) in self._seen:
                return {"again": self._seen[id(value)][0]}
            packed = self._shared(value, name)
            self._seen[id(value)] = len(self._seen), value
            return packed
        if isinstance(value, pd.DataFrame):
            columns = [column.to_numpy() for _, column in value.items()]
            return {"frame": self.packed([columns, value.index, value.columns], name)}
        if isinstance(value, pd.Series):
            parts = [value.to_numpy(), value.index, value.name, value.attrs]
            return {"series": self.packed(parts, name)}
        if isinstance(value, pd.Index):
            levels = [value.get_level_values(k).to_numpy() for k in range(value.nlevels)]
            return {"index": self.packed([levels, list(value.names)], name)}
        if isinstance(value, dict):
            pairs: Json = [
                [self.packed(k, name), self.packed(v, f"{name}_{k}")] for k, v in value.items()
            ]
            return {"pairs": pairs}
        if isinstance(value, tuple):
            return {"tuple": self.packed(list(value), name)}
        if isinstance(value, list | np.ndarray):
            return [self.packed(item, name) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return value if value is None or isinstance(value, int | float | str) else str(value)

    def _shared(self, value: Stored | Array, name: str) -> Json:
        if isinstance(value, Stored):
            return {"result": [value._kind, self.packed(value._fields(), name)]}
        if self.variables is not None and value.size >= _LARGE and value.dtype.kind == "f":
            name = name.strip("_")
            # Only a nested name is used, since a plain one could be a column of the main table.
            is_valid = name.isidentifier() and name.isascii() and "_" in name
            if name in self.variables or not is_valid:
                name = f"array_{len(self.variables)}"
            self.variables[name] = [f"length_{n}_{k}" for k, n in enumerate(value.shape)], value
            return {"variable": name}
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return {"array": base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode()}


class _Reader:
    def __init__(self, variables: Any = None) -> None:
        self._variables, self._seen = variables, list[Any]()

    def value(self, packed: Any) -> Any:
        if isinstance(packed, list):
            return [self.value(item) for item in packed]
        if not isinstance(packed, dict):
            return packed
        ((kind, content),) = packed.items()
        content = self.value(content)
        match kind:
            case "array":
                data = io.BytesIO(zlib.decompress(base64.b64decode(content)))
                self._seen.append(np.load(data, allow_pickle=False))
            case "variable":
                self._seen.append(self._variables[content].values)
            case "result":
                self._seen.append(_KINDS[content[0]]._from_fields(content[1]))
            case "again":
                return self._seen[content]
            case "frame":
                columns, index, labels = content
                return pd.DataFrame(dict(enumerate(columns)), index).set_axis(labels, axis=1)
            case "series":
                series = pd.Series(content[0], content[1], name=content[2])
                series.attrs = content[3]
                return series
            case "index":
                levels, names = content
                if len(levels) > 1:
                    return pd.MultiIndex.from_arrays(levels, names=names)
                return pd.Index(levels[0], name=names[0], tupleize_cols=False)
            case "table":  # This and the next are of format 1.
                return pd.DataFrame(content[0], pd.Index(content[1], name=content[2]))
            case "bytes":
                return read(base64.b64decode(content))
            case _:
                return {"pairs": dict, "tuple": tuple}[kind](content)
        return self._seen[-1]
