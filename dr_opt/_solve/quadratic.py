"""A problem as it is stated for IPOPT, solved in one bounded step because it is linear."""

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import CLOSED
from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.bounded import bounded_least_squares
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._model.nlp import NlpData


class QuadraticProgram:
    """Minimises |r|² subject to g = 0 and bounds, for a function (x, p) -> (r, g) linear in x."""

    def __init__(self, problem: Symbolic, expand: bool) -> None:
        kind = ca.SX if expand else ca.MX
        x, p = kind.sym("x", problem.numel_in(0)), kind.sym("p", problem.numel_in(1))
        values = [ca.densify(one) for one in problem(x, p)]
        transposed = [ca.jacobian(one, x).T for one in values]  # CasADi stores by column
        self._linearise = ThreadLocalNative(ca.Function("linear", [x, p], [*values, *transposed]))
        self._patterns = [
            (np.array(one.sparsity().row()), np.array(one.sparsity().colind()), one.shape[::-1])
            for one in transposed
        ]

    def solve(self, frame: NlpData, parameters: Floats) -> Floats | None:
        """The optimum; None if no point within the bounds was found to satisfy the equations."""
        residuals, equations, *entries = self._linearise(frame.start, parameters)
        design, jacobian = (
            sparse.csr_array((data, columns, rows), shape)
            for data, (columns, rows, shape) in zip(entries, self._patterns, strict=True)
        )
        keep = np.flatnonzero(np.ones(len(equations)) if frame.keep is None else frame.keep)
        jacobian, equations = jacobian[keep], equations[keep]
        weight = np.zeros(len(frame.start))
        np.maximum.at(weight, design.indices, np.abs(design.data))
        unit = 1 / np.maximum(weight, 1 / frame.scale)
        bounds = frame.lower - frame.start, frame.upper - frame.start
        step = bounded_least_squares(design, -residuals, jacobian, -equations, bounds, unit)
        if step is None or (np.abs(equations + jacobian @ step) > CLOSED * frame.sizes[keep]).any():
            return None
        return np.asarray(np.clip(frame.start + step, frame.lower, frame.upper))
