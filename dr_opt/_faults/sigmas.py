"""Estimates the meters' sigmas from a history."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import SigmaMethod
from dr_opt._base.errors import DataError, Error, check_choice
from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Floats
from dr_opt._faults.candidates import Candidates
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.periods import without_steps
from dr_opt._faults.rows import row_evidence
from dr_opt._faults.stale import fresh_readings
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._steady.reconcile import steady_form

_MOST_METERS = 2000
_Z95, _SEEN = 1.96, 0.01


def estimate_sigmas(
    plant: Plant, frame: pd.DataFrame, *, method: SigmaMethod = "direct"
) -> pd.DataFrame:
    """Estimate each meter's sigma from a history.

    Of a column that was held or interpolated between readings, only the readings count;
    `attrs["filled"]` of the result says which columns those are.

    Args:
        plant: The plant. Only "balances" needs it to be at steady state.
        frame: The history.
        method: "direct" is the standard deviation of the readings, for a steady stretch.
            "differences" takes it from successive readings, and so bears slow changes and steps.
            "balances" takes it from the balances' residuals, whatever the plant does.

    Returns:
        By tag: `sigma` with its 95 % range `low` to `high`, the `declared` one, and the `rows`
        read. A sigma that the data do not determine is NaN.

    Raises:
        ModelError: "balances" is asked of a dynamic plant.
        DataError: The rows are too few, or a column or `method` is not known.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> dr.estimate_sigmas(plant, frame)[["sigma", "low", "high", "declared"]].head(2).round(2)
             sigma   low  high  declared
        tag
        F1    0.81  0.69  0.99      0.82
        F2    0.56  0.47  0.68      0.53
    """
    check_choice("method", method, get_args(SigmaMethod))
    compiled = compiled_form(plant)
    rows, tags = compiled.columns.rows(frame), compiled.sensors.tags
    if len(rows) < 3:
        raise DataError(f"{len(rows)} rows cannot show the size of the errors. Give 30 or more.")
    filled = {}
    for i, tag in enumerate(tags):
        rows[:, i], filled[tag] = fresh_readings(rows[:, i])
    readings = pd.DataFrame(rows[:, : len(tags)], columns=pd.Index(tags, name="tag"))
    declared = pd.DataFrame(compiled.sensors.sigma(rows[:, : compiled.columns.split]) ** 2).mean()
    if method == "balances":
        found = _from_balances(plant, rows, declared.to_numpy())[:, : len(tags)]
    else:
        found = np.reshape([_from_series(one, method) for _, one in readings.items()], (-1, 3)).T
    columns: dict[str, Any] = dict(zip(("sigma", "low", "high"), np.sqrt(found), strict=True))
    columns.update(declared=np.sqrt(declared.to_numpy()[: len(tags)]), rows=readings.count())
    table = pd.DataFrame(columns, readings.columns)
    if any(filled.values()):
        table.attrs["filled"] = {tag: kind for tag, kind in filled.items() if kind}
    return table


def sigmas_in_motion(
    plant: Plant, frame: pd.DataFrame, differences: pd.DataFrame, steady: bool
) -> pd.DataFrame | None:
    """Return the sigmas from the balances; or None if the plant is at rest, or they show none.

    A plant that seems `steady` may still move from row to row. The readings then scatter more, in
    `differences`, than the balances allow their errors. A sigma that the balances do not show is
    taken from the differences, an upper bound, unless those exceed what was declared.
    """
    try:
        table = estimate_sigmas(plant, frame, method="balances")
    except Error:  # the plant is dynamic, or has correlations or priors
        return None
    if table["sigma"].isna().all() or (steady and not (differences["low"] > table["high"]).any()):
        return None
    other = table["sigma"].isna() & (differences["low"] <= differences["declared"])
    table[other] = differences[other]
    return table.assign(method=np.where(other, "differences", "balances"))


def _from_series(series: "pd.Series[float]", method: str) -> tuple[float, float, float]:
    """The variance and its range. A tag that never moves shows nothing of its error."""
    from scipy.special import chdtri

    values = series.dropna().to_numpy()
    if len(values) < 3 or np.ptp(values) == 0:
        return np.nan, np.nan, np.nan
    variance, degrees = float(np.var(values, ddof=1)), len(values) - 1.0
    if method == "differences":
        changes = without_steps(np.diff(values))
        changes = changes if changes.any() else np.diff(values)
        variance = float(np.mean(changes**2)) / 2
        degrees = 2 * len(changes) ** 2 / (3 * len(changes) - 1)
    low, high = variance * degrees / chdtri(degrees, np.array([0.025, 0.975]))
    return variance, low, high


def _from_balances(plant: Plant, rows: Floats, declared: Floats) -> Floats:
    """(3, sensors) Variances and their ranges, by restricted maximum likelihood.

    The squared scores have the expectation Σ W² v, for the information W and the variances v.
    That is solved for v, which gives new weights, until they settle.
    """
    compiled = steady_form(plant, "auto", "squares")
    if len(declared) > _MOST_METERS or compiled.declared.correlations or compiled.prior:
        raise DataError(
            f"method='balances' is for up to {_MOST_METERS} meters with independent errors and no "
            "prior. Use method='differences', or a plant without correlations and priors."
        )
    batches = [evidence for _, evidence in row_evidence(plant, rows, Candidates(compiled))]
    weights = np.nan_to_num(declared, nan=1.0)
    for _ in range(30):
        matrix, squares = _moments(batches, weights)
        ratio, error = _solve_moments(matrix, squares)
        variance, spread = ratio * weights, error * weights
        renewed = np.where(np.isnan(error), ratio, np.maximum(ratio, np.minimum(error, 1.0)))
        renewed = np.clip(np.where(matrix.diagonal() > 0, renewed, 1.0), 0.01, None)
        weights = weights * renewed
        if np.abs(renewed - 1).max() < 1e-3:
            break
    # A small meter beside large ones hides in their scatter, and chance could make it seem large.
    seen = variance > critical_z(_SEEN, len(variance)) * spread
    low = np.where(seen, variance - _Z95 * spread, 0 * spread)
    return np.array([np.where(seen, variance, np.nan), low, variance + _Z95 * spread])


def _moments(batches: list[Evidence], variances: Floats) -> tuple[Floats, Floats]:
    """Σ W² and the sum of squared scores, in units of these variances, lasting biases removed."""
    size = len(variances)
    matrix, pooled, total, parts = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(size),
        [],
    )
    for old in batches:
        used, count = old.problem.used, len(old.x)
        sigma = np.sqrt(variances[used])
        evidence = Evidence(replace(old.problem, sigma=np.tile(sigma, (count, 1))), old.x)
        shared = evidence.columns(np.arange(len(used))) * sigma * sigma[:, None, None]
        matrix[np.ix_(used, used)] += count * (shared**2).mean(axis=1)
        pooled[np.ix_(used, used)] += count * shared.mean(axis=1)
        total[used] += (evidence.score * sigma).sum(axis=0)
        parts.append((used, evidence.score * sigma, shared))
    bias = np.linalg.pinv(pooled, 1e-9, hermitian=True) @ total
    squares, rows = np.zeros(size), sum(len(one.x) for one in batches)
    for used, score, shared in parts:
        squares[used] += ((score - np.tensordot(bias[used], shared, 1)) ** 2).sum(axis=0)
    return matrix * (1 - 1 / rows), squares


def _solve_moments(matrix: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """The likeliest ratios of zero or more, and their sigmas; NaN where only a sum is known."""
    from scipy.optimize import nnls

    size = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    seen = values > 1e-9
    root, hidden = np.sqrt(values[seen]), vectors[:, ~seen]
    # What the data leave open stays where it was.
    design = np.vstack([(vectors[:, seen] * root).T, 1e-4 * hidden.T])
    wanted = np.append(vectors[:, seen].T @ (squares / size) / root, 1e-4 * hidden.T @ size)
    error = np.sqrt(2 * ((vectors[:, seen] / root) ** 2).sum(axis=1)) / size
    ratio = nnls(design, wanted, maxiter=30 * len(size))[0] / size
    return ratio, np.where(np.linalg.norm(hidden, axis=1) < 1e-6, error, np.nan)
