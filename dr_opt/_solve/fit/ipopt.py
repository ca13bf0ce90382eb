"""States a whole fit for IPOPT, which takes over where a bound on an inner unknown binds."""

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.native import to_casadi
from dr_opt._model.nlp import NlpData
from dr_opt._solve.fit.reduced import ReducedProblem
from dr_opt._solve.fit.trust_region import LocalMinimum, observer
from dr_opt._solve.ipopt import Ipopt


def solve_with_ipopt(
    space: ReducedProblem, z: Floats, *, warm: bool = False
) -> LocalMinimum | None:
    """None if the equations cannot be evaluated at z, or where IPOPT stops."""
    problem, system = space.problem, space.system
    if (point := space.at(np.clip(z, space.lower, space.upper))) is None:
        return None
    scale, unobservable = system.reach(point.z), np.zeros(len(z), dtype=bool)
    unobservable[space.inner] = point.factors.unobservable
    sizes = abs(point.jacobian) @ scale
    frame = NlpData(point.z, space.lower, space.upper, scale, np.where(sizes > 0, sizes, 1.0))
    # IPOPT's tolerances are absolute, so the typical sigma is made a hundredth of its reading.
    gain = 100 * np.median((problem.stated / scale[problem.read])[problem.metered])
    given = np.concatenate([problem.readings, gain / problem.sigma])
    outcome = _solver(space).solve(frame, given, warm=warm, unobservable=unobservable)
    if (found := space.at(outcome.x)) is None:
        return None
    if outcome.converged:
        observer.get()(found)
    return LocalMinimum(found, outcome.converged, outcome.iterations)


def _solver(space: ReducedProblem) -> Ipopt:
    problem, system = space.problem, space.system
    if Ipopt not in system.solvers:
        z = ca.MX.sym("z", system.size)
        readings, weights = (ca.MX.sym(name, len(problem.read)) for name in ("y", "w"))
        errors = weights * (z[problem.read.tolist()] - readings)
        outputs = [ca.mtimes(to_casadi(problem.decorrelation), errors), system.symbolic(z)]
        function = ca.Function("fit", [z, ca.vertcat(readings, weights)], outputs)
        system.solvers[Ipopt] = Ipopt(function, expand=False, options={"max_iter": 300})
    solver: Ipopt = system.solvers[Ipopt]
    return solver
