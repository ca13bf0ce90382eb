"""Maximum-likelihood estimates of drifts, sigmas and the errors of balances."""

import time

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, SolveError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Bools, Floats
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._tuning import cautions
from dr_opt._tuning.levels import Names, chosen_levels, declared_levels, stated_sigma, with_levels
from dr_opt._tuning.ranges import level_range
from dr_opt._tuning.record import LinearisedRecord
from dr_opt._tuning.result import Tuning
from dr_opt._tuning.scoring import Maximum, maximise

_ROUNDS = 6
_SETTLED = 1.0
"""A linearisation stands once its own levels are within so much deviance of its maximum."""
_LEAN = 1.5
"""The tuned plant has no level below the top of its range by more than this factor. A drift that
much too small widens a filter's error beyond its sigma by about a quarter, at the worst."""
_PER_LEVEL = 3
"""The fewest predicted readings for each level."""


def tune(
    plant: Plant,
    data: pd.DataFrame,
    *,
    drift: Names | None = None,
    sigmas: Names = (),
    uncertain: Names = (),
    progress: Progress | None = None,
) -> Tuning:
    """Estimate a plant's noise levels from a history, by maximum likelihood.

    The likelihood is the product of the densities of the estimator's prediction errors. Each of
    the three choices is a list of names, or `{name: start}`. The plant's values are only starts.

    Args:
        plant: A dynamic or a steady-state plant. It is not changed.
        data: A history, as an estimator's `run` takes it.
        drift: The names whose drifts to estimate; by default all that have one above zero.
        sigmas: The tags of the meters whose sigmas to estimate. A percentage stays one.
        uncertain: The balances whose errors to estimate.
        progress: Called with the work done and an upper estimate of its total; at the end the two
            are equal.

    Returns:
        The levels with their 95 % ranges, what the data cannot separate, and the tuned plant.

    Raises:
        ModelError: A name is not in the plant.
        DataError: The data cannot be used or are too few, or nothing is to be tuned.
        SolveError: The estimator cannot follow the history.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> tuning = dr.tune(plant, frame, sigmas={"F6": 10.0})  # simulated with 1.2
        >>> tuning.parameters[["value", "low", "high"]].round(1)
                   value  low  high
        name
        sigma[F6]    1.1  0.9   1.3
    """
    began, compiled = time.perf_counter(), compiled_form(plant)
    if len(compiled.columns.rows(data)) < _PER_LEVEL:
        raise DataError(f"{len(data)} row(s) cannot show the size of any noise. Give 30 or more.")
    starts = chosen_levels(plant, data, drift, sigmas, uncertain)
    labels, levels = list(starts), np.array(list(starts.values()))
    first = compiled_form(with_levels(plant, starts))
    if not (first.dynamic or first.drift or first.sensors.persistence.any()):
        data = data.reset_index(drop=True)  # the rows are independent, so their times do not count
    total = (_ROUNDS + 1) * len(data)

    def report(done: float) -> None:
        if progress:
            progress(round(done), total)

    def of_round(count: int) -> Progress:
        return lambda done, _: report(count * len(data) + done)

    with np.errstate(all="ignore"):
        rounds: list[tuple[LinearisedRecord, Maximum]] = []
        deviances = []
        for count in range(_ROUNDS):
            about = dict(zip(labels, levels.tolist(), strict=True))
            record = LinearisedRecord(with_levels(plant, about), data, about, of_round(count))
            if (before := record.innovations(levels).deviance()) == np.inf:
                raise SolveError("The model is singular along the history. Run an estimator on it.")
            best = maximise(record.innovations, levels)
            levels = best.levels
            if settled := before - best.deviance < _SETTLED:
                break
            rounds.append((record, best))
            deviances.append(before)
        else:  # each round's maximum was put to the test by the next round's run
            record, best = rounds[int(np.argmin(deviances[1:]))]
            levels = best.levels
        predicted, ranges = _enough_predicted(record, levels), []
        for j in range(len(labels)):
            ranges.append(level_range(record.innovations, best, j))
            report((_ROUNDS + (j + 1) / len(labels)) * len(data))
        table = _table(plant, starts, best, np.array(ranges))
        doubts = list(cautions.of_levels(table, best.information))
        doubts += cautions.of_record(record, levels, [*plant.tags, *first.errors.values()])
        log_likelihood = -record.innovations(levels).deviance(predicted) / 2
    if not (settled and best.converged):
        doubts.insert(0, "The search DID NOT SETTLE. These are the likeliest levels that it met.")
    tuned = with_levels(plant, dict(zip(labels, table["used"], strict=True)))
    seconds = time.perf_counter() - began
    return Tuning(tuned, table, log_likelihood, int(predicted.sum()), doubts, seconds)


def _enough_predicted(record: LinearisedRecord, levels: Floats) -> Bools:
    predicted = record.predicted(levels)
    if (count := int(predicted.sum())) < _PER_LEVEL * len(levels):
        raise DataError(
            f"Only {count} readings are predicted by others, too few for {len(levels)} noise "
            "level(s). Give a longer history, or add meters that the balances can check."
        )
    return predicted


def _table(plant: Plant, starts: dict[str, float], best: Maximum, ranges: Floats) -> pd.DataFrame:
    declared, (low, high) = declared_levels(plant), ranges.T
    units = {f"sigma[{meter.tag}]": stated_sigma(meter)[1] for meter in plant.meters}
    kept = [declared.get(label, start) for label, start in starts.items()]
    columns = {
        "value": np.where(np.isinf(high) & (low == 0), np.nan, best.levels),
        "low": low,
        "high": high,
        "used": np.where(np.isinf(high), np.maximum(kept, low), np.fmax(best.levels, high / _LEAN)),
        "declared": [declared.get(label, np.nan) for label in starts],
        "unit": [units.get(label, "") for label in starts],
    }
    return pd.DataFrame(columns, pd.Index(list(starts), name="name"))
