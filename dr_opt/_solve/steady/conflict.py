"""Finds the equations and bounds that cannot hold together."""

import casadi as ca
import numpy as np

from dr_opt._base.errors import SolveError, listing
from dr_opt._base.tolerances import CLOSED
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.nlp import NlpData
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.ipopt import Ipopt

_NEAR = 10.0
"""How far from a reading a solution is sought, in multiples of its size."""


def explain_failure(
    problem: SteadyProblem, start: Floats, reason: str, last: Floats | None
) -> SolveError:
    """The error for one row that could not be solved.

    The residuals are made as small as the bounds allow. An equation that takes no part in a
    contradiction can then hold exactly, so those left over are the ones in conflict.
    """
    compiled, model = problem.compiled, problem.model
    names = np.array(compiled.equations.names, dtype=object)
    residuals, jacobian = problem.linearise(start[None])
    if (undefined := ~problem.defined(start[None])).any():
        return problem.error(
            start,
            f"{listing(names[undefined])} cannot be evaluated near these readings (a logarithm or "
            "root of a negative number, or a division by zero?). Check the readings, and give the "
            "unmeasured variables in it bounds or rough initial values.",
        )
    scale = problem.scale(start[None], residuals, jacobian)
    sizes = np.maximum(problem.sizes(jacobian, scale), np.abs(residuals))[0]
    reach = np.full(len(start), np.inf)
    if not compiled.equations.linear:  # these may come ever closer to holding, far away
        reach[problem.read] = _NEAR * scale[0, problem.read]
    centre = np.clip(start, model.lower, model.upper)
    box = np.maximum(model.lower, centre - reach), np.minimum(model.upper, centre + reach)
    frame = NlpData(start, *box, scale[0], np.empty(0))
    nearest = compiled.part(_relaxed).solve(frame, np.concatenate([problem.constants[0], sizes]))
    residuals, jacobian = problem.linearise(nearest.x[None])
    left = residuals[0] / sizes
    worst = np.abs(left).max(initial=0.0)
    if not nearest.converged or not worst > CLOSED:
        last = start if last is None else last
        missed = np.nan_to_num(np.abs(problem.linearise(last[None])[0][0]) / sizes, nan=np.inf)
        furthest = dict.fromkeys(names[missed >= missed.max(initial=0.0)])
        return problem.error(
            last,
            f"The solver found no estimate ({reason}), and was furthest from meeting "
            f"{listing(furthest) or 'the readings'}. Check the readings, and give the unmeasured "
            "variables bounds or rough initial values. A ratio that is near 0/0 at these readings "
            "needs writing another way.",
        )
    broken = np.abs(left) > 1e-3 * worst
    push = compiled.equations.pattern.sparse(jacobian[0]).T @ (left / sizes) * scale[0]
    room = np.where(push > 0, nearest.x - model.lower, model.upper - nearest.x)
    limits = [
        f"{compiled.names[i]} {'>=' if push[i] > 0 else '<='} "
        f"{model.lower[i] if push[i] > 0 else model.upper[i]:g}"
        for i in np.flatnonzero(np.abs(push) > 1e-3 * worst)
        if i not in compiled.slacks and room[i] < 1e-3 * scale[0, i]
    ]
    within = f" within the bounds {listing(limits)}" if limits else ""
    nearby = "" if compiled.equations.linear else " anywhere near the readings"
    return problem.error(
        nearest.x,
        f"These constraints are in conflict and cannot hold together{within}{nearby}: "
        f"{listing(dict.fromkeys(names[broken]), 20)}. Check their signs and constants, or declare "
        "a balance `uncertain`.",
    )


def _relaxed(compiled: Compiled) -> Ipopt:
    equations = compiled.equations
    sizes = ca.SX.sym("sizes", len(equations.names))
    # The factor keeps a small contradiction above the solver's tolerance.
    residuals = 1e3 * ca.substitute(equations.residual, equations.t, 0) / sizes
    parameters = ca.vertcat(equations.c, sizes)
    return Ipopt(ca.Function("relaxed", [equations.x, parameters], [residuals, ca.SX(0, 1)]))
