"""The first independent rows or columns of a large matrix, from its structure where that decides.

The choice is that of `rank.independent_rows`, which is left with only the coupled remainder.
"""

from bisect import bisect_left

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import PIVOT
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.rank import dulmage_mendelsohn, equilibrate, independent_rows


def coupled_rows(matrix: Floats) -> Bools:
    """Return the rows that are left when each with a column to itself is removed, again and again.

    A removed row can take part in no linear dependence, and its column can always satisfy it.
    """
    by_row = sparse.csr_array(matrix != 0)
    by_column = by_row.tocsc()
    counts, left = np.diff(by_column.indptr), np.ones(by_row.shape[0], dtype=bool)
    singletons = np.flatnonzero(counts == 1).tolist()
    while singletons:
        column = singletons.pop()
        rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
        for row in rows[left[rows]]:
            columns = by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]
            left[row] = False
            counts[columns] -= 1
            singletons += columns[counts[columns] == 1].tolist()
    return left


def row_basis(matrix: Floats) -> Bools:
    """Return which rows are not linear combinations of the rows before them."""
    if _has_doubtful_entries(matrix):
        return independent_rows(matrix, least=PIVOT)
    coupled = coupled_rows(matrix)
    keep, core = ~coupled, matrix[coupled]
    if core.any():
        keep[coupled] = independent_rows(core[:, core.any(axis=0)], least=PIVOT)
    return keep


def column_basis(matrix: Floats, order: Ints) -> Ints:
    """Return the columns in `order` that are not linear combinations of those before them.

    The fewest leading columns that have a matching of the largest size are tried first: if they
    reach that rank, no later column can add to it.
    """
    pattern = sparse.csr_array(matrix != 0)[:, order]
    if not pattern.nnz:
        return order[:0]
    if _has_doubtful_entries(matrix[:, order]):
        return order[independent_rows(matrix[:, order].T, least=PIVOT)]
    rank = dulmage_mendelsohn(pattern).rank
    enough = bisect_left(
        range(len(order)), rank, lo=rank, key=lambda n: dulmage_mendelsohn(pattern[:, :n]).rank
    )
    chosen = order[:enough][row_basis(matrix[:, order[:enough]].T)]
    return chosen if len(chosen) == rank else order[row_basis(matrix[:, order].T)]


def _has_doubtful_entries(matrix: Floats) -> bool:
    """Return whether an entry may be a zero spoilt by round-off, so that the pattern misleads."""
    return bool(matrix.size and (np.abs(equilibrate(matrix)[0][matrix != 0]) < PIVOT).any())
