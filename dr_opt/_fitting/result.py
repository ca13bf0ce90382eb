"""The result of a fit."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.types import Component, Floats, Ints, Name
from dr_opt._fitting.bootstrap import Bootstrap, bootstrap, check_count
from dr_opt._fitting.cautions import cautions, notes
from dr_opt._fitting.estimates import Estimates
from dr_opt._fitting.experiments import Data
from dr_opt._fitting.fitted import fitted_plant
from dr_opt._fitting.predict import Prediction, predict
from dr_opt._fitting.request import Initial, Names
from dr_opt._fitting.traces import Traces
from dr_opt._inference.fit_likelihood import log_likelihood
from dr_opt._inference.profile import limit
from dr_opt._pyomo.plant import Plant
from dr_opt._results.base import SolverRecord
from dr_opt._results.loading import load_row, load_rows, row_at
from dr_opt._results.names import ByName, key_of, over_time
from dr_opt._solve.fit.local import FitSolution

_TWO_STEPS = (
    "Fitted in two steps, for comparison only: the sigmas treat the reconciled values as if they "
    "were independent readings, and the test of the fit is void."
)
_MOST_CORRELATIONS = 8


class Fit(Traces, ByName):
    """Fitted parameters, and how far to trust them.

    Attributes:
        parameters: By name: `value`, `sigma`, `low` and `high` (95 %), `at_bound`, `identifiable`.
            What differs between experiments is named `name@experiment`.
        others: The same for the initial states, biases and free constants that were estimated too.
        objective: The sum of the squared adjustments of readings, priors and drifts, each in its
            sigmas.
        degrees_of_freedom: Of the objective.
        p_value: The chance of so large an objective from the stated sigmas; NaN if rescaled.
        log_likelihood: The log of the density of the readings and priors, at the estimates.
        warnings: Every reason for doubt, as sentences. They open the printed report.
        solver: The `route`, `iterations` and `seconds`.

    Examples:
        >>> from dr_opt_models import heater
        >>> plant = heater.plant().replace(drift={})
        >>> data = heater.simulated(seed=0).readings.iloc[:100]
        >>> fit = dr.fit(plant, data, ["Ua", "CH"])
        >>> fit.warnings, list(fit.others.index)
        ([], ['Ta'])
    """

    def __init__(
        self,
        plant: Plant,
        estimates: Estimates,
        rivals: list[FitSolution],
        starts: int,
        two_step: bool,
        seconds: float,
    ) -> None:
        super().__init__(estimates.request, estimates.uncertainty, estimates.variance_factor)
        self._plant, self._estimates, self._two_step = plant, estimates, two_step
        self._starts = starts
        solution, testable = estimates.solution, estimates.absolute and not two_step
        self.parameters = estimates.table.iloc[: estimates.asked].copy()
        self.others = estimates.table.iloc[estimates.asked :].copy()
        self.objective = solution.objective
        self.degrees_of_freedom = estimates.degrees
        self.p_value = float(chi_square_tail(estimates.statistic, estimates.degrees * testable))
        self.warnings = [*[_TWO_STEPS] * two_step, *cautions(estimates, self.meters, rivals)]
        self.solver = SolverRecord(solution.route, solution.iterations, seconds)

    @cached_property
    def plant(self) -> Plant:
        """A new plant, on a copy of the model, with the fitted values in place."""
        return fitted_plant(self._plant, self._estimates)

    @cached_property
    def log_likelihood(self) -> float:
        """The log of the density of the readings and priors, with the drifts integrated out."""
        return log_likelihood(self._solution, self._factor)

    def __getitem__(self, name: Name) -> Any:
        """Look up an estimate, as `fit[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            For a fitted constant its row of `parameters` or `others`, and for anything else its
            `value` and `sigma` by sample.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> print(f"{fit['CH']['value']:.1f}")
            6.2
        """
        table, form = self._estimates.table, self._request.form
        key = key_of(name, dict.fromkeys([*table.index, *self.values]), self._request.compiled)
        constants = {label.partition("@")[0] for label in table.index} | set(table.index)
        constants -= {form.names[i] for i in [*form.states, *self._request.drift]}
        names = [key] if isinstance(key, str) else key
        if all(one in constants or one not in self.values for one in names):
            rows = self._estimates.chosen(key)
            return table.iloc[rows[0] if len(rows) == 1 and isinstance(key, str) else rows]
        return over_time(self.values, self.sigmas, key)

    def load(self, model: Component = None, *, at: Any = None) -> None:
        """Set the model's parameters and variables to the estimates, as `History.load` does.

        A parameter that is not identifiable keeps the value that it had, with a `ResultWarning`.

        Args:
            model: A clone of the plant's model; by default that model itself.
            at: The label of a row of `values`, or of an experiment; by default the last experiment.

        Raises:
            DataError: `at` is no such label.
            ModelError: `model` is no clone.

        Examples:
            >>> model = plant.model.clone()
            >>> fit.load(model)
            >>> round(model.CH.value, 1)
            6.2
        """
        runs, values = {one.label: one for one in self._request.experiments}, self.values.copy()
        table, form = self._estimates.table, self._request.form
        compiled = self._request.compiled
        states = {form.names[i] for i in form.states}
        for label in table.index[~table["identifiable"]]:
            name, _, run = (label, "", "") if label in values else label.rpartition("@")
            if name in values and name not in states:
                rows = values.index.get_level_values(0).astype(str) == run if run else slice(None)
                values.loc[rows, name] = np.nan
        if len(runs) > 1 and (at is None or at in list(runs)):
            values, at = pd.DataFrame(values.xs(list(runs)[-1] if at is None else at)), None
        if at is None:
            load_rows(compiled, model, values)
        else:
            load_row(compiled, model, values.iloc[row_at(values.index, at)].to_dict())

    def covariance(self, names: Names | None = None) -> pd.DataFrame:
        """Return the covariance of the estimated constants.

        Args:
            names: Those wanted; by default all in `parameters` and `others`.

        Returns:
            A square table by name, with NaN for what has no sigma.

        Raises:
            ModelError: A name was not estimated.

        Examples:
            >>> fit.covariance(["Ua", "CH"]).shape
            (2, 2)
        """
        chosen = self._estimates.chosen(names)
        labels = pd.Index([self._estimates.labels[i] for i in chosen], name="name")
        matrix = self._estimates.covariance[np.ix_(chosen, chosen)]
        return pd.DataFrame(matrix, labels, labels.rename(None))

    def correlation(self, names: Names | None = None) -> pd.DataFrame:
        """Return the correlations of the estimated constants. Near ±1, two of them trade off.

        Args:
            names: Those wanted; by default all in `parameters` and `others`.

        Returns:
            A square table by name, with NaN for what has no sigma.

        Raises:
            ModelError: A name was not estimated.

        Examples:
            >>> fit.correlation(["Ua", "CH"]).round(1)
                   Ua   CH
            name
            Ua    1.0 -0.8
            CH   -0.8  1.0
        """
        covariance = self.covariance(names)
        sigma = np.sqrt(np.diag(covariance))
        return covariance.div(np.outer(*[np.where(sigma > 0, sigma, np.nan)] * 2))

    def profile(
        self,
        names: Names | None = None,
        *,
        level: float = 0.95,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Find profile-likelihood intervals, which do not take the model as linear.

        Args:
            names: Those wanted; by default all in `parameters`.
            level: The confidence level.
            jobs: The number of processes; -1 for one a core.
            progress: Called with the number of ends found and their total.

        Returns:
            By name: `value`, `low` and `high`. An end is a bound, or infinite, where the data set
            no limit; NaN if it was not found.

        Raises:
            ModelError: A name was not estimated.
            DataError: `level` is no probability.

        Examples:
            >>> fit.profile("CH").round(1)
                  value  low  high
            name
            CH      6.2  6.1   6.3
        """
        estimates = self._estimates
        chosen, reach = estimates.chosen(names, estimates.asked), estimates.level(level) ** 0.5
        linear = np.sqrt(np.abs(estimates.linear_covariance.diagonal()))
        size = np.where(estimates.values != 0, np.abs(estimates.values), 1e-6)
        first = np.where(estimates.determined & (linear > 0), reach * linear, 0.1 * size)
        rays = [(estimates.entries[[i]], side * first[[i]]) for i in chosen for side in (-1, 1)]
        low, high = self._limits(rays, estimates.level(level), jobs, progress).reshape(-1, 2).T
        return estimates.table.iloc[chosen][["value"]].assign(low=low, high=high)

    def region(
        self, one: Name, other: Name, *, level: float = 0.95, points: int = 40, jobs: int = 1
    ) -> pd.DataFrame:
        """Find the outline of two parameters' joint likelihood-ratio region.

        Args:
            one: A parameter.
            other: Another.
            level: The confidence level.
            points: The number of points on the outline.
            jobs: The number of processes; -1 for one a core.

        Returns:
            A row for each point, and a column for each of the two.

        Raises:
            ModelError: A name was not estimated.
            DataError: The two are the same, or `level` or `points` cannot be used.

        Examples:
            >>> list(fit.region("Ua", "CH", points=6))
            ['Ua', 'CH']
        """
        estimates = self._estimates
        chosen = estimates.chosen([one, other])
        if len(set(chosen)) != 2:
            raise DataError(f"A region needs two single parameters, not {one!r} and {other!r}.")
        labels, sigmas = [estimates.labels[i] for i in chosen], estimates.sigmas[chosen]
        if not (sigmas > 0).all():
            raise DataError(
                f"Without a sigma for both {listing(labels)} there is no region to trace."
            )
        rho = float(np.clip(self.correlation(labels).to_numpy()[0, 1], -1, 1))
        angles = np.linspace(0, 2 * np.pi, check_count("points", points, 3), endpoint=False)
        ellipse = np.cos(angles[:, None] + [0, np.arccos(rho)]) * sigmas
        rays = [(estimates.entries[chosen], estimates.level(level, 2) ** 0.5 * e) for e in ellipse]
        outline = self._limits(rays, estimates.level(level, 2), jobs, None)
        return pd.DataFrame(np.vstack([outline, outline[:1]]), columns=labels)

    def bootstrap(
        self,
        count: int = 200,
        *,
        level: float = 0.95,
        block: int | None = None,
        seed: int = 0,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> Bootstrap:
        """Refit many times to perturbed data, and take intervals from the spread.

        Args:
            count: The number of refits.
            level: The confidence level.
            block: The number of samples over which residuals stay together; by default it follows
                from their autocorrelation.
            seed: Of the perturbations.
            jobs: The number of processes; -1 for one a core.
            progress: Called with the work done and its total.

        Returns:
            The refits and their intervals.

        Raises:
            DataError: An option cannot be used.
            SolveError: Too many refits did not converge.

        Examples:
            >>> len(fit.bootstrap(5).samples)  # take 200 or more in earnest
            5
        """
        if self._two_step:
            raise DataError("A bootstrap needs the joint fit: leave out the two steps.")
        return bootstrap(self._estimates, self.meters, count, level, block, seed, jobs, progress)

    def predict(
        self, data: Data, *, initial: Initial = None, exact: Names | None = None
    ) -> Prediction:
        """Compute other experiments from their inputs, and compare with any readings they have.

        Args:
            data: A frame, or a list or dict of frames, as `fit` takes them.
            initial: Their known initial states and constants. Those that are neither given nor
                shared with the fit are estimated from the new readings.
            exact: The tags that serve as inputs; by default, those on what the model leaves free.

        Returns:
            The predicted values with their sigmas, and the errors against the readings.

        Raises:
            DataError: The data cannot be used.
            ModelError: A name is not in the model.
            SolveError: The model could not be solved for these inputs.

        Examples:
            >>> second = heater.simulated(seed=1).readings
            >>> print(fit.predict(second, initial={"Ta": 22.0}).verdict()[0])
            Predicted 301 samples from the fitted constants.
        """
        return predict(self._estimates, data, initial, exact)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        others = {"others": self.others} if len(self.others) else {}
        rest = {
            "correlation": self.correlation(),
            "meters": self.meters,
            "residuals": self.residuals,
        }
        return {"parameters": self.parameters, **others, **rest}

    def summary(self) -> dict[str, Any]:
        """The test, the warnings and the solver's record, as plain values."""
        names = ("objective", "degrees_of_freedom", "p_value", "log_likelihood", "warnings")
        settings: dict[str, Any] = {
            "absolute_sigma": self._estimates.absolute,
            "loss": self._estimates.loss,
        }
        settings |= {"starts": self._starts, "two_step": self._two_step}
        return {**{name: getattr(self, name) for name in names}, **settings, **vars(self.solver)}

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        runs, count = len(self._request.experiments), len(self.parameters)
        ending = "" if np.isnan(self.p_value) else f", p = {self.p_value:.2g}"
        if not self._estimates.absolute:
            ending = f"; sigmas rescaled by {self._factor**0.5:.3g}"
        headline = (
            f"Fitted {count} parameter{'s' * (count != 1)} to {self._taken.sum()} readings"
            f"{f' of {runs} experiments' * (runs > 1)}: objective {self.objective:.6g} on "
            f"{self.degrees_of_freedom} degrees of freedom{ending}."
        )
        return [headline, *self.warnings, *notes(self._estimates)]

    def _limits(
        self, rays: list[tuple[Ints, Floats]], level: float, jobs: int, progress: Progress | None
    ) -> Floats:
        work = partial(_along, self._solution, level * self._factor)
        return np.array(parallel_map(work, rays, jobs, progress))

    def _shown(self) -> dict[str, pd.DataFrame]:
        table = self._estimates.table
        plain = ["at_bound"] * (not table["at_bound"].any())
        plain += ["identifiable"] * bool(table["identifiable"].all())
        trusted = table.index[self._estimates.trusted]
        few = 1 < len(trusted) <= _MOST_CORRELATIONS
        return {
            "Parameters, with 95 % intervals": self.parameters.drop(columns=plain),
            "Estimated with them": self.others.drop(columns=plain),
            "Correlations": self.correlation(trusted if few else []).round(4),
            "Residuals": self.meters,
        }


def _along(solution: FitSolution, level: float, ray: tuple[Ints, Floats]) -> Floats:
    return limit(solution, ray[0], level, ray[1])
