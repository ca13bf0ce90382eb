"""Parameter estimation: the parameters and the reconciled values, found together."""

import time
from collections.abc import Mapping
from typing import get_args

import numpy as np

from dr_opt._base.choices import FitRoute, Loss
from dr_opt._base.deadline import check_time_limit, time_limited
from dr_opt._base.errors import DataError, check_choice, listing
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Name
from dr_opt._fitting.assemble import assemble
from dr_opt._fitting.bootstrap import check_count
from dr_opt._fitting.censored import counting_limits, solve_censored
from dr_opt._fitting.dead_times import solve_delayed
from dr_opt._fitting.estimates import Estimates
from dr_opt._fitting.experiments import Data
from dr_opt._fitting.request import Initial, Names, Request, read_request
from dr_opt._fitting.result import Fit
from dr_opt._fitting.solve import FitSettings, reconciled_first
from dr_opt._pyomo.plant import Plant


def fit(
    plant: Plant,
    data: Data,
    parameters: Names | Mapping[Name, float | None],
    *,
    absolute_sigma: bool = True,
    loss: Loss = "squares",
    per_experiment: Names = (),
    initial: Initial = None,
    bounds: Mapping[Name, tuple[float | None, float | None]] | None = None,
    prior: Mapping[Name, tuple[float, float]] | None = None,
    exact: Names = (),
    two_step: bool = False,
    starts: int = 1,
    seed: int = 0,
    method: FitRoute = "auto",
    jobs: int = 1,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> Fit:
    """Estimate a plant's constants from data. The model is read, never changed.

    Args:
        plant: A steady-state or a dynamic plant.
        data: A frame, or a list or dict of frames, one for each experiment. For a steady-state
            plant each row is an operating point.
        parameters: Params or variables, or their names, which start from their values now; or
            `{name: start}`. The name of a state stands for its initial value.
        absolute_sigma: If False, the sigmas are only relative weights, and the covariance is
            rescaled by objective / degrees of freedom.
        loss: "squares", or "huber" or "biweight" to discount outlying readings.
        per_experiment: Parameters that take a value of their own in each experiment.
        initial: `{name: value}` for initial states and constants that are known, in place of the
            model's; or a list with one such dict for each experiment.
        bounds: `{name: (low, high)}`, in place of the model's; None keeps a side as it is.
        prior: `{name: (value, sigma)}`, in addition to the plant's.
        exact: Tags of measured inputs to take as exact, as plain least squares does.
        two_step: Reconcile first, and then fit to the reconciled values; for comparison.
        starts: The number of starting points. All but the first are drawn from `seed`.
        seed: Of the further starting points.
        method: "auto", or "ipopt" to leave the whole problem to IPOPT.
        jobs: The number of processes for those starts; -1 for one a core.
        progress: Called with the number of iterations done and an upper estimate of their total; at
            the end the two are equal. With several `starts` it counts the further starts instead.
        time_limit: Seconds after which the search for the optimum gives up.

    Returns:
        The estimates, with their sigmas, tests and warnings.

    Raises:
        DataError: The data or an argument cannot be used.
        SolveError: No optimum was found, or not within `time_limit`. Its `iterate` has the best
            values met, from which another fit can start.
        ModelError: A name is not in the model, or cannot be fitted.

    Examples:
        >>> from dr_opt_models import heater
        >>> plant = heater.plant().replace(drift={})
        >>> data = heater.simulated(seed=0).readings.iloc[:100]
        >>> fit = dr.fit(plant, data, {"Ua": 0.02, "CH": 10.0})  # simulated with 0.0417 and 6.15
        >>> fit.parameters["value"].round(2).to_dict()
        {'Ua': 0.04, 'CH': 6.18}
    """
    began = time.perf_counter()
    check_choice("loss", loss, get_args(Loss))
    check_choice("method", method, get_args(FitRoute))
    counts = check_count("starts", starts, 1), check_count("seed", seed, 0)
    check_time_limit(time_limit)
    settings = FitSettings(loss, bool(absolute_sigma), method, *counts, jobs, progress)
    request = read_request(
        plant,
        data,
        parameters,
        per_experiment=per_experiment,
        initial=initial,
        bounds=bounds,
        prior=prior,
        exact=exact,
    )
    with np.errstate(all="ignore"):
        with time_limited(time_limit):
            request = counting_limits(request)
            if two_step:
                request = reconciled_first(request, settings)
            problem = assemble(request)
            readings = len(problem.read) - len(problem.layout.steps)
            _refuse_too_few(request, readings, len(problem.outer))
            request, solutions = solve_delayed(request, problem, settings)
            request, (best, *rivals) = solve_censored(request, solutions, settings)
        estimates = Estimates(request, best, loss, settings.absolute_sigma)
        _refuse_too_few(request, estimates.uncertainty.redundancy, len(problem.outer))
        if estimates.degrees < 1 and not absolute_sigma:
            raise DataError(
                "Too few readings to rescale the sigmas: no degree of freedom is left. "
                "Add readings, or state the sigmas and keep absolute_sigma=True."
            )
        seconds = time.perf_counter() - began
        return Fit(plant, estimates, rivals, settings.starts, bool(two_step), seconds)


def _refuse_too_few(request: Request, spare: int, needed: int) -> None:
    if spare < needed:
        names = [request.form.names[i] for i in request.parameters]
        more = " and the unknown initial states and constants" * (needed > len(names))
        raise DataError(
            f"Too few readings: {needed} values are to be estimated ({listing(names)}{more}), but "
            f"only {spare} readings are left for them once the model's other unknowns are found. "
            "Add samples or meters, give what is known as `inputs` or `initial`, or fit less."
        )
