"""The spread of the estimates over refits to perturbed data."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, SolveError
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.types import Floats, Ints
from dr_opt._fitting.cautions import correlated
from dr_opt._fitting.estimates import Estimates
from dr_opt._inference.fit_robust import jumped, reweighted
from dr_opt._problem.fit.problem import PRIOR
from dr_opt._results.base import BaseResult
from dr_opt._solve.fit.local import FitSolution, again

_MOST_FAILED = 0.2


class Bootstrap(BaseResult):
    """What `Fit.bootstrap` returns.

    Attributes:
        samples: A row for each refit that converged, by name.
        parameters: By name: the fit's `value`, and the `sigma`, `low` and `high` of the refits.
        failed: The number of refits that did not converge.

    Examples:
        >>> from dr_opt_models import heater
        >>> plant = heater.plant().replace(drift={})
        >>> data = heater.simulated(seed=0).readings.iloc[:100]
        >>> spread = dr.fit(plant, data, ["Ua"]).bootstrap(5)  # take 200 or more in earnest
        >>> list(spread.parameters), spread.failed
        (['value', 'sigma', 'low', 'high'], 0)
    """

    def __init__(self, estimates: Estimates, draws: Floats, level: float, how: str) -> None:
        solved = ~np.isnan(draws).any(axis=1)
        self.failed, self._level, self._how = int((~solved).sum()), level, how
        if self.failed > _MOST_FAILED * len(draws) or solved.sum() < 2:
            raise SolveError(
                f"{self.failed} of {len(draws)} refits did not converge, too many for the rest to "
                "give a fair interval. Use a profile, or fit fewer parameters."
            )
        draws = np.where(estimates.determined, draws, np.nan)[solved]
        self.samples = pd.DataFrame(draws, columns=estimates.labels)
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        spread = {"sigma": draws.std(axis=0, ddof=1), "low": low, "high": high}
        self.parameters = estimates.table[["value"]].assign(**spread)

    def verdict(self) -> list[str]:
        """What was done, in plain sentences."""
        lines = [f"{self._level:.0%} intervals from {len(self.samples)} refits, {self._how}."]
        if len(self.samples) < (needed := round(5 / (1 - self._level))):
            lines.append(f"So few make them too narrow: take {needed} or more.")
        if self.failed:
            lines.append(f"{self.failed} more did not converge, so they may be too narrow.")
        return lines

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        return {"parameters": self.parameters, "samples": self.samples}

    def summary(self) -> dict[str, Any]:
        """Counts and settings, as plain values."""
        return {"refits": len(self.samples), "failed": self.failed, "level": self._level}

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Parameters": self.parameters}


def bootstrap(
    estimates: Estimates,
    meters: pd.DataFrame,
    count: int,
    level: float,
    block: int | None,
    seed: int,
    jobs: int,
    progress: Progress | None,
) -> Bootstrap:
    """A wild bootstrap; a parametric one where drift or noisy feeds link the residuals in time."""
    estimates.level(level)
    check_count("count", count, 2)
    check_count("seed", seed, 0)
    solution, uncertainty = estimates.solution, estimates.uncertainty
    linked = estimates.request.form.dynamic and not uncertainty.point.factors.square
    if linked or estimates.degrees < 1:
        block, gain, how = 0, 0.0, "to new noise drawn from the sigmas"
    else:
        block = _block_length(meters) if block is None else check_count("block", block, 1)
        gain = (1 + uncertainty.rank / estimates.degrees) ** 0.5
        how = "to the residuals with random signs and sizes"
        how += f", alike over {block} samples" if block > 1 else ""
    noise = partial(_perturbed, block=block, gain=gain, spread=estimates.variance_factor**0.5)
    work = partial(
        _refit, solution, estimates.entries, estimates.loss, estimates.absolute, noise, seed
    )
    return Bootstrap(
        estimates, np.array(parallel_map(work, range(count), jobs, progress)), level, how
    )


def check_count(argument: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(
            f"{argument}={value!r} cannot be used: give a whole number, {least} or more."
        )
    return int(value)


def _block_length(meters: pd.DataFrame) -> int:
    """Andrews's (1991) bandwidth for Bartlett's window."""
    found = correlated(meters)
    if not len(found):
        return 1
    rho, count = min(found.max(), 0.99), meters["readings"][str(found.idxmax())]
    length = 1.1447 * (4 * rho**2 * count / (1 - rho**2) ** 2) ** (1 / 3)
    return int(np.ceil(min(length, count / 8)))


def _perturbed(
    solution: FitSolution, random: np.random.Generator, *, block: int, gain: float, spread: float
) -> Floats:
    problem = solution.problem
    fitted = solution.z[problem.read]
    normal = problem.correlation @ (problem.decorrelation.T @ random.normal(size=len(fitted)))
    drawn = np.where(jumped(problem), 0.0, fitted + spread * problem.stated * normal)
    if not block:
        return drawn
    place = np.unique(problem.node, return_inverse=True)[1]
    white = random.normal(size=place.max() + block)
    factor = np.convolve(white, np.full(block, block**-0.5), "valid")[place]
    alone = (problem.sensor == PRIOR) & np.isin(problem.read, problem.outer)
    return np.where(alone, drawn, fitted + gain * factor * (problem.readings - fitted))


@np.errstate(all="ignore")
def _refit(
    solution: FitSolution,
    entries: Ints,
    loss: str,
    absolute: bool,
    noise: Any,
    seed: int,
    number: int,
) -> Floats:
    readings = noise(solution, np.random.default_rng([seed, number]))
    found = again(solution, replace(solution.problem, readings=readings))
    try:
        found = found and reweighted(found, loss, absolute)
    except SolveError:
        found = None
    return np.full(len(entries), np.nan) if found is None else found.z[entries]
