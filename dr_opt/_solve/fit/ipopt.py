"""The whole problem at once by IPOPT: for limits that bind, and for a start that is no solution."""

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.native import to_casadi
from dr_opt._model.nlp import NlpData
from dr_opt._solve.fit.reduced import ReducedProblem
from dr_opt._solve.fit.trust_region import LocalMinimum
from dr_opt._solve.ipopt import Ipopt
from dr_opt._solve.steady.ipopt import ANCHOR

_ROOM = 1e-8
"""A state that the model holds on its bound leaves no interior, unless that gives this much."""


def solve_with_ipopt(
    space: ReducedProblem, z: Floats, *, warm: bool = False
) -> LocalMinimum | None:
    """None if the equations cannot be evaluated at z, or where IPOPT stops."""
    problem, system = space.problem, space.system
    if (point := space.at(np.clip(z, space.lower, space.upper))) is None:
        return None
    scale, anchor, room = system.reach(point.z), np.zeros(len(z)), np.zeros(len(z))
    anchor[space.inner] = point.factors.unobservable * ANCHOR / scale[space.inner]
    if problem.layout.form.dynamic:
        room[space.inner] = _ROOM * scale[space.inner]
    sizes = abs(point.jacobian) @ scale
    frame = NlpData(
        point.z, space.lower - room, space.upper + room, scale, np.where(sizes > 0, sizes, 1.0)
    )
    gain = 100 * np.median((problem.stated / scale[problem.read])[problem.metered])
    given = np.concatenate([problem.readings, gain / problem.sigma, point.z, anchor])
    outcome = _solver(space, warm).solve(frame, given)
    found = space.at(outcome.x)
    return None if found is None else LocalMinimum(found, outcome.converged, outcome.iterations)


def _solver(space: ReducedProblem, warm: bool) -> Ipopt:
    problem, system = space.problem, space.system
    if warm not in system.solvers:
        z, centre, anchor = (ca.MX.sym(name, system.size) for name in ("z", "centre", "anchor"))
        readings, weights = (ca.MX.sym(name, len(problem.read)) for name in ("y", "w"))
        errors = weights * (z[problem.read.tolist()] - readings)
        residuals = ca.mtimes(to_casadi(problem.decorrelation), errors)
        function = ca.Function(
            "fit",
            [z, ca.vertcat(readings, weights, centre, anchor)],
            [ca.vertcat(residuals, anchor * (z - centre)), system.symbolic(z)],
        )
        options = {"max_iter": 300}
        system.solvers[warm] = Ipopt(function, warm=warm, expand=False, options=options)
    solver: Ipopt = system.solvers[warm]
    return solver
