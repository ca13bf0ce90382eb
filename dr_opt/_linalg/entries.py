"""Whole-array operations on the entries of sparse matrices."""

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints


def compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with 32-bit indices if they fit. What is computed from it inherits them."""
    if max(matrix.nnz, *matrix.shape) >= 2**31:
        return matrix
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)


def entry_rows(matrix: sparse.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def group_max(groups: Ints, values: Floats, count: int, empty: float = 0.0) -> Floats:
    """The largest of the values in each of `count` groups, never below `empty`."""
    largest = np.full(count, empty)
    np.maximum.at(largest, groups, values)
    return largest


def counting(sizes: Ints) -> Ints:
    """0, 1, ..., size - 1 for each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def entry_pairs(matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    """Every ordered pair of stored entries that share a row, as positions in `matrix.data`."""
    rows = entry_rows(matrix)
    partners = np.diff(matrix.indptr).astype(np.intp)[rows]
    first = np.repeat(np.arange(rows.size), partners)
    return first, matrix.indptr[rows][first] + counting(partners)


def independent_set(priority: Floats, left: Ints, right: Ints) -> Bools:
    """Items of which no two are joined by an edge (left, right), low priorities first.

    An item of infinite priority is never taken. Joined items must differ in priority.
    """
    waiting = np.isfinite(priority)
    taken = np.zeros(priority.size, dtype=bool)
    for _ in range(3):
        live = waiting[left] & waiting[right] & (left != right)
        left, right = left[live], right[live]
        best = waiting.copy()
        best[np.where(priority[left] > priority[right], left, right)] = False
        taken |= best
        waiting &= ~best
        waiting[left[best[right]]] = False
        waiting[right[best[left]]] = False
    return taken


def enlarged(matrix: sparse.csr_array, shape: tuple[int, int]) -> sparse.csr_array:
    """A copy with empty rows and columns added at its ends."""
    starts = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape=shape, copy=True)
