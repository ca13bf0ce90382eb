"""The stand-in for an estimator in a loop whose published controller acts on the readings."""

from typing import Any

import numpy as np

import dr_opt as dr


class Raw(dr.Estimator):
    """Passes the readings on, by tag."""

    def step(self, time: Any, readings: Any) -> dr.Estimate:
        return dr.Estimate(time, dict(readings), dict.fromkeys(readings, np.nan))
