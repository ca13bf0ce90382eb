"""Recognises the point at which nothing flows.

Balances of flow times composition hold there whatever the compositions, so it attracts a solver
when the compositions fit badly or no flow is read. It is an answer only for a plant that is shut.
"""

import numpy as np

from dr_opt._base.errors import SolveError, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._math.statistics import ALPHA, chi_square_tail
from dr_opt._plant.compiled import Compiled
from dr_opt._solve.steady_problem import SteadyProblem

_VANISHED = 1e-5


def vanished(problem: SteadyProblem, x: Floats, start: Floats) -> Bools:
    """(r, n) The unknowns that fell to zero against the readings, and emptied with them every
    nonlinear equation of their part of the plant."""
    equations = problem.compiled.equations
    fallen = (np.abs(x) <= _VANISHED * np.abs(start)) & (start != 0)
    if equations.linear or not fallen.any():
        return np.zeros_like(fallen)
    bent, row_part, part = problem.compiled.part(_parts)
    now, before = (
        equations.pattern.row_maximum(
            np.nan_to_num(np.abs(problem.linearise(one)[1] * one[:, equations.pattern.columns]))
        )
        for one in (x, start)
    )
    flowing = np.maximum(problem.readings * np.sign(start[:, problem.read]), 0) / problem.sigma
    for row in np.flatnonzero(fallen.any(axis=1)):
        alive = row_part[bent & (now[row] > _VANISHED * before[row])]
        empty = np.setdiff1d(row_part[bent], alive)
        zeros = np.flatnonzero(fallen[row, problem.read])
        where, count = part[problem.read[zeros]], len(part) + len(row_part)
        misfit = np.bincount(where, flowing[row, zeros] ** 2, count)
        shut = chi_square_tail(misfit, np.bincount(where, minlength=count)) > ALPHA
        fallen[row] &= np.isin(part, empty[~shut[empty]])
    # A constant of zero may be a closed valve.
    return np.asarray(fallen & (problem.constants != 0).all(axis=1, keepdims=True))


def collapse_error(problem: SteadyProblem, fallen: Bools) -> SolveError:
    """For one row in which no other solution was found."""
    names = listing(problem.compiled.names[i] for i in np.flatnonzero(fallen))
    advice = (
        "The other readings, such as assays, do not fit any flows: check them."
        if fallen[problem.read].any()
        else "None of them is read: meter one, or give one a value as a basis, such as 100."
    )
    return SolveError(f"The only solution found has no flow at all ({names} are zero). {advice}")


def _parts(compiled: Compiled) -> tuple[Bools, Ints, Ints]:
    """Which equations are nonlinear, and the connected part of each equation and each unknown."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    equations = compiled.equations
    links = equations.pattern.sparse(np.ones(len(equations.pattern.rows)))
    _, labels = connected_components(sparse.block_array([[None, links], [links.T, None]]))
    bent = np.zeros(links.shape[0], dtype=bool)
    bent[equations.rest.row()] = True
    bent &= links @ equations.curved.astype(float) > 0
    return bent, labels[: len(bent)].astype(np.intp), labels[len(bent) :].astype(np.intp)
