"""The periods of a site, reconciled together, and their totals."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA, chi_square_tail
from dr_opt._base.tolerances import ON_BOUND, ROUND_OFF
from dr_opt._base.types import Floats
from dr_opt._inference.derived import Derived, Linearised
from dr_opt._linalg.dual import Dual
from dr_opt._linalg.whitening import covariance_whitener
from dr_opt._model.compiled import Compiled
from dr_opt._model.site import Site, name_at
from dr_opt._problem.periods import Periods
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._pyomo.flowsheet import site_of
from dr_opt._pyomo.plant import compiled_form
from dr_opt._results.history import OK, History
from dr_opt._results.text import shown
from dr_opt._solve.steady.optima import solve_globally
from dr_opt._solve.steady.periods import solve_periods
from dr_opt._solve.steady.rows import starting_points
from dr_opt._steady.batches import same_gaps
from dr_opt._steady.site.imbalances import imbalance_table
from dr_opt._steady.site.tables import reversals, reversed_streams, stream_table, with_interval
from dr_opt._steady.site.totals import Totals, estimates, results, spans

_LEAK = "leak"


@dataclass(frozen=True, eq=False, repr=False)
class SiteHistory(History):
    """The history of a site. Its estimates use the readings of all periods, each reading once.

    `steps` has the test of each period by itself. Those of neighbours share a stock reading, so the
    verdict rests on the test of the whole.

    Attributes:
        totals: By name, over all periods: `value`, `sigma`, the 95 % interval from `low` to `high`,
            `how` it was taken, and the `main meters` with their shares of its variance.
        subtotals: The same by `period` and name, if the workbook asks for totals by day or month.
        objective, redundancy, p_value: The global test of all periods together.
    """

    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    subtotals: pd.DataFrame = field(default_factory=pd.DataFrame)
    objective: float = np.nan
    redundancy: int = 0
    p_value: float = np.nan
    _z: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By period and tag, each adjustment over its own standard deviation."""
    _x: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    _rows: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """The unknowns and the readings in use, of each period."""

    @cached_property
    def streams(self) -> pd.DataFrame:
        """By period, the table that one set of readings has under this name."""
        site, compiled = self._plant()
        whole = np.hypot(
            compiled.columns.parts(self._rows)[2],
            compiled.sensors.systematic(self._rows[:, : compiled.columns.split]),
        )
        backwards, tested = reversed_streams(site, self.values, self.sigmas), self._z.count().sum()
        lower, upper = (pd.Series(one, compiled.names) for one in compiled.bounds())
        parts = []
        for row in range(len(self.steps)):
            value, z = self.values.iloc[row], self._z.iloc[row]
            meters = pd.DataFrame(
                {"reading": self.readings.iloc[row], "sigma": whole[row, : len(z)], "z": z}
            )
            kind = pd.Series("observable", value.index).mask(value.isna(), "unobservable")
            for tag in meters.index[meters["reading"].notna()].intersection(list(self.meters)):
                repeats = self.meters[tag] in site.carried or tag in site.assumed
                kind[self.meters[tag]] = (
                    "nonredundant" if np.isnan(z[tag]) and not repeats else "redundant"
                )
            at_bound = value.eq(lower.reindex(value.index)) | value.eq(upper.reindex(value.index))
            variables = pd.DataFrame(
                {"value": value, "sigma": self.sigmas.iloc[row], "kind": kind, "at_bound": at_bound}
            )
            parts.append(
                stream_table(site, variables, meters, self.meters, tested, backwards.iloc[row])
            )
        return pd.concat(parts, keys=list(self.steps.index), names=["period"])

    @cached_property
    def imbalances(self) -> pd.DataFrame:
        """By period, the table that one set of readings has under this name."""
        (site, compiled), parts = self._plant(), []
        model = ModelNumbers.of(compiled)
        leaking = {
            n: name_at(_LEAK, n)
            for n in compiled.equations.names
            if name_at(_LEAK, n) in self.values
        }
        for row, x in enumerate(self._x):
            leaks = {name: x[unknown] for unknown, name in compiled.errors.items()}
            leaks |= {name: self.values[leak].iloc[row] for name, leak in leaking.items()}
            parts.append(
                imbalance_table(
                    site, SteadyProblem.of(compiled, model, self._rows[[row]]), x, leaks
                )
            )
        return pd.concat(parts, keys=list(self.steps.index), names=["period"])

    def _plant(self) -> tuple[Site, Compiled]:
        site = site_of(self.plant)
        assert site is not None
        assert self.plant is not None
        return site, compiled_form(self.plant)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store: those of any history, and the totals."""
        more = {"subtotals": self.subtotals} if len(self.subtotals) else {}
        return {**super().tables(), "totals": self.totals, **more}

    def summary(self) -> dict[str, Any]:
        """Counts, settings and the test of the whole, as plain values."""
        test = {name: getattr(self, name) for name in ("objective", "redundancy", "p_value")}
        return super().summary() | test | {"passed": not self._misfits()}

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        test = (
            f"objective {self.objective:.4g} on {self.redundancy} degrees, p = {self.p_value:.2g}"
        )
        lines = [f"{len(self.steps)} periods were reconciled together."]
        if np.isnan(self.p_value):
            lines.append("No reading is redundant, so the data cannot be tested.")
        elif self._misfits():
            lines.append(f"The data do not fit the balances: the global test FAILED ({test}).")
            lines.append(
                "Do not rely on the totals: a diagnosis looks for a faulty meter or a leak."
            )
        else:
            lines.append(f"The data fit the balances: the global test passed ({test}).")
        if len(gross := self._gross()):
            lines.append(
                f"These periods fail their own test by far: {listing(map(shown, gross), 4)}."
            )
        if len(unknown := self.totals.index[self.totals["value"].isna()]):
            lines.append(f"The readings do not determine the total of {listing(unknown)}.")
        if len(noted := self.steps["message"][self.steps["message"] != ""]):
            lines.append(
                f"Taken by themselves, {len(noted)} period(s) carry a message. The last, "
                f"{shown(noted.index[-1])}: {noted.iloc[-1]}"
            )
        return lines + self.notes

    def _misfits(self) -> bool:
        return bool(self.p_value < ALPHA)

    def _shown(self) -> dict[str, pd.DataFrame]:
        first, last = map(shown, self.steps.index[[0, -1]])
        return {f"Totals from {first} to {last}": self.totals.drop(columns=["low", "high"])}


class Solution:
    """The estimates of all periods, and their linearisation."""

    def __init__(self, periods: Periods) -> None:
        start, scale = periods.whole(*_each_alone(periods))
        self.periods = periods
        self.x, self.iterations = solve_periods(periods, start, scale)
        jacobian, covariance = periods.linearise(self.x)[1], periods.covariance(self.x)
        self.linear = Linearised(jacobian, periods.read, covariance, scale, periods.sources)
        self.whitener = covariance_whitener(covariance)

    @cached_property
    def objective(self) -> float:
        errors = self.whitener @ (self.x[self.periods.read] - self.periods.readings)
        return float(errors @ errors)

    @cached_property
    def z(self) -> Floats:
        """(T, sensors) Each adjustment over its own sigma; NaN if the reading is not tested."""
        periods, factors = self.periods, self.linear.factors
        variance = np.where(
            factors.redundant & (factors.adjustment_variance > 0),
            factors.adjustment_variance,
            np.nan,
        )
        z = np.full(periods.repeated.shape, np.nan)
        z[periods.taken] = ((self.x[periods.read] - periods.readings) / np.sqrt(variance))[
            : len(periods.metered)
        ]
        return z

    def leaks(self) -> dict[str, Dual]:
        """Return each leak that is estimated, in every period; it is zero before its first."""
        periods, found = self.periods, {}
        for equation, first in periods.leaks.items():
            own = periods.starts[0] + np.flatnonzero(periods.leaking[1] == equation)
            parts = Dual.constant(np.zeros(first), len(self.x)), Dual.of(self.x, own)
            found[name_at(_LEAK, periods.compiled.equations.names[equation])] = Dual.stacked(parts)
        return found


def _each_alone(periods: Periods) -> tuple[Floats, Floats]:
    """Return the unknowns (T, n) of each period by itself, and their sizes."""
    x, scale = np.zeros((2, *periods.places.shape))
    for group in same_gaps(periods.rows):
        problem = SteadyProblem.of(periods.compiled, periods.model, periods.rows[group])
        x[group] = next(starting_points(problem))
        for one in solve_globally(problem, "auto")[0]:
            x[group[one.rows]] = one.point.x[one.picks]
        linear = (np.nan_to_num(one, posinf=0, neginf=0) for one in problem.linearise(x[group]))
        scale[group] = problem.scale(x[group], *linear)
    return x, scale


def site_history(site: Site, periods: Periods, alone: History, notes: list[str]) -> SiteHistory:
    """Reconcile the periods together. `alone` is the history of each by itself, for its tests."""
    solution, compiled, index = Solution(periods), periods.compiled, alone.steps.index
    x, linear, count = solution.x, solution.linear, len(index)
    lookup, leaks = estimates(compiled, x, periods.places, periods.constants), solution.leaks()
    series = results(site, lookup, (count, len(x))) | leaks
    chosen = {"": np.arange(count)} | spans(index, site.totals_by)
    totals = Totals(site, lookup, list(chosen.values()), count).all(leaks)
    derived = Derived(
        linear, Dual.stacked([*series.values(), *(one for one, _ in totals.values())])
    )
    own = np.arange(count * len(series)).reshape(len(series), count).T
    values, sigmas = (
        pd.DataFrame(np.hstack([found, more[own]]), index, [*compiled.reported, *series])
        for found, more in zip(_reported(solution), (derived.values, derived.sigmas), strict=True)
    )
    places = own.size + np.arange(len(totals) * len(chosen)).reshape(len(totals), -1).T.ravel()
    table = with_interval(derived.values[places], derived.sigmas[places])
    table["how"] = [how for _, how in totals.values()] * len(chosen)
    table["main meters"] = derived.main_meters(places)
    table.index = pd.MultiIndex.from_product([list(chosen), list(totals)], names=["period", "name"])
    redundancy, route = linear.factors.redundancy, "linearisation"
    failed = alone.steps["status"] != OK
    steps = alone.steps.assign(status=OK, route=route, iterations=solution.iterations)
    steps.loc[failed, "message"] = "By itself, this period was not solved. " + steps["message"]
    return SiteHistory(
        **vars(
            replace(
                alone,
                values=values,
                sigmas=sigmas,
                steps=steps,
                notes=[*notes, *_caveats(site, solution, values)],
            )
        ),
        totals=table.iloc[: len(totals)].droplevel("period"),
        subtotals=table.iloc[len(totals) :],
        objective=solution.objective,
        redundancy=redundancy,
        p_value=float(chi_square_tail(np.array([solution.objective]), np.array([redundancy]))[0]),
        _z=pd.DataFrame(solution.z[:, : len(compiled.sensors.tags)], index, compiled.sensors.tags),
        _x=x[periods.places],
        _rows=periods.rows,
    )


def _reported(solution: Solution) -> tuple[Floats, Floats]:
    """Return the values and the sigmas (T, names) of what the plant reports."""
    periods, factors = solution.periods, solution.linear.factors
    sigmas = np.sqrt(np.maximum(factors.variance, 0.0))
    sigmas[sigmas < ROUND_OFF * solution.linear.scale] = 0.0
    values, shown = (
        np.where(factors.observable, solution.x, np.nan),
        list(periods.compiled.reported.values()),
    )
    return (
        np.hstack([values[periods.places], periods.constants])[:, shown],
        np.hstack([sigmas[periods.places], 0 * periods.constants])[:, shown],
    )


def _caveats(site: Site, solution: Solution, values: pd.DataFrame) -> list[str]:
    periods, x, linear = solution.periods, solution.x, solution.linear
    distance = np.minimum(x - periods.bounds[0], periods.bounds[1] - x)
    held = ((distance <= ON_BOUND * linear.scale) & linear.factors.observable)[periods.places]
    lines = [periods.compiled.limits_message(np.asarray(held.any(axis=0)))] if held.any() else []
    sigmas = pd.DataFrame(_reported(solution)[1], values.index, list(periods.compiled.reported))
    lines += reversals(site, values, sigmas)
    if np.isnan(site.period):
        lines.append(
            "The flows are rates, so their means stand for totals. For sums, give the 'period "
            "length' on the sheet Settings."
        )
    return lines
