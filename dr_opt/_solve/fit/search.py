"""Looks for the best optimum: from the user's start, and from others if that fit looks wrong."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dr_opt._base.errors import SolveError, listing
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.types import Bools, Floats
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.ipopt import solve_with_ipopt
from dr_opt._solve.fit.local import FitSolution, coarse, optimise, simulated
from dr_opt._solve.fit.reduced import Linearisation, ReducedProblem
from dr_opt._solve.fit.trust_region import RANK, descend

Softened = Callable[[float], FitProblem]
"""The problem with a drift on each state of about so many sigmas a sample."""

_EFFORT, _MOST_RETRIES = 30_000, 12
"""Retries times the size of the problem, and retries, are kept below these."""
_DECADES = (2.0, 6.0, 0.5, 1.0)
_CANDIDATES, _AGREEING, _TRIAL = 8, 7, 30


@np.errstate(all="ignore")
def search(
    problem: FitProblem,
    softened: Softened,
    method: str,
    starts: int = 1,
    seed: int = 0,
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[FitSolution]:
    """Every optimum that was reached, the best first. Of equal ones, the earliest comes first."""
    space, found, ipopt = coarse(problem), list[FitSolution](), method == "ipopt"
    retries = int(np.clip(_EFFORT // space.system.size, 2, _MOST_RETRIES))
    sizes, stalled = problem.start[problem.outer], False
    held = (problem.lower == problem.upper)[problem.outer].all()
    for count, solution in enumerate(_attempts(space, softened, ipopt, seed, found)):
        stalled |= solution is not None
        if solution is not None and solution.converged:
            _rank(found, solution)
        if found and (count >= retries or held or _unanimous(found) or _convincing(found[0])):
            break
    if found:
        sizes = np.where(sizes != 0, sizes, found[0].values)
    work = partial(_from_random, space, sizes, ipopt, seed)
    tasks = range(_MOST_RETRIES, _MOST_RETRIES + starts - 1)
    for solution in parallel_map(work, tasks, jobs, progress):
        if solution is not None and solution.converged:
            _rank(found, solution)
    if not found:
        raise _failure(space, stalled)
    return found


def _attempts(
    space: ReducedProblem, softened: Softened, ipopt: bool, seed: int, found: list[FitSolution]
) -> Iterator[FitSolution | None]:
    """One start after another. The caller keeps `found` up to date."""
    problem = space.problem
    first = simulated(space, problem.start)
    yield optimise(first, ipopt=ipopt) if first else None
    if space.system.interior.size:
        yield _from_data(space, softened, ipopt)
    if first is None or not first.factors.square:
        yield _from_exact_inputs(space, ipopt)
    if first is None or ipopt or space.system.interior.size:
        yield _from_anywhere(space, ipopt)
    if first is not None:
        yield optimise(first, relative=False)
    sizes = problem.start[problem.outer]
    for number in range(_MOST_RETRIES if len(sizes) else 0):
        yield _from_random(space, sizes, ipopt, seed, number, found[0] if found else None)


def _rank(found: list[FitSolution], new: FitSolution) -> None:
    found.insert(sum(_as_good(one, new) for one in found), new)


def _as_good(one: FitSolution, other: FitSolution) -> bool:
    return one.objective <= other.objective * (1 + 1e-5) + (1e-9 * other.problem.signal) ** 2


def _unanimous(found: list[FitSolution]) -> bool:
    """Whether many starts, some of them random, have all led to the same objective."""
    return len(found) >= _AGREEING and _as_good(found[-1], found[0])


def _from_data(space: ReducedProblem, softened: Softened, ipopt: bool) -> FitSolution | None:
    """First let the states follow the readings, so that the parameters need only match slopes."""
    z = space.problem.start.copy()
    common = slice(len(z) - len(space.problem.layout.steps))
    for looseness in (3.0, 0.3):
        soft = coarse(softened(looseness))
        start = soft.problem.start.copy()
        start[common] = z[common]
        if (point := soft.settle(soft.system.filled(start))) is None:
            return None
        z[common] = descend(point, limit=40).point.z[common]
    return _finished(space, z, ipopt)


def _from_exact_inputs(space: ReducedProblem, ipopt: bool) -> FitSolution | None:
    """First hold whatever the equations leave free, which makes it a plain regression."""
    problem, layout, form = space.problem, space.problem.layout, space.problem.layout.form
    if not len(form.determined):
        return None
    free = np.setdiff1d(np.arange(len(form.names)), [*form.determined, *form.states])
    steps = layout.steps[np.isin(layout.steps[:, 1], form.states), 2]
    held = np.setdiff1d([*layout.nodes[:, free].ravel(), *steps], problem.outer).astype(np.intp)
    point = simulated(
        ReducedProblem(problem.holding(held, problem.start[held]), space.system), problem.start
    )
    return _finished(space, descend(point, limit=60).point.z, ipopt) if point else None


def _from_anywhere(space: ReducedProblem, ipopt: bool) -> FitSolution | None:
    """IPOPT from the readings, with no regard yet to the equations."""
    found = solve_with_ipopt(space, space.system.filled(space.problem.start))
    if found is None or not found.converged:
        return None
    point = None if ipopt else space.settle(found.point.z)
    return optimise(point or found.point, ipopt=point is None)


def _finished(space: ReducedProblem, z: Floats, ipopt: bool) -> FitSolution | None:
    point = simulated(space, z)
    return optimise(point, ipopt=ipopt) if point else None


@np.errstate(all="ignore")
def _from_random(
    space: ReducedProblem,
    sizes: Floats,
    ipopt: bool,
    seed: int,
    number: int,
    rival: FitSolution | None = None,
) -> FitSolution | None:
    """From the most promising of a few random values; given up if it stays behind `rival`."""
    random, problem = np.random.default_rng([seed, number]), space.problem
    z, points = problem.start.copy(), list[Linearisation]()
    for _ in range(_CANDIDATES):
        z[problem.outer] = _scattered(problem, sizes, _DECADES[number % len(_DECADES)], random)
        point = space.settle(space.system.filled(z), iterations=15)
        points += [point] if point is not None and np.isfinite(point.objective) else []
    if not points:
        return _finished(space, z, ipopt)
    best = min(points, key=lambda one: one.objective)
    if rival is not None:
        trial = descend(best, limit=_TRIAL)
        if not trial.converged and trial.point.objective > 1.01 * rival.objective:
            return None
        best = trial.point
    return optimise(best, ipopt=ipopt)


def _scattered(
    problem: FitProblem, sizes: Floats, decades: float, random: np.random.Generator
) -> Floats:
    """Within so many decades of the sizes; anywhere between two bounds if that falls outside."""
    lower, upper, count = problem.lower[problem.outer], problem.upper[problem.outer], len(sizes)
    powers = decades * random.uniform(-1, 1, count)
    powers *= np.where(random.random(count) < 0.3, 0.05, 1.0)
    drawn = np.where(sizes != 0, sizes, np.where(upper > 0, 1.0, -1.0)) * 10**powers
    drawn = np.where(np.isin(problem.outer, problem.read[problem.metered]), sizes, drawn)
    between = lower + random.random(count) * (upper - lower)
    outside = np.isfinite(between) & ((drawn < lower) | (drawn > upper))
    return np.clip(np.where(outside, between, drawn), lower, upper)


def _convincing(solution: FitSolution) -> bool:
    """Whether the sigmas explain the residuals, or a regular optimum explains nearly everything."""
    problem, point = solution.problem, solution.point()
    degrees = len(problem.read) + solution.space.system.height
    degrees = max(degrees - len(solution.space.inner) - len(problem.outer), 1)
    if solution.grid_error > 0.1:
        return False
    if point.objective > degrees / 4 and chi_square_tail(point.objective, degrees) > 1e-3:
        return True
    values, outer = solution.values, problem.outer
    loose = problem.lower[outer] < problem.upper[outer]
    on_bound = loose & ((values <= problem.lower[outer]) | (values >= problem.upper[outer]))
    effects = point.norms * np.maximum(np.abs(values), np.abs(problem.start[outer]))
    felt = (effects > 1e-6 * point.objective**0.5)[loose].all()
    if not felt or on_bound.any() or _unexplained(solution) >= 5e-3:
        return False
    return not loose.any() or _regular(point, loose)


def _regular(point: Linearisation, loose: Bools) -> bool:
    """Whether the data fix as many combinations of the parameters here as at other values."""

    def rank(at: Linearisation) -> int:
        columns = at.slopes / np.where(at.norms > 0, at.norms, 1.0)
        return int(np.linalg.matrix_rank(columns[:, loose], RANK))

    if (here := rank(point)) == loose.sum():
        return True
    space, z = point.space, point.z.copy()
    moved = z[space.outer] * np.random.default_rng(0).uniform(0.7, 1.3, len(loose))
    z[space.outer] = np.clip(moved, space.lower[space.outer], space.upper[space.outer])
    other = space.settle(z)
    return other is not None and rank(other) == here


def _unexplained(solution: FitSolution) -> float:
    """The largest share of a meter's variance that is left in its residuals."""
    problem, shares = solution.problem, []
    for sensor in np.unique(problem.sensor[problem.metered]):
        own = problem.sensor == sensor
        readings, weights = problem.readings[own], problem.sigma[own] ** -2
        left = weights @ (solution.z[problem.read[own]] - readings) ** 2
        spread = weights @ (readings - np.average(readings, weights=weights)) ** 2
        shares.append(left / (spread + 1e-6 * weights @ readings**2 + 1e-300))
    return float(max(shares))


def _failure(space: ReducedProblem, stalled: bool) -> SolveError:
    problem, layout, form = space.problem, space.problem.layout, space.problem.layout.form
    advice = "Give starting values nearer the answer, or bounds; or try starts=20."
    if stalled:
        return SolveError(f"The fit did not converge from any start. {advice}")
    at_nodes = form.node.values.map(len(layout.nodes))
    residuals = at_nodes(problem.start[layout.nodes].T, layout.constants.T).full()
    if len(broken := form.rows[~np.isfinite(residuals).all(axis=1)]):
        names = listing(dict.fromkeys(form.equations[i] for i in broken))
        return SolveError(
            f"{names} cannot be evaluated at the starting values and the data: look for a division "
            f"by zero, or a root or logarithm of a negative number. {advice}"
        )
    return SolveError(
        "The model's equations could not be solved at any start. Check that they do not contradict "
        f"each other, the inputs or the bounds, and that no state runs off to infinity. {advice}"
    )
