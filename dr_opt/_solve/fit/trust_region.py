"""A trust-region search over the outer unknowns, within their bounds.

Steps are Levenberg and Marquardt's. One that disappoints is bent along the valley by a
second-order correction before it is given up. By default a parameter moves on a logarithmic scale
as long as it differs clearly from zero, so that its units and its decade do not matter.
"""

from dataclasses import dataclass

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._solve.fit.reduced import Linearisation

RANK = 1e-8
"""A combination of parameters with less effect than this, beside each one alone, has none."""
_WIDEST = 8.0


@dataclass(frozen=True, eq=False)
class LocalMinimum:
    point: Linearisation
    converged: bool
    iterations: int


def descend(point: Linearisation, *, relative: bool = True, limit: int = 400) -> LocalMinimum:
    """From a settled point. Without `relative`, steps are plain sums, scaled by their effect."""
    outer, signal = point.space.outer, point.space.problem.signal
    largest, strongest, radius = np.zeros(len(outer)), np.zeros(len(outer)), 1.0
    for iteration in range(limit):
        if not (np.isfinite(point.norms).all() and np.isfinite(point.objective)):
            return LocalMinimum(point, False, iteration)
        largest = np.maximum(largest, np.abs(point.z[outer]))
        strongest = np.maximum(strongest, point.norms)
        model = TrustRegionModel(
            point, ParameterTransform.of(point, largest, None if relative else strongest)
        )
        negligible = 1e-14 * point.objective + (1e-15 * signal) ** 2
        if model.gain <= negligible:
            return LocalMinimum(point, True, iteration)
        while True:
            step, promised = model.step(radius)
            length = float(np.linalg.norm(step))
            if length < 1e-13 or 0 <= promised <= negligible:
                return LocalMinimum(point, model.honest, iteration)
            trial, ratio = model.attempt(step, promised) if promised > 0 else (None, -1.0)
            if ratio < 0.25:
                radius = min(radius, length) / (4 if ratio < 0 else 2)
            elif ratio > 0.75:
                radius = min(max(radius, 2 * length), _WIDEST if relative else np.inf)
            if trial is not None and ratio > 1e-4:
                point = trial
                break
    return LocalMinimum(point, False, limit)


@dataclass(frozen=True)
class ParameterTransform:
    """Coordinates about a point: asinh(value / knee), or value / knee where not `curved`."""

    value: Floats
    knee: Floats
    nonlinear: bool

    @classmethod
    def of(
        cls, point: Linearisation, largest: Floats, strongest: Floats | None
    ) -> "ParameterTransform":
        value, misfit = point.z[point.space.outer], point.objective**0.5 + 1e-300
        if strongest is not None:
            size = np.linalg.norm(largest * strongest) or misfit
            return cls(value, size / np.where(strongest > 0, strongest, 1.0), False)
        unfelt = np.minimum(0.1 * misfit / (point.norms + 1e-300), 1e100)
        return cls(value, np.where(largest > 0, np.minimum(unfelt, largest), unfelt) + 1e-150, True)

    @property
    def unit(self) -> Floats:
        return np.hypot(self.value, self.knee) if self.nonlinear else self.knee

    def to(self, values: Floats) -> Floats:
        if not self.nonlinear:
            return (values - self.value) / self.knee
        return np.asarray(np.arcsinh(values / self.knee) - np.arcsinh(self.value / self.knee))

    def back(self, step: Floats) -> Floats:
        if not self.nonlinear:
            return self.value + self.knee * step
        half = np.arcsinh(self.value / self.knee) + step / 2
        return np.asarray(self.value + 2 * self.knee * np.cosh(half) * np.sinh(step / 2))


class TrustRegionModel:
    """The residuals as a linear function of a step in the chart."""

    def __init__(self, point: Linearisation, chart: ParameterTransform) -> None:
        space = point.space
        self.point, self.chart = point, chart
        self.lower, self.upper = space.lower[space.outer], space.upper[space.outer]
        self.below, self.above = chart.to(self.lower), chart.to(self.upper)
        uphill = point.slopes.T @ point.residuals
        stuck = ((self.below >= 0) & (uphill >= 0)) | ((self.above <= 0) & (uphill <= 0))
        self.free = ~stuck & (point.norms > 0)
        columns = point.slopes * self.free / np.where(self.free, point.norms, 1.0)
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        felt = values > RANK / 10
        self.basis = left[:, felt]
        self.matrix = values[felt, None] * right[felt] * (point.norms * chart.unit)
        self.misfit = self.basis.T @ point.residuals
        self.gain = float(self.misfit @ self.misfit)
        """By how much a full Gauss-Newton step would lower the objective."""
        self.honest = True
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
        self.honest = best is not None or self.gain < 1e-4 * self.point.objective / len(self.basis)
        if best is None:
            return None, -1.0
        bent = step
        for _ in range(3):
            if self.point.objective - best.objective > 0.75 * promised:
                break
            miss = self.basis.T @ best.residuals - self.misfit - self.matrix @ step
            further = bent.copy()
            further[self._moving] -= self._inverse @ miss
            size = np.linalg.norm(further - step) / np.linalg.norm(step)
            if not 1e-3 < size < 0.7:
                break
            other = self._visit(further, best, bent)
            if other is None or other.objective >= best.objective:
                break
            best, bent = other, further
        return best, (self.point.objective - best.objective) / promised

    def _visit(self, step: Floats, near: Linearisation, reached: Floats) -> Linearisation | None:
        values = np.clip(self.chart.back(step), self.lower, self.upper)
        values = np.where(step <= self.below, self.lower, values)
        values = np.where(step >= self.above, self.upper, values)
        z, space = near.z.copy(), near.space
        if np.abs(step - reached).max() < 0.3:
            z += self.point.moved((step - reached) * self.chart.unit)
        z[space.outer] = values
        found = space.settle(z, iterations=20)
        if found is None and (z[space.inner] != near.z[space.inner]).any():
            z[space.inner] = near.z[space.inner]
            found = space.settle(z, iterations=20)
        return found if found is not None and np.isfinite(found.objective) else None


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
