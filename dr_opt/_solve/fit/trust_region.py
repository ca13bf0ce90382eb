"""Levenberg and Marquardt's method, as a trust region over the parameters within their bounds.

The damping follows Moré (1978). A step that disappoints is bent along the valley by a second-order
correction before it is given up. A parameter moves on a logarithmic scale as long as it differs
clearly from zero, so that its units and its decade do not matter.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from dr_opt._base.deadline import seconds_left
from dr_opt._base.tolerances import BOUNDARY_LAYER, EPSILON, IDENTIFIABLE, SQRT_EPSILON
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.rank import truncated_svd
from dr_opt._solve.fit.reduced import Linearisation
from dr_opt._solve.gauss_newton import Descent, gauss_newton

MOST_ITERATIONS = 400
_SLACK, _RELOCATIONS = 3 / BOUNDARY_LAYER**0.5, 5
"""An event that is so many bands from its node leaves an error of a few bands, of second order."""
_WIDEST = 8.0
"""The largest radius: a parameter changes by a factor of at most e to this power in one step."""
_DIFFERENCE = 1e-5
"""The step of a difference, in sigmas: the root of the round-off in a log-determinant of some
thousand pivots. A gradient found so cannot lower the deviance by less than this either."""

Observer = Callable[[Linearisation], None]
observer: ContextVar[Observer] = ContextVar("observer", default=lambda _point: None)


@contextmanager
def observed(by: Observer) -> Iterator[None]:
    """Show `by` each iterate of the fits that this thread makes inside the block."""
    token = observer.set(by)
    try:
        yield
    finally:
        observer.reset(token)


@dataclass(frozen=True, eq=False)
class LocalMinimum:
    """Where a local solve ended."""

    point: Linearisation
    converged: bool
    iterations: int


def descend(point: Linearisation, *, limit: int = MOST_ITERATIONS) -> LocalMinimum:
    """Minimise from a point that satisfies the equations, in at most `limit` iterations.

    Events are located only roughly on the way. At the end they are located exactly, and if that
    changes the objective, the descent goes on.
    """
    total = 0
    for _ in range(_RELOCATIONS):
        descent = TrustRegion(point)
        converged, iterations = gauss_newton(descent, limit)
        point, rough, total = descent.point, descent.point, total + iterations - converged
        if not (converged and rough.space.system.switching):
            break
        if (point := rough.space.settle(rough.z) or rough).space is rough.space:
            break
        if abs(point.objective - rough.objective) <= SQRT_EPSILON * point.objective:
            break
    return LocalMinimum(point, converged, total)


class TrustRegion(Descent):
    """The radius follows the ratio of actual to predicted fall (Nocedal and Wright 2006, 4.1)."""

    name = "Fit"

    def __init__(self, point: Linearisation) -> None:
        self.point, self._radius = point, 1.0
        self._largest = np.zeros(len(point.space.outer))

    def linearise(self) -> float:
        point = self.point
        if not (np.isfinite(point.norms).all() and np.isfinite(point.objective)):
            return math.inf
        observer.get()(point)
        self._largest = np.maximum(self._largest, np.abs(point.z[point.space.outer]))
        self._model = TrustRegionModel(point, ParameterTransform.of(point, self._largest))
        # The round-off of a sum of squares, and that of the residuals themselves.
        signal = point.space.problem.signal
        self._round_off = 50 * EPSILON * point.objective + (5 * EPSILON * signal) ** 2
        self._round_off += point.space.problem.marginal * _DIFFERENCE
        return math.sqrt(self._model.gain / self._round_off)

    def advance(self) -> bool:
        while seconds_left():
            step, promised = self._model.step(self._radius)
            length = float(np.linalg.norm(step))
            if length < 500 * EPSILON or 0 <= promised <= self._round_off:
                break
            trial, ratio = self._model.attempt(step, promised) if promised > 0 else (None, -1.0)
            if ratio < 0.25:
                self._radius = min(self._radius, length) / (4 if ratio < 0 else 2)
            elif ratio > 0.75:
                self._radius = min(max(self._radius, 2 * length), _WIDEST)
            if trial is not None and ratio > 1e-4:
                self.point = trial
                return True
        return False

    def stationary(self) -> bool:
        return self._model.solvable


@dataclass(frozen=True)
class ParameterTransform:
    """The coordinates asinh(value / knee), counted from a point.

    They are linear below the knee, where a parameter has little effect, and logarithmic above it.
    """

    value: Floats
    knee: Floats

    @classmethod
    def of(cls, point: Linearisation, largest: Floats) -> "ParameterTransform":
        """The knee changes the residuals by a tenth, but is no more than the largest value met."""
        value, misfit = point.z[point.space.outer], point.objective**0.5 + 1e-300
        unfelt = np.minimum(0.1 * misfit / (point.norms + 1e-300), 1e100)
        return cls(value, np.where(largest > 0, np.minimum(unfelt, largest), unfelt) + 1e-150)

    @property
    def unit(self) -> Floats:
        """The derivative of each value by its coordinate."""
        return np.hypot(self.value, self.knee)

    def to(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self.knee) - np.arcsinh(self.value / self.knee))

    def back(self, step: Floats) -> Floats:
        half = np.arcsinh(self.value / self.knee) + step / 2
        return np.asarray(self.value + 2 * self.knee * np.cosh(half) * np.sinh(step / 2))


class TrustRegionModel:
    """The residuals as a linear function of a step in the transformed parameters."""

    def __init__(self, point: Linearisation, transform: ParameterTransform) -> None:
        space = point.space
        self.point, self.transform = point, transform
        self.lower, self.upper = space.lower[space.outer], space.upper[space.outer]
        self.below, self.above = transform.to(self.lower), transform.to(self.upper)
        tilt = _half_gradient(point, transform)
        uphill = point.slopes.T @ point.residuals + tilt
        stuck = ((self.below >= 0) & (uphill >= 0)) | ((self.above <= 0) & (uphill <= 0))
        self.free = ~stuck & (point.norms > 0)
        columns = point.slopes * self.free / np.where(self.free, point.norms, 1.0)
        # Somewhat more directions are followed than will count as identifiable at the end.
        svd = truncated_svd(columns, IDENTIFIABLE / 100)
        felt = slice(int(svd.rank))
        self.basis = svd.left[:, felt]
        self.matrix = svd.values[felt, None] * svd.right.T[felt] * (point.norms * transform.unit)
        self.misfit = self.basis.T @ point.residuals
        self._tilt = svd.right.T[felt] @ (tilt * self.free / np.where(self.free, point.norms, 1.0))
        self._tilt /= svd.values[felt]
        self.misfit += self._tilt  # completes the square of the log-determinant's linear term
        self.gain = float(self.misfit @ self.misfit)
        """By how much a full Gauss-Newton step would lower the objective."""
        self.solvable = True
        """False while steps fail because the equations cannot be solved beyond this point."""

    def step(self, radius: float) -> tuple[Floats, float]:
        """A step within the radius and the bounds, and the fall that it promises."""
        step, self._moving = np.zeros(len(self.free)), self.free.copy()
        while True:
            self._inverse = _damped_inverse(
                self.matrix[:, self._moving], self.misfit + self.matrix @ step, radius
            )
            trial = step.copy()
            trial[self._moving] = -self._inverse @ (self.misfit + self.matrix @ step)
            over: Bools = (trial < self.below) | (trial > self.above)
            if not over.any():
                change = self.matrix @ trial
                return trial, -float(change @ (2 * self.misfit + change))
            room = np.clip(trial, self.below, self.above)
            first = np.flatnonzero(over)[np.argmin(room[over] / trial[over])]
            step[first], self._moving[first] = room[first], False

    def attempt(self, step: Floats, promised: float) -> tuple[Linearisation | None, float]:
        """The best point found for this step, and the share of its promise that it keeps."""
        best = self._visit(step, self.point, np.zeros_like(step))
        self.solvable = best is not None or self.gain < 1e-4 * self.point.objective / len(
            self.basis
        )
        if best is None:
            return None, -1.0
        bent = step
        for _ in range(3):
            if self.point.deviance - best.deviance > 0.75 * promised:
                break
            miss = self.basis.T @ best.residuals + self._tilt - self.misfit - self.matrix @ step
            further = bent.copy()
            further[self._moving] -= self._inverse @ miss
            size = np.linalg.norm(further - step) / np.linalg.norm(step)
            if not 1e-3 < size < 0.7:
                break
            other = self._visit(further, best, bent)
            if other is None or other.deviance >= best.deviance:
                break
            best, bent = other, further
        return best, (self.point.deviance - best.deviance) / promised

    def _visit(self, step: Floats, near: Linearisation, reached: Floats) -> Linearisation | None:
        values = np.clip(self.transform.back(step), self.lower, self.upper)
        values = np.where(step <= self.below, self.lower, values)
        values = np.where(step >= self.above, self.upper, values)
        z, space = near.z.copy(), near.space
        if np.abs(step - reached).max() < 0.3:
            guide = self.point if space is self.point.space else near  # the mesh may differ
            z += guide.moved((step - reached) * self.transform.unit)
        z[space.outer] = values
        found = space.settle(z, iterations=20, slack=_SLACK)
        if found is None and (z[space.inner] != near.z[space.inner]).any():
            z[space.inner] = near.z[space.inner]
            found = space.settle(z, iterations=20, slack=_SLACK)
        return found if found is not None and np.isfinite(found.objective) else None


def _half_gradient(point: Linearisation, transform: ParameterTransform) -> Floats:
    """Half the gradient of the weighted log-determinant, by forward differences.

    An initial state changes only its first few terms, and is passed over.
    """
    space, problem = point.space, point.space.problem
    gradient = np.zeros(len(space.outer))
    if not problem.marginal:
        return gradient
    states = problem.layout.nodes[np.ix_(problem.layout.first, problem.layout.form.states)]
    moving = ~np.isin(space.outer, states) & (space.lower < space.upper)[space.outer]
    for i in np.flatnonzero(moving & (point.norms > 0)):
        change = np.zeros(len(gradient))
        change[i] = _DIFFERENCE * min(problem.marginal**0.5 / point.norms[i], transform.unit[i])
        if near := space.at(point.z + point.moved(change)):
            gradient[i] = (near.penalty - point.penalty) / change[i]
    return problem.marginal * gradient / 2


def _damped_inverse(matrix: Floats, misfit: Floats, radius: float) -> Floats:
    """(M'M + λ I)⁻¹ M', with the least λ that keeps its product with `misfit` within the radius."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if not values.any():
        return np.zeros(matrix.shape[::-1])
    top = values[0]
    values, along = values / top, left.T @ misfit / top
    damping = 1e-32
    for _ in range(50):
        parts = along * values / (values**2 + damping)
        length = np.linalg.norm(parts)
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) / ((parts / length) ** 2 / (values**2 + damping)).sum()
    return np.asarray((right.T * (values / (values**2 + damping) / top)) @ left.T)
