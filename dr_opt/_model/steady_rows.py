"""Rows of a steady-state plant, in which each number is a reading of that row's steady state."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dr_opt._base.limits import Limit
from dr_opt._base.types import Floats
from dr_opt._model.intake import Intake, Timed
from dr_opt._model.screening import Screened
from dr_opt._model.sensors import Sensors

if TYPE_CHECKING:
    from dr_opt._model.samples import Sample


def as_rate(one: Timed, sigma: float) -> tuple[float, float]:
    """Return the mean rate that a counter's gain stands for, and its sigma; NaN at a restart.

    `one.value` must be the gain since its last reading, and `sigma` that of one count.
    """
    if one.restarts or not one.end > one.start:
        return math.nan, math.nan
    return one.value / (one.end - one.start), math.sqrt(2) * sigma / (one.end - one.start)


def aligned(
    sensors: Sensors, times: Floats, readings: Floats, stated: Floats | None, screened: Screened
) -> tuple[Floats, Floats]:
    """Move each reading of a timed meter to the row that it speaks of.

    A row's steady state lasts until the next row. A mean stays in the row where its period ends,
    and a counter becomes the mean rate since its last reading. Readings that meet in one row are
    replaced by their weighted mean.

    The limits in `screened` move too, and it gains the readings from before the first row.

    Returns:
        The readings, and their sigmas; NaN where the meter's own holds.
    """
    given = np.full_like(readings, np.nan) if stated is None else stated
    moved, sigmas, readings = readings.copy(), given.copy(), readings.copy()
    moved[:, sensors.timed] = sigmas[:, sensors.timed] = np.nan
    limits = timed_limits(sensors, readings, screened)
    intake, slack = Intake(sensors, rates=True), resolution(times)
    for row, time in enumerate(times.tolist()):
        for one in intake.take(time, readings[row]):
            i, value, sigma = one.sensor, one.value, given[row, one.sensor]
            if sensors.total[i]:
                value, sigma = as_rate(one, sensors.least[i] if np.isnan(sigma) else sigma)
            place = row
            if sensors.delay[i]:
                place = int(np.searchsorted(times, one.end + slack, side="right")) - 1
            if place < 0:
                screened.early.append(sensors.tags[i])
            elif (row, i) in limits:
                screened.limits[place, i] = limits[row, i]
            elif np.isnan(moved[place, i]):
                moved[place, i], sigmas[place, i] = value, sigma
            elif not np.isnan(value):
                both = np.array([moved[place, i], value])
                own = max(sensors.share[i] * np.abs(both).mean(), sensors.least[i]) or 1.0
                weights = np.nan_to_num([sigmas[place, i], sigma], nan=own) ** -2.0
                moved[place, i] = np.average(both, weights=weights)
                sigmas[place, i] = weights.sum() ** -0.5
    for cell in [cell for cell in screened.limits if not np.isnan(moved[cell])]:
        del screened.limits[cell]
        screened.lost.append((sensors.tags[cell[1]], "a limit beside a reading"))
    return moved, sigmas


def keep_current(intake: Intake, time: float, sample: "Sample", screened: Screened) -> list[int]:
    """Do for the newest row alone what `aligned` does, in place.

    Returns:
        The delayed meters that have a reading. It speaks of an earlier row, and is taken out.
    """
    sensors, taken, earlier = intake.sensors, intake.take(time, sample), []
    for i in sensors.timed:
        sample[i] = math.nan
    for one in taken:
        if sensors.delay[i := one.sensor]:
            earlier.append(i)
        elif sensors.total[i]:
            sample[i], sample.least[i] = as_rate(one, sample.least[i])
        else:
            sample[i] = one.value
    for i in (i for i in sensors.timed if math.isnan(sample[i])):
        screened.limits.pop((0, i), None)
    return earlier


def timed_limits(
    sensors: Sensors, readings: Floats, screened: Screened
) -> dict[tuple[int, int], Limit]:
    """Take the limits of timed meters out of `screened`, and put their values among the readings.

    A counter's limit says nothing of a rate, so it is no reading.
    """
    found = {
        cell: screened.limits.pop(cell) for cell in [*screened.limits] if cell[1] in sensors.timed
    }
    for (row, i), limit in found.items():
        if sensors.total[i]:
            screened.lost.append((sensors.tags[i], "at an end of its range"))
        else:
            readings[row, i] = limit.value
    return found


def resolution(times: Floats) -> float:
    """Return the difference below which two times are one: a millionth of the mean interval."""
    return 1e-6 * float(times[-1] - times[0]) / len(times)
