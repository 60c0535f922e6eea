"""Compares headers and labels, however they are spelt."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from epiconvex._data.read.numbers import as_number, label


def key(name: object) -> str:
    """A name without its letter case and punctuation: `New_Cases` gives `new cases`."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", str(name)).casefold()))


def words(name: object) -> str:
    """Its `key` without accents, and with camelCase split: `neueFälle` gives `neue falle`."""
    return _words(str(name))


@lru_cache(maxsize=1024)  # Each header is tried against dozens of patterns.
def _words(name: str) -> str:
    return key(re.sub("(?<=[a-z])(?=[A-Z])", " ", without_accents(name)))


def without_accents(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def quoted(names: Sequence[object], most: int = 8) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def _without_case(cell: object) -> str:
    return unicodedata.normalize("NFC", label(cell)).casefold()


def _without_punctuation(cell: object) -> str | None:
    """None where the punctuation carries meaning: 60+ is not 60, and 1-4 is not 1.4."""
    has_letters = re.search(r"[^\W\d_]", str(cell))
    return key(cell) if has_letters and not re.search("[+<>]", str(cell)) else None


# The forms in which two labels are compared, from the strictest to the loosest.
SPELLINGS: tuple[Callable[[object], object], ...] = (_without_case, as_number, _without_punctuation)


def matching(wanted: object, cells: Sequence[object]) -> list[int]:
    """The places of the cells that equal `wanted`, in the strictest spelling in which any does."""
    for spelling in SPELLINGS:
        if (target := spelling(wanted)) is None:
            continue
        if places := [k for k, cell in enumerate(cells) if spelling(cell) == target]:
            return places
    return []
