"""Headers and labels, however they are spelt."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from epiconvex._data.read.numbers import as_number, label


def key(name: Any) -> str:
    """A name without its letter case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", str(name)).casefold()))


def words(name: Any) -> str:
    """Its `key` without accents, and with camelCase split."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", str(name)))
    return key(re.sub("(?<=[a-z])(?=[A-Z])", " ", bare))


def _folded(cell: Any) -> str:
    return unicodedata.normalize("NFC", label(cell)).casefold()


def _lettered(cell: Any) -> str | None:
    """Punctuation may be left out of a name, but 60+ is not 60."""
    return (
        key(cell)
        if re.search(r"[^\W\d_]", str(cell)) and not re.search("[+<>]", str(cell))
        else None
    )


SPELLINGS: tuple[Callable[[Any], object], ...] = (_folded, as_number, _lettered)


def matching(wanted: Any, cells: Sequence[Any]) -> list[int]:
    """The cells that say `wanted`: as text in any letter case, or else as a number."""
    for spelling in SPELLINGS:
        target = spelling(wanted)
        if target is not None and (
            found := [k for k, c in enumerate(cells) if spelling(c) == target]
        ):
            return found
    return []
