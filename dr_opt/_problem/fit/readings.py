"""The readings of a fit's sensors, before their errors are made independent in time."""

from dataclasses import dataclass

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._model.meter_unknowns import gauss_markov


@dataclass(frozen=True, eq=False)
class SensorReadings:
    """Each array has an element for each of the first so many readings of a `FitProblem`.

    Where errors persist, the problem holds y - f * (the reading before), with f the retention times
    the ratio of their sigmas. The errors of those are independent (Bryson and Henrikson 1968).
    """

    row: Ints
    """Among the rows of all experiments; -1 for the error of a balance."""
    entry: Ints
    """What it reads, in z."""
    value: Floats
    share: Floats
    least: Floats
    sigma: Floats
    """Of its whole random error: `share` of its size, and at least `least`."""
    previous: Ints
    """The sensor's reading before it, if their errors are correlated; else -1."""
    elapsed: Floats
    """Since that one, in units of the persistence; else infinite."""

    def differenced(self) -> tuple[Floats, Floats, Floats]:
        """Return the values and sigmas for the problem, and f for each that has a `previous`."""
        retention, noise = gauss_markov(self.elapsed, 1.0)
        factor = retention * self.sigma / self.sigma[self.previous]
        values = self.value - factor * self.value[self.previous]
        return values, self.sigma * noise, factor[np.flatnonzero(self.previous >= 0)]
