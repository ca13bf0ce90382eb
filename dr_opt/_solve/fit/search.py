"""The starts of a fit: the user's, and others if there is evidence of a poor optimum."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain

import numpy as np

from dr_opt._base.deadline import seconds_left, time_limited
from dr_opt._base.errors import SolveError, listing
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.types import Floats
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.evidence import Doubt, doubt
from dr_opt._solve.fit.local import FitSolution, coarse, optimise, simulated
from dr_opt._solve.fit.reduced import Linearisation, ReducedProblem
from dr_opt._solve.fit.trust_region import descend
from dr_opt._solve.multistart import improves, multistart

Softened = Callable[[float], FitProblem]
"""The problem with a drift on each state of about so many sigmas a sample."""

_MOST_RESTARTS = 12
_EFFORT = {Doubt.NONE: (0, 0), Doubt.WEAK: (0, 5_000), Doubt.STRONG: (2, 30_000)}
"""The least number of restarts, and the budget for restarts times the number of unknowns."""
_DECADES = (2.0, 6.0, 0.5, 1.0)
"""How widely successive random starts are scattered."""
_CANDIDATES, _TRIAL = 8, 30
"""A random start is the best of so many draws, and has so many iterations to pass its rival."""
_AGREEING = 5
"""So many starts that all reach one objective end the search."""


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
    """Every optimum that was reached, the best first. Raises `SolveError` if there is none."""
    space, ipopt, judged = coarse(problem), method == "ipopt", cache(doubt)
    sizes, ends = problem.start[problem.outer], list[FitSolution]()

    def converged(solves: Iterator[FitSolution | None]) -> Iterator[FitSolution | None]:
        for one in solves:
            ends.extend([one] if one else [])
            yield one if one and one.converged else None

    def own_starts() -> Iterator[FitSolution | None]:
        yield _finished(space, problem.start, ipopt)
        if space.system.interior.size:
            yield _from_data(space, softened, ipopt)
        for number in range(_MOST_RESTARTS if len(sizes) else 0):
            rival = min((one.objective for one in ends if one.converged), default=None)
            yield _from_random(space, sizes, ipopt, seed, number, rival)

    def enough(found: list[FitSolution], tried: int) -> bool:
        least, budget = _EFFORT[judged(found[0])]
        agreed = not improves(found[0].objective, found[-1].objective, problem.signal)
        return tried > max(least, budget // space.system.size) or (
            agreed and len(found) >= _AGREEING
        )

    found = multistart(converged(own_starts()), enough, problem.signal)
    if starts > 1:
        sizes = np.where(sizes != 0, sizes, found[0].values) if found else sizes
        work = partial(_until, time.time() + seconds_left(), space, sizes, ipopt, seed)
        tasks = range(_MOST_RESTARTS, _MOST_RESTARTS + starts - 1)
        further = converged(iter(parallel_map(work, tasks, jobs, progress)))
        found = multistart(chain(found, further), lambda *_: False, problem.signal)
    if not found:
        raise _failure(space, stalled=bool(ends))
    return found


def _until(
    end: float, space: ReducedProblem, sizes: Floats, ipopt: bool, seed: int, number: int
) -> FitSolution | None:
    """One random start, in any process. `end` is the time limit on the wall clock."""
    with time_limited(end - time.time()):
        return _from_random(space, sizes, ipopt, seed, number)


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
    rival: float | None = None,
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
        if not trial.converged and trial.point.objective > rival:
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


def _failure(space: ReducedProblem, stalled: bool) -> SolveError:
    problem, layout, form = space.problem, space.problem.layout, space.problem.layout.form
    advice = "Give starting values nearer the answer, or bounds; or try starts=20."
    if stalled:
        return SolveError(f"The fit did not converge from any start. {advice}")
    at_nodes = form.node.values.map(len(layout.nodes))
    residuals = at_nodes(
        problem.start[layout.nodes].T,
        np.pad(layout.constants, [(0, 0), (0, form.regime_widths[0])]).T,
    ).full()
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
