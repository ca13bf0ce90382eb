"""The projection for a large plant with few degrees of freedom, such as a rigorous flowsheet.

One sparse LU factorisation of the balances, bordered by d random rows to make them square, gives a
particular solution and a basis of the null space (Nocedal and Wright 2006, section 15.3). What is
left is the dense fit of d numbers to the readings.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dr_opt._base.tolerances import EPSILON, NEGLIGIBLE, RANK
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.dense_projection import DenseProjection, DenseStack
from dr_opt._linalg.entries import entry_rows, group_max

_WORST_CONDITION = RANK / EPSILON
"""Beyond this, round-off in the null space would pass for a real entry."""


class BorderedStack(DenseStack):
    """A stack of one problem whose balances are independent.

    Raises:
        LinAlgError: If they are not clearly so, or if it is not clear what the readings determine.
    """

    def __init__(self, jacobian: sparse.csr_array, read: Ints, whitener: Floats, scale: Floats):
        height, width = jacobian.shape
        rows, entries = entry_rows(jacobian), jacobian.data * scale[jacobian.indices]
        size = group_max(rows, np.abs(entries), height)
        if not size.all():
            raise np.linalg.LinAlgError("a balance is empty")
        scaled = sparse.csr_array(
            (entries / size[rows], jacobian.indices, jacobian.indptr), jacobian.shape
        )
        border, probe = _border(height, width)
        self._matrix = sparse.csc_array(sparse.vstack([scaled, border]))
        try:
            self._lu = splu(self._matrix, panel_size=1, relax=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the balances are dependent") from error
        found = self._refined(np.column_stack([probe, np.eye(width, width - height, -height)]))
        free = np.linalg.qr(found[:, 1:])[0]
        shortest = found[:, 0] - free @ (free.T @ found[:, 0])
        if not np.linalg.norm(shortest) < _WORST_CONDITION:
            raise np.linalg.LinAlgError("the balances are nearly dependent")
        self._size, self._scale = size[None], scale[None]
        self._fit_within(free[None], read, whitener[None])
        seen = np.linalg.svd(free[read], compute_uv=False)
        loose = np.linalg.norm(free @ self._unseen[0], axis=1)
        if any(
            ((one > NEGLIGIBLE * RANK) & (one < RANK / NEGLIGIBLE)).any() for one in (seen, loose)
        ):
            raise np.linalg.LinAlgError("a rank depends on the scaling")

    def independent(self, row: int) -> Bools:
        return np.ones(self._size.shape[1], dtype=bool)

    def _shortest(self, sides: Floats) -> Floats:
        free = self._free[0]
        x = self._refined(np.vstack([sides.T, np.zeros((free.shape[1], len(sides)))]))
        return np.asarray(x - free @ (free.T @ x)).T

    def _refined(self, sides: Floats) -> Floats:
        x = self._lu.solve(sides)
        return np.asarray(x + self._lu.solve(sides - self._matrix @ x))


def null_space_projection(
    jacobian: sparse.csr_array, read: Ints, covariance: sparse.csr_array, scale: Floats
) -> DenseProjection | None:
    """Return the factors, or None where ranks must be found by elimination."""
    try:
        whitener = np.linalg.inv(np.linalg.cholesky(covariance.toarray()))
        return DenseProjection.of(BorderedStack(jacobian, read, whitener, scale))
    except np.linalg.LinAlgError:
        return None


@lru_cache(maxsize=8)
def _border(height: int, width: int) -> tuple[sparse.csr_array, Floats]:
    """Return the added rows, and a random right-hand side that measures the condition.

    The rows are slight, so that they become pivots only where no balance can: they are dense.
    """
    random = np.random.default_rng(0)
    rows = sparse.csr_array(NEGLIGIBLE * random.normal(size=(width - height, width)))
    return rows, np.append(random.normal(size=height), np.zeros(width - height))
