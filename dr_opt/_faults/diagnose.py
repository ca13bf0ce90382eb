"""Finds the faulty meters and the leaks in one set of readings."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import Route, Strategy
from dr_opt._base.errors import DataError, SolveError, check_choice
from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Bools, Floats, Name
from dr_opt._faults.candidates import most_faults, prepare
from dr_opt._faults.case import DiagnosisCase
from dr_opt._faults.classical import classical_tests
from dr_opt._faults.diagnosis import Diagnosis
from dr_opt._faults.ledger import Ledger
from dr_opt._faults.levels import check_chance
from dr_opt._faults.model_errors import misfitting
from dr_opt._faults.plausibility import objection
from dr_opt._faults.search import search
from dr_opt._faults.serial import likelihood_ratio, serial_elimination
from dr_opt._model.readings import Readings
from dr_opt._pyomo.plant import Plant
from dr_opt._steady.reconcile import steady_form

_NOTABLE = 0.25
"""A candidate at least this probable is named, though it is not blamed."""
_RELINEARISATIONS, _MOST_CLEARED = 6, 8


def diagnose(
    plant: Plant,
    readings: Readings,
    *,
    strategy: Strategy = "search",
    leaks: Iterable[Name] = (),
    doubtful: Iterable[Name] = (),
    alpha: float = 0.05,
    method: Route = "auto",
) -> Diagnosis:
    """Find the biased meters, leaks, wrong priors and wrong constants in one set of readings.

    Args:
        plant: A steady-state plant.
        readings: Numbers by tag, and the inputs.
        strategy: "search" weighs whole sets of faults; "serial" and "glr" take one at a time.
        leaks: The names of the balances that may leak, or "all".
        doubtful: The names of fixed variables or mutable Params whose values may be wrong.
        alpha: The chance of accusing something when nothing is wrong.
        method: The solver route, as for `reconcile`.

    Returns:
        The faults with their sizes and alternatives, and the reconciliation without them.

    Raises:
        ModelError: If the plant is dynamic, or `leaks` or `doubtful` names what it does not have.
        DataError: If the readings cannot be used.
        SolveError: If the balances cannot be closed even without the suspects.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> readings = {"F1": 101.9, "F2": 64.5, "F3": 36.2, "F4": 64.2, "F5": 36.9, "F6": 100.4}
        >>> diagnosis = dr.diagnose(plant, readings | {"F2": 70.0})
        >>> diagnosis.faults[["kind", "size", "sigma"]].round(1)
              kind  size  sigma
        name
        F2    bias   5.5    0.7
    """
    check_choice("strategy", strategy, get_args(Strategy))
    check_chance("alpha", alpha)
    compiled = steady_form(plant, method, "squares")
    row = np.array([compiled.columns.row(readings)])
    case = DiagnosisCase(*prepare(plant, row, leaks, doubtful), method)
    evidence, objective = case.first_evidence()
    tests = classical_tests(case.candidates, evidence, objective, alpha)
    evidence = case.as_if_sound(evidence)
    seen: list[set[int]] = [set()]
    for _ in range(_RELINEARISATIONS):
        ledger = case.ledger(evidence)
        most = most_faults(int(evidence.factors.redundancy[0]))
        blamed, probability = _blame_within_bounds(case, strategy, ledger, alpha, most)
        result = case.without(blamed)
        if case.exact(blamed) or set(blamed) == seen[-1]:
            break
        evidence = case.evidence(result, blamed)
        if set(blamed) in seen:
            ledger = case.ledger(evidence)
            break
        seen.append(set(blamed))
    sizes, impossible = _sizes(case, ledger, blamed)
    unseen = np.zeros_like(impossible)
    withdrawn, reason = objection(case.candidates, evidence, sizes, impossible, unseen)
    faults = _fault_table(case, ledger, blamed, probability, alpha)
    if withdrawn:
        faults, probability = faults.drop(withdrawn), None
        with suppress(SolveError, DataError):  # the readings may allow no solution with them in
            result = case.without([case.candidates.labels.index(name) for name in faults.index])
    fits = not result.p_value < alpha and (len(blamed) < 2 or result.redundancy > 0)
    explained = fits and not withdrawn
    labels, named = case.candidates.labels, set(faults.index).union(*faults["alternatives"])
    chances = np.zeros(0) if probability is None else probability
    notable = sorted(np.flatnonzero(chances > _NOTABLE), key=lambda one: -chances[one])
    blind = (ledger.information == 0) & (case.candidates.places(evidence) >= 0)
    return Diagnosis(
        faults=faults,
        result=result,
        tests=tests,
        explained=explained,
        doubts={labels[one]: float(chances[one]) for one in notable if labels[one] not in named},
        untestable=[labels[i] for i in np.flatnonzero(blind) if labels[i] not in compiled.biases],
        strategy=strategy,
        alpha=alpha,
        misfits=[] if explained else misfitting([evidence], alpha),
        _objection=reason,
    )


def _sizes(case: DiagnosisCase, ledger: Ledger, blamed: list[int]) -> tuple[Floats, Bools]:
    """Return each candidate's fault, and whether it is blamed for one that it cannot have."""
    rest, (sizes, sigmas) = ledger.after(blamed), np.zeros((2, len(ledger.unit)))
    sizes[blamed], sigmas[blamed] = rest.sizes, rest.sigmas
    sizes, sigmas = sizes * ledger.unit, sigmas * ledger.unit
    return sizes, (sizes != 0) & ~case.possible(sizes, sigmas)


def _blame_within_bounds(
    case: DiagnosisCase, strategy: str, ledger: Ledger, alpha: float, most: int
) -> tuple[list[int], Floats | None]:
    """The strategies know no bounds. So a meter whose true value would lie beyond one is cleared,
    if the readings can be explained without it."""
    first = blamed, probability = _blame(strategy, ledger, alpha, most)
    for _ in range(_MOST_CLEARED):
        impossible = np.flatnonzero(_sizes(case, ledger, blamed)[1]).tolist()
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
    case: DiagnosisCase, ledger: Ledger, blamed: list[int], probability: Floats | None, alpha: float
) -> pd.DataFrame:
    rest, labels = ledger.after(blamed), case.candidates.labels
    likely = np.zeros(len(labels), dtype=bool) if probability is None else probability > _NOTABLE
    alternatives = []
    for z, (rise, size, sigma) in zip(rest.clarity, ledger.swaps(blamed), strict=True):
        close = (rise < min(critical_z(alpha, 1) ** 2, z**2 / 2)) | (likely & (rise < z**2 / 2))
        rivals = np.flatnonzero(close & case.possible(size * ledger.unit, sigma * ledger.unit))
        # In single precision, sizes that differ by round-off tie and keep their declared order.
        order = np.argsort(np.abs(size[rivals]).astype(np.float32), kind="stable")
        alternatives.append([labels[one] for one in rivals[order]])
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
