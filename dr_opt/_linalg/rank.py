"""The one policy for rank: structure first, then the singular values of a scaled matrix.

The pattern of nonzeros bounds the rank exactly (Dulmage and Mendelsohn 1958). What it leaves open
is decided with the single tolerance `RANK`. The functions that take a `scaled` matrix expect
entries of order one, from `scaling.py` where sizes are known or else from `equilibrate`.
Equilibration magnifies a row or column made of round-off, so known sizes are the better choice.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import RANK, ROUND_OFF
from dr_opt._base.types import Bools, Floats, Ints

_SWEEPS = 12
"""Each sweep halves the logarithm of the imbalance, so these cover the range of a double."""


class Structure(NamedTuple):
    """The coarse Dulmage-Mendelsohn partition. Rows and columns in neither part are square."""

    rank: int
    """The size of a largest matching, which no values of the entries can exceed."""
    overdetermined: Bools
    """The rows of the part that has more equations than unknowns."""
    underdetermined: Bools
    """The columns of the part that has more unknowns than equations."""


class TruncatedSvd(NamedTuple):
    """A = U diag(s) V' for one matrix or a stack, with the values that are round-off set to 0."""

    left: Floats
    """U (..., m, p), where p = min(m, n)."""
    values: Floats
    """s (..., p), in falling order."""
    right: Floats
    """V (..., n, n)."""

    @property
    def rank(self) -> Ints:
        return np.asarray(np.count_nonzero(self.values, axis=-1))

    @property
    def null(self) -> Bools:
        """(..., n) Which columns of V span the null space."""
        return np.asarray(np.arange(self.right.shape[-1]) >= self.rank[..., None])

    def pseudoinverse(self) -> Floats:
        """The Moore-Penrose inverse V diag(1 / s) U', without the values that are zero."""
        reciprocal = 1 / np.where(self.values > 0, self.values, np.inf)
        right = self.right[..., : self.values.shape[-1]]
        return np.asarray((right * reciprocal[..., None, :]) @ self.left.mT)


def truncated_svd(scaled: Floats, tolerance: float = RANK) -> TruncatedSvd:
    """The rank-revealing singular value decomposition of a small dense matrix, or of a stack."""
    height, width = scaled.shape[-2:]
    left, values, right = np.linalg.svd(scaled, full_matrices=height < width)
    floor = tolerance * np.maximum(values[..., :1], 1.0)
    return TruncatedSvd(left, np.where(values > floor, values, 0.0), right.mT)


def equilibrate(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """S, r and c with S = diag(r) A diag(c), and about 1 the largest in each row and column of S.

    This is Ruiz's (2001) iteration. It takes one matrix or a stack.
    """
    size = np.abs(matrix)
    rows, columns = (
        np.ones_like(size.sum(-1, keepdims=True)),
        np.ones_like(size.sum(-2)[..., None, :]),
    )
    for _ in range(_SWEEPS):
        across, down = (size.max(axis, keepdims=True, initial=0.0) for axis in (-1, -2))
        across, down = (np.where(one > 0, one, 1.0) ** -0.5 for one in (across, down))
        size, rows, columns = size * across * down, rows * across, columns * down
    return matrix * rows * columns, rows[..., 0], columns[..., 0, :]


def dulmage_mendelsohn(matrix: Floats | sparse.csr_array) -> Structure:
    """Partition a matrix by its nonzeros, from a largest matching of rows to columns."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    graph: sparse.csr_array = sparse.csr_array(matrix).copy()
    graph.eliminate_zeros()
    column_of = maximum_bipartite_matching(graph, "column").astype(np.intp)
    matched = np.flatnonzero(column_of >= 0)
    row_of = np.full(graph.shape[1], -1)
    row_of[column_of[matched]] = matched
    return Structure(
        len(matched),
        _alternating(graph, row_of, column_of < 0),
        _alternating(sparse.csr_array(graph.T), column_of, row_of < 0),
    )


def _alternating(graph: sparse.csr_array, row_of: Ints, unmatched: Bools) -> Bools:
    """The rows that alternating paths reach from the unmatched ones."""
    from scipy.sparse.csgraph import breadth_first_order

    root, reached = len(unmatched), np.zeros(len(unmatched) + 1, dtype=bool)
    if unmatched.any():
        rows, columns = graph.nonzero()
        tails = np.concatenate([rows, np.full(unmatched.sum(), root)])
        heads = np.concatenate([row_of[columns] % (root + 1), np.flatnonzero(unmatched)])
        paths = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (root + 1, root + 1))
        reached[breadth_first_order(paths, root, return_predecessors=False)] = True
    return reached[:root]


def numerical_rank(matrix: Floats, *, scaled: bool = False) -> int:
    """The rank of a dense matrix, which is equilibrated first unless it is `scaled` already."""
    found = truncated_svd(matrix if scaled else equilibrate(matrix)[0]).rank
    return min(int(found), dulmage_mendelsohn(matrix).rank)


def independent_rows(matrix: Floats, *, scaled: bool = False, least: float = 0.0) -> Bools:
    """A largest set of linearly independent rows of a dense matrix; earlier rows are preferred.

    The matrix is equilibrated, so that a poor scale cannot hide an equation. If it is `scaled`,
    entries at the level of round-off count as zeros first. A row must add more than `least`.
    """
    if scaled:
        matrix = np.where(np.abs(matrix) > ROUND_OFF, matrix, 0.0)
    matrix = equilibrate(matrix)[0]
    room, keep = np.empty((min(matrix.shape), matrix.shape[1])), np.zeros(len(matrix), dtype=bool)
    basis = room[:0]
    for i, row in enumerate(matrix):
        if len(basis) == len(room):
            break
        for _ in range(2):  # Gram-Schmidt twice is enough (Kahan and Parlett)
            row = row - (basis @ row) @ basis
        if (length := np.linalg.norm(row)) > (least or RANK * np.sqrt(matrix.size)):
            keep[i] = True
            basis = room[: len(basis) + 1]
            basis[-1] = row / length
    return keep


def semidefinite_inverse(matrix: Floats) -> Floats:
    """A generalised inverse of a symmetric positive semidefinite matrix, whatever its units."""
    root = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    outer = np.outer(*2 * [np.where(root > 0, root, 1.0)])
    return np.asarray(truncated_svd(matrix / outer).pseudoinverse() / outer)
