"""Sparse matrices for the engine, without SciPy's checks on what is known to be valid.

A fit makes thousands of products of small matrices, and the checks take ten times as long as the
products. So SciPy's compiled routines are called directly. tests/solve/test_matrices.py holds each
function against SciPy's public operator.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import _sparsetools as compiled

from epiconvex._types import Array

Linear: TypeAlias = Any
"""A linear map: a CSR matrix, or a vector that stands for a diagonal one."""

_MAXPRINT = sparse.csr_array((1, 1)).maxprint
_FLOAT, _INDEX = np.dtype(float), np.dtype(np.int32)


def csr(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = object.__new__(sparse.csr_array)
    matrix.__dict__ = {
        "maxprint": _MAXPRINT,
        "_shape": shape,
        "data": data,
        "indices": indices if indices.dtype is _INDEX else indices.astype(_INDEX),
        "indptr": indptr if indptr.dtype is _INDEX else indptr.astype(_INDEX),
    }
    return matrix


def with_data(pattern: sparse.csr_array, data: Array) -> sparse.csr_array:
    """A matrix with the same entries as `pattern`, and these values in them."""
    # SciPy sorts indices in place, so two matrices must not share them.
    return csr(data, pattern.indices.copy(), pattern.indptr.copy(), pattern.shape)


def selection(columns: Array, width: int, data: Array | None = None) -> sparse.csr_array:
    """Row `k` takes the entry `columns[k]`, times `data[k]`."""
    data = np.ones(columns.size) if data is None else data.copy()
    pointers = np.arange(columns.size + 1, dtype=_INDEX)
    return csr(data, columns.astype(_INDEX), pointers, (columns.size, int(width)))


def as_matrix(linear: Linear) -> sparse.csr_array:
    if type(linear) is np.ndarray:
        return selection(np.arange(linear.size), linear.size, linear)
    return linear


def by_rows(constant: Any) -> sparse.csr_array:
    """A copy of a dense or a sparse matrix. CVXPY keeps the sparse ones by columns."""
    if getattr(constant, "format", None) != "csc" or not _are_plain(constant, constant):
        matrix = sparse.csr_array(constant)
        return with_data(matrix, matrix.data.astype(np.result_type(matrix.data, float)))
    (rows, columns), size = constant.shape, constant.data.size
    indptr, indices, data = np.empty(rows + 1, _INDEX), np.empty(size, _INDEX), np.empty(size)
    given = constant.indptr, constant.indices, constant.data
    compiled.csr_tocsc(columns, rows, *given, indptr, indices, data)
    return csr(data[: indptr[-1]], indices[: indptr[-1]], indptr, (rows, columns))


def row_lengths(matrix: sparse.csr_array) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def row_sizes(matrix: sparse.csr_array) -> Array:
    """The sum of each row's absolute values."""
    return times(unsigned(matrix), np.ones(matrix.shape[1]))


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return with_data(matrix, matrix.data * factors.repeat(row_lengths(matrix)))


def take_rows(matrix: sparse.csr_array, chosen: Array) -> sparse.csr_array:
    """Those where `chosen` is true."""
    lengths = row_lengths(matrix)
    kept, pointers = chosen.repeat(lengths), np.append(0, lengths[chosen].cumsum())
    return csr(
        matrix.data[kept], matrix.indices[kept], pointers, (pointers.size - 1, matrix.shape[1])
    )


def unsigned(linear: Linear) -> Linear:
    return abs(linear) if type(linear) is np.ndarray else with_data(linear, abs(linear.data))


def times(linear: Linear, vector: Array) -> Array:
    if type(linear) is np.ndarray:
        return linear * vector
    rows, columns = linear.shape
    if linear.data.dtype is not _FLOAT or vector.dtype is not _FLOAT or vector.shape != (columns,):
        return linear @ vector
    result = np.zeros(rows)
    compiled.csr_matvec(rows, columns, linear.indptr, linear.indices, linear.data, vector, result)
    return result


def transposed_times(matrix: sparse.csr_array, vector: Array) -> Array:
    rows, columns = matrix.shape
    if matrix.data.dtype is not _FLOAT or vector.dtype is not _FLOAT or vector.shape != (rows,):
        return matrix.T @ vector
    result = np.zeros(columns)
    compiled.csc_matvec(columns, rows, matrix.indptr, matrix.indices, matrix.data, vector, result)
    return result


def compose(left: Linear, right: Linear) -> Linear:
    if type(left) is np.ndarray:
        if type(right) is np.ndarray:
            return left * right
        return (
            right if left.size and left[0] == 1 and (left == 1).all() else scale_rows(right, left)
        )
    if type(right) is np.ndarray:
        return with_data(left, left.data * right.take(left.indices))
    (rows, inner), (other, columns) = left.shape, right.shape
    if inner != other or not _are_plain(left, right):
        return left @ right
    patterns = left.indptr, left.indices, right.indptr, right.indices
    most = compiled.csr_matmat_maxnnz(rows, columns, *patterns)
    return _combined(compiled.csr_matmat, left, right, (rows, columns), most)


def add(left: Linear, right: Linear) -> Linear:
    if type(left) is np.ndarray and type(right) is np.ndarray:
        return left + right
    left, right = as_matrix(left), as_matrix(right)
    if left.shape != right.shape or not _are_plain(left, right):
        return left + right
    most = left.data.size + right.data.size
    return _combined(compiled.csr_plus_csr, left, right, left.shape, most)


def _are_plain(left: sparse.csr_array, right: sparse.csr_array) -> bool:
    return left.data.dtype is right.data.dtype is _FLOAT and (
        left.indices.dtype
        is right.indices.dtype
        is left.indptr.dtype
        is right.indptr.dtype
        is _INDEX
    )


def _combined(
    routine: Any, left: sparse.csr_array, right: sparse.csr_array, shape: tuple[int, int], most: int
) -> sparse.csr_array:
    indptr, indices, data = np.empty(shape[0] + 1, _INDEX), np.empty(most, _INDEX), np.empty(most)
    routine(
        *shape, left.indptr, left.indices, left.data, right.indptr, right.indices, right.data,
        indptr, indices, data,
    )  # fmt: skip
    return csr(data[: indptr[-1]], indices[: indptr[-1]], indptr, shape)
