"""Factorises normal equations, and reads variances from the factor.

The variances come from the band of the inverse, by the recursion of Takahashi, Fagan and Chen,
"Formation of a sparse bus impedance matrix and its application to short circuit study" (1973), as
in Rue and Held, Gaussian Markov Random Fields (2005). Here it takes a block of columns at a time.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from epiconvex._engine.algebra.matrices import take_columns
from epiconvex._engine.algebra.normal import CHUNK, Rows, chunk_for, square_with_band
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_CROWDED = 5  # An unknown is shared if it is in this many times more rows than the usual one.
_MOST_BORDER = 500  # The dense part of a bordered system has at most so many unknowns.
_THIN = 10  # A sparse LU suits wide rows as long as they have few entries for each unknown.
# Beyond this many unknowns times the squared width, a fit with wide rows takes many minutes.
_MOST_WORK = 5e9
_MANY = 16  # With more right-hand sides and a wider band than this, panels beat LAPACK's solver.


class _Panel(NamedTuple):
    """A block of consecutive rows of `Lᵀ`."""

    rows: slice
    later: slice
    """The later columns that these rows reach."""
    inverse: Array
    """That of the triangle on the diagonal."""
    beside: Array
    """The entries in the later columns."""


class Factor:
    """Solves `(diag(ridge) + Σ JᵀJ) d = b`. Raises LinAlgError if that is singular."""

    def __init__(self, parts: list[Rows], ridge: Array) -> None:
        self.size = ridge.size
        self.cholesky: Array | None = None
        """`[k, j]` is `L[j + k, j]`, where the system is banded."""
        wide = [part for part in parts if part.is_wide]
        if wide and (bordered := _Bordered.of(parts, ridge)):
            self._wide: _Bordered | _Augmented = bordered
        elif wide and sum(part.matrix.nnz for part in wide) < _THIN * self.size:
            self._wide = _Augmented(parts, ridge)
        else:
            self.cholesky = _banded_cholesky(parts, ridge)

    def solve(self, right: Array) -> Array:
        if self.cholesky is None:
            return self._wide.solve(right)
        if right.ndim == 2 and min(right.shape[1], len(self.cholesky)) > _MANY:
            return self._solve_by_panels(right)
        return lapack.dpbtrs(self.cholesky, right, lower=1)[0]

    def correlated(self, normals: Array) -> Array:
        """`L⁻ᵀ z`, which has the inverse of the matrix as its covariance. It must be banded."""
        return lapack.dtbtrs(self.cholesky, normals, uplo="L", trans="T")[0]

    def log_determinant(self) -> float:
        if self.cholesky is not None:
            return float(2 * np.log(self.cholesky[0]).sum())
        return self._wide.log_determinant()

    def variances(self, rows: Rows) -> Array:
        """The diagonal of `J H⁻¹ Jᵀ`, where `H` is the matrix factorised."""
        if self.cholesky is not None and rows.pattern.width <= len(self.cholesky):
            return rows.quadratic_forms(self._inverse_band)
        if self.cholesky is None and isinstance(self._wide, _Bordered):
            return self._wide.variances(rows)
        return self.solved_variances(rows)

    def solved_variances(self, rows: Rows) -> Array:
        """The same by solving for each row, which is slow but keeps its digits on stiff rows."""
        variances = np.empty(rows.matrix.shape[0])
        for start in range(0, variances.size, CHUNK):
            columns = rows.matrix[start : start + CHUNK].toarray().T
            variances[start : start + CHUNK] = (columns * self.solve(columns)).sum(axis=0)
        return variances

    def _solve_by_panels(self, right: Array) -> Array:
        """LAPACK's banded solver takes one column at a time. Products of panels are faster."""
        solution = np.array(right, dtype=float, order="C")
        for rows, later, inverse, beside in self._panels:
            solution[rows] = inverse.T @ solution[rows]
            solution[later] -= beside.T @ solution[rows]
        for rows, later, inverse, beside in reversed(self._panels):
            solution[rows] = inverse @ (solution[rows] - beside @ solution[later])
        return solution

    @cached_property
    def _panels(self) -> list[_Panel]:
        assert self.cholesky is not None
        width, panels = len(self.cholesky), []
        for start in range(0, self.size, chunk_for(width)):
            stop = min(start + chunk_for(width), self.size)
            size, end = stop - start, min(stop + width - 1, self.size)
            padded = np.zeros((size, size + width))
            _skewed(padded, width)[:] = self.cholesky.T[start:stop]
            inverse, beside = lapack.dtrtri(padded[:, :size])[0], padded[:, size : end - start]
            panels.append(_Panel(slice(start, stop), slice(stop, end), inverse, beside))
        return panels

    @cached_property
    def _inverse_band(self) -> Array:
        """The band of `H⁻¹`, by Takahashi's recursion from the last block of columns back."""
        assert self.cholesky is not None
        width = len(self.cholesky)
        if 2 * width > self.size:  # The band fills so much that dense routines are faster.
            square, band = square_with_band(self.size, width)
            band[:] = self.cholesky.T
            square[:] = lapack.dpotri(square, lower=1, overwrite_c=1)[0]
            return band
        # `below` is the dense square of the inverse in the columns that the next panel reaches.
        band, below = np.empty((self.size, width)), np.zeros((0, 0))
        for rows, later, inverse, beside in reversed(self._panels):
            size, reach = len(inverse), later.stop - later.start
            regression = inverse @ beside
            across = -regression @ below[:reach, :reach]
            corner = inverse @ inverse.T - across @ regression.T
            block = np.zeros((size, size + width))
            # Rounding makes it slightly asymmetric, and the recursion would amplify that part.
            block[:, :size], block[:, size : size + reach] = (corner + corner.T) / 2, across
            band[rows] = _skewed(block, width)
            kept = min(size + reach, width - 1)
            previous, below, new = below, np.empty((kept, kept)), min(size, kept)
            below[:new], below[new:, :new] = block[:new, :kept], block[:new, new:kept].T
            below[new:, new:] = previous[: kept - new, : kept - new]
        return band


