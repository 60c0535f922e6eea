"""A column of cells, held as its distinct values, so that each is parsed once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._types import Array

_SAMPLE = 60


@dataclass(frozen=True, eq=False)
class Column:
    """Row `k` holds `distinct[codes[k]]`: trimmed text, a number or a date, and "" if empty."""

    codes: Array
    distinct: Array

    @classmethod
    def of(cls, cells: Any) -> Column:
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # a cell holds a list
            codes, distinct = pd.factorize(np.array(list(map(str, cells)), dtype=object))
        return cls.trimmed(codes, pd.Index(distinct).to_numpy(dtype=object))

    @classmethod
    def trimmed(cls, codes: Array, distinct: Array) -> Column:
        """A code of -1 is an empty cell."""
        cells = [*(each.strip() if isinstance(each, str) else each for each in distinct), ""]
        merged, kept = pd.factorize(pd.Series(cells, dtype=object).to_numpy())
        return cls(merged.astype(np.int32)[codes], kept)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        return self.distinct[self.codes[row]]

    def take(self, rows: Array | slice) -> Column:
        return Column(self.codes[rows], self.distinct)

    @cached_property
    def compact(self) -> Column:
        """The same with only the values that occur, in the order in which they first do."""
        codes, used = pd.factorize(self.codes)
        return Column(codes.astype(np.int32), self.distinct[used])

    @cached_property
    def filled(self) -> Array:
        return (self.distinct != "")[self.codes]

    @cached_property
    def sample(self) -> list[Any]:
        """Cells that are not empty, from top to bottom."""
        codes = self.codes[self.filled]
        return list(self.distinct[codes[:: codes.size // _SAMPLE + 1]])

    def where(self, test: Callable[[Any], object]) -> Array:
        """The rows whose cell passes."""
        own = self.compact
        return np.array([bool(test(cell)) for cell in own.distinct], dtype=bool)[own.codes]


def combined(*codes: Array) -> tuple[Array, Array]:
    """A number for each combination of codes that occurs, and the first row of each."""
    total = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        total, _ = pd.factorize(total * (int(each.max(initial=0)) + 1) + each)
    # Numbers are given in order of appearance, so a new one is a new maximum.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(total), prepend=-1))
    return total, firsts
