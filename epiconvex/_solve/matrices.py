"""Products of sparse matrices, without SciPy's checks where the pattern is already known."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from epiconvex._types import Array


def with_data(pattern: Any, data: Array) -> Any:
    """A matrix with the same entries as `pattern`, and these values in them."""
    matrix = copy.copy(pattern)
    matrix.data, matrix.indices, matrix.indptr = data, pattern.indices.copy(), pattern.indptr.copy()
    return matrix


def row_lengths(matrix: sparse.csr_array) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return with_data(matrix, matrix.data * np.repeat(factors, row_lengths(matrix)))


def compose(left: Any, right: Any) -> Any:
    """The product of two linear maps, each a CSR matrix or a vector that stands for a diagonal."""
    if left.ndim == 1:
        return left * right if right.ndim == 1 else scale_rows(right, left)
    if right.ndim == 1:
        return with_data(left, left.data * right[left.indices])
    return left @ right


def add(left: Any, right: Any) -> Any:
    """The sum of two such maps."""
    if left.ndim != right.ndim:
        left, right = (sparse.diags_array(m).tocsr() if m.ndim == 1 else m for m in (left, right))
    return left + right
