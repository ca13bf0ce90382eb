"""Recognises, and leaves, the points at which nothing flows through some unit.

Balances of flow times composition hold there whatever the compositions. That attracts a solver
wherever flows are poorly known, and it would report them as exactly zero. So one flow of each
such group is held as a basis while the rest is solved, and released if the readings determine it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA, chi_square_tail
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.attempt import Attempt
from dr_opt._solve.steady.relinearise import examine

Solver = Callable[[SteadyProblem, Floats], Attempt]
_VANISHED = 1e-6
_PROBES = 4
_MOST_BASES, _MOST_MOVES = 12, 12


def vanished(problem: SteadyProblem, x: Floats, start: Floats) -> Ints:
    """(r, n) A label for each group of unknowns that fell to zero together and are not read as
    zero; 0 for the other unknowns. It is negative unless the group emptied a nonlinear equation."""
    groups = np.zeros(x.shape, dtype=np.intp)
    if problem.compiled.equations.linear:
        return groups
    size = np.abs(start)
    size[:, problem.read] = np.maximum(size[:, problem.read], problem.declared_sigma)
    fallen = np.abs(x) <= _VANISHED * np.where(size > 0, size, np.abs(x).max(axis=1, keepdims=True))
    rows = np.flatnonzero((fallen & problem.compiled.equations.nonlinear).any(axis=1))
    if len(rows):
        part, count = problem.take(rows), fallen[rows].sum(axis=1, keepdims=True)
        read_as_zero = np.isin(np.arange(x.shape[1]), problem.read) & ~_read_as_flowing(
            part, x[rows]
        )
        fallen[rows] &= ~(_forced(part, x[rows], fallen[rows]) | (read_as_zero & (count == 1)))
        rows = np.flatnonzero((fallen & problem.compiled.equations.nonlinear).any(axis=1))
    for row in rows.tolist():
        groups[row] = _groups(problem.take([row]), x[[row]], start[row], fallen[row])
    return groups


def _forced(problem: SteadyProblem, x: Floats, fallen: Bools) -> Bools:
    """(r, n) The fallen unknowns that must be zero, as an absent component must.

    An equation forces one if it has no other term left, and no positive factors on the other
    unknowns change the sign of its coefficient. So F z = 0 forces z, but F (x - y) = 0 not F.
    Each unknown that is forced may leave another alone in an equation.
    """
    pattern, x = problem.compiled.equations.pattern, x * ~fallen
    residuals, jacobian = problem.linearise(x)
    factor = np.exp(np.random.default_rng(0).normal(size=(_PROBES, x.shape[1])))
    steady = np.ones(jacobian.shape, dtype=bool)
    for one in (*factor, *1 / factor):
        steady &= np.sign(problem.linearise(x * one)[1]) != -np.sign(jacobian)
    forced, unread = np.zeros_like(fallen), ~_read_as_flowing(problem, x)
    while True:
        left = (jacobian != 0) & ~forced[:, pattern.columns]
        alone = (pattern.row_sum(1.0 * left) == 1) & (residuals == 0)
        found = pattern.column_minimum(1.0 - (left & steady & alone[:, pattern.rows])) == 0
        if not (found := found & fallen & unread).any():
            return forced
        forced |= found


def _read_as_flowing(problem: SteadyProblem, x: Floats) -> Bools:
    """(r, n) The unknowns with a reading that differs from zero at the level of the tests."""
    flowing = np.zeros(x.shape, dtype=bool)
    flowing[:, problem.read] = chi_square_tail((problem.readings / problem.sigma) ** 2, 1) < ALPHA
    return flowing


def _groups(problem: SteadyProblem, x: Floats, start: Floats, fallen: Bools) -> Ints:
    from scipy.sparse.csgraph import connected_components

    equations = problem.compiled.equations
    pattern, zeroed = equations.pattern, x * ~fallen
    residuals, jacobian = problem.linearise(zeroed)
    with np.errstate(invalid="ignore"):
        terms = pattern.row_maximum(np.nan_to_num(np.abs(jacobian * zeroed[:, pattern.columns])))[0]
    links = pattern.sparse(fallen[pattern.columns].astype(float))
    links.eliminate_zeros()
    blocks: list[list[Any]] = [[None, links], [links.T, None]]
    count, labels = connected_components(sparse.block_array(blocks))
    of_row, of_unknown = np.split(labels, [len(terms)])
    bent = np.isin(np.arange(len(terms)), equations.rest.row()) & (links @ equations.nonlinear > 0)
    emptied = np.bincount(of_row, bent & (terms == 0), count) > 0
    needed = np.bincount(of_row, ~(np.abs(residuals[0]) <= 100 * _VANISHED * terms), count) > 0
    flowing = np.maximum(problem.readings * np.sign(start[problem.read]), 0) / problem.sigma
    where = of_unknown[problem.read]
    misfit, readings = np.bincount(where, flowing[0] ** 2, count), np.bincount(where, None, count)
    shut = chi_square_tail(misfit, readings) > ALPHA
    several = np.bincount(of_unknown, equations.nonlinear, count) > 1
    sign = np.where(emptied, 1, -1) * ((emptied | several) & ~needed & ~shut)
    return np.asarray(sign[of_unknown] * (of_unknown + 1))


def with_flow(solver: Solver, problem: SteadyProblem, found: Attempt, start: Floats) -> Attempt:
    """One row's answer, or in its place one in which everything flows that can."""
    assert found.point is not None
    groups = vanished(problem, found.point.x, start)[0]
    if not groups.any():
        return found
    held, attempt = _hold_bases(solver, problem, groups, start)
    if attempt is None:
        _refuse_if_read(problem, groups, found.point.x)
        return found  # the equations leave no choice, as behind a closed valve
    attempt = _release(solver, problem, held, attempt)
    if attempt is None or attempt.point is None or _stops(problem, found.point.x, attempt.point.x):
        _refuse_if_read(problem, groups, found.point.x)
        return found
    return replace(attempt, point=examine(problem, attempt.point.x)[0])


