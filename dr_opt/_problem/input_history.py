"""Sets the courses of ramped and delayed inputs in the stages of a window or a simulation."""

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._model.courses import CHANGES, InputRecord, LateInput
from dr_opt._problem.columns import TIME
from dr_opt._problem.stage import Stage

_REACH = 3.0
"""The record reaches back so many dead times, so that an estimate of one has room to grow."""


class InputHistory:
    """Remembers the inputs for as long as a dead time needs them.

    Attributes:
        samples: By time, the inputs as they were read, and then as they were held from there on.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._courses = stage, stage.compiled.courses
        self.samples: dict[float, list[list[float]]] = {}

    def link(self, point: Floats, data: Floats, following: Floats) -> LateInput | None:
        """Set the interval from a node to the following sample, and that sample's own instant.

        Returns a delayed input of which more changes arrive than the interval can hold, if any.
        """
        stage = self._stage
        span, rise = following[TIME] - data[TIME], following[stage.inputs] - data[stage.held]
        self._courses.set_ramps(data[None, stage.constants], data[TIME], span, rise[None])
        if not self._courses.late:
            return None
        self.note(data)
        self.note(following)
        self.arrange(point, following, following[TIME])
        return self.arrange(point, data, following[TIME])

    def note(self, data: Floats) -> None:
        """Remember the inputs of a node."""
        if self._courses.late:
            parts = self._stage.inputs, self._stage.held
            self.samples[float(data[TIME])] = [data[part].tolist() for part in parts]

    def arrange(self, point: Floats, data: Floats, end: float) -> LateInput | None:
        """Put in the changes that arrive between a node and this time. Returns as `link` does."""
        crowded = None
        for late in self._courses.late:
            ends = np.array([[data[TIME]], [end]]) - self._dead_time(late, point, data)
            record = self._record(late)
            data[self._stage.constants][late.part] = record.coefficients(*ends)[0]
            crowded = late if record.counts(*ends)[1][0] > CHANGES else crowded
        return crowded

    def outdated(self, points: Floats, data: Floats) -> Bools:
        """Mark the stages that lack a change, since the estimate of a dead time has moved."""
        found, times = np.zeros(len(data), dtype=bool), data[:, TIME]
        for late in self._courses.late if self.samples else ():
            if late.dead_time in self._stage.compiled.unknowns:
                ends = np.array([times, np.append(times[1:], times[-1])])
                ends -= self._dead_time(late, points, data)
                held = data[:, self._stage.constants][:, late.part]
                found |= ~self._record(late).covered(held, *ends)
        return found

    def forget(self, point: Floats, data: Floats) -> None:
        """Drop the samples that can no longer arrive at this node or after it."""
        if self._courses.late:
            longest = max(self._dead_time(late, point, data) for late in self._courses.late)
            old = sorted(time for time in self.samples if time < data[TIME] - _REACH * longest)
            for time in old[: -4 * CHANGES]:
                del self.samples[time]

    def _record(self, late: LateInput) -> InputRecord:
        times = sorted(self.samples)
        values = np.array([self.samples[time] for time in times])[:, :, late.input]
        return InputRecord(np.array(times), values[:, 0], values[:, 1], late.ramped)

    def _dead_time(self, late: LateInput, point: Floats, data: Floats) -> Floats | float:
        stage, name = self._stage, late.dead_time
        if not isinstance(name, str):
            return name
        if name in stage.compiled.unknowns:
            return point[..., stage.column[stage.compiled.unknowns[name]]]
        return data[..., stage.constants.start + stage.compiled.constants[name]]