def _banded_cholesky(parts: list[Rows], ridge: Array) -> Array:
    width = max((part.width for part in parts), default=1)
    if ridge.size * width**2 > _MOST_WORK and any(part.is_wide for part in parts):
        raise EpiconvexError(
            f"The model is too large: each of its {ridge.size:,} unknowns is tied to up to "
            f"{width:,} others, and their number times the square of that may be at most "
            f"{_MOST_WORK:,.0f}. Fit fewer days, streams or regions at once, or shorten the delay."
        )
    band = np.zeros((ridge.size, width))
    band[:, 0] = ridge
    for part in parts:
        part.add_band_to(band)
    cholesky, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(cholesky)


def _skewed(rows: Array, width: int) -> Array:
    """A view whose `[j, k]` is `rows[j, j + k]`."""
    return np.ndarray((len(rows), width), float, rows, strides=(sum(rows.strides), rows.itemsize))


class _Bordered:
    """A band, and a few unknowns that all days share. Their Schur complement is small and dense."""

    @classmethod
    def of(cls, parts: list[Rows], ridge: Array) -> _Bordered | None:
        entries = sum(np.bincount(part.matrix.indices, minlength=ridge.size) for part in parts)
        border = np.asarray(entries > _CROWDED * max(np.median(entries), 1))
        if not 0 < border.sum() <= _MOST_BORDER:
            return None
        inner = [Rows(take_columns(part.matrix, ~border)) for part in parts]
        if any(rows.is_wide for rows in inner):
            return None
        return cls(
            inner, [take_columns(part.matrix, border).toarray() for part in parts], ridge, border
        )

    def __init__(self, inner: list[Rows], outer: list[Array], ridge: Array, border: Array) -> None:
        self._border, self._band = border, Factor(inner, ridge[~border])
        pairs = zip(inner, outer, strict=True)
        self._cross = np.sum([rows.matrix.T @ columns for rows, columns in pairs], axis=0)
        self._responses = self._band.solve(self._cross)
        corner = sum((columns.T @ columns for columns in outer), start=np.diag(ridge[border]))
        self._schur = linalg.cho_factor(
            corner - self._cross.T @ self._responses, check_finite=False
        )

    def solve(self, right: Array) -> Array:
        solution, inner = np.empty(right.shape), self._band.solve(right[~self._border])
        shared = linalg.cho_solve(
            self._schur, right[self._border] - self._cross.T @ inner, check_finite=False
        )
        solution[self._border], solution[~self._border] = shared, inner - self._responses @ shared
        return solution

    def variances(self, rows: Rows) -> Array:
        """The variances given the shared unknowns, plus what the errors of those add."""
        inner = take_columns(rows.matrix, ~self._border)
        shared = (take_columns(rows.matrix, self._border).toarray() - inner @ self._responses).T
        added = shared * linalg.cho_solve(self._schur, shared, check_finite=False)
        return np.asarray(self._band.variances(Rows(inner)) + added.sum(axis=0))

    def log_determinant(self) -> float:
        return self._band.log_determinant() + float(2 * np.log(self._schur[0].diagonal()).sum())


class _Augmented:
    """Any other wide row would fill JᵀJ. The augmented system keeps it one sparse row."""

    def __init__(self, parts: list[Rows], ridge: Array) -> None:
        self._scale = 1 / np.sqrt(ridge + sum(part.diagonal for part in parts))
        rows = sparse.vstack([part.matrix for part in parts]) @ sparse.diags_array(self._scale)
        corner = sparse.diags_array(ridge * self._scale**2)
        system = sparse.block_array([[corner, rows.T], [rows, -sparse.eye_array(rows.shape[0])]])
        try:
            self._lu = splu(system.tocsc(), diag_pivot_thresh=0.01)
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def solve(self, right: Array) -> Array:
        padded = np.zeros((self._lu.shape[0], *right.shape[1:]))
        padded[: self._scale.size] = (right.T * self._scale).T
        return (self._lu.solve(padded)[: self._scale.size].T * self._scale).T

    def log_determinant(self) -> float:
        return float(np.log(abs(self._lu.U.diagonal())).sum() - 2 * np.log(self._scale).sum())
