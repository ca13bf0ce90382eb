"""Lasting faults in periods that share their stock readings.

The search is that of `onsets.py`. But an error in a stock reading unbalances two periods, in
opposite ways, so the information between faults in different periods is not zero. It is taken from
the one least-squares problem of all periods, and a small leak shows as the stock's slow departure
from the sum of the flows.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.errors import DataError, listing
from dr_opt._base.statistics import chi_square_tail, critical_z
from dr_opt._base.tolerances import RANK
from dr_opt._base.types import Floats, Name
from dr_opt._faults.candidates import LEAK, Candidates
from dr_opt._faults.changes import change_tables
from dr_opt._faults.history_diagnosis import HistoryDiagnosis
from dr_opt._faults.ledger import DISTINCT
from dr_opt._faults.onsets import MOST_CHANGES, Onsets
from dr_opt._faults.scores import RowScores
from dr_opt._faults.shapes import Change, Shapes
from dr_opt._linalg.projection import Projection, project
from dr_opt._linalg.rank import semidefinite_inverse
from dr_opt._model.site import Site, name_at
from dr_opt._problem.periods import Periods
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._results.history import History
from dr_opt._results.text import shown
from dr_opt._steady.history import history_of_rows
from dr_opt._steady.site.history import Solution, site_history
from dr_opt._steady.site.stocks import periods_of

_MOST_OUTLIERS, _ROUNDS = 10, 4
_TIE = 0.01
"""A leak and an offset of a meter that nothing else checks fit equally well. The leak is named,
being the worse one to miss, by a margin that is above round-off and is no evidence."""


class _ChainedEvidence:
    """Scores and information for a fault in each period and candidate: arrays (T, candidates)."""

    def __init__(self, solution: Solution, candidates: Candidates) -> None:
        periods, compiled = solution.periods, candidates.compiled
        self.solution, self._linear = solution, solution.linear
        self._count, height = len(periods.read), compiled.equations.pattern.shape[0]
        self._places = np.full((len(periods.rows), len(candidates.labels)), -1)
        """Where each fault stands among the readings, followed by the equations."""
        times, sensors = periods.taken
        metered = np.flatnonzero(sensors < candidates.meters)
        self._places[times[metered], sensors[metered]] = metered
        self._places[0, candidates.prior_places] = len(times) + np.arange(len(candidates.priors))
        leaks = height * np.arange(len(periods.rows))[:, None] + candidates.leaks
        self._places[:, candidates.meters : candidates.meters + leaks.shape[1]] = (
            self._count + leaks
        )
        self.leaks = candidates.meters + np.arange(len(candidates.leaks))
        self._leaky, self.load = bool(leaks.size), np.zeros(self._places.shape)
        self.load[times[metered], sensors[metered]] = solution.x[periods.metered[metered]]
        self._sizes = abs(self._linear.jacobian) @ self._linear.scale
        self._sizes[self._sizes == 0] = 1.0
        testable = [self._linear.factors.redundant]
        testable += [self._dual.observable if self._leaky else np.zeros(len(self._sizes), bool)]
        self._places[~np.append(np.concatenate(testable), False)[self._places]] = -1
        self.within = np.array([self._within(one) for one in range(self._places.shape[1])])
        """(candidates, T, T) The information between one candidate's faults in any two periods."""
        self.information: Floats = self.within.diagonal(axis1=1, axis2=2).T
        residuals = periods.linearise(solution.x)[0]
        left = self._unexplained(
            residuals[None], (periods.readings - solution.x[periods.read])[None]
        )
        self.objective = float(((solution.whitener @ left[0]) ** 2).sum())
        self.score = self._scores(left)

    def scores_of(self, one: int, course: Floats) -> Floats:
        """Return the scores that a fault of this course in one candidate would give."""
        return self._scores(self._signatures(one, course[None]))

    def column(self, one: int) -> Floats:
        """Return the scores of a fault of size 1 in every period."""
        return self.scores_of(one, np.ones(len(self._places)))

    def _within(self, one: int) -> Floats:
        places = self._places[:, one]
        whitened = self.solution.whitener @ self._signatures(one, np.eye(len(places))).T
        information = whitened.T @ whitened
        sizes = self._sizes[np.maximum(places - self._count, 0)]
        absorbed = (places >= self._count) & (information.diagonal() * sizes**2 < RANK)
        places[absorbed] = -1  # by something that is not measured
        return np.asarray(information * np.outer(places >= 0, places >= 0))

    def _signatures(self, one: int, courses: Floats) -> Floats:
        places = self._places[:, one]
        sides = np.zeros((len(courses), self._count + len(self._sizes)))
        sides[:, places[places >= 0]] = courses[:, places >= 0]
        return self._unexplained(sides[:, self._count :], sides[:, : self._count])

    def _unexplained(self, residuals: Floats, misfit: Floats) -> Floats:
        return np.asarray(
            misfit - self._linear.factors.solve(-residuals, misfit)[:, self._linear.read]
        )

    def _scores(self, left: Floats) -> Floats:
        """Those of readings are V⁻¹ times what is unexplained; of leaks, the multipliers."""
        whitener = self.solution.whitener
        weighted, multipliers = whitener.T @ (whitener @ left[0]), np.zeros(len(self._sizes))
        if self._leaky:
            gradient = np.bincount(self._linear.read, weighted, len(self._linear.scale))
            multipliers = self._dual.solve(gradient[None].astype(float), np.zeros((1, 0)))[0]
        return np.asarray(np.concatenate([weighted, multipliers, [0.0]])[self._places])

    @cached_property
    def _dual(self) -> Projection:
        turned, none = sparse.csr_array(self._linear.jacobian.T), self._linear.read[:0]
        return project(turned, none, sparse.csr_array((0, 0)), 1 / self._sizes)


