"""The projection for many rows of readings, whichever kind of factors suits the size."""

from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.dense_projection import DenseStack
from dr_opt._linalg.pattern import Pattern
from dr_opt._linalg.projection import DENSE_LIMIT, Projection, project
from dr_opt._linalg.whitening import covariance_matrix, decorrelator


class SeparateStack:
    """One factorisation a row, with the interface of `DenseStack`."""

    def __init__(self, projections: list[Projection]) -> None:
        self._projections = projections

    def solve(self, b: Floats, y: Floats) -> Floats:
        if len(self._projections) == 1:
            return self._projections[0].solve(b, y)
        return np.vstack([one.solve(b[[i]], y[[i]]) for i, one in enumerate(self._projections)])

    @property
    def redundancy(self) -> Ints:
        return self._gather("redundancy")

    @property
    def observable(self) -> Bools:
        return self._gather("observable")

    @property
    def redundant(self) -> Bools:
        return self._gather("redundant")

    @property
    def variance(self) -> Floats:
        return self._gather("variance")

    @property
    def adjustment_variance(self) -> Floats:
        return self._gather("adjustment_variance")

    def covariance(self, row: int, variables: Ints) -> Floats:
        return self._projections[row].covariance(variables)

    def adjustment_covariance(self, row: int, readings: Ints) -> Floats | None:
        return self._projections[row].adjustment_covariance(readings)

    def independent(self, row: int) -> Bools:
        return self._projections[row].independent

    def _gather(self, what: str) -> np.ndarray[Any, Any]:
        return np.array([getattr(one, what) for one in self._projections])


Stack = DenseStack | SeparateStack


def project_rows(
    pattern: Pattern,
    jacobian: Floats,
    read: Ints,
    correlation: sparse.csr_array,
    sigma: Floats,
    scale: Floats,
) -> Stack:
    """Factorise r problems: Jacobian entries (r, nnz), sigmas (r, k) and sizes (r, n).

    A single row of entries and sizes serves for every row of sigmas.
    """
    if pattern.shape[1] <= DENSE_LIMIT:
        plain = correlation.nnz == len(read)
        mixing = np.eye(len(read)) if plain else decorrelator(correlation).toarray()
        return DenseStack(pattern.dense(jacobian), read, mixing / sigma[:, None, :], scale)
    jacobian, scale = (
        np.broadcast_to(one, (len(sigma), one.shape[1])) for one in (jacobian, scale)
    )
    return SeparateStack(
        [
            project(pattern.sparse(entries), read, covariance_matrix(correlation, spread), size)
            for entries, spread, size in zip(jacobian, sigma, scale, strict=True)
        ]
    )
