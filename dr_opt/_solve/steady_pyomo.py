"""One steady-state row, as a Pyomo model solved by an IPOPT executable."""

from dataclasses import replace

from dr_opt._base.types import Bools
from dr_opt._plant.constraints import comparisons
from dr_opt._plant.export.steady import SteadyCopy
from dr_opt._solve.ipopt import Frame, Outcome
from dr_opt._solve.scaled_pyomo import Condition, solve_scaled, with_helpers
from dr_opt._solve.steady_ipopt import ANCHOR
from dr_opt._solve.steady_problem import SteadyProblem


def solve_with_pyomo(problem: SteadyProblem, frame: Frame, loose: Bools) -> Outcome:
    """`loose` marks the unobservable variables."""
    copy = SteadyCopy(problem.compiled, problem.constants[0])
    copy.weigh(problem.used, problem.readings[0], problem.sigma[0], problem.correlation)
    anchors = sum(
        (ANCHOR / float(frame.scale[i]) * (variable - float(frame.start[i]))) ** 2
        for i, variable in copy.variables.items()
        if loose[i]
    )
    objective = copy.block.objective.expr + anchors
    outcome = solve_scaled(copy.variables, objective, _conditions(copy, frame), frame)
    if not outcome.converged:
        return outcome
    values = {position: outcome.x[position] for position in copy.variables}
    return replace(outcome, x=with_helpers(problem.compiled, values, problem.constants[0]))


def _conditions(copy: SteadyCopy, frame: Frame) -> list[Condition]:
    """The model's constraints, which are the first of the compiled equations, in their order."""
    sides = [one for member in copy.constraints.values() for one in comparisons(member.expr)]
    return [
        Condition((left - right) / float(frame.sizes[row]), equality)
        for row, (left, right, equality) in enumerate(sides)
        if frame.keep is None or frame.keep[row] or not equality
    ]
