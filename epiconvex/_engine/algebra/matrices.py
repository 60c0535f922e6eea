"""Sparse matrices for the engine, which makes thousands of products of small ones.

SciPy checks its arguments and finds the pattern of each result, which takes ten times as long as
the arithmetic. The same patterns come again in every step. So here the pattern of a small product
or sum is found once, and only its values are computed anew. Large ones are left to SciPy.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from epiconvex._types import Array

Linear: TypeAlias = Any
"""A linear map: a CSR matrix, or a vector that stands for a diagonal one."""
Shape: TypeAlias = tuple[int, int]

_FLOAT, _INDEX = np.dtype(float), np.dtype(np.int32)
_SMALL = 10_000  # With more entries than this, SciPy's checks cost little beside the arithmetic.
_TINY = 1000  # With fewer entries, NumPy multiplies by a vector before SciPy has checked it.
_REMEMBERED = 256  # A fit with its revision band has about half as many patterns.


@functools.lru_cache(maxsize=_REMEMBERED)
def _empty(kind: type, shape: Shape) -> sparse.sparray:
    return kind(shape)


def _filled(kind: type, data: Array, indices: Array, indptr: Array, shape: Shape) -> sparse.sparray:
    """A copy of an empty matrix takes valid arrays without checking them again."""
    matrix = copy.copy(_empty(kind, shape))
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def csr(data: Array, indices: Array, indptr: Array, shape: Shape) -> sparse.csr_array:
    indices, indptr = indices.astype(_INDEX, copy=False), indptr.astype(_INDEX, copy=False)
    return _filled(sparse.csr_array, data, indices, indptr, shape)


def with_data(pattern: sparse.csr_array, data: Array) -> sparse.csr_array:
    """A matrix with the same entries as `pattern`, and these values in them."""
    matrix = copy.copy(pattern)
    matrix.data = data
    if pattern.indices.flags.writeable:
        # SciPy may sort these in place, so two matrices must not share them.
        matrix.indices, matrix.indptr = pattern.indices.copy(), pattern.indptr.copy()
    return matrix


def _frozen(indices: Array) -> Array:
    """Sorted indices as a view of bytes. Matrices can share it, and Python hashes it only once."""
    return np.frombuffer(indices.astype(_INDEX, copy=False).tobytes(), _INDEX)


def _as_bytes(indices: Array) -> bytes:
    if isinstance(indices.base, bytes) and len(indices.base) == indices.nbytes:
        return indices.base
    return indices.astype(_INDEX, copy=False).tobytes()


def selection(columns: Array, width: int, data: Array | None = None) -> sparse.csr_array:
    """Row `k` takes the entry `columns[k]`, times `data[k]`."""
    data = np.ones(columns.size) if data is None else data.copy()
    pointers = np.arange(columns.size + 1, dtype=_INDEX)
    return csr(data, columns.astype(_INDEX), pointers, (columns.size, int(width)))


def as_matrix(linear: Linear) -> sparse.csr_array:
    if isinstance(linear, np.ndarray):
        return selection(np.arange(linear.size), linear.size, linear)
    return linear


def by_rows(constant: Array | sparse.sparray) -> sparse.csr_array:
    """A copy of a dense or a sparse matrix. CVXPY keeps the sparse ones by columns."""
    kind = np.result_type(constant.dtype, float)
    if not isinstance(constant, np.ndarray):
        matrix = constant.tocsr(copy=True)
        matrix.sum_duplicates()
        indices, indptr = _frozen(matrix.indices), _frozen(matrix.indptr)
        return csr(matrix.data.astype(kind, copy=False), indices, indptr, matrix.shape)
    rows, columns = constant.nonzero()
    pointers = rows.searchsorted(np.arange(len(constant) + 1))
    return csr(constant[rows, columns].astype(kind), columns, pointers, constant.shape)


def row_lengths(matrix: sparse.csr_array) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def row_sizes(matrix: sparse.csr_array) -> Array:
    """The sum of each row's absolute values."""
    return times(unsigned(matrix), np.ones(matrix.shape[1]))


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return with_data(matrix, matrix.data * factors.repeat(row_lengths(matrix)))


def take_rows(matrix: sparse.csr_array, chosen: Array) -> sparse.csr_array:
    """The rows at which `chosen` is true."""
    lengths = row_lengths(matrix)
    kept, pointers = chosen.repeat(lengths), np.append(0, lengths[chosen].cumsum())
    return csr(
        matrix.data[kept], matrix.indices[kept], pointers, (pointers.size - 1, matrix.shape[1])
    )


def take_columns(matrix: sparse.csr_array, chosen: Array) -> sparse.csr_array:
    """The columns at which `chosen` is true."""
    kept, places = chosen[matrix.indices], chosen.cumsum() - 1
    pointers = np.append(0, kept.cumsum())[matrix.indptr]
    shape = matrix.shape[0], int(chosen.sum())
    return csr(matrix.data[kept], places[matrix.indices[kept]], pointers, shape)


def unsigned(linear: Linear) -> Linear:
    return abs(linear) if isinstance(linear, np.ndarray) else with_data(linear, abs(linear.data))


