"""IPOPT, inside the process, on a scaled constrained least-squares problem."""

from typing import Any

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._model.nlp import OPTIONS, NlpData, NlpResult

METHODS = ("auto", "ipopt", "pyomo")

_WARM = {
    "mu_init": 1e-7,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "max_iter": 60,
}


class Ipopt:
    """Minimises |r|² subject to g = 0 and bounds, for a function (x, p) -> (r, g).

    Built once; each solve brings its own numbers. `warm` suits a start near the answer.
    `expand` flattens a function made of calls, which is slower to build and faster to run.
    """

    def __init__(
        self,
        problem: Symbolic,
        *,
        warm: bool = False,
        expand: bool = True,
        options: dict[str, Any] | None = None,
    ) -> None:
        kind = ca.SX if expand else ca.MX
        n, m = problem.numel_in(0), problem.numel_out(1)
        step, start, scale = (kind.sym(name, n) for name in ("step", "start", "scale"))
        sizes, p = kind.sym("sizes", m), kind.sym("p", problem.numel_in(1))
        residuals, equations = problem(start + scale * step, p)
        scaled = {
            "x": step,
            "p": ca.vertcat(start, scale, sizes, p),
            "f": ca.densify(ca.sumsqr(residuals) / 2),
            "g": ca.densify(equations / sizes),
        }
        quiet = {"print_level": 0, "sb": "yes"}
        settings = {
            "ipopt": quiet | OPTIONS | (_WARM if warm else {}) | (options or {}),
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "inputs_check": False,
        }
        self._native = ThreadLocalNative(ca.nlpsol("ipopt", "ipopt", scaled, settings))

    def solve(self, frame: NlpData, parameters: Floats) -> NlpResult:
        start = np.clip(frame.start, frame.lower, frame.upper)
        lower, upper = ((bound - start) / frame.scale for bound in (frame.lower, frame.upper))
        slack = 0.0 if frame.keep is None else np.where(frame.keep, 0.0, np.inf)
        p = np.concatenate([start, frame.scale, frame.sizes, parameters])
        step, _, left, *_ = self._native(0.0, p, lower, upper, -slack, slack, 0.0, 0.0)
        facts = self._native.stats()
        x = np.clip(start + frame.scale * step, frame.lower, frame.upper)
        converged = facts["return_status"] in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        if facts["return_status"] == "Search_Direction_Becomes_Too_Small":  # at round-off
            converged = bool((np.abs(left) <= OPTIONS["constr_viol_tol"] + slack).all())
        message = str(facts["return_status"]).replace("_", " ").lower()
        return NlpResult(x, converged and bool(np.isfinite(x).all()), facts["iter_count"], message)
