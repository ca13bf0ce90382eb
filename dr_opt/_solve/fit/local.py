"""One local optimum: descend, refine the grid until the answer stops moving, respect the limits."""

from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._problem.fit.mesh import Mesh
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.fit.ipopt import solve_with_ipopt
from dr_opt._solve.fit.mesh import COARSE, FitMesher
from dr_opt._solve.fit.reduced import Linearisation, ReducedProblem
from dr_opt._solve.fit.trust_region import LocalMinimum, descend

_ROUNDS, _MOST_ENTRIES = 7, 1_500_000
_HALVING = 20.0
"""Less than the factor by which halving every element cuts the error."""


@dataclass(frozen=True, eq=False)
class FitSolution:
    """Small enough to send between processes."""

    space: ReducedProblem
    z: Floats
    converged: bool
    iterations: int
    route: str
    grid_error: float = 0.0
    """By how many sigmas a finer grid could move a parameter."""

    @property
    def problem(self) -> FitProblem:
        return self.space.problem

    @property
    def objective(self) -> float:
        return self.problem.objective(self.z)

    @property
    def deviance(self) -> float:
        """What was minimised: the objective, with the log-determinant if that counts."""
        return self.point().deviance if self.problem.marginal else self.objective

    @property
    def values(self) -> Floats:
        return self.z[self.problem.outer]

    def point(self) -> Linearisation:
        found = self.space.at(self.z)
        assert found is not None
        return found


def coarse(problem: FitProblem) -> ReducedProblem:
    return ReducedProblem(problem, Transcription(problem.layout, Mesh.coarse(problem.layout)))


def simulated(space: ReducedProblem, z: Floats, *, stepwise: bool = False) -> Linearisation | None:
    """The solution for the outer entries of z: all at once, or else one element at a time."""
    point = None if stepwise else space.settle(space.system.filled(z))
    if space.system.interior.size and (point is None or _overshoots(point)):
        return (
            _integrated(space, space.system.filled(_started(space.problem, z)), COARSE, False)
            or point
        )
    return point


def optimise(point: Linearisation, *, ipopt: bool = False) -> FitSolution | None:
    """From a settled point; by IPOPT, from any."""
    iterations, tolerance, solution, warm = 0, 1e-5, None, False
    for _ in range(_ROUNDS):
        found = _minimise(point, ipopt, warm)
        if found is None:
            break
        iterations, point, warm = iterations + found.iterations, found.point, found.converged
        solution = _solution(found, iterations, ipopt)
        excess, error, finer = _grid_check(point)
        solution = replace(solution, grid_error=error)
        if excess > 1 and (found.converged or error > 0.01) and len(point.z) < _MOST_ENTRIES:
            better = finer if excess < _HALVING else _regridded(point, tolerance, finer)
            tolerance /= 30 if better is not finer else 1
            if better is not None:
                point = better
                continue
        if ipopt or not point.space.beyond(point.z).any():
            return solution
        ipopt, warm = True, False
    return solution and _within_limits(solution)


def again(solution: FitSolution, problem: FitProblem) -> FitSolution | None:
    """The optimum of a problem much like the solved one, on the same grid."""
    space, z = ReducedProblem(problem, solution.space.system), solution.z.copy()
    z[space.outer] = np.clip(solution.values, space.lower[space.outer], space.upper[space.outer])
    point = space.settle(z)
    found, ipopt = descend(point, limit=150) if point else None, False
    if found is None or not found.converged or found.point.space.beyond(found.point.z).any():
        if found is not None and not found.converged and solution.route != "ipopt":
            return None
        found, ipopt = solve_with_ipopt(space, z, warm=solution.route == "ipopt"), True
    if found is None or not found.converged:
        return None
    return replace(_solution(found, found.iterations, ipopt), grid_error=solution.grid_error)


def _minimise(point: Linearisation, ipopt: bool, warm: bool) -> LocalMinimum | None:
    if ipopt:
        return solve_with_ipopt(point.space, point.z, warm=warm)
    return descend(point)


def _solution(found: LocalMinimum, iterations: int, ipopt: bool) -> FitSolution:
    route = "ipopt" if ipopt else "trust region"
    return FitSolution(found.point.space, found.point.z, found.converged, iterations, route)


def _within_limits(solution: FitSolution) -> FitSolution:
    if not solution.space.beyond(solution.z).any():
        return solution
    found = solve_with_ipopt(solution.space, solution.z)
    if found is None:
        return replace(solution, converged=False)
    bounded = _solution(found, solution.iterations + found.iterations, ipopt=True)
    return replace(bounded, grid_error=solution.grid_error)


def _overshoots(point: Linearisation) -> bool:
    """Long elements can have roots that no trajectory has, such as negative concentrations."""
    return point.factors.square and bool(point.space.beyond(point.z, 1e-2).any())


def _started(problem: FitProblem, z: Floats) -> Floats:
    """The layout's part of z, with the initial conditions solved if they can be."""
    layout, z = problem.layout, z[: problem.layout.size]
    later = np.setdiff1d(np.arange(layout.size), layout.nodes[layout.first])
    point = ReducedProblem(problem.holding(later, z[later]), Transcription(layout, None)).settle(z)
    return z if point is None else point.z


def _integrated(
    space: ReducedProblem, z: Floats, tolerance: float, restart: bool
) -> Linearisation | None:
    found = FitMesher(space.system, z).integrated(tolerance, restart=restart)
    return None if found is None else ReducedProblem(space.problem, found[0]).settle(found[1])


def _regridded(
    point: Linearisation, tolerance: float, halved: Linearisation | None
) -> Linearisation | None:
    restart = not point.factors.square
    found = _integrated(point.space, point.z, tolerance, restart)
    return found or _integrated(point.space, point.z, tolerance, not restart) or halved


def _grid_check(point: Linearisation) -> tuple[float, float, Linearisation | None]:
    """The effect of halving every element: over what is allowed, in sigmas, and the new point."""
    space = point.space
    if not space.system.interior.size:
        return 0.0, 0.0, None
    point = (
        space.settle(point.z) or point if not point.closed or not point.factors.square else point
    )
    system, z = point.space.system.halved(point.z)
    if (finer := ReducedProblem(space.problem, system).settle(z)) is None:
        return np.inf, np.inf, None
    floor = 1e-8 * space.problem.signal
    noise = (point.objective / space.problem.metered.sum()) ** 0.5
    moved = float(np.linalg.norm(finer.residuals - point.residuals))
    changed = abs(finer.objective - point.objective) / (2e-6 * point.objective + floor**2)
    excess = min(max(moved / (1e-3 * noise + floor), changed), moved / floor)
    return excess, moved / (noise + 1e3 * floor), finer