def _stops(problem: SteadyProblem, before: Floats, after: Floats) -> bool:
    """Whether a line that is read as flowing was stopped, as it is to hold an absent component."""
    return bool(
        (_read_as_flowing(problem, after) & (np.abs(after) < _VANISHED * np.abs(before))).any()
    )


def _hold_bases(
    solver: Solver, problem: SteadyProblem, groups: Ints, start: Floats
) -> tuple[Bools, Attempt | None]:
    """Hold at its start the unknown of each group that is in most equations, until none falls."""
    pattern = problem.compiled.equations.pattern
    order = np.lexsort([-np.abs(start[0]), -np.bincount(pattern.columns, None, len(groups))])
    order = order[start[0, order] != 0]
    held, best = np.zeros(len(groups), dtype=bool), None
    for _ in range(_MOST_BASES):
        labels, first = np.unique(groups[order], return_index=True)
        more = held.copy()
        more[order[first[labels != 0]]] = True
        if (more == held).all():
            break
        attempt = solver(problem.holding(more, start[0]), start)
        if attempt.point is None:
            break
        held, best, groups = more, attempt, vanished(problem, attempt.point.x, start)[0]
    return held, best


def _release(
    solver: Solver, problem: SteadyProblem, held: Bools, attempt: Attempt
) -> Attempt | None:
    """Free the bases that the readings determine. Where that ends in zero again, move them by
    steps between which the balances close: from such points nothing draws them to zero."""
    for _ in range(_MOST_MOVES):
        assert attempt.point is not None
        x = attempt.point.x
        factors = examine(problem, x)[0].factors
        if not (held & factors.observable[0]).any():
            return attempt
        freed = solver(problem.holding(held & ~factors.observable[0], x[0]), x)
        before = vanished(problem, x, x + (x == 0)) != 0
        if freed.point is not None and not vanished(problem, freed.point.x, x)[~before].any():
            return freed
        step = factors.solve(0 * problem.linearise(x)[0], problem.readings - x[:, problem.read])
        moved = np.where(held & ~factors.observable[0], x, x + step)
        if not problem.within_bounds(np.where(held, moved, x))[0]:
            return None
        attempt = solver(problem.holding(held, moved[0]), np.where(held, moved, x))
        if attempt.point is None:
            return None
    return None


def _shut(problem: SteadyProblem, fallen: Bools, x: Floats) -> bool:
    """Whether a constant of zero, such as a valve's opening, leaves an equation that forces fallen
    unknowns to zero. A flow times an absent component is none: either factor may be the zero."""
    equations, constants = problem.compiled.equations, problem.constants
    pattern, random = equations.pattern, np.random.default_rng(0)
    here, there = (np.where(fallen, random.uniform(0.5, 1.0, x.shape), x) for _ in range(2))
    residuals, jacobian = problem.linearise(here)
    affected = np.abs(equations.linearise(here, constants + (constants == 0))[0] - residuals) > 0
    acting = jacobian[0] != 0
    count, others, bent = (
        np.bincount(pattern.rows, acting & which, pattern.shape[0])
        for which in (True, ~fallen[pattern.columns], jacobian[0] != problem.linearise(there)[1][0])
    )
    return bool((affected[0] & (count > 0) & (others == 0) & ((count == 1) | (bent == 0))).any())


def _refuse_if_read(problem: SteadyProblem, groups: Ints, x: Floats) -> None:
    """Zero is no answer for a flow that is read as flowing, unless a constant of zero shuts it."""
    wrong = (groups > 0) | ((groups < 0) & (problem.model.lower < 0))
    if wrong[problem.read].any() and not _shut(problem, groups != 0, x):
        names = listing(problem.compiled.names[i] for i in np.flatnonzero(groups))
        raise problem.error(
            x[0],
            f"The only solution found has no flow in {names}, against the readings. The other "
            "readings, such as assays, fit no flows: check them, and the balances.",
        )
