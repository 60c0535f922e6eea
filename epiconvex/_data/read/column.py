"""A column of cells, held as its distinct values, so that each is parsed once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epiconvex._types import Array

_SAMPLE = 60  # So many cells are enough to tell by majority what a column holds.


@dataclass(frozen=True, eq=False)
class Column:
    """Row `k` holds `distinct[codes[k]]`: trimmed text, a number or a date, and "" if empty."""

    codes: Array
    distinct: Array

    @classmethod
    def of(cls, cells: Array | pd.Series) -> Column:
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # A cell of a DataFrame may hold a list, which cannot be hashed.
            codes, distinct = pd.factorize(np.array(list(map(str, cells)), dtype=object))
        return cls.trimmed(codes, pd.Index(distinct).to_numpy(dtype=object))

    @classmethod
    def trimmed(cls, codes: Array, distinct: Array | list[object]) -> Column:
        """Merge the values that differ only in the spaces around them. A code of -1 is empty."""
        cells = [*(cell.strip() if isinstance(cell, str) else cell for cell in distinct), ""]
        merged, kept = pd.factorize(pd.Series(cells, dtype=object).to_numpy())
        return cls(merged.astype(np.int32)[codes], kept)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> object:
        return self.distinct[self.codes[row]]

    def take(self, rows: Array | slice) -> Column:
        return Column(self.codes[rows], self.distinct)

    @cached_property
    def compact(self) -> Column:
        """The same column with only the values that occur, in the order in which they first do."""
        codes, used = pd.factorize(self.codes)
        return Column(codes.astype(np.int32), self.distinct[used])

    @property
    def unique(self) -> list[object]:
        return list(self.compact.distinct)

    @cached_property
    def filled(self) -> Array:
        return (self.distinct != "")[self.codes]

    @cached_property
    def sample(self) -> list[object]:
        """Cells that are not empty, evenly spaced from top to bottom."""
        codes = self.codes[self.filled]
        return list(self.distinct[codes[:: codes.size // _SAMPLE + 1]])

    def map(self, function: Callable[[object], object], dtype: type = float) -> Array:
        return np.array([function(cell) for cell in self.unique], dtype)[self.compact.codes]

    def where(self, test: Callable[[object], object]) -> Array:
        return self.map(test, bool)


def group_rows(*codes: Array) -> tuple[Array, Array]:
    """Group the rows that agree in all these codes: each row's group, and each group's first row.

    Codes are whole numbers from 0.
    """
    groups = np.zeros(len(codes[0]), dtype=np.int64)
    for code in codes:
        groups, _ = pd.factorize(groups * (int(code.max(initial=0)) + 1) + code)
    # Groups are numbered in order of appearance, so each new one is a new maximum.
    return groups, np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def count_groups(*codes: Array) -> int:
    return group_rows(*codes)[1].size
