"""One steady-state row, as a Pyomo model solved by an IPOPT executable."""

from dataclasses import replace

from dr_opt._base.tolerances import BARRIER_WEIGHT
from dr_opt._base.types import Bools
from dr_opt._model.nlp import NlpData, NlpResult
from dr_opt._problem.steady import SteadyProblem
from dr_opt._pyomo.constraints import comparisons
from dr_opt._pyomo.export.steady import SteadyCopy
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.scaled_solve import Condition, solve_scaled, with_helpers


def solve_with_pyomo(problem: SteadyProblem, frame: NlpData, loose: Bools) -> NlpResult:
    """`loose` marks the unobservable variables."""
    with PYOMO_LOCK:
        copy = SteadyCopy(problem.compiled, problem.constants[0])
        copy.weigh(problem.used, problem.readings[0], problem.sigma[0], problem.correlation)
        regularisation = sum(
            (BARRIER_WEIGHT / float(frame.scale[i]) * (variable - float(frame.start[i]))) ** 2
            for i, variable in copy.variables.items()
            if loose[i]
        )
        objective = copy.block.objective.expr + regularisation
        outcome = solve_scaled(copy.variables, objective, _conditions(copy, frame), frame)
    if not outcome.converged:
        return outcome
    values = {position: outcome.x[position] for position in copy.variables}
    return replace(outcome, x=with_helpers(problem.compiled, values, problem.constants[0]))


def _conditions(copy: SteadyCopy, frame: NlpData) -> list[Condition]:
    """The model's constraints, which are the first of the compiled equations, in their order."""
    sides = [one for member in copy.constraints.values() for one in comparisons(member.expr)]
    return [
        Condition((left - right) / float(frame.sizes[row]), equality)
        for row, (left, right, equality) in enumerate(sides)
        if frame.keep is None or frame.keep[row] or not equality
    ]
