"""Finds the faulty meters and the leaks in one set of readings."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import SolveError, check_choice
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._faults.candidates import Candidates, most_faults, prepare
from dr_opt._faults.classical import classical_tests
from dr_opt._faults.diagnosis import Diagnosis
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.ledger import Ledger
from dr_opt._faults.levels import check_chance, critical_z
from dr_opt._faults.search import search
from dr_opt._faults.serial import likelihood_ratio, serial_elimination
from dr_opt._model.readings import Readings
from dr_opt._problem.steady import SteadyProblem
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.steady.rows import starting_points
from dr_opt._steady.reconcile import checked_problem, reconcile_row, steady_form
from dr_opt._steady.result import Result

STRATEGIES = ("search", "serial", "glr")
_NOTABLE = 0.25
"""A candidate at least this probable is named, though it is not blamed."""
_RELINEARISATIONS, _MOST_CLEARED = 6, 8
_PRICE = 9.0
"""The fall in the objective for which one more fault is worth assuming."""


def diagnose(
    plant: Plant,
    readings: Readings,
    *,
    strategy: str = "search",
    leaks: Iterable[str] = (),
    alpha: float = 0.05,
    method: str = "auto",
) -> Diagnosis:
    """Which meters are biased and which balances leak, by how much, and how sure that is.

    Args:
        plant: A steady-state plant.
        readings: Numbers by tag, and the inputs.
        strategy: "search" weighs whole sets of faults; "serial" and "glr" take one at a time.
        leaks: The names of the balances that may leak, or "all".
        alpha: The chance of accusing something when nothing is wrong.
        method: The solver route, as for `reconcile`.
    """
    check_choice("strategy", strategy, STRATEGIES)
    check_chance("alpha", alpha)
    compiled = steady_form(plant, method, "squares")
    row = np.array([compiled.columns.row(readings)])
    case = _Case(*prepare(plant, row, leaks), method)
    evidence, objective = case.first_evidence()
    tests = classical_tests(case.candidates, evidence, objective, alpha)
    seen: list[set[int]] = [set()]
    for _ in range(_RELINEARISATIONS):
        ledger = case.ledger(evidence)
        most = most_faults(int(evidence.factors.redundancy[0]))
        blamed, probability = _blame_within_bounds(case, strategy, ledger, alpha, most)
        result = case.without(blamed)
        if compiled.equations.linear or set(blamed) == seen[-1]:
            break
        evidence = case.evidence(result)
        if set(blamed) in seen:
            ledger = case.ledger(evidence)
            break
        seen.append(set(blamed))
    faults = _fault_table(case, ledger, blamed, probability, alpha)
    labels, named = case.candidates.labels, set(faults.index).union(*faults["alternatives"])
    chances = np.zeros(0) if probability is None else probability
    notable = sorted(np.flatnonzero(chances > _NOTABLE), key=lambda one: -chances[one])
    blind = (ledger.information == 0) & (case.candidates.places(evidence) >= 0)
    return Diagnosis(
        faults=faults,
        result=result,
        tests=tests,
        explained=not result.p_value < alpha and (len(blamed) < 2 or result.redundancy > 0),
        doubts={labels[one]: float(chances[one]) for one in notable if labels[one] not in named},
        untestable=[labels[i] for i in np.flatnonzero(blind) if labels[i] not in compiled.biases],
        strategy=strategy,
        alpha=alpha,
    )


class _Case:
    """One set of readings, reconciled with different faults taken out."""

    def __init__(self, plant: Plant, row: Floats, candidates: Candidates, method: str) -> None:
        self.plant, self.row, self.candidates, self.method = plant, row, candidates, method
        self.problem: SteadyProblem = checked_problem(candidates.compiled, row)
        self._results: dict[frozenset[int], Result] = {}

    def without(self, blamed: list[int]) -> Result:
        if (key := frozenset(blamed)) not in self._results:
            plant, row = self.candidates.without(self.plant, self.row, blamed)
            aside = [one for one in blamed if one < len(plant.meters)]
            self._results[key] = reconcile_row(plant, row, self.method, aside=aside)
        return self._results[key]

    def misfit(self, blamed: list[int]) -> float:
        """The objective with these faults taken out, and a price for each."""
        try:
            return self.without(blamed).objective + _PRICE * len(blamed)
        except SolveError:
            return np.inf

    def first_evidence(self) -> tuple[Evidence, float]:
        """And the objective. A fault may be so gross that no solution fits all the readings."""
        try:
            result = self.without([])
        except SolveError:
            start = next(starting_points(self.problem))
            if not all(np.isfinite(part).all() for part in self.problem.linearise(start)):
                raise
            evidence = Evidence(self.problem, start, self.candidates.leaks)
            return evidence, float(evidence.objective[0])
        return self.evidence(result), result.objective

    def evidence(self, result: Result) -> Evidence:
        """Of all the readings, with the balances linearised at this result."""
        places = [result._compiled.unknowns[name] for name in self.candidates.compiled.unknowns]
        return Evidence(self.problem, result._analysis.x[:, places], self.candidates.leaks)

    def ledger(self, evidence: Evidence) -> Ledger:
        """A meter's fault is counted in its sigmas; a leak in those of a well-checked meter."""
        candidates = self.candidates
        places = candidates.places(evidence)
        information = candidates.spread(evidence, evidence.information)[0]
        unit = np.sqrt(0.5 / np.where(information > 0, information, 1.0))
        meters = np.flatnonzero(places[: len(self.plant.meters)] >= 0)
        unit[meters] = self.problem.sigma[0, places[meters]]

        def columns(chosen: Ints) -> Floats:
            return candidates.spread(evidence, evidence.columns(places[chosen])[:, 0])

        return Ledger(candidates.spread(evidence, evidence.score)[0], information, unit, columns)

    def possible(self, sizes: Floats, sigmas: Floats) -> Bools:
        """Whether each candidate could have this size without its quantity leaving its bounds."""
        meters, model = len(self.plant.meters), self.problem.model
        read = self.candidates.compiled.sensors.read[:meters]
        truth, slack = self.row[0, :meters] - sizes[:meters], 3 * sigmas[:meters]
        outside = (truth + slack < model.lower[read]) | (truth - slack > model.upper[read])
        return np.concatenate([~outside, np.ones(len(sizes) - meters, dtype=bool)])