class _ChainedOnsets(Onsets):
    """The search, with the information between different periods."""

    def __init__(self, evidence: _ChainedEvidence, times: Floats, alpha: float) -> None:
        self._evidence, shapes = evidence, Shapes(times, evidence.load)
        lasting = np.zeros_like(evidence.score)  # the systematic errors are among the unknowns

        rows = RowScores(
            evidence.score, evidence.information, evidence.column, np.zeros_like, lasting
        )
        super().__init__(rows, shapes, alpha, [])
        for one, within in enumerate(evidence.within):
            for shape in range(len(self._whole)):
                courses = np.array(
                    [shapes.course(Change(t, one, shape)) for t in range(len(times))]
                )
                self._information[shape, :, one] = ((courses @ within) * courses).sum(axis=1)
        self._open &= self._information > DISTINCT * self._whole
        self.hurdle[..., evidence.leaks] -= _TIE

    def mimics(self, course: Floats, one: int, leeway: float) -> list[int]:
        shared, within = self._evidence.scores_of(one, course), self._evidence.within
        taken = np.einsum("tc,cts,sc->c", shared, self._inverses, shared)
        whole = course @ within[one] @ course
        alike = whole - taken < min(leeway + 1e-6 * whole, whole / 2)
        return [other for other in np.flatnonzero(alike).tolist() if other != one]

    def find(self, inflation: Floats) -> tuple[list[Change], bool]:
        changes = sorted(self._regrouped(self._extended([], inflation), inflation))
        return changes, len(changes) < MOST_CHANGES

    def _shared_with(self, change: Change) -> Floats:
        return self.shapes.sums(
            self._evidence.scores_of(change.candidate, self.shapes.course(change))
        )

    @cached_property
    def _inverses(self) -> Floats:
        inverses = np.zeros_like(self._evidence.within)
        for one, within in enumerate(self._evidence.within):
            if len(seen := np.flatnonzero(within.diagonal())):
                inverses[one][np.ix_(seen, seen)] = semidefinite_inverse(within[np.ix_(seen, seen)])
        return inverses


def diagnose_periods(
    plant: Plant,
    site: Site,
    rows: Floats,
    index: "pd.Index[Any]",
    times_of: Callable[[Candidates, "pd.Index[Any]"], Floats],
    leaks: Iterable[Name],
    doubtful: Iterable[Name],
    alpha: float,
) -> HistoryDiagnosis:
    """Return what `diagnose_history` does, for a site whose periods are tied together."""
    compiled = compiled_form(plant)
    candidates = Candidates.of(compiled, leaks, doubtful)
    balances = {name_at(kind, node) for node in site.sides for kind in ("", "heat_balance")}
    if isinstance(leaks, str) and leaks == "all":  # and not the conversions, such as of volumes
        own = [compiled.equations.names[row] in balances for row in candidates.leaks]
        candidates = replace(candidates, leaks=candidates.leaks[own])
    if len(candidates.constants):
        raise DataError(
            "A site's periods take no `doubtful`. Give that value a sigma instead of 0."
        )
    given, index, notes = periods_of(site, compiled, rows, index)
    periods, times, labels, outliers = (
        given,
        times_of(candidates, index),
        candidates.labels,
        list[str](),
    )
    while True:
        evidence = _ChainedEvidence(Solution(periods), candidates)
        onsets = _ChainedOnsets(evidence, times, alpha)
        z = evidence.score / np.sqrt(
            np.where(evidence.information > 0, evidence.information, np.nan)
        )
        outlier = _outlier(z[:, : candidates.meters], onsets, alpha)
        if outlier is None or len(outliers) == _MOST_OUTLIERS:
            break
        row, one = outlier[0], outlier[1][0]
        periods = _without(periods, one, slice(row, row + 1))
        outliers.append(f"{' or '.join(labels[i] for i in outlier[1])} at {shown(index[row])}")
    changes, complete, inflation = _search(evidence, onsets, alpha)
    faults, changed, first = change_tables(
        candidates, onsets, changes, np.full(len(labels), inflation), index
    )
    remarks = [
        f"These readings stand out alone, and the first of each was set aside: {listing(outliers)}."
    ] * bool(outliers)
    blind = np.asarray(~evidence.information.any(axis=0))
    blind[: candidates.meters] &= ~np.isnan(given.rows[:, : candidates.meters]).all(axis=0)
    return HistoryDiagnosis(
        faults=faults,
        changes=changed,
        explained=complete,
        inflation=inflation,
        left_out=index[:0],
        untestable=[labels[i] for i in np.flatnonzero(blind) if labels[i] not in compiled.biases],
        z=pd.DataFrame(z, index, labels),
        _reconcile=partial(
            _reconciled, plant, site, candidates, given, periods, first, index, notes
        ),
        _widened=["all periods"],
        _remarks=remarks,
        _of_site=True,
    )


