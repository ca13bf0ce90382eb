"""One set of readings, reconciled with different faults taken out."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import DataError, SolveError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._faults.candidates import CONSTANT, Candidates
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.ledger import Ledger
from dr_opt._faults.plausibility import possible
from dr_opt._faults.sound import least_values, unread_zeros
from dr_opt._problem.steady import SteadyProblem
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.steady.rows import starting_points
from dr_opt._steady.reconcile import checked_problem, reconcile_row
from dr_opt._steady.result import Result

_PRICE = 9.0
"""The fall in the objective for which one more fault is worth assuming."""


class DiagnosisCase:
    """The readings of one diagnosis, and the reconciliations that it has made of them."""

    def __init__(self, plant: Plant, row: Floats, candidates: Candidates, method: str) -> None:
        self.plant, self.row, self.candidates, self.method = plant, row, candidates, method
        compiled = candidates.compiled
        nonzero = unread_zeros(compiled, row)
        self._zeros = np.flatnonzero(np.isnan(nonzero[0]) & ~np.isnan(row[0])).tolist()
        self.problem = SteadyProblem.of(compiled, checked_problem(compiled, nonzero).model, row)
        self._results: dict[frozenset[int], Result] = {}

    def without(self, blamed: list[int]) -> Result:
        """Return the reconciliation with these faults taken out."""
        if (key := frozenset(blamed)) not in self._results:
            plant, row = self.candidates.without(self.plant, self.row, blamed)
            aside = [one for one in blamed if one < len(plant.meters)]
            self._results[key] = reconcile_row(plant, row, self.method, aside=aside)
        return self._results[key]

    def misfit(self, blamed: list[int]) -> float:
        """Return the objective with these faults taken out, and a price for each."""
        try:
            return self.without(blamed).objective + _PRICE * len(blamed)
        except (SolveError, DataError):
            return np.inf

    def exact(self, blamed: list[int]) -> bool:
        """Return whether the evidence stays as it is once these faults are taken out."""
        compiled, meters = self.candidates.compiled, self.candidates.meters
        return compiled.equations.linear and not any(
            compiled.sensors.share[one] if one < meters else self.candidates.kind(one) == CONSTANT
            for one in blamed
        )

    def first_evidence(self) -> tuple[Evidence, float]:
        """Return the evidence and the objective of the readings as given.

        A fault may be so gross that no solution fits all the readings.
        """
        try:
            result = self.without(self._zeros)
        except SolveError:
            if self._zeros:
                raise
            start = next(starting_points(self.problem))
            if not all(np.isfinite(part).all() for part in self.problem.linearise(start)):
                raise
            evidence = self.candidates.evidence(self.problem, start)
            return evidence, float(evidence.objective[0])
        if self._zeros:
            evidence = self.evidence(result, self._zeros)
            return evidence, float(evidence.objective[0])
        analysis, candidates = result._analysis, self.candidates
        factors = analysis.solved.point.factors if candidates.compiled.equations.linear else None
        others = candidates.leaks, candidates.constants
        return Evidence(self.problem, analysis.x, *others, factors=factors), result.objective

    def as_if_sound(self, evidence: Evidence) -> Evidence:
        """Return the evidence with no percentage taken of less than the other readings allow."""
        sensors, used = self.candidates.compiled.sensors, self.problem.used
        if not sensors.share.any():
            return evidence
        least = least_values(evidence)[0]
        low = (least > np.abs(self.row[0, used])) & (sensors.share[used] > 0)
        if not low.any():
            return evidence
        return self.candidates.evidence(self._weighted_at(used[low], least[low]), evidence.x)

    def evidence(self, result: Result, suspects: list[int]) -> Evidence:
        """Return the evidence of all the readings, with the balances linearised at this result,
        and the suspects' percentages taken of it."""
        candidates = self.candidates
        x, at = candidates.point(result._compiled, result._analysis.x, self.problem.constants)
        meters = np.array([one for one in suspects if one < candidates.meters], dtype=np.intp)
        problem = self._weighted_at(meters, x[0, candidates.compiled.sensors.read[meters]])
        return candidates.evidence(problem, x, at)

    def _weighted_at(self, meters: Ints, values: Floats) -> SteadyProblem:
        """Return the problem in which these meters have the sigmas of such values."""
        if not len(meters) and not self._zeros:
            return self.problem
        compiled, row = self.candidates.compiled, self.row.copy()
        row[0, meters] = np.where(values != 0, values, row[0, meters])
        return replace(self.problem, sigma=checked_problem(compiled, row).sigma)

    def ledger(self, evidence: Evidence) -> Ledger:
        """A fault in a meter or a prior is counted in its sigmas; a leak, or one in a constant,
        in those of a well-checked meter."""
        candidates, sigma = self.candidates, evidence.problem.sigma[0]
        places = candidates.places(evidence)
        information = candidates.spread(evidence, evidence.information)[0]
        unit = np.sqrt(0.5 / np.where(information > 0, information, 1.0))
        read = (places >= 0) & (places < len(sigma))
        unit[read] = sigma[places[read]]

        def columns(chosen: Ints) -> Floats:
            return candidates.spread(evidence, evidence.columns(places[chosen])[:, 0])

        score = candidates.spread(evidence, evidence.score)[0]
        return Ledger(score, information, unit, columns, lambda some: evidence.block(places[some]))

    def possible(self, sizes: Floats, sigmas: Floats) -> Bools:
        """Return whether each candidate could have a fault of this size."""
        return possible(self.candidates, self.problem.model, self.row, sizes[None], sigmas).ravel()