def _blame_within_bounds(
    case: _Case, strategy: str, ledger: Ledger, alpha: float, most: int
) -> tuple[list[int], Floats | None]:
    """The strategies know no bounds. So a meter whose true value would lie beyond one is cleared,
    if the readings can be explained without it."""
    first = blamed, probability = _blame(strategy, ledger, alpha, most)
    for _ in range(_MOST_CLEARED):
        rest, (sizes, sigmas) = ledger.after(blamed), np.zeros((2, len(ledger.unit)))
        sizes[blamed], sigmas[blamed] = rest.sizes, rest.sigmas
        possible = case.possible(sizes * ledger.unit, sigmas * ledger.unit)
        impossible = [one for one in blamed if not possible[one]]
        if not impossible:
            break
        ledger = ledger.without(impossible)
        blamed, probability = _blame(strategy, ledger, alpha, most)
    if blamed != first[0] and case.misfit(blamed) < case.misfit(first[0]):
        return blamed, probability
    return first


def _blame(
    strategy: str, ledger: Ledger, alpha: float, most: int
) -> tuple[list[int], Floats | None]:
    if strategy == "search":
        return search(ledger, alpha, most)
    one_by_one = serial_elimination if strategy == "serial" else likelihood_ratio
    return one_by_one(ledger, alpha, most), None


def _fault_table(
    case: _Case, ledger: Ledger, blamed: list[int], probability: Floats | None, alpha: float
) -> pd.DataFrame:
    rest, labels = ledger.after(blamed), case.candidates.labels
    likely = np.zeros(len(labels), dtype=bool) if probability is None else probability > _NOTABLE
    alternatives = []
    for z, (rise, size, sigma) in zip(rest.clarity, ledger.swaps(blamed), strict=True):
        close = (rise < min(critical_z(alpha, 1) ** 2, z**2 / 2)) | (likely & (rise < z**2 / 2))
        rivals = np.flatnonzero(close & case.possible(size * ledger.unit, sigma * ledger.unit))
        alternatives.append([labels[one] for one in rivals[np.argsort(np.abs(size[rivals]))]])
    index = pd.Index([labels[one] for one in blamed], name="name", dtype=str)
    columns: dict[str, Any] = {
        "kind": pd.Series([case.candidates.kind(one) for one in blamed], index, dtype=str),
        "size": rest.sizes * ledger.unit[blamed],
        "sigma": rest.sigmas * ledger.unit[blamed],
        "alternatives": pd.Series(alternatives, index, dtype=object),
    }
    if probability is not None:
        columns["probability"] = probability[blamed]
    return pd.DataFrame(columns, index).iloc[np.argsort(-rest.clarity)]
