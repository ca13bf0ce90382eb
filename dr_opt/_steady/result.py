"""The result of one steady-state reconciliation."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Component, Floats, Name
from dr_opt._inference.losses import DISCOUNTED
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._pyomo.flowsheet import site_of
from dr_opt._pyomo.linearised import linearised
from dr_opt._pyomo.lookup import resolve_all
from dr_opt._pyomo.objects import find, members, untagged
from dr_opt._pyomo.plant import Plant
from dr_opt._pyomo.source import pyomo_source
from dr_opt._results.base import BaseResult, SolverRecord
from dr_opt._results.loading import load_row
from dr_opt._results.names import ByName, key_of, parted, titled_parts
from dr_opt._results.plots.adjustments import plot_adjustments
from dr_opt._steady.site.imbalances import imbalance_table
from dr_opt._steady.site.tables import (
    as_rows,
    result_table,
    reversals,
    reversed_streams,
    stream_table,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(BaseResult, ByName):
    """Reconciled values, their uncertainties, and the global test.

    Attributes:
        plant: The plant that was reconciled.
        objective: The sum of the squared adjustments, each in its sigmas: a'V⁻¹a. Under a robust
            loss this and the test are still those of least squares, so that a discounted reading
            fails them.
        redundancy: Its degrees of freedom.
        p_value: The chance of so large an objective from random errors alone; NaN without
            redundancy, when nothing can be tested.
        passed: False if `p_value` is below 0.05.
        solver: The `route`, `iterations` and `seconds`.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> result = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2})
        >>> result.passed, result.redundancy, round(result.p_value, 2)
        (True, 1, 0.27)
    """

    def __init__(
        self,
        plant: Plant,
        analysis: Analysis,
        row: Floats,
        seconds: float,
        notes: Iterable[str] = (),
    ) -> None:
        self.plant, self._notes = plant, list(notes)
        self._given = row[: analysis.problem.compiled.columns.split]
        self._analysis = analysis
        self._compiled = analysis.problem.compiled
        self.objective = float(analysis.objective[0])
        self.redundancy = int(analysis.redundancy[0])
        self.p_value = float(analysis.p_value[0])
        self.passed = not self.p_value < ALPHA
        self.solver = SolverRecord(
            analysis.solved.route, int(analysis.solved.iterations[0]), seconds
        )

    @cached_property
    def variables(self) -> pd.DataFrame:
        """By name: `value`, `sigma`, `kind` and `at_bound`. Unobservable values are NaN."""
        analysis, compiled = self._analysis, self._compiled
        values = analysis.values[0]
        count = len(analysis.problem.used)
        targets = compiled.sensors.target[analysis.problem.used]
        kinds = np.full(len(values), "observable", dtype=object)
        kinds[targets] = "nonredundant"
        kinds[targets[analysis.redundant[0, :count]]] = "redundant"
        kinds[np.isnan(values)] = "unobservable"
        at_bound = np.zeros(len(values), dtype=bool)
        at_bound[: len(compiled.unknowns)] = analysis.at_bound[0]
        shown = np.fromiter(compiled.reported.values(), np.intp)
        columns = {
            "value": values,
            "sigma": analysis.sigmas[0],
            "kind": kinds,
            "at_bound": at_bound,
        }
        return pd.DataFrame(
            {label: column[shown] for label, column in columns.items()},
            index=pd.Index(list(compiled.reported), name="name"),
        )

    @cached_property
    def meters(self) -> pd.DataFrame:
        """By tag, in the meter's unit: `reading`, `sigma`, `reconciled`, `reconciled_sigma`,
        `adjustment` and `z`, the adjustment over its own standard deviation. Under a robust loss,
        and where a diagnosis set meters aside, also `weight` and `discounted`."""
        tags = self._compiled.sensors.tags
        table = self._sensors().iloc[: len(tags)].set_axis(pd.Index(tags, name="tag"))
        if self._analysis.plain or (table["weight"] == 0).any():
            return table.assign(discounted=table["weight"] < DISCOUNTED)
        return table.drop(columns="weight")

    @cached_property
    def balances(self) -> pd.DataFrame:
        """By name, for the uncertain balances: the `error` (left side - right), `sigma` and `z`."""
        rows = self._sensors().iloc[len(self._compiled.sensors.tags) :]
        table = rows[["reconciled", "reconciled_sigma", "z"]].set_axis(
            ["error", "sigma", "z"], axis=1
        )
        return table.set_axis(pd.Index(list(self._compiled.errors.values()), name="name"))

    @cached_property
    def results(self) -> pd.DataFrame:
        """For each formula of a site's workbook: `value`, `sigma`, the 95 % interval from `low` to
        `high`, `unit`, and the `main meters` with their shares of its variance. Otherwise empty."""
        site = site_of(self.plant)
        return result_table(site, self._analysis) if site and site.results else pd.DataFrame()

    @cached_property
    def streams(self) -> pd.DataFrame:
        """For a flowsheet, by stream and `quantity`: the `reading`, the `estimate`, its `sigma` and
        a `flag`, among others. Otherwise empty."""
        if (site := site_of(self.plant)) is None:
            return pd.DataFrame()
        backwards = reversed_streams(site, *as_rows(self.variables)).iloc[0]
        reads, tested = self._compiled.metered_names(), self.meters["z"].count()
        return stream_table(site, self.variables, self.meters, reads, tested, backwards)

    @cached_property
    def imbalances(self) -> pd.DataFrame:
        """For a flowsheet, by unit and `balance`, what enters less what leaves: `before`
        reconciliation, with its `sigma` and `z`, and `after`. Otherwise empty."""
        if (site := site_of(self.plant)) is None:
            return pd.DataFrame()
        analysis = self._analysis
        leaks = {name: analysis.values[0, i] for i, name in self._compiled.errors.items()}
        return imbalance_table(site, analysis.problem, analysis.x[0], leaks)

    @cached_property
    def active(self) -> list[str]:
        """The variables that sit on a bound, and the inequalities that hold as equalities."""
        return self._compiled.limits(self._analysis.at_bound[0])

    def __getitem__(self, name: Name) -> Any:
        """Look up a value, as `result[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            Its row of `variables`; for several, their rows. For the name of a workbook's formula,
            its row of `results`.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> print(f"{result['F6']['value']:.1f}")
            101.2
        """
        if isinstance(name, str) and (site := site_of(self.plant)) and name in site.results:
            return self.results.loc[name]
        try:
            return self.variables.loc[key_of(name, self._compiled.reported, self._compiled)]
        except ModelError:
            if (row := self._propagated(name)) is None:
                raise
            return row

    def load(self, model: Component = None) -> None:
        """Set the variables of the plant's model, or of a clone, to the estimates.

        They are in the model's units, whatever the meters' are. Inputs and fixed variables get
        the values that were used, and nothing is fixed or unfixed. An unobservable variable keeps
        the value that it had, and a `ResultWarning` names it.

        Args:
            model: A clone of the plant's model; by default that model itself.

        Raises:
            ModelError: `model` is no clone. It is left as it was.

        Examples:
            >>> result.load()
            >>> round(plant.model.F6.value, 1)
            101.2
        """
        compiled, values = self._compiled, self._analysis.values[0]
        inputs = {n: len(compiled.unknowns) + compiled.constants[n] for n in compiled.inputs}
        load_row(compiled, model, {n: values[i] for n, i in (compiled.reported | inputs).items()})

    def covariance(self, names: Name | Iterable[Name] | None = None) -> pd.DataFrame:
        """Compute the covariance of the estimates, as for the sigma of a sum of them.

        Args:
            names: The estimates wanted; by default all.

        Returns:
            A square table by name, with NaN for what is unobservable.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> result.covariance(["F2", "F3"]).round(3)
                   F2     F3
            F2  0.213 -0.051
            F3 -0.051  0.173
        """
        reported = self._compiled.reported
        given = reported if names is None else names
        chosen = resolve_all(given, reported, "The covariance needs", self._compiled.naming)
        positions = np.array([reported[name] for name in chosen], dtype=np.intp)
        return pd.DataFrame(self._analysis.covariance(0, positions), index=chosen, columns=chosen)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        extra = {"balances": self.balances} if self._compiled.errors else {}
        extra |= {"results": self.results} if len(self.results) else {}
        return {"variables": self.variables, "meters": self.meters, **extra}

    def summary(self) -> dict[str, Any]:
        """The test and the solver's record, as plain values."""
        test = {
            name: getattr(self, name) for name in ("objective", "redundancy", "p_value", "passed")
        }
        return {**test, "active": self.active, **vars(self.solver)}

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        figures = self._figures()
        if np.isnan(self.p_value):
            lines = ["No reading is redundant, so the data cannot be tested."]
        elif self.passed:
            lines = [f"The data fit the balances: the global test passed ({figures})."]
        else:
            lines = [f"The data do not fit the balances: the global test FAILED ({figures})."]
        if self._analysis.discounted.any():
            tags = self.meters.index[self.meters["discounted"]]
            lines.append(
                f"The robust loss discounted {listing(tags)}. "
                "A diagnosis shows whether other faults would explain the data as well."
            )
        elif not self.passed:
            lines.append(
                "Do not rely on these values: look for a faulty meter, a leak or too low a sigma."
            )
        return lines + self._caveats()

    def plot(self) -> "Figure":
        """Draw each adjustment in its meter's sigmas, the largest first.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> result.plot().savefig("adjustments.png")
        """
        return plot_adjustments(self.meters)

    def _propagated(self, name: Name) -> "pd.Series[Any] | None":
        """The row of an expression f, whose variance is g'Cg for its gradient g."""
        compiled, naming = self._compiled, pyomo_source(self._compiled).naming
        given = untagged(name)
        found = members(find(naming.model, given) if isinstance(given, str) else given)
        if len(found) != 1 or not getattr(found[0], "is_expression_type", bool)():
            return None
        places = {one: i for i, one in enumerate([*compiled.unknowns, *compiled.constants])}
        values = dict(zip(places, self._analysis.values[0].tolist(), strict=False))
        if (point := linearised(found[0], naming, values)) is None:
            return None
        value, names, gradient = point
        positions = np.array([places[one] for one in names], dtype=np.intp)
        variance = gradient @ self._analysis.covariance(0, positions) @ gradient
        row = value, max(float(variance), 0.0) ** 0.5, "observable", False
        return pd.Series(row, self.variables.columns, name=str(found[0]))

    def _figures(self) -> str:
        degrees = self._analysis.degrees[0]
        return (
            f"objective {self.objective:.4g} on {degrees} degree{'s' * int(degrees != 1)}, "
            f"p = {self.p_value:.2g}"
        )

    def _caveats(self) -> list[str]:
        lines = self._notes.copy()
        unobservable = [
            name
            for part in parted(self.variables, self._compiled)
            for name in part.index[part["kind"] == "unobservable"]
        ]
        if len(unobservable):
            lines.append(f"The readings do not determine {listing(unobservable)}.")
        if site := site_of(self.plant):
            lines += reversals(site, *as_rows(self.variables))
        if len(self.results) and self.results["value"].hasnans:
            lost = listing(self.results.index[self.results["value"].isna()])
            lines.append(f"These results are undefined, or not determined by the readings: {lost}.")
        return lines + self._analysis.notes(0)

    def _sensors(self) -> pd.DataFrame:
        analysis, sensors = self._analysis, self._compiled.sensors
        used, weights = analysis.problem.used, analysis.problem.weights
        z, weight = np.full(len(sensors.read), np.nan), 0 * np.abs(self._given)
        z[used] = analysis.z[0, : len(used)]
        weight[used] = 1.0 if weights is None else weights[0, : len(used)]
        reconciled, sigma = analysis.values[0, sensors.read], sensors.whole_sigma(self._given)
        sigma[used] = analysis.problem.declared_sigma[0, : len(used)]
        return pd.DataFrame(
            {
                "reading": self._given,
                "sigma": sigma,
                "reconciled": reconciled,
                "reconciled_sigma": analysis.sigmas[0, sensors.read],
                "adjustment": reconciled - self._given,
                "z": z,
                "weight": weight,
            }
        )

    def _shown(self) -> dict[str, pd.DataFrame]:
        tables = super()._shown()
        if not self.variables["at_bound"].any():
            tables["Variables"] = self.variables.drop(columns="at_bound")
        first, *others = titled_parts("Variables", tables.pop("Variables"), self._compiled).items()
        leading = [("Results", tables.pop("Results"))] if "Results" in tables else []
        return dict([*leading, first, *tables.items(), *others])
