"""The constants that a fit estimates, by label, with their sigmas and intervals."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from dr_opt._base.errors import DataError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._fitting.request import Names, Request
from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._inference.fit_robust import jumped
from dr_opt._inference.losses import consistency
from dr_opt._inference.profile import rise
from dr_opt._pyomo.lookup import resolve_all
from dr_opt._solve.fit.local import FitSolution

_REJECTED = 1e-3
"""A reading with less weight than this adds no degree of freedom."""
_VAGUE, _MOST_PROBED = 2.0, 12
"""A sigma of so many times the value is checked against the objective itself."""


class Estimates:
    """Arrays follow `labels`: the parameters that were asked for, then the other constants."""

    def __init__(self, request: Request, solution: FitSolution, loss: str, absolute: bool) -> None:
        self.request, self.solution, self.loss, self.absolute = request, solution, loss, absolute
        self.uncertainty = Uncertainty(solution)
        problem = solution.problem
        asked, others = _labels(request, solution)
        self.asked = len(asked)
        self.labels = [*asked, *others]
        self.entries: Ints = np.array([*asked.values(), *others.values()], dtype=np.intp)
        rejected = (problem.metered & (problem.weight < _REJECTED)) | jumped(problem)
        self.degrees = self.uncertainty.redundancy - self.uncertainty.rank - int(rejected.sum())
        self.statistic = solution.objective / consistency(loss)
        """Chi-square distributed, if model and sigmas are right."""

    @property
    def variance_factor(self) -> float:
        return 1.0 if self.absolute else self.statistic / self.degrees

    def level(self, confidence: float, dimensions: int = 1) -> float:
        """The square of the distance, in sigmas, that bounds a confidence region."""
        if not isinstance(confidence, float) or not 0 < confidence < 1:
            raise DataError(f"level={confidence!r} is not a probability. Give one such as 0.95.")
        if self.absolute:
            return float(special.chdtri(dimensions, 1 - confidence))
        return dimensions * float(special.fdtri(dimensions, self.degrees, confidence))

    @cached_property
    def values(self) -> Floats:
        problem, entries = self.solution.problem, self.entries
        lower, upper, z = problem.lower[entries], problem.upper[entries], self.solution.z[entries]
        return np.where(self.at_bound, np.where(z - lower < upper - z, lower, upper), z)

    @cached_property
    def at_bound(self) -> Bools:
        return self.uncertainty.limited[self.entries]

    @cached_property
    def linear_covariance(self) -> Floats:
        return self.variance_factor * self.uncertainty.covariance(self.entries)

    @cached_property
    def determined(self) -> Bools:
        return self.uncertainty.determined(self.entries)

    @cached_property
    def unbounded(self) -> Bools:
        """Determined on paper, but two sigmas away on one side the fit is hardly worse."""
        sigma = np.sqrt(np.maximum(self.linear_covariance.diagonal(), 0.0))
        problem, found = self.solution.problem, np.zeros(len(sigma), dtype=bool)
        vague = self.determined & ~self.at_bound & (sigma > _VAGUE * np.abs(self.values))
        for i in np.flatnonzero(vague & (sigma * self._effects > 1e-9 * problem.signal))[
            :_MOST_PROBED
        ]:
            entry = self.entries[[i]]
            sides = self.values[i] + 2 * sigma[i] * np.array([1, -1])
            sides = sides[(problem.lower[entry] <= sides) & (sides <= problem.upper[entry])]
            rises = [rise(self.solution, entry, np.array([side])) for side in sides]
            found[i] = not rises or not np.fmin.reduce(rises) >= self.variance_factor
        return found

    @cached_property
    def trusted(self) -> Bools:
        """Whether a sigma means something."""
        return self.determined & ~self.unbounded & ~self.at_bound

    @cached_property
    def covariance(self) -> Floats:
        return np.where(np.outer(self.trusted, self.trusted), self.linear_covariance, np.nan)

    @cached_property
    def sigmas(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    @cached_property
    def table(self) -> pd.DataFrame:
        problem, half = self.solution.problem, self.level(0.95) ** 0.5 * self.sigmas
        columns = {
            "value": self.values,
            "sigma": self.sigmas,
            "low": np.maximum(self.values - half, problem.lower[self.entries]),
            "high": np.minimum(self.values + half, problem.upper[self.entries]),
            "at_bound": self.at_bound,
            "identifiable": self.determined & ~self.unbounded,
        }
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="name"))

    def chosen(self, names: Names | None, default: int | None = None) -> list[int]:
        """Places in `labels`. A name without its experiment stands for all experiments."""
        if names is None:
            return list(range(len(self.labels)))[:default]
        known: dict[str, list[int]] = {}
        for place, label in enumerate(self.labels):
            known[label] = [place]
            if "@" in label:
                known.setdefault(label.partition("@")[0], []).append(place)
        role, naming = "The fit has no estimate of", self.request.compiled.naming
        return [i for name in resolve_all(names, known, role, naming) for i in known[name]]

    @property
    def _effects(self) -> Floats:
        effects = np.full(len(self.solution.z), np.inf)
        effects[self.solution.problem.outer] = self.uncertainty.norms
        return effects[self.entries]


def _labels(request: Request, solution: FitSolution) -> tuple[dict[str, int], dict[str, int]]:
    """`name`, or `name@experiment` for what differs between experiments."""
    problem, form = solution.problem, request.form
    starts = problem.layout.nodes[problem.layout.first]
    free, outer = problem.lower[starts] < problem.upper[starts], np.isin(starts, problem.outer)
    asked: dict[str, int] = {}
    others: dict[str, int] = {}
    rest = np.setdiff1d(np.flatnonzero(outer.any(axis=0)), request.parameters)
    for found, unknowns in ((asked, request.parameters), (others, rest)):
        for i in unknowns:
            tied = i in form.determined and not request.separate
            if tied or (starts[:, i] == starts[0, i]).all():
                found |= {form.names[i]: starts[0, i]} if free[0, i] else {}
                continue
            for k in np.flatnonzero(free[:, i] if found is asked else outer[:, i]):
                found[f"{form.names[i]}@{request.experiments[k].label}"] = starts[k, i]
    return asked, others
