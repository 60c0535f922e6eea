"""The band of the normal equations `JᵀJ`, in time and memory proportional to the days.

A *band* here is an array whose `[j, k]` is the entry `[j, j + k]` of a symmetric matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from epiconvex._engine.algebra.matrices import applier, pattern_key, row_lengths, transposed_times
from epiconvex._types import Array

_WIDEST_BAND = 1000  # Beyond this, a few unknowns or rows are usually the cause, and are set apart.
CHUNK = 48  # Dense pieces of this many columns suit BLAS.
_PAIR_COST = 300  # BLAS does about so many multiplications while NumPy pairs two entries.
_REMEMBERED = 12  # A step has about this many matrices, whose patterns the next step has again.


def square_with_band(size: int, width: int) -> tuple[Array, Array]:
    """A square of zeros in Fortran's order, and a view of its lower triangle as a band.

    Where the band runs past the last row, it continues in the square's upper triangle. BLAS and
    LAPACK neither read nor write that one when they are told that the matrix is symmetric.
    """
    memory = np.zeros(size * size + width)
    step = memory.itemsize
    band = np.ndarray((size, width), float, memory, strides=(step * (size + 1), step))
    return memory[: size * size].reshape(size, size, order="F"), band


def chunk_for(width: int) -> int:
    """A wide band takes longer pieces. Otherwise copying them would cost more than their use."""
    return max(CHUNK, width // 3)


class _Pairs(NamedTuple):
    """Every two entries that share a row of a sparse matrix, and each entry with itself."""

    first: Array
    second: Array
    """These two are places among the matrix's stored values."""
    row: Array
    column: Array
    """The lower of their two columns."""
    gap: Array
    """The distance to the other column."""


class Pattern:
    """Where a matrix has entries, and how its rows fall into dense pieces that suit BLAS.

    A piece holds the rows whose first entries lie in one chunk of the columns.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        lengths = row_lengths(matrix)
        filled = np.flatnonzero(lengths)
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[filled])
        last = np.maximum.reduceat(matrix.indices, matrix.indptr[filled])
        self.width = int((last - first).max(initial=0)) + 1
        self._chunk = chunk_for(self.width)
        self.span = min(self._chunk + self.width, matrix.shape[1])
        """The number of columns in a piece."""
        pair_count = float(lengths @ (lengths + 1.0)) / 2
        self.is_thin = _PAIR_COST * pair_count < filled.size * self.span**2
        """Whether its rows have so few entries that their products are best listed one by one."""
        self._filled, self._piece_of_row = filled, first // self._chunk

    def fits(self, matrix: sparse.csr_array) -> bool:
        known = self._matrix
        is_alike = known.indices.size == matrix.indices.size and known.shape == matrix.shape
        return is_alike and pattern_key(known) == pattern_key(matrix)

    @cached_property
    def pairs(self) -> _Pairs:
        matrix = self._matrix
        lengths = row_lengths(matrix)
        partners = np.repeat(matrix.indptr[1:], lengths) - np.arange(matrix.indices.size)
        first = np.repeat(np.arange(partners.size), partners)
        second = first + np.arange(first.size) - np.repeat(np.cumsum(partners) - partners, partners)
        left, right = matrix.indices[first].astype(int), matrix.indices[second]
        rows = np.repeat(np.arange(lengths.size), lengths)[first]
        return _Pairs(first, second, rows, np.minimum(left, right), abs(left - right))

    def pieces(self, data: Array) -> list[tuple[int, Array, Array]]:
        """For each piece: its first column, its rows, and their dense values."""
        places, rows, bounds = self._layout
        dense = np.bincount(places, data, rows.size * self.span).reshape(-1, self.span)
        return [
            (index * self._chunk, rows[start:stop], dense[start:stop])
            for index, (start, stop) in enumerate(pairwise(bounds))
            if stop > start
        ]

    @cached_property
    def _layout(self) -> tuple[Array, Array, list[int]]:
        """Each entry's place among the dense values, their rows, and where each piece starts."""
        piece, lengths = self._piece_of_row, row_lengths(self._matrix)[self._filled]
        order = np.argsort(piece, kind="stable")
        origins = np.argsort(order) * self.span - piece * self._chunk
        bounds = np.searchsorted(piece[order], np.arange(piece.max(initial=0) + 2))
        return origins.repeat(lengths) + self._matrix.indices, self._filled[order], bounds.tolist()


