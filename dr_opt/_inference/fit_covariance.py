"""The Gauss-Newton covariance at an optimum, and what the data leave undetermined."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import IDENTIFIABLE, NEGLIGIBLE, ROUND_OFF
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.projection import Projection, project
from dr_opt._linalg.rank import truncated_svd
from dr_opt._solve.fit.local import FitSolution

_INVOLVED = 1e-5
"""The share of a direction without effect that makes a parameter part of it."""


class Uncertainty:
    """For readings with their stated sigmas.

    Attributes:
        norms: The effect of each outer entry on the residuals.
        null: (outer, directions) Changes without effect, times `norms`.
        factor: F, with F F' the covariance of the outer entries. Those on a bound stay there.
    """

    def __init__(self, solution: FitSolution) -> None:
        self.solution, self.space, self.point = solution, solution.space, solution.point()
        problem, point, outer = solution.problem, self.point, solution.problem.outer
        lower, upper, values = problem.lower[outer], problem.upper[outer], solution.values
        self.norms = np.where(point.norms > 0, point.norms, 1.0)
        self.known: Bools = lower == upper
        size = np.maximum(np.abs(problem.start[outer]), np.abs(values))
        felt = (point.norms * size > 10 * ROUND_OFF * problem.signal) | (problem.start[outer] == 0)
        self._columns = point.slopes / self.norms * felt
        self.null = self._decomposed(~self.known)[1]
        room = np.minimum(values - lower, upper - values)
        near = (room * point.norms <= NEGLIGIBLE * self._noise) & felt & (point.norms > 0)
        near &= (room <= NEGLIGIBLE * size) | (problem.start[outer] == 0)
        self.on_bound: Bools = ~self.known & ((room <= 0) | near)
        self.factor = self._decomposed(~self.known & ~self.on_bound)[0] / self.norms[:, None]
        self.rank = self.factor.shape[1]

    @cached_property
    def redundancy(self) -> int:
        """The readings that remain for the outer entries, once the inner ones are found."""
        space, factors = self.space, self.point.factors
        count = len(space.problem.read)
        if not factors.dependent and not factors.unobservable.any():
            return count + space.system.height - len(space.inner)
        return count - int(self._on_inner.sum()) + self._projection.redundancy

    @cached_property
    def limited(self) -> Bools:
        """For each entry of z, whether it rests on a bound that matters to the fit."""
        space, z = self.space, self.solution.z
        found = np.zeros(len(z), dtype=bool)
        if self.solution.route == "ipopt":
            free = space.settle(z)
            room = np.minimum(z - space.lower, space.upper - z)
            if free is None or space.beyond(free.z, 1e-7).any() or self._held_back:
                found[space.inner] = (room <= 1e-6 * space.system.reach(z))[space.inner]
        found[space.outer] = self.on_bound
        return found

    def determined(self, entries: Ints) -> Bools:
        """Whether the data fix each of these entries of z."""
        moves = self.point.sensitivity(entries) / self.norms
        drift = np.linalg.norm(moves @ self.null, axis=1)
        loose = np.zeros(len(self.solution.z), dtype=bool)
        loose[self.space.inner] = self.point.factors.unobservable
        return np.asarray(~loose[entries] & (drift <= _INVOLVED * np.linalg.norm(moves, axis=1)))

    def covariance(self, entries: Ints) -> Floats:
        """Of a few entries of z. It means nothing for those that are not determined."""
        spread = self.point.sensitivity(entries) @ self.factor
        picks = (self.space.inner[:, None] == entries).astype(float)
        own = picks.T @ self.point.factors.covariance(picks) if picks.any() else 0.0
        return np.asarray(spread @ spread.T + own)

    def variance(self, entries: Ints) -> Floats:
        """Of any number of entries."""
        own = np.zeros(len(self.solution.z))
        if not self.point.factors.square:
            own[self.space.inner] = self._projection.variance
        return np.asarray(
            ((self.point.sensitivity(entries) @ self.factor) ** 2).sum(1) + own[entries]
        )

    def groups(self) -> list[tuple[Ints, int]]:
        """Sets of outer entries that trade off against each other, and how many are too many."""
        from scipy.sparse.csgraph import connected_components

        links = self.null @ self.null.T
        _, labels = connected_components(np.abs(links) > _INVOLVED**2, directed=False)
        sets = (np.flatnonzero(labels == label) for label in np.unique(labels))
        return [(one, n) for one in sets if (n := round(links.diagonal()[one].sum()))]

    @property
    def _noise(self) -> float:
        problem = self.solution.problem
        return float((self.point.objective / len(problem.read)) ** 0.5 + 1e-9 * problem.signal)

    @property
    def _held_back(self) -> bool:
        """Whether the outer entries would move on if no inner limit stopped them."""
        columns = self._columns[:, ~self.known & ~self.on_bound]
        return bool((np.abs(columns.T @ self.point.residuals) > 1e-2 * self._noise).any())

    def _decomposed(self, chosen: Bools) -> tuple[Floats, Floats]:
        """F with F F' the covariance of the chosen, and their directions without effect."""
        svd = truncated_svd(self._columns[:, chosen], IDENTIFIABLE)
        directions = np.zeros((len(chosen), chosen.sum()))
        directions[chosen] = svd.right
        return directions[:, ~svd.null] / svd.values[: int(svd.rank)], directions[:, svd.null]

    @cached_property
    def _on_inner(self) -> Bools:
        return np.isin(self.solution.problem.read, self.space.inner)

    @cached_property
    def _projection(self) -> Projection:
        space, problem, used = self.space, self.solution.problem, np.flatnonzero(self._on_inner)
        spread = sparse.diags_array(problem.sigma[used])
        covariance = sparse.csr_array(spread @ problem.correlation[used][:, used] @ spread)
        read = np.searchsorted(space.inner, problem.read[used])
        scale = space.system.reach(self.solution.z)[space.inner]
        return project(self.point.jacobian[:, space.inner], read, covariance, scale)
