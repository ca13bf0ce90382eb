"""Reasons not to take a fit's numbers at face value, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.types import Bools
from dr_opt._fitting.estimates import Estimates
from dr_opt._fitting.experiments import later_notes
from dr_opt._fitting.holding import holding_cautions
from dr_opt._inference.fit_likelihood import disturbed
from dr_opt._inference.fit_robust import jumped
from dr_opt._inference.losses import DISCOUNTED
from dr_opt._problem.fit.problem import PRIOR
from dr_opt._solve.fit.local import FitSolution

MISFIT = "The model DOES NOT FIT"
_UNLIKELY = 0.01
_GRID_ERROR = 0.05


def cautions(estimates: Estimates, meters: pd.DataFrame, rivals: list[FitSolution]) -> list[str]:
    return [
        *_identifiability(estimates),
        *_limits(estimates),
        *_misfit(estimates, meters),
        *_autocorrelation(estimates, meters),
        *_rivals(estimates, rivals),
        *_accuracy(estimates),
        *holding_cautions(estimates),
        *_bias(estimates),
    ]


def notes(estimates: Estimates) -> Iterator[str]:
    """What went into the fit besides the readings, and what was set aside."""
    request, problem, z = estimates.request, estimates.solution.problem, estimates.solution.z
    names, layout = request.form.names, problem.layout
    for one in request.experiments:
        where = f"Experiment {one.label}: " * (len(request.experiments) > 1)
        yield from (where + said for said in one.screened.notes(request.compiled.sensors.tags))
    yield from later_notes(request.compiled, request.experiments)
    if lines := request.compiled.courses.lines:
        yield (
            f"The dead time of {listing(lines)} is approximated, by a delay line that starts at "
            "rest. It blurs what changes faster than the dead time."
        )
    if (problem.sensor == PRIOR).any():
        yield f"The prior of {listing(names[i] for i in request.prior)} counts as a reading."
    if len(layout.steps):
        walks = listing(names[i] for i in np.unique(layout.steps[:, 1]))
        yield f"The plant lets {walks} drift or jump, and so does the fit."
    if request.exact:
        tags = listing(request.compiled.sensors.tags[i] for i in request.exact)
        yield f"Taken as exact, so that any noise in it may bias the fit: {tags}."
    if len(jumps := layout.steps[np.isin(layout.steps[:, 2], problem.read[jumped(problem)])]):
        found = (f"{names[i]} by {z[step]:.3g} at {layout.times[k]:g}" for k, i, step in jumps)
        yield f"Jumps found: {listing(found)}."
    if count := int((problem.metered & (problem.weight < DISCOUNTED)).sum()):
        yield f"The loss discounts {count} of {problem.metered.sum()} readings: see the residuals."


def correlated(meters: pd.DataFrame) -> "pd.Series[float]":
    """The autocorrelations that chance does not explain."""
    chance = (3 + 0.3 * np.log(len(meters))) / np.sqrt(meters["readings"])
    found = meters["autocorrelation"].astype(float)
    return found.loc[np.asarray(found > np.maximum(chance, 0.15))]


def _height(rival: FitSolution, best: FitSolution) -> float:
    """By how much a rival optimum is worse, under the weights of the best."""
    if best.problem.marginal:
        return rival.deviance - best.deviance
    return best.problem.objective(rival.z) - best.objective


def _bias(estimates: Estimates) -> Iterator[str]:
    solution = estimates.solution
    if disturbed(solution.problem) and not solution.problem.marginal:
        yield (
            "The likelihood could not be maximised, as happens when a state rests on a bound. "
            "These are least-squares values, which a drift on a state biases towards slow dynamics."
        )


def _named(estimates: Estimates, chosen: Bools) -> str:
    return listing(np.array(estimates.labels)[chosen])


def _identifiability(estimates: Estimates) -> Iterator[str]:
    outer, told = estimates.solution.problem.outer, np.zeros(len(estimates.labels), dtype=bool)
    for members, surplus in estimates.uncertainty.groups():
        among = np.isin(estimates.entries, outer[members]) & ~estimates.determined
        told |= among
        if among.sum() > surplus:
            yield (
                f"NOT IDENTIFIABLE: {_named(estimates, among)} trade off against each other, and "
                f"the data fix only {among.sum() - surplus} combination(s) of them. The values "
                f"shown are one choice of many: hold {surplus} of them at a known value, or "
                "measure more."
            )
        elif among.any():
            yield (
                f"NOT IDENTIFIABLE: near the value shown, {_named(estimates, among)} has no effect "
                "on the fit. Leave it out, start it elsewhere, or add readings that depend on it."
            )
    if (rest := ~estimates.determined & ~told).any():
        yield f"NOT IDENTIFIABLE: the data do not determine {_named(estimates, rest)}."
    if estimates.unbounded.any():
        yield (
            f"NOT IDENTIFIABLE: very different values of {_named(estimates, estimates.unbounded)} "
            "fit about as well. A profile shows whether the data limit it on one side."
        )


def _limits(estimates: Estimates) -> Iterator[str]:
    request, layout = estimates.request, estimates.solution.problem.layout
    if estimates.at_bound.any():
        yield (
            f"On a bound, so without a sigma: {_named(estimates, estimates.at_bound)}. The other "
            "sigmas assume that it stays there; a profile gives intervals that do not."
        )
    limited = estimates.uncertainty.limited.copy()
    limited[estimates.entries] = False
    if (unknowns := limited[layout.nodes].any(axis=0)).any():
        yield request.compiled.limits_message(np.asarray(unknowns))
    vague = (estimates.sigmas > 0.3 * np.abs(estimates.values)) & ~_linear(estimates)
    if vague.any():
        yield (
            f"The data give {_named(estimates, vague)} only roughly, and an interval made from a "
            "sigma may then mislead. Check it with a profile."
        )


def _linear(estimates: Estimates) -> Bools:
    """What is only an offset or an initial value may well be near zero."""
    request, layout = estimates.request, estimates.solution.problem.layout
    return np.isin(
        estimates.entries, layout.nodes[layout.first][:, ~request.compiled.equations.nonlinear]
    ) | (np.arange(len(estimates.entries)) >= estimates.asked)


def _misfit(estimates: Estimates, meters: pd.DataFrame) -> Iterator[str]:
    problem, degrees = estimates.solution.problem, estimates.degrees
    if degrees <= 0:
        yield "No degree of freedom is left, so the fit cannot be tested: any model would fit."
    elif estimates.absolute and chi_square_tail(estimates.statistic, degrees) < _UNLIKELY:
        ratio = (estimates.statistic / degrees) ** 0.5
        worst = (meters["rms"] / meters["sigma"]).idxmax()
        yield (
            f"{MISFIT}: the residuals are {ratio:.3g} times larger than the stated "
            f"sigmas allow, most of all for {worst}, so the intervals are too narrow. Check the "
            "model and the meters; if only the sigmas are wrong, have them rescaled "
            "(absolute_sigma=False)."
        )
    if (problem.weight[problem.metered] < DISCOUNTED).mean() > 0.25:
        yield "The loss discounts over a quarter of the readings: the model or the sigmas are off."


def _autocorrelation(estimates: Estimates, meters: pd.DataFrame) -> Iterator[str]:
    found = correlated(meters)
    if (
        len(found)
        and estimates.solution.objective > (1e-6 * estimates.solution.problem.signal) ** 2
    ):
        worst = min(found.max(), 0.999)
        lags = listing(f"{tag} {r:.2f}" for tag, r in found.items())
        yield (
            f"The residuals are autocorrelated ({lags} at lag 1): the model misses something, or "
            "the noise is not white. The intervals are too narrow, perhaps "
            f"{((1 + worst) / (1 - worst)) ** 0.5:.2g} times; a bootstrap allows for part of this."
        )


def _rivals(estimates: Estimates, rivals: list[FitSolution]) -> Iterator[str]:
    best = estimates.solution
    margin = estimates.level(0.95) * estimates.variance_factor + (1e-9 * best.problem.signal) ** 2
    for rival in rivals:
        values = rival.z[estimates.entries]
        gap = np.abs(values - estimates.values)
        apart = (gap > 4 * estimates.sigmas) & (gap > 1e-3 * np.abs(values))
        if apart.any() and _height(rival, best) <= margin:
            pairs = (f"{estimates.labels[i]} = {values[i]:.4g}" for i in np.flatnonzero(apart))
            yield (
                f"Another optimum fits about as well, with {listing(pairs)}. The intervals do not "
                "allow for it: rule one out with bounds or with more data."
            )
            return


def _accuracy(estimates: Estimates) -> Iterator[str]:
    error = estimates.solution.grid_error
    if error > _GRID_ERROR:
        size = f"up to {error:.2g} sigmas" if np.isfinite(error) else "an unknown amount"
        yield (
            f"The grid in time did not converge: a finer one may move the values by {size}. "
            "Smooth any switch or kink in the model, or give it as an input."
        )
