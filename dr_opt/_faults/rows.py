"""The evidence in every row of a history."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._faults.candidates import Candidates
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.inflation import declared_inflation
from dr_opt._faults.scores import RowScores
from dr_opt._faults.sound import least_values, unread_zeros
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._solve.steady.optima import solve_globally
from dr_opt._solve.steady.relinearise import project_linear
from dr_opt._solve.steady.rows import starting_points
from dr_opt._steady.batches import batches, same_gaps, usable_rows

Batch = tuple[Ints, Evidence]


def row_evidence(
    plant: Plant,
    rows: Floats,
    candidates: Candidates,
    faults: Floats | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[Batch]:
    """Return, for batches of the rows that can be reconciled, their places and their evidence.

    It is linearised at the estimates with the `faults` (rows, candidates) of meters, priors and
    constants corrected. Were a meter set aside instead, the estimates would be correlated with the
    scores, and noise would look like an error of gain.
    """
    compiled = candidates.compiled
    faults = np.zeros((len(rows), len(candidates.labels))) if faults is None else faults
    corrected, model, found = rows.copy(), ModelNumbers.of(compiled), []
    corrected[:, : candidates.meters] -= faults[:, : candidates.meters]
    kept = unread_zeros(compiled, corrected)
    tasks, others = batches(compiled, kept), faults[:, candidates.meters + len(candidates.leaks) :]
    work = partial(_points, plant, candidates.constants)
    points = parallel_map(work, [(kept[task], others[task]) for task in tasks], jobs, progress)
    for task, x in zip(tasks, points, strict=True):
        solved = np.flatnonzero(~np.isnan(x).any(axis=1))
        for group in (solved[places] for places in same_gaps(rows[task[solved]])):
            places = task[group]
            problem = SteadyProblem.of(compiled, model, rows[places], alone=False)
            at = _corrected(problem, candidates.constants, others[places]).constants
            read = np.abs(corrected[places][:, problem.used])
            usable, evidence = _fair_evidence(candidates, problem, x[group], at, read)
            if evidence:
                found.append((places[usable], evidence))
    if not found:
        raise DataError("No row could be reconciled. Run reconcile_history to see the reasons.")
    return found


def _corrected(problem: SteadyProblem, constants: Ints, faults: Floats) -> SteadyProblem:
    """Return the problem less the faults of its priors and of these constants."""
    priors = faults.shape[1] - len(constants)
    readings, values = problem.readings.copy(), problem.constants.copy()
    readings[:, readings.shape[1] - priors :] -= faults[:, :priors]
    values[:, constants] -= faults[:, priors:]
    return replace(problem, readings=readings, constants=values)


def _points(plant: Plant, constants: Ints, task: tuple[Floats, Floats]) -> Floats:
    """The unknowns of each row, at which to linearise; NaN where there is no solution."""
    (rows, faults), compiled = task, compiled_form(plant)
    model, usable = ModelNumbers.of(compiled), np.flatnonzero(usable_rows(compiled, rows))
    x = np.full((len(rows), len(compiled.unknowns)), np.nan)
    for group in (usable[places] for places in same_gaps(rows[usable])):
        problem = _corrected(
            SteadyProblem.of(compiled, model, rows[group], alone=False), constants, faults[group]
        )
        if compiled.equations.linear:
            point = project_linear(problem, next(starting_points(problem)))
            x[group[point.closed]] = point.x[point.closed]
        else:
            for one in solve_globally(problem, "auto")[0]:
                x[group[one.rows]] = one.point.x[one.picks]
    return x


def _fair_evidence(
    candidates: Candidates, problem: SteadyProblem, x: Floats, at: Floats, read: Floats
) -> tuple[Bools, Evidence | None]:
    """Return the rows that can be weighed, and their evidence with percentages of the estimates.

    Taken of the readings, percentages favour the low ones, and over many rows that would look like
    a bias. A meter that drops out drags the estimates down with it, so each sigma stays within a
    factor of two of that of the corrected reading, `read`, unless the others prove that far too
    low. A percentage of zero stays unusable without that proof.
    """
    sensors, used = problem.compiled.sensors, problem.used
    share, least, count = sensors.share[used], sensors.least[used], len(used)

    def weighed(values: Floats, rows: Bools) -> Evidence:
        sigma = problem.sigma.copy()
        sigma[:, :count] = np.maximum(share * values, least)
        return candidates.evidence(replace(problem, sigma=sigma).take(rows), x[rows], at[rows])

    estimate = np.abs(x[:, sensors.read[used]])
    zero, usable = (read == 0) & (least == 0), np.ones(len(x), dtype=bool)
    values = np.where(
        zero, np.where(estimate > 0, estimate, 1.0), np.clip(estimate, read / 2, read * 2)
    )
    evidence = weighed(values, usable)
    if not share.any():
        return usable, evidence
    proven = least_values(evidence)
    low, usable = (share > 0) & (proven > 2 * values), ~(zero & (proven == 0)).any(axis=1)
    if usable.all() and not low.any():
        return usable, evidence
    values = np.where(low, proven, np.where(low.any(axis=1, keepdims=True) & ~zero, read, values))
    return usable, weighed(values, usable) if usable.any() else None


def with_persistence(
    candidates: Candidates, found: list[Batch], rows: Floats, times: Floats
) -> list[Batch]:
    """Return the evidence with white errors whose sums vary as those of the persistent ones."""
    persistence = candidates.compiled.sensors.persistence
    factors = np.ones(len(persistence))
    for one in np.flatnonzero(persistence):
        factors[one] = declared_inflation(persistence[one], times[~np.isnan(rows[:, one])])
    widened = []
    for places, old in found:
        sigma = old.problem.sigma.copy()
        sigma[:, : len(old.problem.used)] *= np.sqrt(factors[old.problem.used])
        problem = replace(old.problem, sigma=sigma)
        widened.append((places, candidates.evidence(problem, old.x, old.at)))
    return widened


def row_scores(
    candidates: Candidates, found: list[Batch], pooled: Bools, corrected: bool
) -> tuple[RowScores, Floats]:
    """Return the scores of the pooled rows, and the estimate of what each meter reads.

    The error of a prior is the same in every row, so it counts as systematic too. `corrected` says
    whether the batches are linearised without the faults.
    """
    sensors, shape = candidates.compiled.sensors, (len(pooled), len(candidates.labels))

    def gather(what: Callable[[Ints, Evidence], Floats]) -> Floats:
        array = np.zeros(shape)
        for places, evidence in found:
            array[places] = candidates.spread(evidence, what(places, evidence))
        return array * pooled[:, None]

    def column(candidate: int, _: Ints, evidence: Evidence) -> Floats:
        place = candidates.places(evidence)[[candidate]]
        return evidence.columns(place)[0] if place[0] >= 0 else np.zeros((1, evidence.count))

    def respond(errors: Floats, places: Ints, evidence: Evidence) -> Floats:
        own, readings = candidates.places(evidence), np.zeros(evidence.problem.readings.shape)
        read = (own >= 0) & (own < len(evidence.problem.read))
        readings[:, own[read]] = errors[places][:, read]
        return evidence.scores_of(readings)

    values, meters = np.full((len(pooled), len(sensors.read)), np.nan), slice(candidates.meters)
    for places, evidence in found:
        used = evidence.problem.used
        values[places] = evidence.x[:, sensors.read]
        if not corrected:  # a meter that dropped out has dragged x down
            values[np.ix_(places, used)] = evidence.reconciled[:, : len(used)]
    known = np.flatnonzero(pooled)
    values = values[known[np.maximum(np.cumsum(pooled) - 1, 0)]]
    load, systematic = np.zeros((2, *shape))
    load[:, meters], systematic[:, meters] = (
        values[:, meters],
        sensors.systematic(values)[:, meters],
    )
    systematic[:, candidates.prior_places] = [
        sigma for _, sigma in candidates.compiled.prior.values()
    ]
    scores = RowScores(
        gather(lambda _, evidence: evidence.score),
        gather(lambda _, evidence: evidence.information),
        lambda candidate: gather(partial(column, candidate)),
        lambda errors: gather(partial(respond, errors)),
        systematic,
    )
    return scores, load
