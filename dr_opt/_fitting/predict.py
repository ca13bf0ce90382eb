"""An experiment that the fit has not seen, computed from its inputs."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, SolveError, listing
from dr_opt._base.types import Floats, Ints
from dr_opt._fitting.assemble import assemble
from dr_opt._fitting.estimates import Estimates
from dr_opt._fitting.experiments import Data, later_notes, read_experiments
from dr_opt._fitting.request import (
    Initial,
    Names,
    Request,
    anchored,
    conditions,
    read_exact,
    read_initial,
)
from dr_opt._fitting.solve import FitSettings, solve
from dr_opt._fitting.traces import Traces, fitted_readings
from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.local import FitSolution, again

_UNHEARD = 1e-30
"""The weight of a reading that is only there to be compared with."""


class Prediction(Traces):
    """What `Fit.predict` returns: `values` and `sigmas` by name, `residuals`, `meters`, `plot`.

    The sigmas are those that the fitted constants pass on, without the meters' own noise.

    Examples:
        >>> from dr_opt_models import heater
        >>> plant = heater.plant().replace(drift={})
        >>> data = heater.simulated(seed=0).readings.iloc[:100]
        >>> fit = dr.fit(plant, data, ["Ua"])
        >>> prediction = fit.predict(heater.simulated(seed=1).readings, initial={"Ta": 22.0})
        >>> prediction.meters["rms"].round(1).to_dict()
        {'T1': 0.2}
    """

    _curve_name = "prediction"

    def __init__(
        self, request: Request, spread: Uncertainty, factor: float, own: list[str]
    ) -> None:
        super().__init__(request, spread, factor)
        self._own = own

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        lines = [f"Predicted {len(self.values)} samples from the fitted constants."]
        if len(self.meters):
            errors = (f"{tag} {rms:.3g}" for tag, rms in self.meters["rms"].items())
            lines.append(f"Error against the readings (rms): {listing(errors)}.")
        if self._request.exact:
            tags = self._request.compiled.sensors.tags
            lines.append(f"Taken as inputs: {listing(tags[i] for i in self._request.exact)}.")
        lines += later_notes(self._request.compiled, self._request.experiments)
        if self._own:
            lines.append(f"Estimated from these readings, as not given: {listing(self._own)}.")
        if len(open_ := self.values.columns[self.values.isna().any()]):
            lines.append(f"The fit and the inputs do not determine {listing(open_)}.")
        if self._solution.grid_error > 0.05:
            lines.append("The grid in time did not converge, so the values may be inexact.")
        return lines

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        names = ("values", "sigmas", "meters", "residuals")
        return {name: getattr(self, name) for name in names}

    def summary(self) -> dict[str, Any]:
        """Counts, as plain values."""
        return {"samples": len(self.values), "readings": len(self.residuals)}

    @cached_property
    def _fitted(self) -> Floats:
        fitted = fitted_readings(self._request, self._solution.problem, self._solution.z)
        return np.asarray(fitted + 0 * self._known[:, self._request.compiled.sensors.read])

    @cached_property
    def _weights(self) -> Floats:
        return np.ones_like(self._readings)

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Meters": self.meters} if len(self.meters) else {"Values": self.values}


@np.errstate(all="ignore")
def predict(estimates: Estimates, data: Data, initial: Initial, exact: Names | None) -> Prediction:
    old = estimates.solution.problem
    request, shared = _request(estimates, data, initial, exact)
    problem, blind = _problem(request)
    firsts, before = problem.layout.nodes[problem.layout.first], old.layout.nodes[0]
    entries, sources = firsts[:, shared].ravel(), np.tile(before[shared], len(firsts))
    moving = np.isin(entries, problem.outer)
    entries, sources = entries[moving], sources[moving]
    problem = problem.holding(entries, estimates.solution.z[sources])
    own = np.setdiff1d(problem.outer, entries)
    own_names = [request.form.names[i] for i in np.flatnonzero(np.isin(firsts, own).any(axis=0))]
    if blind and len(own):
        raise DataError(f"Give {listing(own_names)} in `initial`: the data have no reading of it.")
    solution = solve(request, problem, FitSettings())[0]
    spread = _passed_on(estimates.uncertainty, Uncertainty(solution), sources, entries)
    if not spread.point.factors.square:
        spread = _without_readings(spread)
    return Prediction(request, spread, estimates.variance_factor, own_names)


def _request(
    estimates: Estimates, data: Data, initial: Initial, exact: Names | None
) -> tuple[Request, list[int]]:
    """The plant without drift, with its measured inputs exact; and what the fit found for it."""
    fitted, old = estimates.request, estimates.solution.problem
    compiled, form = fitted.compiled, fitted.form
    known = anchored(form, fitted.parameters, initial)
    experiments = read_experiments(compiled, data, unread=True, anchored=known)
    given = read_initial(compiled, form, initial, experiments)
    needed = set.intersection(*map(set, fitted.given)) - set.intersection(*map(set, given))
    if needed:
        raise DataError(
            f"The fit was given {listing(sorted(needed))}; give it in `initial` here too."
        )
    first = old.layout.nodes[0]
    shared = np.flatnonzero(form.constant & np.isin(first, old.outer)).tolist()
    shared = [i for i in shared if i not in fitted.separate]
    guesses = fitted.guesses.copy()
    guesses[form.constant] = estimates.solution.z[first[form.constant]]
    read = ~np.asarray(np.isnan(np.vstack([one.readings for one in experiments])).all(axis=0))
    inputs = fitted.exact or [i for i in conditions(compiled, form) if read[i]]
    return replace(
        fitted,
        experiments=experiments,
        given=given,
        exact=inputs if exact is None else read_exact(compiled, form, exact),
        constants=compiled.constant_values(),
        guesses=guesses,
        parameters=list(dict.fromkeys([*fitted.parameters, *shared])),
        prior={i: pair for i, pair in fitted.prior.items() if i not in shared},
        drift={i: 0.0 for i in [*fitted.drift, *fitted.jumps] if i not in form.states},
        jumps=[],
    ), shared


def _problem(request: Request) -> tuple[FitProblem, bool]:
    """Also whether there is nothing to compare with; stand-in readings then set the accuracy."""
    sensors = request.compiled.sensors
    outputs = np.setdiff1d(np.arange(len(sensors.tags)), request.exact)
    if any((~np.isnan(one.readings[:, outputs])).any() for one in request.experiments):
        return assemble(request), False
    stand_in = np.zeros(len(sensors.read))
    stand_in[outputs] = np.nan_to_num(request.guesses[sensors.read[outputs]])
    stand_in = np.where(stand_in != 0, stand_in, 1.0)
    unread = np.isin(np.arange(len(sensors.read)), outputs)
    filled = [
        replace(one, readings=np.where(unread, stand_in, one.readings))
        for one in request.experiments
    ]
    return assemble(replace(request, experiments=filled)), True


def _passed_on(old: Uncertainty, new: Uncertainty, sources: Ints, entries: Ints) -> Uncertainty:
    """`new`, with the uncertainty that the fit left in the entries that it now holds."""
    was = np.searchsorted(old.space.outer, sources)
    held = np.searchsorted(new.space.outer, entries)
    handed = np.zeros((len(new.norms), len(old.norms)))
    handed[held, was] = 1.0
    slopes = new.point.slopes
    handed -= new.factor @ (new.factor.T @ (slopes.T @ (slopes @ handed)))
    null = handed @ (old.null / old.norms[:, None]) * new.norms[:, None]
    lengths = np.linalg.norm(null, axis=0)
    new.null = np.hstack([new.null, null[:, lengths > 1e-9] / lengths[lengths > 1e-9]])
    new.factor = np.hstack([new.factor, handed @ old.factor])
    return new


def _without_readings(heard: Uncertainty) -> Uncertainty:
    """What the equations leave free must not be set by the readings that are to be predicted."""
    solution: FitSolution = heard.solution
    problem = solution.problem.holding(solution.problem.outer, solution.values)
    found = again(solution, replace(problem, weight=np.where(problem.metered, _UNHEARD, 1.0)))
    if found is None:
        raise SolveError("The equations could not be solved from these inputs alone.")
    deaf = Uncertainty(found)
    deaf.norms, deaf.null, deaf.factor = heard.norms, heard.null, heard.factor
    return deaf
