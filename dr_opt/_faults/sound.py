"""The sigma that a meter with a percentage would have if it were sound.

A percentage of the reading makes a meter that drops towards zero the most trusted of all. So a
suspect is judged by a percentage of what the other meters say.
"""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._faults.evidence import Evidence
from dr_opt._model.compiled import Compiled

SURE = 3.0
"""A value is taken to lie within so many sigmas of its estimate."""


def unread_zeros(compiled: Compiled, rows: Floats) -> Floats:
    """Return the rows without the readings whose sigma is a percentage of zero."""
    rows, split = rows.copy(), compiled.columns.split
    rows[:, :split][compiled.sensors.sigma(rows[:, :split]) == 0] = np.nan
    return rows


def least_values(evidence: Evidence) -> Floats:
    """Return (r, sensors read) the least magnitude that the other readings allow each quantity.

    Their estimate of it is y - score / information, with the variance 1 / information - sigma².
    """
    problem, count = evidence.problem, len(evidence.problem.used)
    information = evidence.information[:, :count]
    variance = 1 / np.where(information > 0, information, np.nan)
    estimate = problem.readings[:, :count] - evidence.score[:, :count] * variance
    spread = np.sqrt(np.maximum(variance - problem.sigma[:, :count] ** 2, 0.0))
    return np.asarray(np.fmax(np.abs(estimate) - SURE * spread, 0.0))
