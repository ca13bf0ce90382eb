"""Solves a problem made of Pyomo expressions, scaled as the in-process route scales it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import (
    Expr_ifExpression,
    ExpressionReplacementVisitor,
    MaxExpression,
    MinExpression,
)
from scipy.sparse.linalg import spsolve

from dr_opt._base.types import Component, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.nlp import NlpData, NlpResult
from dr_opt._pyomo.executable import run_ipopt
from dr_opt._pyomo.external import is_cube_root


@dataclass(frozen=True)
class Condition:
    """`residual == 0`, or else `residual <= 0`; the residual is of size one."""

    residual: Component
    equality: bool


class _Substitution(ExpressionReplacementVisitor):  # type: ignore[misc]
    """Also rewrites what Pyomo cannot write for a solver: max, min, cbrt, a condition on Params."""

    def exitNode(self, node: Any, data: Any) -> Any:
        new = super().exitNode(node, data)
        if isinstance(new, Expr_ifExpression) and pyo.is_fixed(new.args[0]):
            return new.args[1 if pyo.value(new.args[0]) else 2]
        if is_cube_root(new):
            return new.args[0] / abs(new.args[0]) ** (2 / 3)
        if not isinstance(new, MaxExpression | MinExpression):
            return new
        sign = 1 if isinstance(new, MaxExpression) else -1
        return reduce(lambda a, b: (a + b + sign * abs(a - b)) / 2, new.args)


def solve_scaled(
    variables: Mapping[int, Component],
    objective: Component,
    conditions: Sequence[Condition],
    frame: NlpData,
) -> NlpResult:
    """Minimise, and leave the answer in the variables, whose keys are positions in the frame.

    Entries of the outcome that no variable stands for are those of the start.
    """
    x = np.clip(frame.start, frame.lower, frame.upper)
    lower, upper = ((bound - x) / frame.scale for bound in (frame.lower, frame.upper))
    model = pyo.ConcreteModel()
    model.step = pyo.Var(
        list(variables), initialize=0.0, bounds=lambda _, i: (float(lower[i]), float(upper[i]))
    )
    scaled = _Substitution(
        {
            id(one): float(x[i]) + float(frame.scale[i]) * model.step[i]
            for i, one in variables.items()
        }
    ).walk_expression
    model.objective = pyo.Objective(expr=scaled(objective) / 2)
    model.conditions = pyo.ConstraintList()
    for condition in conditions:
        if not pyo.is_fixed(residual := scaled(condition.residual)):
            model.conditions.add((0 if condition.equality else None, residual, 0))
        elif (abs if condition.equality else float)(pyo.value(residual)) > 1e-7:
            return NlpResult(x, False, 0, "a constraint on constants does not hold")
    converged, iterations, message = _run(model)
    for i, variable in variables.items():
        moved = x[i] + frame.scale[i] * model.step[i].value
        x[i] = min(max(moved, frame.lower[i]), frame.upper[i])
        variable.set_value(float(x[i]), skip_validation=True)
    return NlpResult(x, converged and bool(np.isfinite(x).all()), iterations, message)


def with_helpers(
    compiled: Compiled, variables: Mapping[int, float], constants: Floats, time: float = 0.0
) -> Floats:
    """All the unknowns, from those that a Pyomo model has variables for.

    Each of the others (a slack, an Expression, a converted reading) has an equation of its own.
    """
    x = np.zeros(len(compiled.unknowns))
    x[list(variables)] = list(variables.values())
    helpers = np.setdiff1d(np.arange(len(x)), list(variables))
    if len(helpers):
        matrix = compiled.equations.matrix[:, helpers]
        rows = np.flatnonzero(np.diff(matrix.indptr))
        residuals = compiled.equations.linearise(x[None], constants[None], time)[0][0]
        x[helpers] = spsolve(matrix[rows], -residuals[rows])
        if compiled.sensors.added.systematic:  # a gain may multiply an Expression, itself a helper
            residuals = compiled.equations.linearise(x[None], constants[None], time)[0][0]
            x[helpers] += spsolve(matrix[rows], -residuals[rows])
        x[list(compiled.slacks)] = np.maximum(x[list(compiled.slacks)], 0.0)
    return x


def _run(model: Any) -> tuple[bool, int, str]:
    if not len(model.conditions) and pyo.is_fixed(model.objective.expr):
        return True, 0, "nothing to solve"
    try:
        return run_ipopt(model)
    except InfeasibleConstraintException:
        return False, 0, "a constraint cannot hold"