class Rows:
    """A sparse matrix `J` with its share of the normal equations.

    `known` holds the patterns of earlier steps, which mostly come again.
    """

    def __init__(self, matrix: sparse.csr_array, known: list[Pattern] | None = None) -> None:
        self.matrix, self._known = matrix, [] if known is None else known

    @cached_property
    def pattern(self) -> Pattern:
        for pattern in self._known:
            if pattern.fits(self.matrix):
                return pattern
        self._known[:] = [Pattern(self.matrix), *self._known[:_REMEMBERED]]
        return self._known[0]

    @cached_property
    def times(self) -> Callable[[Array], Array]:
        """Gives `J step`."""
        return applier(self.matrix)

    def transposed_times(self, levels: Array) -> Array:
        """`Jᵀ levels`, which is half the gradient of `‖levels + J step‖²` at the step 0."""
        return transposed_times(self.matrix, levels)

    @cached_property
    def diagonal(self) -> Array:
        """That of `JᵀJ`."""
        squares = np.bincount(self.matrix.indices, self.matrix.data**2, self.matrix.shape[1])
        return squares.astype(float, copy=False)

    @cached_property
    def width(self) -> int:
        """That of the band of `JᵀJ`."""
        matrix = self.matrix
        is_diagonal = matrix.data.size <= matrix.shape[0] and row_lengths(matrix).max(initial=0) < 2
        return 1 if is_diagonal else self.pattern.width

    @property
    def is_wide(self) -> bool:
        """Whether some row ties distant columns together."""
        return self.matrix.shape[1] > _WIDEST_BAND and self.width > _WIDEST_BAND

    def add_band_to(self, band: Array) -> None:
        """Add `JᵀJ` to a band that is at least as wide."""
        # A few long rows, as a constraint has, are not worth the memory of a band of their own.
        is_few = 4 * self.matrix.shape[0] < self.matrix.shape[1]
        if self.width > 1 and not self.pattern.is_thin and (is_few or self.is_wide):
            self._add_pieces(band)
        else:
            band[:, : self.width] += self._band

    def quadratic_forms(self, band: Array) -> Array:
        """The diagonal of `J S Jᵀ`, from a band of the symmetric `S` as wide as any row."""
        pattern, count = self.pattern, self.matrix.shape[0]
        if pattern.is_thin:
            pairs = pattern.pairs
            products = self._pair_products() * band[pairs.column, pairs.gap]
            return np.bincount(pairs.row, np.where(pairs.gap, 2 * products, products), count)
        forms = np.zeros(count)
        square, square_band = square_with_band(pattern.span, pattern.width)
        for start, rows, dense in pattern.pieces(self.matrix.data):
            part = band[start : start + pattern.span, : pattern.width]
            square_band[: len(part)] = part
            square_band[:, 0] /= 2  # Then S is this triangle plus its transpose.
            forms[rows] = 2 * np.einsum("ji,ij->i", blas.dtrmm(1, square, dense.T, lower=1), dense)
        return forms

    @cached_property
    def _band(self) -> Array:
        size, width = self.matrix.shape[1], self.width
        if width == 1:
            return self.diagonal[:, None]
        if self.pattern.is_thin:
            places = self.pattern.pairs.column * width + self.pattern.pairs.gap
            return np.bincount(places, self._pair_products(), size * width).reshape(size, width)
        band = np.zeros((size, width))
        self._add_pieces(band)
        return band

    def _pair_products(self) -> Array:
        pairs, data = self.pattern.pairs, self.matrix.data
        return data[pairs.first] * data[pairs.second]

    def _add_pieces(self, band: Array) -> None:
        square, square_band = square_with_band(self.pattern.span, self.width)
        for start, _, dense in self.pattern.pieces(self.matrix.data):
            blas.dsyrk(1, dense.T, c=square, lower=1, overwrite_c=1)
            band[start : start + len(square), : self.width] += square_band[: len(band) - start]
