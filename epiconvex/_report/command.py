"""The command that makes a report again."""

from __future__ import annotations

import datetime as dt
import os
import shlex
import urllib.parse
from collections.abc import Mapping

_WHEN_FALSE = {"cumulative": "--daily", "dayfirst": "--monthfirst", "daily_means": "--totals"}
_WITH_COMMAS = ("completeness", "festive_days")
_LONGEST_CODE = 200  # These letters fill about two lines of the page.


class _OnlyInPython(Exception):
    """Raised for an argument that no flag can express."""


def reproducing(source: object, arguments: Mapping[str, object]) -> str:
    """A shell command; or a Python call, where an argument is an object that no file names."""
    given = {name: value for name, value in arguments.items() if value is not None}
    try:
        flags = [word for name, value in given.items() for word in _flags(name, value)]
        return shlex.join(["epiconvex", "report", _word(source), *flags, "--out", "report"])
    except _OnlyInPython:
        named = [f"{name}={_literal(value)}" for name, value in given.items()]
        return f"ec.report({', '.join([_literal(source), *named])}).save('report')"


def without_secrets(place: str) -> str:
    """A URL without its password and its query, which may hold a key: a report is sent on."""
    if not place.lower().startswith(("http://", "https://")):
        return place
    url = urllib.parse.urlsplit(place)
    host, query = url.netloc.rpartition("@")[2], "..." * bool(url.query)
    return urllib.parse.urlunsplit((url.scheme, host, url.path, query, ""))


def _flags(name: str, value: object) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if isinstance(value, bool):
        if not value and name not in _WHEN_FALSE:
            raise _OnlyInPython
        return [flag if value else _WHEN_FALSE[name]]
    if name == "where" and isinstance(value, Mapping):
        value = [f"{column}={entry}" for column in value for entry in _entries(value[column])]
    words = [_word(entry) for entry in _entries(value)]
    if name in _WITH_COMMAS:
        words = [",".join(words)] if words else []
    elif len(words) > 1 and name not in ("where", "sum_over"):
        raise _OnlyInPython
    return [part for word in words for part in (flag, word)]


def _entries(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _word(value: object) -> str:
    if isinstance(value, dt.date):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, str | int | float | os.PathLike):
        raise _OnlyInPython
    return without_secrets(str(value))


def _literal(value: object) -> str:
    """The value as Python code. Data, and whatever else is long, stand as their type."""
    if isinstance(value, str | os.PathLike | dt.date):
        return repr(_word(value))
    plain = (
        isinstance(value, int | float | list | tuple | dict) and len(repr(value)) < _LONGEST_CODE
    )
    return repr(value) if plain else f"<your {type(value).__name__}>"
