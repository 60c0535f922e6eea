"""Which regions touch, and the groups in which a large map is fitted."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from epiconvex._data.read.names import SPELLINGS
from epiconvex._data.read.numbers import label
from epiconvex._data.read.pairs import read_pairs
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_SHOWN = 8  # A message lists at most this many names, which fill about a line.
# A group's time grows with the cube of its regions. With its neighbours it may have this multiple
# of `group_size`, which takes about three times as long.
_WITH_NEIGHBOURS = 1.5


@dataclass(frozen=True)
class Group:
    own: Array
    """The regions whose results come from this group."""
    around: Array
    """Their neighbours, which are fitted with them."""


def read_borders(
    neighbours: object, names: Sequence[Hashable]
) -> tuple[sparse.csr_array, list[str]]:
    """The symmetric 0/1 matrix of the borders among `names`, and notices."""
    if neighbours is None:
        return sparse.csr_array((len(names), len(names))), []
    # Each way to spell has a table, strictest first. A spelling that two regions share is None.
    tables: list[dict[object, int | None]] = [{} for _ in SPELLINGS]
    for table, spelling in zip(tables, SPELLINGS, strict=True):
        for index, key in enumerate(map(spelling, names)):
            table[key] = None if key in table else index

    def place(cell: object) -> int | None:
        for table, spelling in zip(tables, SPELLINGS, strict=True):
            if (key := spelling(cell)) is not None and key in table:
                return table[key]
        return None

    pairs, notices = read_pairs(neighbours, lambda cell: place(cell) is not None)
    located = [(place(one), place(other)) for one, other in pairs]
    ties = np.array([(a, b) for a, b in located if None not in (a, b) and a != b], dtype=int)
    unknown = list(dict.fromkeys(label(c) for pair in pairs for c in pair if place(c) is None))
    if not ties.size:
        raise EpiconvexError(
            f"No pair of neighbours names two regions with counts. They name {_listed(unknown)}, "
            f"and the regions are {_listed(names)}."
        )
    matrix = sparse.csr_array((np.ones(len(ties)), tuple(ties.T)), (len(names), len(names)))
    matrix = ((matrix + matrix.T) > 0).astype(float)
    islands = [names[k] for k in np.flatnonzero(matrix.sum(axis=1) == 0).tolist()]
    lists: dict[str, Sequence[Hashable]] = {
        "These neighbours have no counts, and their borders were left out": unknown,
        "These regions have no neighbour, and borrow from the shared curve alone": islands,
    }
    notices += [f"{text}: {_listed(listed)}." for text, listed in lists.items() if listed]
    return matrix, notices


def groups_of(borders: sparse.csr_array, sizes: Array, most: int) -> list[Group]:
    """Compact groups of at most `most` regions. Without borders, each has large and small ones."""
    count = math.ceil(sizes.size / most)
    if not borders.nnz:
        ranked = np.argsort(-sizes, kind="stable")
        return [Group(np.sort(ranked[k::count]), ranked[:0]) for k in range(count)]
    groups = []
    for members in _split(borders, np.arange(sizes.size), count):
        around = np.setdiff1d(borders[members].indices, members)
        room = min(most, round(_WITH_NEIGHBOURS * most) - members.size)
        largest = around[np.argsort(-sizes[around], kind="stable")[:room]]
        groups.append(Group(members, np.sort(largest)))
    return groups


def _split(borders: sparse.csr_array, regions: Array, count: int) -> list[Array]:
    """Recursive bisection in the reverse Cuthill-McKee order, which keeps neighbours together."""
    if count == 1:
        return [np.sort(regions)]
    inner = sparse.csr_matrix(borders[regions][:, regions])
    ordered = regions[csgraph.reverse_cuthill_mckee(inner, symmetric_mode=True)]
    half = count // 2
    cut = regions.size * half // count
    return _split(borders, ordered[:cut], half) + _split(borders, ordered[cut:], count - half)


def _listed(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
    return ", ".join(map(repr, names[:_SHOWN])) + more
