"""The result of one steady-state reconciliation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._math.statistics import ALPHA
from dr_opt._plant.lookup import resolve
from dr_opt._plant.plant import Plant
from dr_opt._results.text import sections_html, sections_text
from dr_opt._solve.analysis import Analysis


@dataclass(frozen=True)
class SolverRecord:
    """How a result was obtained. `route` is projection, linearisation, ipopt or pyomo."""

    route: str
    iterations: int
    seconds: float


class Result:
    """Reconciled values, their uncertainties, and the global test.

    Attributes:
        plant: The plant that was reconciled.
        objective: a'V⁻¹a, for the adjustments a.
        redundancy: Its degrees of freedom.
        p_value: The chance of so large an objective from random errors alone; NaN without
            redundancy, when nothing can be tested.
        passed: False if `p_value` is below 0.05.
        solver: The `route`, `iterations` and `seconds`.
    """

    def __init__(self, plant: Plant, analysis: Analysis, seconds: float) -> None:
        self.plant = plant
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
        shown = list(compiled.reported.values())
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
        `adjustment` and `z`, the adjustment over its own standard deviation."""
        tags = self._compiled.sensors.tags
        return self._sensors().iloc[: len(tags)].set_axis(pd.Index(tags, name="tag"))

    @cached_property
    def balances(self) -> pd.DataFrame:
        """By name, for the uncertain balances: the `error` (left side - right), `sigma` and `z`."""
        rows = self._sensors().iloc[len(self._compiled.sensors.tags) :]
        table = rows[["reconciled", "reconciled_sigma", "z"]].set_axis(
            ["error", "sigma", "z"], axis=1
        )
        return table.set_axis(pd.Index(list(self._compiled.errors.values()), name="name"))

    @cached_property
    def active(self) -> list[str]:
        """The variables that sit on a bound, and the inequalities that hold as equalities."""
        return self._compiled.limits(self._analysis.at_bound[0])

    def covariance(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """The covariance of these estimates, or of all."""
        reported = self._compiled.reported
        given = reported if names is None else [names] if isinstance(names, str) else names
        chosen = [name for one in given for name in resolve(one, reported, "The covariance needs")]
        positions = np.array([reported[name] for name in chosen], dtype=np.intp)
        return pd.DataFrame(self._analysis.covariance(0, positions), index=chosen, columns=chosen)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        extra = {"balances": self.balances} if self._compiled.errors else {}
        return {"variables": self.variables, "meters": self.meters, **extra}

    def summary(self) -> dict[str, Any]:
        """The test and the solver's record, as plain values."""
        test = {
            name: getattr(self, name) for name in ("objective", "redundancy", "p_value", "passed")
        }
        return {**test, "active": self.active, **vars(self.solver)}

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        figures = (
            f"objective {self.objective:.4g} on {self.redundancy} degrees, p = {self.p_value:.2g}"
        )
        if not self.redundancy:
            lines = ["No reading is redundant, so the data cannot be tested."]
        elif self.passed:
            lines = [f"The data fit the balances: the global test passed ({figures})."]
        else:
            lines = [
                f"The data do not fit the balances: the global test FAILED ({figures}).",
                "Do not rely on these values: look for a faulty meter, a leak or a sigma set too low.",
            ]
        unobservable = self.variables.index[self.variables["kind"] == "unobservable"]
        if len(unobservable):
            lines.append(f"The readings do not determine {listing(unobservable)}.")
        if self.active:
            lines.append(self._compiled.limits_message(self._analysis.at_bound[0]))
        return lines

    def _sensors(self) -> pd.DataFrame:
        analysis, read = self._analysis, self._compiled.sensors.read
        problem = analysis.problem

        def spread(given: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
            column = np.full(len(read), np.nan)
            column[problem.used] = given[0, : len(problem.used)]
            return column

        return pd.DataFrame(
            {
                "reading": spread(problem.readings),
                "sigma": spread(problem.sigma),
                "reconciled": analysis.values[0, read],
                "reconciled_sigma": analysis.sigmas[0, read],
                "adjustment": spread(analysis.adjustment),
                "z": spread(analysis.z),
            }
        )

    def _shown(self) -> dict[str, pd.DataFrame]:
        tables = {title.capitalize(): table for title, table in self.tables().items()}
        if not self.variables["at_bound"].any():
            tables["Variables"] = self.variables.drop(columns="at_bound")
        return tables

    def __repr__(self) -> str:
        return sections_text(self.verdict(), self._shown())

    def _repr_html_(self) -> str:
        return sections_html(self.verdict(), self._shown())
