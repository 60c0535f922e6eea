"""Sparse matrices that sum runs of days."""

import numpy as np
from scipy import sparse

from epiconvex._data.clean.curve import Curve
from epiconvex._types import Array

# Only a wild R could reproduce the total of a window with fewer cases than this, with a level so
# many times off the window before, or with such a share of its cases on one day. All three limits
# are judgements.
_FEW_CASES, _LEAP, _SPIKE = 30, 10, 0.25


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
        levels = totals / np.diff(edges)
        has_spike = np.maximum.reduceat(counts, edges[:-1]) > _SPIKE * totals
        kept &= (totals >= _FEW_CASES * curve.one_case[0]) & ~has_spike
        has_leapt = (levels[:-1] > _LEAP * levels[1:]) | (levels[1:] > _LEAP * levels[:-1])
        kept[1:] &= ~has_spike[:-1] & ~has_leapt
    matrix = window_sums(edges[:-1][kept], edges[1:][kept], days)
    matrix.data /= np.repeat(totals[kept], np.diff(matrix.indptr))
    return matrix
