"""The band of `JᵀJ`, in time and memory proportional to the days."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import row_lengths, transposed_times
from epiconvex._types import Array

_WIDEST_BAND = 1000  # Beyond this, a few unknowns or rows are usually the cause, and are set apart.
CHUNK = 48  # Dense pieces of this many columns suit BLAS.
_PAIR_COST = 300  # BLAS does about so many multiplications while NumPy pairs two entries.
_REMEMBERED = 12  # A step has about this many matrices, whose patterns the next step has again.


def skewed_view(size: int, width: int) -> tuple[Array, Array]:
    """A square of zeros, and a view of it whose `[j, k]` is the square's `[j, j + k]`."""
    padded = np.zeros((size, size + width))
    strides = (sum(padded.strides), padded.itemsize)
    return padded[:, :size], np.ndarray((size, width), float, padded, strides=strides)


def chunk_for(width: int) -> int:
    """A wide band takes longer pieces. Otherwise copying them would cost more than their use."""
    return max(CHUNK, width // 3)


def _key(matrix: sparse.csr_array) -> tuple[bytes, bytes]:
    return matrix.indptr.tobytes(), matrix.indices.tobytes()


class Pattern:
    """Where a matrix has entries, and how its rows fall into dense pieces that suit BLAS."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        lengths = row_lengths(matrix)
        filled = np.flatnonzero(lengths)
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[filled])
        last = np.maximum.reduceat(matrix.indices, matrix.indptr[filled])
        self.width = int((last - first).max(initial=0)) + 1
        self._chunk = chunk_for(self.width)
        self.span, chunk = min(self._chunk + self.width, matrix.shape[1]), first // self._chunk
        order = np.argsort(chunk, kind="stable")
        self.is_thin = (
            _PAIR_COST * float(lengths @ (lengths + 1.0)) / 2 < filled.size * self.span**2
        )
        """Whether its rows have so few entries that their products are best listed one by one."""
        origins = np.argsort(order) * self.span - chunk * self._chunk
        self._places, self._rows = (
            np.repeat(origins, lengths[filled]) + matrix.indices,
            filled[order],
        )
        self._bounds = np.searchsorted(chunk[order], np.arange(chunk.max(initial=0) + 2)).tolist()

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array, Array, Array]:
        """For each two entries of a row: both places, the row, the lower column, and their gap."""
        matrix = self._matrix
        lengths = row_lengths(matrix)
        later = np.repeat(matrix.indptr[1:], lengths) - np.arange(matrix.indices.size)
        first = np.repeat(np.arange(later.size), later)
        second = first + np.arange(first.size) - np.repeat(np.cumsum(later) - later, later)
        one, other = matrix.indices[first].astype(int), matrix.indices[second]
        rows = np.repeat(np.arange(lengths.size), lengths)[first]
        return first, second, rows, np.minimum(one, other), abs(one - other)

    def fits(self, matrix: sparse.csr_array) -> bool:
        own = self._matrix
        return own.indices.size == matrix.indices.size and _key(own) == _key(matrix)

    def pieces(self, data: Array) -> list[tuple[int, Array, Array]]:
        """Each is a first column, the rows that start near it, and their dense values."""
        dense = np.bincount(self._places, data, self._rows.size * self.span).reshape(-1, self.span)
        return [
            (index * self._chunk, self._rows[start:stop], dense[start:stop])
            for index, (start, stop) in enumerate(pairwise(self._bounds))
            if stop > start
        ]


class Rows:
    """A sparse matrix `J` with its share of the normal equations.

    `known` holds the patterns of earlier sweeps, which mostly come again.
    """

    def __init__(self, matrix: sparse.csr_array, known: list[Pattern] | None = None) -> None:
        self.matrix, self._known = matrix, [] if known is None else known

    @cached_property
    def pattern(self) -> Pattern:
        pattern = next((earlier for earlier in self._known if earlier.fits(self.matrix)), None)
        if pattern is None:
            pattern = Pattern(self.matrix)
            self._known[:] = [pattern, *self._known[:_REMEMBERED]]
        return pattern

    def pull(self, levels: Array) -> Array:
        """`Jᵀ levels`."""
        return transposed_times(self.matrix, levels)

    @cached_property
    def width(self) -> int:
        """That of the band of `JᵀJ`."""
        return 1 if row_lengths(self.matrix).max(initial=0) <= 1 else self.pattern.width

    @property
    def is_wide(self) -> bool:
        """Whether some row ties distant columns together."""
        return self.width > _WIDEST_BAND

    def add_band_to(self, band: Array) -> None:
        """Add `(JᵀJ)[j, j + k]` to `band[j, k]`."""
        # A few long rows, as a constraint has, are not worth the memory of a band of their own.
        is_few = 4 * self.matrix.shape[0] < self.matrix.shape[1]
        if self.width > 1 and not self.pattern.is_thin and (is_few or self.is_wide):
            self._add_pieces(band)
        else:
            band[:, : self.width] += self._band

    @cached_property
    def _band(self) -> Array:
        matrix, size, width = self.matrix, self.matrix.shape[1], self.width
        if width == 1:
            return self.diagonal[:, None]
        if self.pattern.is_thin:
            first, second, _, column, gap = self.pattern.pairs
            products = matrix.data[first] * matrix.data[second]
            return np.bincount(column * width + gap, products, size * width).reshape(size, width)
        self._add_pieces(band := np.zeros((size, width)))
        return band

    def _add_pieces(self, band: Array) -> None:
        square, skewed = skewed_view(self.pattern.span, self.width)
        for start, _, dense in self.pattern.pieces(self.matrix.data):
            np.matmul(dense.T, dense, out=square)
            band[start : start + len(skewed), : self.width] += skewed[: len(band) - start]

    def quadratic_forms(self, band: Array) -> Array:
        """The diagonal of `J S Jᵀ`, from a band of the symmetric `S` as wide as any row."""
        width, span = self.pattern.width, self.pattern.span
        if self.pattern.is_thin:
            first, second, rows, column, gap = self.pattern.pairs
            products = self.matrix.data[first] * self.matrix.data[second] * band[column, gap]
            return np.bincount(rows, np.where(gap, 2 * products, products), self.matrix.shape[0])
        forms = np.zeros(self.matrix.shape[0])
        for start, rows, dense in self.pattern.pieces(self.matrix.data):
            upper, skewed = skewed_view(span, width)
            part = band[start : start + span, :width]
            skewed[: len(part)] = part
            skewed[:, 0] /= 2
            forms[rows] = 2 * np.einsum("ij,ij->i", dense @ upper, dense)
        return forms

    @cached_property
    def diagonal(self) -> Array:
        return np.bincount(self.matrix.indices, self.matrix.data**2, self.matrix.shape[1]) * 1.0
