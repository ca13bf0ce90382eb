"""The one hand-over to IPOPT (Wächter and Biegler 2006), which runs inside the process.

A job states its residuals and equations, and gives sizes and bounds. Scaling, regularisation, the
order of attempts, the time limit and the search for a conflict are here.
"""

import logging
import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from dr_opt._base.deadline import seconds_left
from dr_opt._base.interrupts import interruptibly
from dr_opt._base.tolerances import BARRIER_WEIGHT, BOUND_ROOM
from dr_opt._base.types import Bools, Floats, Symbolic
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._model.nlp import OPTIONS, NlpData, NlpResult

logger = logging.getLogger("dr_opt.solve")


_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_WARM = {
    "mu_init": 1e-9,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "max_iter": 60,
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}
"""Quick settings for a start near the answer. Where they fail, a solve without them follows."""
_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
}


class Ipopt:
    """Minimises |r|² subject to g = 0 and bounds. Each solve brings its own numbers.

    Args:
        problem: The function (x, p) -> (r, g). Its name labels the lines in the log.
        expand: Flatten a function made of calls, which is slower to build and faster to run.
        options: IPOPT's, in place of the usual ones.
        time_limit: The seconds that one run may take. By default, about what the job has left.
    """

    def __init__(
        self,
        problem: Symbolic,
        *,
        expand: bool = True,
        options: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        kind = ca.SX if expand else ca.MX
        n, m = problem.numel_in(0), problem.numel_out(1)
        step, start, scale, held = (kind.sym(name, n) for name in ("step", "x", "scale", "held"))
        sizes, p = kind.sym("sizes", m), kind.sym("p", problem.numel_in(1))
        residuals, equations = problem(start + scale * step, p)
        self._scaled = {
            "x": step,
            "p": ca.vertcat(start, scale, held, sizes, p),
            "f": ca.densify((ca.sumsqr(residuals) + ca.sumsqr(held * step)) / 2),
            "g": ca.densify(equations / sizes),
        }
        self._name, self._options, self._time_limit = problem.name(), options or {}, time_limit
        self._solvers: dict[tuple[bool, float], ThreadLocalNative] = {}

    def solve(
        self,
        frame: NlpData,
        parameters: Floats,
        *,
        warm: bool = False,
        unobservable: Bools | bool = False,
    ) -> NlpResult:
        """The first attempt that converges, or else the last. Raises `OutOfTime`.

        An equation that holds a variable on its bound, as for an absent component, leaves the
        barrier no interior. So the last attempt gives the bounds `BOUND_ROOM`. It comes last since
        an inequality may then be missed by as much. The answer is within the bounds as given.

        Args:
            warm: Whether the start is near the answer, which allows a quicker first attempt.
            unobservable: The unknowns to keep near their start, lest the barrier drive them off.
        """
        frame = replace(frame, start=np.clip(frame.start, frame.lower, frame.upper))
        held = np.broadcast_to(BARRIER_WEIGHT * unobservable, frame.start.shape)
        p = np.concatenate([frame.start, frame.scale, held, frame.sizes, parameters])
        rooms = [0.0, BOUND_ROOM] if np.isfinite(_gaps(frame, frame.start)).any() else [0.0]
        iterations = 0
        for quick, room in [(True, 0.0)] * warm + [(False, room) for room in rooms]:
            found = self._run(self.prepared(quick), frame, p, room)
            iterations += found.iterations
            how = "warm" if quick else "cold"
            logger.info(
                "IPOPT, %s, %s: %s in %d iterations",
                self._name,
                how,
                found.message,
                found.iterations,
            )
            if found.converged:
                break
            seconds_left()
        return replace(found, iterations=iterations)

    def prepared(self, warm: bool) -> ThreadLocalNative:
        """The solver for a warm or a cold start, which is built on first use."""
        left = seconds_left()
        # IPOPT takes its limit when it is built. Rounding up lets one solver serve many runs.
        rounded = left if left == math.inf else 2 ** (math.ceil(2 * math.log2(left)) / 2)
        key = warm, self._time_limit or rounded
        if key not in self._solvers:
            options = OPTIONS | _QUIET | self._options | (_WARM if warm else {})
            options |= {"max_wall_time": key[1]} if key[1] < math.inf else {}
            solver = interruptibly(
                ca.nlpsol, "ipopt", "ipopt", self._scaled, _CASADI | {"ipopt": options}
            )
            self._solvers.setdefault(key, ThreadLocalNative(solver))
        return self._solvers[key]

    def _run(self, solver: ThreadLocalNative, frame: NlpData, p: Floats, room: float) -> NlpResult:
        lower, upper = ((bound - frame.start) / frame.scale for bound in (frame.lower, frame.upper))
        rooms = room * (lower < upper)
        slack = 0.0 if frame.keep is None else np.where(frame.keep, 0.0, np.inf)
        step, _, left, *_ = solver(0.0, p, lower - rooms, upper + rooms, -slack, slack, 0.0, 0.0)
        facts = solver.stats()
        x = np.clip(frame.start + frame.scale * step, frame.lower, frame.upper)
        converged = facts["return_status"] in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        if facts["return_status"] == "Search_Direction_Becomes_Too_Small":  # at round-off
            converged = bool((np.abs(left) <= OPTIONS["constr_viol_tol"] + slack).all())
        message = str(facts["return_status"]).replace("_", " ").lower()
        return NlpResult(x, converged and bool(np.isfinite(x).all()), facts["iter_count"], message)


def in_conflict(frame: NlpData, outcome: NlpResult, equations: Floats) -> tuple[Bools, Bools]:
    """The equations that a failed solve left open, and the unknowns that it left on a bound.

    IPOPT declares a problem infeasible at a least violation, where the equations that take no part
    in the conflict hold. After any other failure, nothing is marked. `equations` is g there.
    """
    left = np.abs(equations) / frame.sizes * (True if frame.keep is None else frame.keep)
    left *= "infeasib" in outcome.message
    broken = left > 1e-3 * left.max(initial=0.0)
    return broken, (_gaps(frame, outcome.x) < 100 * BOUND_ROOM) & broken.any()


def _gaps(frame: NlpData, x: Floats) -> Floats:
    """The scaled distance to the nearer bound; infinite for an unknown that is fixed."""
    gaps = np.minimum(x - frame.lower, frame.upper - x) / frame.scale
    return np.where(frame.lower < frame.upper, gaps, np.inf)
