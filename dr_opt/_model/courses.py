"""How inputs move between samples, and when their changes arrive after a dead time.

The equations hold these courses as formulas in time, whose coefficients are constants that each
job sets anew for each interval. A ramp is `u + slope (t - origin)`. An input that arrives late is

    level + slope (s - origin) + sum of (jump + bend (s - time)) where time <= s,   s = t - theta

over the `CHANGES` changes of the input nearest to s. That is exact. Each change is an event, at
which the mesh has a node, and which gives the derivative with respect to theta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dr_opt._base.errors import DataError, ModelError
from dr_opt._base.tolerances import EPSILON
from dr_opt._base.types import Bools, Floats, Ints

CHANGES = 8
"""How many changes of a delayed input one interval can hold."""
NEVER = 1e18
"""The time of a change that is not used."""
LINE_AT_REST = " at rest"
"""Ends the name of each initial condition of a delay line."""
LATE_FIELDS = (
    *("known", "level", "slope", "origin"),
    *(f"{field} {k + 1}" for field in ("time", "jump", "bend") for k in range(CHANGES)),
)


class RampedInput(NamedTuple):
    """Positions among the constants: the input, and its slope, which its origin follows."""

    input: int
    first: int


class RampedSignal(NamedTuple):
    """A free signal, made a state whose rate is free in each interval.

    With a drift d the `mover` is the rate times the root of the interval, which is the constant
    `root`. It reads zero with the sigma d, so the signal is a random walk at the samples.
    """

    state: int
    mover: int
    root: int | None
    drift: float


class LateInput(NamedTuple):
    """An input that acts after a dead time. `first` is the constant that opens `LATE_FIELDS`."""

    name: str
    input: int
    ramped: bool
    dead_time: str | float
    first: int

    @property
    def part(self) -> slice:
        """Its constants."""
        return slice(self.first, self.first + len(LATE_FIELDS))


@dataclass(frozen=True)
class Courses:
    """All that a plant declares in `ramps` and `dead_times`."""

    ramps: tuple[RampedInput, ...] = ()
    signals: tuple[RampedSignal, ...] = ()
    late: tuple[LateInput, ...] = ()
    lines: tuple[str, ...] = ()
    """The variables that come out of a delay line, and so only approximately."""

    def __bool__(self) -> bool:
        return bool(self.ramps or self.signals or self.late or self.lines)

    def refuse_export(self) -> None:
        """Stop a route that needs the whole problem in Pyomo."""
        if self:
            raise ModelError(
                "`ramps` and `dead_times` cannot be written out as a Pyomo model. "
                "Use method='auto' or 'ipopt'."
            )

    def set_ramps(self, constants: Floats, start: Floats, span: Floats, rise: Floats) -> None:
        """Fill in (nodes, constants), for intervals over which (nodes, inputs) rise by so much."""
        for one in self.ramps:
            constants[:, one.first], constants[:, one.first + 1] = rise[:, one.input] / span, start
        for signal in self.signals:
            if signal.root is not None:
                constants[:, signal.root] = np.sqrt(span)


class InputRecord:
    """One input as a chain of straight pieces. Before its first time it had its first value."""

    def __init__(self, times: Floats, arriving: Floats, leaving: Floats, ramped: bool) -> None:
        """A controller's move makes the value that leaves a sample differ from the one read."""
        slope = np.zeros(len(times))
        if ramped:
            slope[:-1] = (arriving[1:] - leaving[:-1]) / np.diff(times)
        before = arriving if ramped else np.append(arriving[0], leaving[:-1])
        jump, bend = leaving - before, np.diff(slope, prepend=0.0)
        changed = (jump != 0) | (bend != 0)
        self.times, self._changes = times[changed], np.array([times, jump, bend])[:, changed]
        self._changes[0] -= 4 * EPSILON * np.abs(times).max()  # what is due at a sample has arrived
        first = [arriving[0], 0.0, times[0]]
        self._pieces = np.vstack([first, np.column_stack([leaving, slope, times])[changed]])

    def counts(self, start: Floats, end: Floats) -> tuple[Ints, Ints]:
        """Count the changes before each start, and those from there to each end."""
        before = np.searchsorted(self.times, start)
        return before, np.searchsorted(self.times, end, side="right") - before

    def coefficients(self, start: Floats, end: Floats) -> Floats:
        """Give (spans, `LATE_FIELDS`) for these spans of the input's own time."""
        before, within = self.counts(start, end)
        first = np.clip(before - (CHANGES - within) // 2, 0, max(len(self.times) - CHANGES, 0))
        padded = np.hstack([self._changes, np.tile([[NEVER], [0.0], [0.0]], CHANGES)])
        chosen = padded[:, first[:, None] + np.arange(CHANGES)]
        return np.column_stack([np.ones(len(first)), self._pieces[first], *chosen])

    def covered(self, coefficients: Floats, start: Floats, end: Floats) -> Bools:
        """Say for each span whether these coefficients hold every change in it."""
        times = coefficients[:, 4 : 4 + CHANGES]
        slack = 16 * EPSILON * np.abs(self.times).max(initial=0.0)
        first = np.searchsorted(self.times, times[:, 0] - slack)
        before, within = self.counts(start, end)
        stop = first + (times < NEVER).sum(axis=1)
        return np.asarray((first <= before) & (before + within <= stop))


def crowded(late: LateInput, time: float) -> DataError:
    """The error for an interval in which more changes arrive than it can hold."""
    return DataError(
        f"More than {CHANGES} changes of {late.name} arrive in the interval after time {time:g}. "
        "Add rows there, at the usual spacing; they may be empty."
    )


def bridged(courses: Courses, times: Floats, inputs: Floats) -> Floats:
    """Return (samples, inputs) with the gaps within each ramped input interpolated."""
    inputs = inputs.copy()
    for one in courses.ramps:
        column = inputs[:, one.input]
        if (given := ~np.isnan(column)).any():
            column[:] = np.interp(times, times[given], column[given], left=np.nan)
    return inputs
