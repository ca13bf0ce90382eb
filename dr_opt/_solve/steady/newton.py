"""Newton's steps on the optimality conditions of a large nonlinear network.

Gauss-Newton steps leave out the curvature of the balances, and so gain only a fixed share of the
digits each; and each projection finds its ranks anew. These steps (Nocedal and Wright 2006, section
18.1) double the digits, in factors whose order is kept. A slight regularisation stands in for the
ranks. It acts on the steps alone, so it does not move the point at which they end.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import NEGLIGIBLE, PROXIMAL
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.projection import is_network
from dr_opt._linalg.quasidefinite import QuasiDefinite
from dr_opt._linalg.scaling import spread_scales
from dr_opt._linalg.whitening import decorrelator
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.gauss_newton import gauss_newton
from dr_opt._solve.steady.relinearise import SteadyDescent, absent

_ITERATIONS = 25
"""Six steps give all the digits once they double them. The rest are for getting that near."""


def suits_newton(problem: SteadyProblem) -> bool:
    """Whether projections are costly here, and the equations have second derivatives."""
    compiled = problem.compiled
    large = is_network(*compiled.equations.pattern.shape, len(problem.read))
    return large and not compiled.equations.linear and not compiled.externals


class Optimality:
    """The optimality conditions of one row, with the multipliers found so far."""

    def __init__(self, problem: SteadyProblem) -> None:
        self._problem, compiled = problem, problem.compiled
        self._multipliers = np.zeros(len(compiled.equations.names))
        mixing = sparse.diags_array(1 / problem.sigma[0])
        if problem.correlated:
            mixing = decorrelator(problem.correlation) @ mixing
        self._weights = weights = sparse.coo_array(mixing.T @ mixing)
        self._pairs = problem.read[weights.row], problem.read[weights.col]
        self._coupled = self._pairs[0] != self._pairs[1]
        coupled = (tuple(one[self._coupled].tolist()) for one in self._pairs)
        self._symbolic = compiled.part(_symbolic, *coupled)

    def step(
        self, x: Floats, residuals: Floats, jacobian: Floats, scale: Floats, passes: int = 1
    ) -> Floats:
        """Newton's step from x (1, n); NaN if there is none. It updates the multipliers.

        Where the curvature would lead to no minimum, it is left out, as it is in the first step.
        Further `passes` take the regularisation out of a step without curvature.
        """
        problem, equations = self._problem, self._problem.compiled.equations
        pattern, unit = equations.pattern, self._unit(jacobian, scale)
        sizes = problem.sizes(jacobian, unit[None])[0]
        slopes = jacobian[0] * unit[pattern.columns] / sizes[pattern.rows]
        curvature = equations.curvature(x[0], problem.constants[0], self._multipliers)
        curvature = curvature * unit[equations.curved.rows] * unit[equations.curved.columns]
        solve = self._factors(curvature, slopes, unit) or self._factors(0 * curvature, slopes, unit)
        if solve is None:
            return np.full(x.shape, np.nan)
        matrix, step = pattern.sparse(jacobian[0]), np.zeros(unit.size)
        for _ in range(passes):
            scores = self._weights @ ((x[0] + step)[problem.read] - problem.readings[0])
            gradient = np.bincount(problem.read, scores, unit.size) + self._multipliers @ matrix
            left = residuals[0] + matrix @ step
            found = solve(-np.concatenate([gradient * unit, left / sizes]))
            step += found[: unit.size] * unit
            self._multipliers += found[unit.size :] / sizes
        return step[None]

    def _unit(self, jacobian: Floats, scale: Floats) -> Floats:
        """For each unknown, about its sigma; zero for one that is held."""
        problem, known = self._problem, np.zeros_like(scale)
        known[:, problem.read] = np.minimum(problem.sigma, scale[:, problem.read])
        unit = spread_scales(problem.compiled.equations.pattern, jacobian, known)
        unit = np.where(unit > 0, np.minimum(unit, scale), scale)[0]
        return unit if problem.held is None else np.where(problem.held, 0.0, unit)

    def _factors(
        self, curvature: Floats, slopes: Floats, unit: Floats
    ) -> Callable[[Floats], Floats] | None:
        left, right = self._pairs
        weights, own = self._weights.data * unit[left] * unit[right], ~self._coupled
        diagonal = np.bincount(left[own], weights[own], unit.size) + PROXIMAL**2
        hessian = np.concatenate([diagonal, weights[self._coupled], curvature], dtype=np.float64)
        return self._symbolic.factorise(hessian, slopes) if np.isfinite(hessian).all() else None


def _symbolic(compiled: Compiled, left: tuple[int, ...], right: tuple[int, ...]) -> QuasiDefinite:
    """For a plant in which these pairs of unknowns have correlated readings."""
    equations, diagonal = compiled.equations, np.arange(len(compiled.unknowns))
    rows = np.concatenate([diagonal, np.array(left, np.intp), equations.curved.rows])
    columns = np.concatenate([diagonal, np.array(right, np.intp), equations.curved.columns])
    return QuasiDefinite(rows, columns, equations.pattern)


class NewtonDescent(SteadyDescent):
    """The steps of one row."""

    name = "Steady state by Newton's method"

    def __init__(self, problem: SteadyProblem, start: Floats) -> None:
        super().__init__(problem, start, restore=False, bounded=False)
        self._optimality = Optimality(problem)

    def _direction(
        self, part: SteadyProblem, x: Floats, residuals: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        step = self._optimality.step(x, residuals, jacobian, self._scale)
        step[absent(part, x, residuals, jacobian) & (np.abs(step) <= NEGLIGIBLE * self._scale)] = 0
        return step, np.abs(step)


def newton(problem: SteadyProblem, start: Floats) -> tuple[Floats, Bools, Ints]:
    """As `iterate`, by Newton's steps."""
    descents = [NewtonDescent(problem.take([row]), start[[row]]) for row in range(len(problem))]
    for descent in descents:
        gauss_newton(descent, _ITERATIONS)
    x, settled, counts = zip(*((one.x, one.settled, one.counts) for one in descents), strict=True)
    return np.vstack(x), np.concatenate(settled), np.concatenate(counts)


def projected_steps(
    problem: SteadyProblem, x: Floats, residuals: Floats, jacobian: Floats, scale: Floats
) -> Floats:
    """The Gauss-Newton step of each row, in which what is unobservable moves least."""
    rows = zip(x[:, None], residuals[:, None], jacobian[:, None], scale[:, None], strict=True)
    return np.vstack(
        [Optimality(problem.take([row])).step(*own, passes=3) for row, own in enumerate(rows)]
    )
