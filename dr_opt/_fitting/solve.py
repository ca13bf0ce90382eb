"""From a request to its optimum, under any loss."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dr_opt._base.deadline import OutOfTime
from dr_opt._base.errors import SolveError, listing
from dr_opt._base.parallel import Progress
from dr_opt._fitting.assemble import assemble
from dr_opt._fitting.monitor import FitMonitor
from dr_opt._fitting.request import Request, conditions
from dr_opt._fitting.traces import fitted_readings
from dr_opt._inference.fit_likelihood import disturbed, marginalised
from dr_opt._inference.fit_percent import proportioned
from dr_opt._inference.fit_robust import reweighted, with_jumps
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.local import FitSolution, optimise
from dr_opt._solve.fit.search import Softened, search
from dr_opt._solve.fit.trust_region import observed

_MOST_RIVALS = 3

_ROUNDS = 5
"""Of robust weights and percent sigmas in turn. The weights hardly move the sigmas after one."""


@dataclass(frozen=True)
class FitSettings:
    loss: str = "squares"
    absolute_sigma: bool = True
    method: str = "auto"
    starts: int = 1
    seed: int = 0
    jobs: int = 1
    progress: Progress | None = None


@np.errstate(all="ignore")
def solve(request: Request, problem: FitProblem, settings: FitSettings) -> list[FitSolution]:
    """The best optimum, followed by the others that were met."""
    softened = partial(_softened, request, problem)
    single = settings.starts == 1
    monitor = FitMonitor(problem, settings.progress if single else None)
    options = settings.method, settings.starts, settings.seed, settings.jobs, settings.progress
    try:
        with observed(monitor):
            best, *others = search(problem, softened, *options)
            if (weighted := _weighted(best, settings)) is not best:
                best = _once_more(weighted, softened, settings)
            if disturbed(best.problem):
                best, others = _likeliest(best, others, settings)
        _check_left_out(request, best)
    except OutOfTime:
        raise monitor.failure(
            request,
            f"The fit ran past its time limit, after {monitor.iterations} iterations. Allow more "
            "time, or give starting values nearer the answer.",
        ) from None
    except SolveError as error:
        raise monitor.failure(request, f"{error}{request.compiled.complaints()}") from None
    monitor.finish()
    return [best, *others]


def reconciled_first(request: Request, settings: FitSettings) -> Request:
    """The first of two steps: the readings made to agree with all that needs no parameter."""
    form = request.form
    time_varying = [i for i in request.parameters if i not in form.states]
    loose = replace(request, time_varying=time_varying, exact=[])
    problem = assemble(loose)
    z = solve(loose, problem, replace(settings, starts=1, progress=None))[0].z
    ends = np.cumsum([len(one.index) for one in request.experiments])[:-1]
    shown = np.split(fitted_readings(request, problem, z), ends)
    experiments = [
        replace(one, readings=np.where(np.isnan(one.readings), np.nan, new))
        for one, new in zip(request.experiments, shown, strict=True)
    ]
    exact = request.exact or conditions(request.compiled, form)
    return replace(request, experiments=experiments, exact=exact)


def _weighted(solution: FitSolution, settings: FitSettings) -> FitSolution:
    absolute = settings.absolute_sigma
    solution = with_jumps(proportioned(solution), absolute)
    for _ in range(_ROUNDS):
        solution = reweighted(solution, settings.loss, absolute)
        if solution is (solution := proportioned(solution)):
            break
    return solution


def _likeliest(
    best: FitSolution, others: list[FitSolution], settings: FitSettings
) -> tuple[FitSolution, list[FitSolution]]:
    """The maxima of the likelihood beside these least-squares optima, the best first."""
    found = marginalised(best, best.problem, settings.absolute_sigma)
    if not found.problem.marginal:
        return best, others
    found = reweighted(found, settings.loss, settings.absolute_sigma)
    rivals = [marginalised(one, found.problem, True) for one in others[:_MOST_RIVALS]]
    rivals = [one for one in rivals if one.problem.marginal]
    first, *rest = sorted([found, *rivals], key=lambda one: one.deviance)
    return first, rest


def _once_more(weighted: FitSolution, softened: Softened, settings: FitSettings) -> FitSolution:
    """Gross errors may have led least squares astray, so search again now that they are known."""
    try:
        fresh = search(weighted.problem, softened, settings.method, seed=settings.seed)[0]
        if fresh.objective < 0.99 * weighted.objective:
            weighted = _weighted(fresh, settings)
    except SolveError:
        pass
    refined = optimise(weighted.point(), ipopt=weighted.route == "ipopt")
    if refined is None or not refined.converged:
        return weighted
    return replace(refined, iterations=refined.iterations + weighted.iterations)


def _softened(request: Request, problem: FitProblem, looseness: float) -> FitProblem:
    layout = problem.layout
    states = np.setdiff1d(request.form.states, request.compiled.sensors.added.states)
    sizes = np.abs(problem.start[layout.nodes]).max(axis=0)
    scale = np.zeros(layout.size)
    scale[layout.nodes] = sizes
    shares = (problem.stated / scale[problem.read])[problem.metered]
    interval = np.median(np.diff(layout.times)[layout.intervals])
    drift = looseness * np.median(shares[np.isfinite(shares)]) * sizes / interval**0.5
    read = states[layout.typical[:, states].any(axis=0)]
    loosened = {
        int(i): max(drift[i], request.drift.get(i, 0.0))
        for i in (read if len(read) else states)
        if drift[i] > 0
    }
    soft = assemble(replace(request, drift=request.drift | loosened))
    known = np.intersect1d(problem.outer, np.flatnonzero(problem.lower == problem.upper))
    return soft.holding(known, problem.lower[known])


def _check_left_out(request: Request, solution: FitSolution) -> None:
    """Equations that seemed to follow from the others must hold too."""
    equations, layout = request.compiled.equations, solution.problem.layout
    left_out = np.setdiff1d(np.arange(len(equations.names)), request.form.rows)
    if not len(left_out):
        return
    x, constants = solution.z[layout.nodes], layout.constants[:, :-1]
    residuals = equations.function.map(len(x))(x.T, constants.T, layout.times[None]).full().T
    jacobian = np.nan_to_num(equations.linearise(x, constants, layout.times[-1])[1])
    scale = solution.space.system.scale(solution.z)[layout.nodes]
    sizes = equations.pattern.row_maximum(np.abs(jacobian) * scale[:, equations.pattern.columns])
    if len(broken := left_out[(np.abs(residuals) > 1e-5 * sizes).any(axis=0)[left_out]]):
        raise SolveError(
            f"{listing(equations.names[i] for i in broken)} contradicts the other equations or "
            "the inputs. Correct it, or declare it `uncertain`."
        )