def _outlier(z: Floats, onsets: Onsets, alpha: float) -> tuple[int, list[int]] | None:
    """Return the period and the meters of the reading that stands out most, if it fails its test
    and explains more than any lasting fault would."""
    squares = np.nan_to_num(z) ** 2
    row = int(squares.max(axis=1, initial=0.0).argmax())
    worst = squares[row].max(initial=0.0)
    least = max(
        critical_z(alpha, int(np.count_nonzero(squares))) ** 2, onsets.fit([]).gain.max(initial=0.0)
    )
    if worst <= least * (1 + DISTINCT**0.5):
        return None
    return row, np.flatnonzero(squares[row] > worst * (1 - DISTINCT**0.5)).tolist()


def _search(
    evidence: _ChainedEvidence, onsets: Onsets, alpha: float
) -> tuple[list[Change], bool, float]:
    """Return the changes, whether they are all, and the factor on the variances.

    That factor is 1 unless what the changes leave fails the global test, and else the Birge ratio.
    """
    redundancy, inflation = evidence.solution.linear.factors.redundancy, 1.0
    for _ in range(_ROUNDS):
        changes, complete = onsets.find(np.full(evidence.score.shape[1], inflation))
        left, degrees = (
            evidence.objective - onsets.fit(changes).explained,
            redundancy - len(changes),
        )
        fails = chi_square_tail(np.array([left]), np.array([degrees]))[0] < alpha
        if not fails or left / degrees <= inflation:
            break
        inflation = left / degrees
    return changes, complete, inflation


def _without(periods: Periods, sensor: int, when: slice) -> Periods:
    """Return the problem without some of a meter's readings, and without their copies."""
    rows, sensors = periods.rows.copy(), periods.compiled.sensors
    gone = np.zeros(len(rows), dtype=bool)
    gone[when] = True
    rows[slice(None) if sensors.target[sensor] in periods.shared else gone, sensor] = np.nan
    for other, target in enumerate(sensors.target.tolist()):
        if periods.carried.get(target) == sensors.target[sensor]:
            rows[np.append(False, gone[:-1]) & periods.repeated[:, other], other] = np.nan
    return replace(periods, rows=rows)


def _reconciled(
    plant: Plant,
    site: Site,
    candidates: Candidates,
    given: Periods,
    periods: Periods,
    first: dict[int, int],
    index: "pd.Index[Any]",
    notes: list[str],
) -> History:
    """Reconcile without the faulty meters, and with each leak free, from the earliest onset."""
    tags, leaks = plant.tags, {}
    for one, row in first.items():
        if one < len(tags):
            periods = _without(periods, one, slice(row, None))
        elif candidates.kind(one) == LEAK:
            leaks[int(candidates.leaks[one - len(tags)])] = row
    alone = history_of_rows(*candidates.without(plant, periods.rows, first), index)
    priors = [one for one in first if one in candidates.prior_places]
    plant = candidates.without(plant, periods.rows, priors)[0]
    aside = (np.isnan(periods.rows) & ~np.isnan(given.rows))[:, : len(tags)]
    steps = alone.steps.assign(discounted=[", ".join(np.array(tags)[one]) for one in aside])
    alone = replace(
        alone,
        plant=plant,
        steps=steps,
        readings=pd.DataFrame(given.rows[:, : len(tags)], index, tags),
    )
    return site_history(
        site, replace(periods, compiled=compiled_form(plant), leaks=leaks), alone, notes
    )
