"""How well the present meters guard each other, and which meter to add."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.statistics import critical_z, normal_quantile
from dr_opt._base.types import Floats, Ints, Name
from dr_opt._faults.candidates import Candidates
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.levels import check_chance
from dr_opt._faults.operating_point import (
    covariance_with,
    operating_point,
    position_of,
    with_trial_meter,
)
from dr_opt._model.compiled import Compiled
from dr_opt._model.meter import Meter, noise_of
from dr_opt._model.readings import Readings
from dr_opt._pyomo.lookup import resolve
from dr_opt._pyomo.objects import listed
from dr_opt._pyomo.plant import Plant

_MOST_TWINS = 20


def review_meters(
    plant: Plant,
    readings: "Readings | None" = None,
    *,
    target: Name | None = None,
    alpha: float = 0.05,
    power: float = 0.9,
) -> pd.DataFrame:
    """Say how much reconciliation improves each meter, and how large a bias it could hide.

    Args:
        plant: A steady-state plant.
        readings: A typical set. Without one, the model's own values are the operating point.
        target: The name of a result. Adds `effect`: how far a meter that reads high by
            `detectable` moves that result.
        alpha: The level of the measurement test, over all meters.
        power: The chance with which a bias must be caught to count as detectable.

    Returns:
        By tag: `sigma`, `reconciled_sigma`, `adjustability` (1 - their ratio), `detectable` (the
        smallest bias that the measurement test catches; infinite if it catches none),
        `detectable_sigmas` (the same in the meter's sigmas) and `alternatives` (meters whose bias
        looks exactly the same). A meter without a reading has NaN.

    Raises:
        ModelError: The plant is dynamic, or has no such `target`.
        DataError: The readings, `alpha` or `power` cannot be used.
        SolveError: The readings cannot be reconciled.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> readings = {"F1": 101.9, "F2": 64.5, "F3": 36.2, "F4": 64.2, "F5": 36.9, "F6": 100.4}
        >>> dr.review_meters(plant, readings)["detectable"].round(1).to_dict()
        {'F1': 3.7, 'F2': 2.9, 'F3': 2.4, 'F4': 3.3, 'F5': 2.4, 'F6': 5.0}
    """
    check_chance("alpha", alpha)
    check_chance("power", power)
    evidence = operating_point(plant, readings)
    problem, compiled = evidence.problem, evidence.problem.compiled
    candidates = Candidates(compiled)
    places = candidates.places(evidence)
    sigma, information = (
        np.append(values[0], np.nan)[places] for values in (problem.sigma, evidence.information)
    )
    after = np.sqrt(evidence.factors.variance[0, compiled.sensors.read[: len(places)]])
    shift = max(critical_z(alpha, int((information > 0).sum())) + normal_quantile(power), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        detectable = np.where(information == 0, np.inf, shift / np.sqrt(information))
    columns: dict[str, Any] = {
        "sigma": sigma,
        "reconciled_sigma": after,
        "adjustability": np.where(after > (1 - 1e-12) * sigma, 0.0, 1 - after / sigma),
        "detectable": detectable,
        "detectable_sigmas": detectable / sigma,
    }
    if target is not None:
        gain = np.append(_gain(evidence, target), np.nan)[places]
        columns["effect"] = gain * np.where(gain == 0, 0.0, detectable)
    table = pd.DataFrame(columns, pd.Index(candidates.labels, name="tag"))
    table["alternatives"] = pd.Series(
        _twins(candidates, evidence, information), table.index, object
    )
    return table


def suggest_meters(
    plant: Plant,
    readings: "Readings | None" = None,
    *,
    target: Name,
    sigma: float | str = "2%",
    candidates: Iterable[str] | Mapping[str, float | str] | None = None,
) -> pd.DataFrame:
    """Say what one more meter would do for a result, at each place where it could go.

    Args:
        plant: A steady-state plant.
        readings: A typical set. Without one, the model's own values are the operating point.
        target: The name of the result that should be better known.
        sigma: That of the new meter: a number, or a percentage of what it would read.
        candidates: The names that could be metered, or `{name: sigma}`; by default all.

    Returns:
        By name, the best first: `meter_sigma`, `sigma` (the target's with that meter; NaN if it
        stays unobservable), `cut` (the share by which its sigma falls; 1 if it becomes observable)
        and `metered` (whether that quantity has a meter already).

    Raises:
        ModelError: The plant is dynamic, a name is not in it, or `sigma` cannot be used.
        DataError: The readings cannot be used.
        SolveError: The readings cannot be reconciled.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> readings = {"F1": 101.9, "F2": 64.5, "F3": 36.2, "F4": 64.2, "F5": 36.9, "F6": 100.4}
        >>> advice = dr.suggest_meters(plant, readings, target="F3", candidates=["F1", "F3"])
        >>> advice["cut"].round(2).to_dict()
        {'F3': 0.07, 'F1': 0.01}
    """
    evidence = operating_point(plant, readings)
    compiled = evidence.problem.compiled
    goal = position_of(compiled, target, "`target` names")
    offered = _offered(compiled, candidates, sigma)
    places = np.array([compiled.reported[name] for name in offered], dtype=np.intp)
    share, least = np.reshape(list(offered.values()), (-1, 2)).T
    variance = evidence.factors.variance[0]
    size = np.where(
        np.isnan(variance), evidence.scale[0], np.fmax(np.abs(evidence.x[0]), variance**0.5)
    )
    if readings is None and share.any() and np.isnan(evidence.problem.model.guesses[places]).all():
        raise DataError(
            "A percentage needs an operating point. Give readings, or sigma as a number."
        )
    noise = np.maximum(share * size[places], least)
    if np.isnan(variance[goal]):
        after = _once_observable(evidence, goal, places, noise)
        cut = np.where(np.isnan(after), 0.0, 1.0)
    else:
        spread = np.nan_to_num(variance[places] + noise**2, nan=np.inf)
        gained = covariance_with(evidence, goal)[places] ** 2 / np.where(spread > 0, spread, np.inf)
        after = np.sqrt(np.maximum(variance[goal] - gained, 0.0))
        cut = 1 - after / np.sqrt(variance[goal]) if variance[goal] else 0 * after
    metered = np.isin(places, compiled.sensors.target[evidence.problem.used])
    columns = {"meter_sigma": noise, "sigma": after, "cut": cut, "metered": metered}
    table = pd.DataFrame(columns, pd.Index(list(offered), name="name"))
    return table.sort_values("sigma", kind="stable")


def _gain(evidence: Evidence, target: Name) -> Floats:
    """How far the target moves for a unit of each reading."""
    problem = evidence.problem
    goal = position_of(problem.compiled, target, "`target` names")
    if not evidence.factors.observable[0, goal]:
        raise DataError(
            f"The meters do not determine {target}, so no bias has an effect on it. "
            "suggest_meters shows which added meter would determine it."
        )
    gain = evidence.weigh(covariance_with(evidence, goal)[None, problem.read])[0]
    felt = np.abs(gain) * problem.sigma[0] > 1e-10 * np.sqrt(evidence.factors.variance[0, goal])
    return np.where(felt, gain, 0.0)


def _twins(candidates: Candidates, evidence: Evidence, information: Floats) -> list[list[str]]:
    """Meters whose tests are one and the same give the same |z| for any errors whatever."""
    sigma, labels = evidence.problem.sigma, candidates.labels
    errors = np.random.default_rng(0).normal(size=(3, sigma.shape[1])) * sigma
    tested = np.flatnonzero(information > 0)
    scores = candidates.spread(evidence, evidence.scores_of(errors))[:, tested]
    z = np.abs(scores) / np.sqrt(information[tested])
    order = np.argsort(z[0])
    apart = np.abs(np.diff(z[:, order], axis=1)).max(axis=0) > 1e-7
    twins: list[list[str]] = [[] for _ in labels]
    for group in np.split(tested[order], np.flatnonzero(apart) + 1):
        first = sorted(group)[: _MOST_TWINS + 1]
        for one in group:
            twins[one] = [labels[other] for other in first if other != one]
    return twins


def _offered(
    compiled: Compiled, given: Iterable[str] | Mapping[str, float | str] | None, sigma: float | str
) -> dict[str, tuple[float, float]]:
    """The share and the least sigma of a meter on each candidate."""
    barred = {*compiled.biases.values()}
    known = {
        n: p for n, p in compiled.reported.items() if p < len(compiled.unknowns) and p not in barred
    }
    if given is None:
        return dict.fromkeys(known, noise_of(Meter("the new meter", "", sigma)))
    pairs = given.items() if isinstance(given, Mapping) else [(one, sigma) for one in listed(given)]
    return {
        name: noise_of(Meter(name, name, own))
        for one, own in pairs
        for name in resolve(one, known, "`candidates` names the estimate", compiled.naming)
    }


def _once_observable(evidence: Evidence, goal: int, places: Ints, noise: Floats) -> Floats:
    """The sigma that a meter at each place gives an unobservable target.

    A meter determines the target just when a meter on the target would determine its place.
    """
    trial = 1e-3 * evidence.scale[0, goal]
    factors, slope = with_trial_meter(evidence, goal, trial)
    helps = (factors.observable & ~evidence.factors.observable[0])[places]
    rest = np.maximum(factors.variance[places] - (slope[places] * trial) ** 2, 0.0)
    return np.asarray(np.sqrt(rest + noise**2) / np.where(helps, np.abs(slope[places]), np.nan))
