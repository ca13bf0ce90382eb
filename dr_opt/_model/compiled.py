"""A plant as every job sees it.

    minimise the weighted errors of the sensors, each of which reads one unknown,
    subject to  equations(x, c, t) = 0  and  lower <= x <= upper

The unknowns x are the model's free variables, time derivatives included, followed by helpers: the
value of a metered Expression, a meter's bias, a reading with its bias or unit, the slack of an
inequality, the error of an uncertain balance. The constants c are inputs first, then fixed
variables and mutable Params. Their values, the bounds and the guesses are read from the model,
through its `Source`, whenever they are asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.interrupts import interruptibly
from dr_opt._base.types import Bools, Floats
from dr_opt._model.courses import Courses
from dr_opt._model.declaration import Declaration
from dr_opt._model.equations import Equations
from dr_opt._model.readings import Columns
from dr_opt._model.sensors import Sensors
from dr_opt._model.source import External, Labels, Source
from dr_opt._model.timebase import Timebase

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Compiled:
    """The equations and sensors of a plant, which never change once they are compiled."""

    declared: Declaration
    naming: Labels
    source: Source
    unknowns: dict[str, int]
    members: tuple[str, ...]
    """The names of the model's own unknowns, which come first; the rest are helpers."""
    timed: Bools
    """Whether each unknown has a time index."""
    constants: dict[str, int]
    inputs: dict[str, str]
    reported: dict[str, int]
    """What results list, by its position among the unknowns followed by the constants."""
    equations: Equations
    initial: Equations
    """What holds at the first time point alone."""
    sensors: Sensors
    rates: dict[int, int]
    """For each time derivative that an equation uses, its state."""
    biases: dict[str, int]
    """By tag."""
    slacks: dict[int, str]
    """Each is zero or more, and zero where its inequality is active."""
    errors: dict[int, str]
    """In the order of their sensors. An uncertain balance reads `left - right = error`."""
    drift: dict[int, float]
    jumps: list[int]
    prior: dict[int, tuple[float, float]]
    externals: tuple[External, ...]
    courses: Courses = field(default_factory=Courses)
    free_terms: tuple[int, ...] = ()
    """Each takes up the error of a balance outside its operating mode."""
    derived: tuple[int, ...] = ()
    """The helpers that no formula in the model's own unknowns gives: a state's first value, an
    integral and its rate, a dummy derivative."""
    outputs: tuple[str, ...] = ()
    """The names that the declaration's `outputs` stand for."""
    _parts: dict[Any, Any] = field(default_factory=dict)

    @property
    def dynamic(self) -> bool:
        return self.naming.span is not None

    @cached_property
    def names(self) -> list[str]:
        """Of the unknowns."""
        return list(self.unknowns)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self)

    def name_at(self, position: int) -> str:
        """Of an entry among the unknowns followed by the constants."""
        count = len(self.unknowns)
        return self.names[position] if position < count else list(self.constants)[position - count]

    def timebase(self) -> Timebase:
        return Timebase(self.declared.time_unit, self.naming.start)

    def part(self, build: Callable[..., Part], *arguments: Any) -> Part:
        """Return `build(self, *arguments)`, which is kept for later calls.

        Every job and thread gets the same part, so it must hold nothing that a solve changes.
        """
        key = build, arguments
        if key not in self._parts:
            self._parts.setdefault(key, interruptibly(build, self, *arguments))
        found: Part = self._parts[key]
        return found

    def constant_values(self) -> Floats:
        """The constants as the model holds them now; NaN for the inputs."""
        selectors = np.zeros(self.sensors.added.selector_count)
        inputs = np.full(len(self.inputs), np.nan)
        return np.concatenate([inputs, self.source.constants(), selectors])

    def guesses(self) -> Floats:
        """The value that the model holds for each unknown, or NaN."""
        guesses = np.full(len(self.unknowns), np.nan)
        guesses[: len(self.members)] = self.source.guesses()
        return np.where(np.isfinite(guesses), guesses, np.nan)

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds as the model holds them now."""
        pairs = np.full((len(self.unknowns), 2), np.nan)
        pairs[: len(self.members)] = self.source.bounds()
        pairs[list(self.slacks), 0] = 0.0
        lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T.copy()
        if (lower > upper).any():
            crossed = listing(self.names[i] for i in np.flatnonzero(lower > upper))
            raise ModelError(f"The lower bound of {crossed} is above its upper bound. Correct it.")
        return lower, upper

    def metered_names(self) -> dict[str, str]:
        """For each tag, the name of what it reads, unless it is converted or counted."""
        sensors, names = self.sensors, {i: name for name, i in self.reported.items()}
        return {
            tag: names[int(sensors.target[i])]
            for i, tag in enumerate(sensors.tags)
            if (sensors.factor[i], sensors.offset[i]) == (1.0, 0.0) and not sensors.total[i]
        }

    def foremost(self) -> list[str]:
        """Return the names that a reader looks for first: the metered, the biases, the outputs."""
        names = {i: name for name, i in self.reported.items()}
        metered = self.sensors.target[: len(self.sensors.tags)].tolist()
        chosen = [names[i] for i in [*metered, *self.biases.values()]]
        return list(dict.fromkeys([*chosen, *self.outputs]))

    def limits(self, at_bound: Bools) -> list[str]:
        """The variables and inequalities behind these unknowns."""
        positions = np.flatnonzero(at_bound).tolist()
        return list(dict.fromkeys(self.slacks.get(i, self.names[i]) for i in positions))

    def limits_message(self, at_bound: Bools) -> str:
        return f"At a limit: {listing(self.limits(at_bound))}. The sigmas ignore limits."

    def refuse_python_functions(self) -> None:
        """Stop the `pyomo` route at an external function that is written in Python."""
        for call in self.externals:
            if call.in_python:
                raise ModelError(
                    f"The external function {call.label} is Python code, which no IPOPT executable "
                    "can call. Use method='auto' or method='ipopt'."
                )

    def complaints(self) -> str:
        """Return, to follow a message of failure, the last errors of the external functions."""
        said = [text for call in self.externals if (text := call.complaint())]
        return f" The last errors in external functions: {' '.join(said[:2])}" if said else ""
