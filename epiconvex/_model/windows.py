"""Sparse matrices that sum runs of days."""

import numpy as np
from scipy import sparse

from epiconvex._data.clean.curve import Curve
from epiconvex._types import Array

# Only a wild R could reproduce a window with fewer cases, or so many times off the one before.
_FEW_CASES, _DWARFED = 30, 10


def window_sums(starts: Array, stops: Array, days: int) -> sparse.csr_array:
    """Row `k` sums the days from `starts[k]` up to, but without, `stops[k]`."""
    lengths = stops - starts
    pointers = np.concatenate([[0], np.cumsum(lengths)])
    columns = np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], lengths)
    entries = np.ones(columns.size), columns.astype(np.int32), pointers.astype(np.int32)
    return sparse.csr_array(entries, shape=(len(starts), days))


def case_windows(curve: Curve, width: int, steady: bool) -> sparse.csr_array:
    """See `Context.windows`."""
    days, counts = len(curve), curve.counts
    edges = np.concatenate([[0], np.arange(days, width - 1, -width)[::-1][:-1], [days]])
    totals = np.add.reduceat(counts, edges[:-1])
    kept = totals > 0
    if steady:
        rates = np.pad(totals / np.diff(edges), (1, 0), mode="edge")
        spiked = np.pad(np.maximum.reduceat(counts, edges[:-1]) > totals / 4, (1, 0))
        kept &= (totals >= _FEW_CASES * curve.one_case[0]) & ~spiked[1:] & ~spiked[:-1]
        kept &= (rates[:-1] <= _DWARFED * rates[1:]) & (rates[1:] <= _DWARFED * rates[:-1])
    matrix = window_sums(edges[:-1][kept], edges[1:][kept], days)
    matrix.data /= np.repeat(totals[kept], np.diff(matrix.indptr))
    return matrix
