"""Robust losses at steady state, by least squares with weights that are renewed until they settle.

Huber's loss is convex, so least squares is a safe start for it. The biweight has many optima. It
starts from Huber's answer and from the readings that serial elimination keeps, and the lower of
the two losses wins.
"""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import LEAST_WEIGHT, NEGLIGIBLE
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.losses import DISCOUNTED, biweight_loss, weights
from dr_opt._inference.reweighting import reweight, unsettled
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._model.percent_sigmas import cautious_size, sound_size
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.optima import solve_globally
from dr_opt._solve.steady.rows import solve_rows

Analysed = tuple[list[tuple[Ints, Analysis]], dict[int, SolveError]]
"""Places in the problem with their analysis, and the error for each other row."""

_OUTLYING, _MOST_ELIMINATED = 3.5, 20


def analyse(problem: SteadyProblem, method: str, loss: str) -> Analysed:
    """Solve every row under this loss."""
    if (
        (loss != "squares" or problem.random is not None)
        and len(problem) > 1
        and problem.correlated
    ):
        return _row_by_row(problem, method, loss)
    solved, failed = solve_globally(problem, method)
    plain = [(one.rows, Analysis(problem.take(one.rows), one)) for one in solved]
    if loss == "squares":
        return plain, failed
    found = []
    plain = [(rows[own], one) for rows, whole in plain for own, one in _as_if_sound(whole)]
    for rows, analysis in plain:
        parts, errors = _robust(analysis, method, loss)
        found += [(rows[places], part) for places, part in parts]
        failed |= {int(rows[place]): error for place, error in errors.items()}
    return found, failed


def _row_by_row(problem: SteadyProblem, method: str, loss: str) -> Analysed:
    """Weights and systematic errors change the correlations, which rows solved together share."""
    found = []
    failed: dict[int, SolveError] = {}
    for row in range(len(problem)):
        parts, errors = analyse(problem.take([row]), method, loss)
        found += [(places + row, part) for places, part in parts]
        failed |= {place + row: error for place, error in errors.items()}
    return found, failed


def _as_if_sound(plain: Analysis) -> list[tuple[Ints, Analysis]]:
    """The analysis with each suspect's percent sigma a share of its estimate, not of its reading.

    A meter that drops towards zero would otherwise outvote all others. So the first estimate gives
    each outlying reading the sigma of the larger of itself and what the others say of it.
    """
    problem, sensors = plain.problem, plain.problem.compiled.sensors
    used, given = problem.used, problem.readings[:, : len(problem.used)]
    percent = np.zeros(problem.sigma.shape, dtype=bool)

    def sigmas(size: Floats) -> Floats:
        whole, sigma = np.full((len(size), len(sensors.read)), np.nan), problem.sigma.copy()
        whole[:, used] = size[:, : len(used)]
        sigma[:, : len(used)] = sensors.whole_sigma(whole)[:, used]
        return sigma

    percent[:, : len(used)] = (sensors.share + sensors.gain_sigma)[used] > 0
    percent &= sigmas(given) == problem.sigma  # else the row has a sigma of its own
    outlying = percent & (np.abs(plain.z) > _OUTLYING)
    unchanged = [(np.arange(len(problem)), plain)]
    if not outlying.any():
        return unchanged
    others = problem.readings + (plain.z * problem.sigma) ** 2 / np.where(
        outlying, plain.adjustment, 1
    )
    sigma = np.where(outlying, sigmas(cautious_size(others, problem.readings)), problem.sigma)
    x, doubtful = plain.x, outlying.any(axis=1, keepdims=True)
    for _ in range(2):  # the first estimate of a suspect is the one that its sigma rests on
        robust, settled = _reweight(replace(problem, sigma=sigma), "huber", x)
        x = np.where(settled[:, None], robust, x)
        sound = sigmas(sound_size(x[:, problem.read], problem.readings))
        suspect = weights("huber", (x[:, problem.read] - problem.readings) / sound) < DISCOUNTED
        sigma = np.where(percent & suspect & doubtful, sound, problem.sigma)
    problem = replace(problem, sigma=sigma)
    solved, failed = solve_rows(problem, "auto", x)
    found = [(one.rows, Analysis(problem.take(one.rows), one)) for one in solved]
    return unchanged if failed else found


