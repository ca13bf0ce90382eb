"""The courses that a lasting fault may take from its onset: a step, a ramp or an error of gain."""

from typing import NamedTuple

import numpy as np

from dr_opt._base.types import Floats

SHAPES = ("step", "ramp", "gain")
STEP, RAMP, GAIN = range(3)


class Change(NamedTuple):
    """A fault that begins in a row."""

    row: int
    candidate: int
    shape: int


class Shapes:
    """Sums over the rows from each onset on, for all shapes at once.

    Args:
        times: The time of each row, in any unit.
        load: (rows, candidates) The true value that each meter reads; zero for other candidates.
    """

    def __init__(self, times: Floats, load: Floats) -> None:
        span = times[-1] - times[0] or 1.0
        self._time = ((times - times[-1]) / span)[:, None]
        self._before = np.vstack([self._time[:1], self._time[:-1]])
        self.load = load

    def course(self, change: Change) -> Floats:
        """Return the fault in each row, for a coefficient of 1."""
        row, candidate, shape = change
        time = self._time[:, 0]
        forms = np.ones(len(time)), time - self._before[row], self.load[:, candidate]
        return np.asarray(forms[shape] * (np.arange(len(time)) >= row))

    def ends(self, candidate: int) -> Floats:
        """Return (shapes, onsets) the last value of each course of this candidate."""
        ones = np.ones(len(self._time))
        return np.array([ones, -self._before[:, 0], self.load[-1, candidate] * ones])

    def sums(self, array: Floats) -> Floats:
        """Return (shapes, onsets, candidates) Σ course * array, over the rows."""
        plain = _from_here(array)
        ramp = _from_here(self._time * array) - self._before * plain
        return np.array([plain, ramp, _from_here(self.load * array)])

    def square_sums(self, array: Floats) -> Floats:
        """Return the same with the squares of the courses."""
        plain, once, twice = (_from_here(self._time**power * array) for power in range(3))
        ramp = twice - 2 * self._before * once + self._before**2 * plain
        return np.array([plain, ramp, _from_here(self.load**2 * array)])


def _from_here(array: Floats) -> Floats:
    return np.cumsum(array[::-1], axis=0)[::-1]
