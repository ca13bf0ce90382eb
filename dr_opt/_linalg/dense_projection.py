"""The projection by dense orthogonal factors, for a whole stack of small problems at once.

The solutions of J x = b are x = particular + N z, with N an orthonormal basis of the null space.
The readings then fit z by ordinary least squares. Ranks are decided before any weighting, so that
a very precise meter cannot hide a rough one, and variances come from a factor, so that none is
lost to cancellation.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import PROXIMAL, RANK
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.rank import independent_rows, truncated_svd

_ASKEW = 30 * RANK
"""The error of a computed null vector: a few dozen entries, each within `RANK`."""


class DenseStack:
    """Factors for the Jacobians (r, m, n) and the whitening matrices (r, k, k), W V W' = I.

    With a single Jacobian, what depends on it alone has a single row.
    """

    def __init__(self, jacobian: Floats, read: Ints, whitener: Floats, scale: Floats) -> None:
        self._scale = scale
        scaled = jacobian * scale[:, None, :]
        size = np.abs(scaled).max(axis=2, initial=0.0)
        self._size = np.where(size > 0, size, 1.0)
        self._scaled = scaled / self._size[:, :, None]
        svd = truncated_svd(self._scaled)
        self._inverse = svd.pseudoinverse()
        self._fit_within(_columns(svd.right, svd.null), read, whitener)

    def _fit_within(self, free: Floats, read: Ints, whitener: Floats) -> None:
        """Find what the readings determine of the scaled null space `free`, and factorise that."""
        self._free, self._read, self._whitener = free, read, whitener
        self._seen_left, seen, self._unseen = _split(self._free[:, read])
        self._basis = (self._free @ seen) * self._scale[:, :, None]
        self._rank = np.abs(seen).any(axis=1).sum(axis=1)
        self._left, self._factor = self._fit()

    def _fit(self) -> tuple[Floats, Floats]:
        """Q and F such that x = particular + F Q' W (y - particular[read]); cov x = F F'."""
        design = self._whitener @ self._basis[:, self._read]
        count, width = design.shape[1:]
        padding = np.eye(width) * (np.arange(width) >= self._rank[:, None])[:, None, :]
        padding = np.broadcast_to(padding, (len(design), width, width))
        stacked = np.concatenate([design, padding], axis=1)
        # Householder's method keeps light rows accurate only if the heavy ones come first.
        order = np.argsort(-np.abs(stacked).max(axis=2, initial=0.0), axis=1)[:, :, None]
        q, r = np.linalg.qr(np.take_along_axis(stacked, order, axis=1))
        left = np.empty_like(q)
        np.put_along_axis(left, order, q, axis=1)
        return left[:, :count], self._basis @ np.linalg.inv(r)

    def _shortest(self, sides: Floats) -> Floats:
        """The shortest solutions of the scaled balances."""
        return _apply(self._inverse, sides)

    def solve(self, b: Floats, y: Floats) -> Floats:
        """One solution for each problem, or any number of them for a stack of one."""
        particular = self._shortest(b / self._size) * self._scale
        misfit = _apply(self._whitener, y - particular[:, self._read])
        return particular + _apply(self._factor, _apply(self._left.mT, misfit))

    @cached_property
    def redundancy(self) -> Ints:
        return np.asarray(len(self._read) - self._rank)

    @cached_property
    def observable(self) -> Bools:
        loose = np.linalg.norm(self._free @ self._unseen, axis=2)
        return np.asarray(loose < _ASKEW)

    @cached_property
    def redundant(self) -> Bools:
        return np.asarray(_complement_norms(self._seen_left) > _ASKEW)

    @cached_property
    def variance(self) -> Floats:
        return np.where(self.observable, (self._factor**2).sum(axis=2), np.nan)

    @cached_property
    def adjustment_variance(self) -> Floats:
        rest = np.eye(len(self._read)) - self._left @ self._left.mT
        spread = np.linalg.solve(self._whitener, rest)
        return np.where(self.redundant, (spread**2).sum(axis=2), 0.0)

    def covariance(self, row: int, variables: Ints) -> Floats:
        observable = self.observable[row % len(self.observable), variables]
        factor = self._factor[row % len(self._factor), variables]
        known = np.where(observable, 0.0, np.nan)
        return np.asarray(factor @ factor.T + known + known[:, None])

    def sensitivity(self, row: int, variables: Ints) -> Floats:
        """The derivatives of some estimates with respect to the readings."""
        return np.asarray(self._factor[row, variables] @ self._left[row].T @ self._whitener[row])

    def freedom(self, row: int) -> Floats:
        """F such that moving the solution by F z keeps the balances and adds |z|² to the
        objective. Unobservable directions, which add nothing, are given a cost that is slight."""
        shared = row % len(self._free)
        loose = (self._free[shared] @ self._unseen[shared]) * self._scale[shared, :, None]
        loose[self.observable[shared]] = 0.0
        factor = self._factor[row % len(self._factor)]
        return np.hstack([factor, loose / PROXIMAL])

    def independent(self, row: int) -> Bools:
        return independent_rows(self._scaled[row], scaled=True)


class DenseProjection:
    """One problem, with the interface of `Projection`."""

    def __init__(
        self, jacobian: sparse.csr_array, read: Ints, covariance: sparse.csr_array, scale: Floats
    ) -> None:
        whitener = np.linalg.inv(np.linalg.cholesky(covariance.toarray()))
        self._take(DenseStack(jacobian.toarray()[None], read, whitener[None], scale[None]))

    @classmethod
    def of(cls, stack: DenseStack) -> "DenseProjection":
        """Return the one problem of a stack."""
        projection = cls.__new__(cls)
        projection._take(stack)
        return projection

    def _take(self, stack: DenseStack) -> None:
        self._stack = stack
        self.solve = self._stack.solve
        self.redundancy = int(self._stack.redundancy[0])
        self.observable: Bools = self._stack.observable[0]
        self.redundant: Bools = self._stack.redundant[0]
        self.variance: Floats = self._stack.variance[0]
        self.adjustment_variance: Floats = self._stack.adjustment_variance[0]

    @cached_property
    def independent(self) -> Bools:
        return self._stack.independent(0)

    def adjustment_covariance(self, readings: Ints) -> None:
        """Solves are cheap here."""

    def covariance(self, variables: Ints) -> Floats:
        return self._stack.covariance(0, variables)

    def sensitivity(self, variables: Ints) -> Floats:
        return self._stack.sensitivity(0, variables)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0].T)
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def _columns(matrices: Floats, chosen: Bools) -> Floats:
    """The chosen columns. Where the stack disagrees on one, it is zero for those without it."""
    return np.asarray((matrices * chosen[:, None, :])[:, :, chosen.any(axis=0)])


def _split(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal bases of the range, the row space and the null space."""
    svd = truncated_svd(matrices)
    reached = _columns(svd.left, svd.values > 0)
    return reached, _columns(svd.right, ~svd.null), _columns(svd.right, svd.null)


def _complement_norms(basis: Floats) -> Floats:
    """How far each unit vector lies outside the span of an orthonormal basis."""
    return np.asarray(np.linalg.norm(np.eye(basis.shape[1]) - basis @ basis.mT, axis=2))
