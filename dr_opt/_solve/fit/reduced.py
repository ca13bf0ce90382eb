"""The fit as a function of its outer unknowns alone.

For given parameters and initial states, everything else is found by Gauss-Newton steps: that is a
simulation if the equations leave nothing free, and a reconciliation if they do. The residuals that
remain, and their derivatives with the rest projected out, are an ordinary least-squares problem.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.entries import counting
from dr_opt._linalg.kkt import KktFactors
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.fit.mesh import COARSE, FitMesher
from dr_opt._solve.gauss_newton import Descent, aitken, gauss_newton

_CLOSED = 1e-10
_SHORTEST = 1e-3
_EVENT_ROUNDS = 10


class ReducedProblem:
    """A problem on one grid, split into outer, inner and known entries of z."""

    def __init__(self, problem: FitProblem, system: Transcription) -> None:
        self.problem, self.system, self.outer = problem, system, problem.outer
        extra = np.full(system.size - len(problem.lower), np.inf)
        self.lower, self.upper = np.append(problem.lower, -extra), np.append(problem.upper, extra)
        ends, layout = system.interior[:, 2], problem.layout
        element, unknown = np.nonzero(ends >= layout.size)  # polynomials may overshoot inside
        own = ends[element, unknown]
        self.lower[own], self.upper[own] = layout.bounds[:, layout.form.inner[unknown]]
        free = self.lower < self.upper
        free[self.outer] = False
        self.inner = np.flatnonzero(free)
        self.has_freedom = len(self.inner) != system.height
        """Whether the equations leave inner entries to the readings, as under drift."""
        count = len(problem.read)
        gather = (1 / problem.sigma, problem.read, np.arange(count + 1))
        self.weights = problem.decorrelation @ sparse.csr_array(gather, (count, system.size))
        self.inner_weights = self.weights[:, self.inner]

    def __reduce__(self) -> tuple[Any, ...]:
        return ReducedProblem, (self.problem, self.system)

    def at(self, z: Floats, earlier: KktFactors | None = None) -> "Linearisation | None":
        """The linearisation at z, unless the equations cannot be evaluated there."""
        g, jacobian = self.system.linearise(z)
        if not (np.abs(g).max(initial=0.0) < 1e150 and np.abs(z).max() < 1e150):
            return None
        slopes = jacobian[:, self.inner]
        if earlier is not None and np.array_equal(earlier.entries, slopes.data):
            return Linearisation(self, z, g, jacobian, earlier)
        try:
            return Linearisation(
                self, z, g, jacobian, KktFactors(slopes, self.inner_weights, self._unit(z))
            )
        except RuntimeError:
            return None

    def settle(self, z: Floats, iterations: int = 50, slack: float = 1.0) -> "Linearisation | None":
        """Solve for the inner entries, starting from z; None if that fails.

        Where the plant has switches, the answer is on a mesh that has a node at each event, within
        the `slack` of `FitMesher.misplaced`.
        """
        mesh = self.system.grid
        if mesh is None or not self.system.switching:
            return self._on_this_mesh(z, iterations)
        z = np.where(self.lower == self.upper, self.lower, z)
        space = self
        if not mesh.regime.any():
            space = ReducedProblem(self.problem, FitMesher(self.system, z).with_regimes())
        point, located = space._with_events(z, iterations, slack)
        if point is not None and (located or not point.factors.square):
            return point  # with drift, the optimum may be at a kink that neither side accepts
        found = FitMesher(space.system, z).integrated(COARSE**2, restart=space.has_freedom)
        return found and ReducedProblem(self.problem, found[0])._on_this_mesh(found[1], iterations)

    def _with_events(
        self, z: Floats, iterations: int, slack: float
    ) -> "tuple[Linearisation | None, bool]":
        """Take a step and move the nodes to the events, in turn. Also says if they got there."""
        space = self
        for _ in range(_EVENT_ROUNDS):
            descent = InnerDescent(space, z)
            for limit in (1, iterations) if self.problem.layout.form.has_guards else (iterations,):
                converged = gauss_newton(descent, limit).converged
                if descent.point is None or (limit > 1 and not converged):
                    return None, False
                mesher = FitMesher(space.system, descent.z)
                if (wrong := mesher.misplaced(slack)).any():
                    break
                if converged:
                    return descent.point, True
            if not (found := mesher.integrated(COARSE**2, restart=space.has_freedom, only=wrong)):
                return None, False
            space, z = ReducedProblem(self.problem, found[0]), found[1]
        return space._on_this_mesh(z, iterations), False

    def _on_this_mesh(self, z: Floats, iterations: int) -> "Linearisation | None":
        descent = InnerDescent(self, np.where(self.lower == self.upper, self.lower, z))
        return descent.point if gauss_newton(descent, iterations).converged else None

    def beyond(self, z: Floats, margin: float = 1e-6) -> Bools:
        """Which entries break their bounds by more than this share of their size."""
        return np.asarray(
            np.maximum(self.lower - z, z - self.upper) > margin * self.system.scale(z)
        )

    @cached_property
    def colours(self) -> tuple[Ints, Ints]:
        """Outer entries of different experiments can share one solve.

        Gives the colour of each outer entry, and (experiments, colours) the outer entry that a
        colour stands for in each experiment, or -1.
        """
        layout, count = self.problem.layout, len(self.outer)
        owner = self.experiment[self.outer]
        common = np.isin(self.outer, layout.shared) | np.isin(layout.shared, self.inner).any()
        colour = np.cumsum(common) - 1
        colour[~common] = common.sum() + counting(np.bincount(owner[~common]))
        meaning = np.full((len(layout.first), colour.max(initial=-1) + 1), -1)
        meaning[:, colour[common]] = np.flatnonzero(common)
        meaning[owner[~common], colour[~common]] = np.arange(count)[~common]
        return colour, meaning

    @cached_property
    def feeds(self) -> Ints:
        """The inner entries that neither an equation nor a disturbance determines."""
        problem, layout = self.problem, self.problem.layout
        free = layout.nodes[:, np.setdiff1d(layout.form.carried, layout.form.states)]
        random = layout.nodes[layout.steps[:, 0], layout.steps[:, 1]]
        random = np.append(random, problem.read[problem.disturbances])
        return np.setdiff1d(np.intersect1d(free, self.inner), random)

    @cached_property
    def experiment(self) -> Ints:
        """Of each entry of z."""
        return np.asarray(self.system.family // self.problem.layout.nodes.shape[1])

    def _unit(self, z: Floats) -> Floats:
        """Sizes in which every reading has a weight of about one."""
        problem = self.problem
        if len(self.inner) == self.system.height:
            return self.system.scale(z)[self.inner]
        unit = self.system.reach(z)
        unit *= np.median((problem.stated / unit[problem.read])[problem.metered])
        unit[problem.read] = np.clip(problem.sigma, 1e-3 * unit[problem.read], unit[problem.read])
        return unit[self.inner]


class InnerDescent(Descent):
    """Gauss-Newton steps on the inner entries, damped by Deuflhard's natural monotonicity test."""

    name = "Inner Gauss-Newton"

    def __init__(self, space: ReducedProblem, z: Floats) -> None:
        self._space, self.z, self._moved, self._relaxation = space, z, np.inf, 1.0
        self._last: Floats | None = None
        self.point: Linearisation | None = None

    def linearise(self) -> float:
        space = self._space
        self.point = point = space.at(self.z, self.point.factors if self.point else None)
        if point is None:
            return np.inf
        self._restoring, self._improving = point.steps()
        before = self._moved
        self._moved = float(np.linalg.norm(space.weights @ (self._restoring + self._improving)))
        enough = 1e-7 * point.objective**0.5 + 1e-14 * space.problem.signal
        if self._moved > before / 2:  # it no longer shrinks, so it may be round-off
            enough = 100 * enough + 1e-10 * space.problem.signal
        return max(self._moved / enough, point.infeasibility / _CLOSED)

    def finish(self) -> None:
        assert self.point is not None
        self.z = self.z + self._restoring + self._improving
        self.point = replace(self.point, z=self.z)

    def advance(self) -> bool:
        space, point = self._space, self.point
        assert point is not None
        seen = space.weights @ self._improving
        if self._last is not None and (self._last - seen) @ self._last > 0:
            self._relaxation = aitken(self._last, seen, self._relaxation)
        step, self._last = self._restoring + self._relaxation * self._improving, seen
        share, scale = 1.0, np.maximum(point.scale, space.system.scale(point.z + step))
        length = np.linalg.norm(step / scale)
        while share > _SHORTEST:
            z = point.z + share * step
            curvature = space.system.residuals(z) - (1 - share) * point.g
            if np.abs(curvature).max(initial=0.0) < 1e150:
                correction = point.restoring(curvature)
                contraction = np.linalg.norm(correction / scale) / (share * length + 1e-9)
                if contraction < 0.8:
                    self.z = z + correction if contraction < 0.1 else z
                    return True
            share /= 2
        return False


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A value of z, with the equations linearised there."""

    space: ReducedProblem
    z: Floats
    g: Floats
    jacobian: sparse.csr_array
    factors: KktFactors

    @cached_property
    def residuals(self) -> Floats:
        return self.space.problem.residuals(self.z)

    @cached_property
    def objective(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def log_determinant(self) -> float:
        """Return log det S - log det R: what integrating out the disturbances adds to the squares.

        S is the covariance of the innovations, and R what it would be without disturbances. The
        ratio equals that of the determinants of the optimality conditions with the disturbances
        free and held, times their variances (Laplace's method; exact for linear states). Measured
        feeds have no distribution, so they are minimised over in both.
        """
        problem = self.space.problem
        random = problem.disturbances
        if not random.any():
            return 0.0
        held = KktFactors(*self.holding(problem.read[random]))
        variances = 2 * float(np.log(problem.sigma[random]).sum())
        return self.factors.log_determinant() - held.log_determinant() + variances

    @cached_property
    def deviance(self) -> float:
        """What the search minimises: the squares, and the log-determinant if that counts."""
        weight = self.space.problem.marginal
        return self.objective + (weight * self.penalty if weight else 0.0)

    @cached_property
    def penalty(self) -> float:
        """Return log det S but for a constant, with the part of S that feeds cause held still.

        The gradient of the squares has the expectation -tr(S⁻¹ dD), where D is the part of S that
        the disturbances cause, so this is the term that leaves the estimates without bias. The
        effects of disturbances and of feeds are two copies of the plant whose readings add up.
        """
        problem = self.space.problem
        if problem.feed_effects is None:
            return self.log_determinant
        feeds, (jacobian, weights, unit) = self.space.feeds, problem.feed_effects
        own = self.holding(feeds)
        both = KktFactors(
            sparse.csr_array(sparse.block_diag([own[0], jacobian])),
            sparse.csr_array(sparse.hstack([own[1], weights])),
            np.append(own[2], unit),
        )
        held = KktFactors(*self.holding(np.append(feeds, problem.read[problem.disturbances])))
        return both.log_determinant() - held.log_determinant()

    def holding(self, entries: Ints) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """Return the Jacobian, the weights and the sizes of the inner entries other than these."""
        space, rest = self.space, ~np.isin(self.space.inner, entries)
        columns = space.inner[rest]
        return self.jacobian[:, columns], space.weights[:, columns], space._unit(self.z)[rest]

    @cached_property
    def scale(self) -> Floats:
        return self.space.system.scale(self.z)

    @cached_property
    def sizes(self) -> Floats:
        """Of the equations."""
        sizes = abs(self.jacobian) @ self.scale
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def closed(self) -> bool:
        return self.infeasibility <= _CLOSED

    @property
    def infeasibility(self) -> float:
        """The largest residual of an equation, as a share of its size."""
        return float((np.abs(self.g) / self.sizes).max(initial=0.0))

    def restoring(self, g: Floats) -> Floats:
        return self._whole(self.factors.step(g[:, None]))[:, 0]

    def steps(self) -> tuple[Floats, Floats]:
        """The step that satisfies the equations, and the further one that improves the fit."""
        if self.factors.square:
            return self.restoring(self.g), np.zeros_like(self.z)
        both = self._whole(
            self.factors.step(self.g[:, None] * [1, 0], self.residuals[:, None] * [0, 1])
        )
        return both[:, 0], both[:, 1]

    def moved(self, change: Floats) -> Floats:
        """The first-order change in z for a change in the outer entries."""
        meaning = self.space.colours[1][self.space.experiment]
        return np.asarray((self._response * np.append(change, 0.0)[meaning]).sum(axis=1))

    def sensitivity(self, entries: Ints) -> Floats:
        """(entries, outer) How these entries of z move with the outer ones."""
        return self._spread(self._response[entries], self.space.experiment[entries])

    @cached_property
    def slopes(self) -> Floats:
        """(readings, outer) Of the residuals."""
        space = self.space
        return self._spread(space.weights @ self._response, space.experiment[space.problem.read])

    @cached_property
    def norms(self) -> Floats:
        """The size of each column of `slopes`, but never so small that round-off looks like one."""
        space, terms = self.space, abs(self.jacobian) @ np.abs(self._response)
        signs = np.cos(np.arange(len(terms)) ** 2.0)[:, None]
        blur = space.inner_weights @ self.factors.step(terms * signs)
        blur = self._spread(blur, space.experiment[space.problem.read])
        return np.asarray(
            np.maximum(np.linalg.norm(self.slopes, axis=0), 1e-6 * np.linalg.norm(blur, axis=0))
        )

    @cached_property
    def _response(self) -> Floats:
        """(z, colours)"""
        space, (colour, meaning) = self.space, self.space.colours
        push = np.zeros((len(self.z), meaning.shape[1]))
        push[space.outer, colour] = 1.0
        push[space.inner] = self.factors.step(self.jacobian @ push, space.weights @ push)
        return push

    def _spread(self, coloured: Floats, experiment: Ints) -> Floats:
        full = np.zeros((len(coloured), len(self.space.outer) + 1))
        np.put_along_axis(full, self.space.colours[1][experiment], coloured, axis=1)
        return full[:, :-1]

    def _whole(self, inner: Floats) -> Floats:
        whole = np.zeros((len(self.z), inner.shape[1]))
        whole[self.space.inner] = inner
        return whole
