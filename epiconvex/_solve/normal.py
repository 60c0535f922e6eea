"""Normal equations `Σ JᵀJ`, factorised in time and memory proportional to the days."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from epiconvex._types import Array

_WIDEST_BAND = 400
_CHUNK = 48


def _skewed(size: int, width: int) -> tuple[Array, Array]:
    """A square of zeros, and a view of it whose `[j, k]` is the square's `[j, j + k]`."""
    padded = np.zeros((size, size + width))
    strides = (sum(padded.strides), padded.itemsize)
    return padded[:, :size], as_strided(padded, (size, width), strides)


class Rows:
    """A sparse matrix `J` with its share of the normal equations."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def _chunks(self) -> tuple[int, list[tuple[int, Array, Array]]]:
        """The widest row's width, and the rows in dense pieces that suit BLAS.

        A piece is its first column, the rows that start near it, and their dense values.
        """
        matrix = self.matrix
        lengths = np.diff(matrix.indptr)
        filled = np.flatnonzero(lengths)
        if not filled.size:
            return 1, []
        starts = matrix.indptr[filled]
        first = np.minimum.reduceat(matrix.indices, starts)
        width = int((np.maximum.reduceat(matrix.indices, starts) - first).max()) + 1
        if width > _WIDEST_BAND:
            return width, []
        span, chunk = min(_CHUNK + width, matrix.shape[1]), first // _CHUNK
        order = np.argsort(chunk, kind="stable")
        origins = np.repeat(np.argsort(order) * span - chunk * _CHUNK, lengths[filled])
        dense = np.bincount(origins + matrix.indices, matrix.data, filled.size * span)
        dense, rows = dense.reshape(-1, span), filled[order]
        bounds = np.searchsorted(chunk[order], np.arange(chunk.max() + 2)).tolist()
        return width, [
            (index * _CHUNK, rows[start:stop], dense[start:stop])
            for index, (start, stop) in enumerate(pairwise(bounds))
            if stop > start
        ]

    @cached_property
    def band(self) -> Array | None:
        """`[j, k]` is `(JᵀJ)[j, j + k]`; None if some row ties distant columns together."""
        matrix, size = self.matrix, self.matrix.shape[1]
        if np.diff(matrix.indptr).max(initial=0) <= 1:
            return np.bincount(matrix.indices, matrix.data**2, size).astype(float)[:, None]
        width, pieces = self._chunks
        if not pieces:
            return None
        span = pieces[0][2].shape[1]
        band = np.zeros((size + span, width))
        square, skewed = _skewed(span, width)
        for start, _, dense in pieces:
            np.matmul(dense.T, dense, out=square)
            band[start : start + span] += skewed
        return band[:size]

    def quadratic_forms(self, band: Array) -> Array:
        """The diagonal of `J S Jᵀ`, from a band of the symmetric `S` as wide as any row."""
        width, pieces = self._chunks
        forms = np.zeros(self.matrix.shape[0])
        for start, rows, dense in pieces:
            upper, skewed = _skewed(dense.shape[1], width)
            part = band[start : start + dense.shape[1], :width]
            skewed[: len(part)] = part
            skewed[:, 0] /= 2
            forms[rows] = 2 * np.einsum("ij,ij->i", dense @ upper, dense)
        return forms

    @property
    def width(self) -> int:
        return self._chunks[0]

    @cached_property
    def diagonal(self) -> Array:
        if self.band is not None:
            return self.band[:, 0]
        return np.bincount(self.matrix.indices, self.matrix.data**2, self.matrix.shape[1])


class Factor:
    """Solves `(diag(ridge) + Σ JᵀJ) d = b`. Raises LinAlgError if that is singular."""

    def __init__(self, parts: list[Rows], ridge: Array) -> None:
        self.size = ridge.size
        self.cholesky: Array | None = None
        """`[k, j]` is `L[j + k, j]`, where the system is banded."""
        bands = [part.band for part in parts if part.band is not None]
        if len(bands) == len(parts):
            band = np.zeros((self.size, max((each.shape[1] for each in bands), default=1)))
            band[:, 0] = ridge
            for each in bands:
                band[:, : each.shape[1]] += each
            self.cholesky, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if failed:
                raise np.linalg.LinAlgError
            return
        # A wide row would fill JᵀJ. The augmented system keeps it one sparse row.
        self._scale = 1 / np.sqrt(ridge + sum(part.diagonal for part in parts))
        rows = sparse.vstack([part.matrix for part in parts]) @ sparse.diags_array(self._scale)
        corner = sparse.diags_array(ridge * self._scale**2)
        system = sparse.block_array([[corner, rows.T], [rows, -sparse.eye_array(rows.shape[0])]])
        try:
            self._lu = splu(system.tocsc(), diag_pivot_thresh=0.01)
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def solve(self, right: Array) -> Array:
        if self.cholesky is not None:
            return lapack.dpbtrs(self.cholesky, right, lower=1)[0]
        padded = np.zeros((self._lu.shape[0], *right.shape[1:]))
        padded[: self.size] = (right.T * self._scale).T
        return (self._lu.solve(padded)[: self.size].T * self._scale).T

    def log_determinant(self) -> float:
        if self.cholesky is not None:
            return float(2 * np.log(self.cholesky[0]).sum())
        return float(np.log(abs(self._lu.U.diagonal())).sum() - 2 * np.log(self._scale).sum())

    def variances(self, rows: Rows) -> Array:
        """The diagonal of `J H⁻¹ Jᵀ`, where `H` is the matrix factorised."""
        if self.cholesky is not None and rows.width <= len(self.cholesky):
            return rows.quadratic_forms(self._inverse_band)
        parts = (
            rows.matrix[k : k + _CHUNK].toarray().T for k in range(0, rows.matrix.shape[0], _CHUNK)
        )
        return np.concatenate([[], *((each * self.solve(each)).sum(axis=0) for each in parts)])

    @cached_property
    def _inverse_band(self) -> Array:
        """The band of `H⁻¹`, by Takahashi's recursion from the last block of columns back."""
        assert self.cholesky is not None
        width = len(self.cholesky)
        inverse = np.zeros((self.size + width, width))
        below = np.zeros((width, width))
        for stop in range(self.size, 0, -_CHUNK):
            start = max(stop - _CHUNK, 0)
            size = stop - start
            panel, skewed = _skewed(size + width, width)
            skewed[:size] = self.cholesky.T[start:stop]
            panel[:, self.size - start :] = 0
            root = lapack.dtrtri(panel[:size, :size])[0]
            coupling = root @ panel[:size, size:]
            across = -coupling @ below
            panel[:size, :size] = root @ root.T - across @ coupling.T
            panel[:size, size:], panel[size:, :size], panel[size:, size:] = across, across.T, below
            inverse[start:stop] = skewed[:size]
            below = panel[:width, :width].copy()
        return inverse[: self.size]