def _robust(plain: Analysis, method: str, loss: str) -> Analysed:
    problem = plain.problem
    x, settled = _reweight(problem, "huber", plain.x)
    if loss == "biweight":
        x, settled = _reweight(problem, loss, x)
        rows = np.flatnonzero((np.abs(plain.z) > _OUTLYING).any(axis=1))
        if len(rows):
            part = problem.take(rows)
            other, steady = _reweight(part, loss, _eliminated(part, plain.x[rows]))
            wins = steady & (~settled[rows] | (_loss(part, other) < _loss(part, x[rows]) - 1e-6))
            x[rows[wins]], settled[rows[wins]] = other[wins], True
    weighted = plain.problem.weighted(_weights(problem, loss, _residuals(problem, x)))
    failed = {
        int(row): SolveError(f"{unsettled(loss)} Or use diagnose.")
        for row in np.flatnonzero(~settled)
    }
    rows, found = np.flatnonzero(settled), []
    if len(rows):
        solved, errors = solve_rows(weighted.take(rows), method, x[rows])
        failed |= {int(rows[place]): error for place, error in errors.items()}
        for one in solved:
            places = rows[one.rows]
            found.append((places, Analysis(weighted.take(places), one, plain.take(places))))
    return found, failed


def _residuals(problem: SteadyProblem, x: Floats) -> Floats:
    return np.asarray((x[:, problem.read] - problem.readings) / problem.sigma)


def _weights(problem: SteadyProblem, loss: str, residuals: Floats) -> Floats:
    """Priors and uncertain balances are never discounted."""
    return np.where(problem.metered, weights(loss, residuals), 1.0)


def _loss(problem: SteadyProblem, x: Floats) -> Floats:
    residuals = _residuals(problem, x)
    return np.asarray(np.where(problem.metered, biweight_loss(residuals), residuals**2).sum(axis=1))


def _solve(problem: SteadyProblem, weight: Floats, x: Floats) -> Floats:
    """The answers under these weights; NaN for a row that fails."""
    found = np.full_like(x, np.nan)
    rows = np.flatnonzero(~np.isnan(x).any(axis=1))
    if len(rows):
        for one in solve_rows(problem.weighted(weight).take(rows), "auto", x[rows])[0]:
            found[rows[one.rows]] = one.point.x[one.picks]
    return found


def _reweight(problem: SteadyProblem, loss: str, x: Floats) -> tuple[Floats, Bools]:
    """The points at which weights and residuals agree, and whether each was reached."""
    x = x.copy()

    def solve(weight: Floats, rows: Ints) -> Floats:
        part = problem.take(rows)
        x[rows] = _solve(part, weight, x[rows])
        return _residuals(part, x[rows])

    start = _residuals(problem, x)
    return x, reweight(loss, solve, start, problem.metered, None, NEGLIGIBLE / 100)


def _eliminated(problem: SteadyProblem, x: Floats) -> Floats:
    """The answers once the readings with outlying z are set aside, the worst first."""
    x, weight, live = x.copy(), np.ones_like(problem.sigma), np.arange(len(x))
    for _ in range(_MOST_ELIMINATED):
        part, z = problem.weighted(weight).take(live), np.zeros_like(weight)
        for one in solve_rows(part, "auto", x[live])[0]:
            analysis = Analysis(part.take(one.rows), one)
            x[live[one.rows]], z[live[one.rows]] = analysis.x, np.nan_to_num(np.abs(analysis.z))
        z *= problem.metered & (weight == 1)
        live = np.flatnonzero(z.max(axis=1) > _OUTLYING)
        if not len(live):
            break
        weight[live, z[live].argmax(axis=1)] = LEAST_WEIGHT
    return x