def times(linear: Linear, vector: Array) -> Array:
    return linear * vector if isinstance(linear, np.ndarray) else linear @ vector


def applier(linear: Linear) -> Callable[[Array], Array]:
    """The function `times(linear, vector)`, for a map that is applied often."""
    if isinstance(linear, np.ndarray):
        return linear.__mul__
    if not _is_tiny(linear):
        return linear.__matmul__
    data, columns, count = linear.data, linear.indices.astype(np.intp), linear.shape[0]
    rows = np.arange(count).repeat(row_lengths(linear))
    return lambda vector: np.bincount(rows, data * vector[columns], count)


def transposed_times(matrix: sparse.csr_array, vector: Array) -> Array:
    if _is_tiny(matrix) and vector.ndim == 1 and vector.dtype is _FLOAT:
        products = matrix.data * vector.repeat(row_lengths(matrix))
        return np.bincount(matrix.indices, products, matrix.shape[1])
    arrays = matrix.data, matrix.indices, matrix.indptr
    return _filled(sparse.csc_array, *arrays, matrix.shape[::-1]) @ vector


def compose(left: Linear, right: Linear) -> Linear:
    """The map that applies `right` and then `left`."""
    if isinstance(left, np.ndarray):
        if isinstance(right, np.ndarray):
            return left * right
        is_identity = left.size and left[0] == 1 and (left == 1).all()
        return right if is_identity else scale_rows(right, left)
    if isinstance(right, np.ndarray):
        return with_data(left, left.data * right.take(left.indices))
    shape = left.shape[0], right.shape[1]
    if left.shape[1] == right.shape[0] and _are_small(left, right):
        plan = _product_plan(pattern_key(left), pattern_key(right), shape[1])
        if plan is not None:
            pattern, first, second = plan
            return pattern.summing(left.data.take(first) * right.data.take(second), shape)
    return left @ right


def add(left: Linear, right: Linear) -> Linear:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left + right
    left, right = as_matrix(left), as_matrix(right)
    if left.shape != right.shape or not _are_small(left, right):
        return left + right
    pattern = _sum_plan(pattern_key(left), pattern_key(right), left.shape[1])
    return pattern.summing(np.concatenate([left.data, right.data]), left.shape)


def _is_tiny(matrix: sparse.csr_array) -> bool:
    return 0 < matrix.data.size < _TINY and matrix.data.dtype is _FLOAT


def _are_small(left: sparse.csr_array, right: sparse.csr_array) -> bool:
    are_real = left.data.dtype is right.data.dtype is _FLOAT
    return are_real and left.data.size + right.data.size < _SMALL


def pattern_key(matrix: sparse.csr_array) -> tuple[bytes, bytes]:
    """Where it has entries, in a form that a cache can look up."""
    return _as_bytes(matrix.indptr), _as_bytes(matrix.indices)


def _entries(pattern: tuple[bytes, bytes]) -> tuple[Array, Array, Array]:
    """The start of each row, and the row and the column of each entry."""
    indptr, columns = (np.frombuffer(part, _INDEX) for part in pattern)
    return indptr, np.arange(indptr.size - 1).repeat(np.diff(indptr)), columns


class _Result(NamedTuple):
    """The pattern of a product or a sum, and the entry to which each contribution belongs."""

    indices: Array
    indptr: Array
    places: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, shape: Shape) -> _Result:
        cells, places = np.unique(rows * shape[1] + columns, return_inverse=True)
        indptr = cells.searchsorted(np.arange(shape[0] + 1) * shape[1])
        return cls(_frozen(cells % max(shape[1], 1)), _frozen(indptr), places)

    def summing(self, contributions: Array, shape: Shape) -> sparse.csr_array:
        data = np.bincount(self.places, contributions, self.indices.size).astype(float, copy=False)
        if data.all():
            return csr(data, self.indices, self.indptr, shape)
        # A stored zero far from the diagonal would widen the band of the normal equations.
        kept = data.nonzero()[0]
        return csr(data[kept], self.indices[kept], kept.searchsorted(self.indptr), shape)


@functools.lru_cache(maxsize=_REMEMBERED)
def _product_plan(
    left: tuple[bytes, bytes], right: tuple[bytes, bytes], width: int
) -> tuple[_Result, Array, Array] | None:
    """The result, and the two entries behind each contribution. None if these are many."""
    (left_starts, rows, inner), (right_starts, _, columns) = _entries(left), _entries(right)
    counts = np.diff(right_starts)[inner]
    if counts.sum() > _SMALL:
        return None
    first = np.arange(inner.size).repeat(counts)
    second = np.arange(first.size) + (right_starts[inner] + counts - counts.cumsum())[first]
    return _Result.of(rows[first], columns[second], (left_starts.size - 1, width)), first, second


@functools.lru_cache(maxsize=_REMEMBERED)
def _sum_plan(left: tuple[bytes, bytes], right: tuple[bytes, bytes], width: int) -> _Result:
    (starts, *first), (_, *second) = _entries(left), _entries(right)
    rows, columns = map(np.concatenate, zip(first, second, strict=True))
    return _Result.of(rows, columns, (starts.size - 1, width))
