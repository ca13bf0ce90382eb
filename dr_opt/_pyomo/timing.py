"""Writes a plant's `ramps` and `dead_times` into its equations; see `_model/courses.py`."""

import casadi as ca
import numpy as np
from pyomo.core import Param

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats, Symbolic
from dr_opt._model.courses import (
    CHANGES,
    LATE_FIELDS,
    LINE_AT_REST,
    NEVER,
    Courses,
    LateInput,
    RampedInput,
    RampedSignal,
)
from dr_opt._model.declaration import Declaration
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.constraints import Relation
from dr_opt._pyomo.lookup import resolve, resolve_one
from dr_opt._pyomo.naming import Series
from dr_opt._pyomo.translate import AffineRow

LINE_ORDER = 8
"""The states of a delay line. A wave passes within 0.1 % if its period exceeds the dead time."""


def own_parameter(value: float) -> Series:
    """Make a constant that belongs to no model."""
    parameter = Param(initialize=value, mutable=True)
    parameter.construct()
    return {None: parameter}


def delay_line(order: int) -> tuple[Floats, Floats, Floats]:
    """Give A, b and c of `theta z' = A z + b u`, `y = c z`: a Padé approximant of the delay.

    The last theta of u is expanded in Legendre polynomials, whose coefficients m obey a linear
    equation. The states are m[0] and m[0] + m[i], so that at rest each equals u.
    """
    i, j = np.indices((order, order))
    weights = 2.0 * np.arange(order) + 1
    legendre = weights[:, None] * np.where(i < j, -1.0, (-1.0) ** (i - j + 1))
    to_states = np.maximum(np.eye(order), j == 0)
    back = np.linalg.inv(to_states)
    feed = weights * (-1.0) ** np.arange(order)
    return to_states @ legendre @ back, to_states @ feed, back.sum(axis=0)


class Timing:
    """Adds helpers and constants to a system. Call `delay`, then `ramp_signals`, then `finish`.

    Attributes:
        rates: For the rate of each state that it added, that state.
    """

    def __init__(self, system: EquationBuilder, declared: Declaration) -> None:
        self._system, self._declared, self._symbols = system, declared, system.symbols
        if (declared.ramps or declared.dead_times) and system.naming.time is None:
            raise ModelError(
                "`ramps` and `dead_times` need a model with a ContinuousSet for time. "
                "Leave them out for a steady-state plant."
            )
        self._ramped = dict.fromkeys(
            name
            for given in declared.ramps
            for name in resolve(given, system.quantities, "`ramps` names", system.naming)
        )
        self.rates: dict[int, int] = {}
        self._signals: list[RampedSignal] = []
        self._late: list[LateInput] = []
        self._lines: list[str] = []

    def delay(self) -> None:
        """Add an equation for each variable that follows another after a dead time."""
        system = self._system
        for given, (source, dead_time) in self._declared.dead_times.items():
            effect, cause = self._named(given), self._named(source)
            if effect == cause or not self._free_in_time(effect):
                raise ModelError(
                    f"`dead_times` says that {effect} follows {cause}, so {effect} must be another "
                    "variable with a time index, neither fixed nor an input."
                )
            dead_time = self._named(dead_time) if isinstance(dead_time, str) else dead_time
            theta = self._symbol(dead_time) if isinstance(dead_time, str) else ca.SX(dead_time)
            if cause in self._symbols.inputs:
                row = AffineRow(rest=self._late_input(cause, dead_time, theta))
            else:
                row = self._line(effect, self._symbol(cause), theta)
            row.terms[system.unknowns[effect]] = -1.0
            system.add_equation(f"the dead time of {effect}", row)

    def ramp_signals(
        self, drift: dict[int, float], errors: dict[int, str], sigmas: dict[int, float]
    ) -> None:
        """Make each ramped free signal a state. Its drift moves to the uncertain balances."""
        system = self._system
        for name in self._ramped:
            if name in self._symbols.inputs:
                continue
            if not self._free_in_time(name):
                raise ModelError(
                    f"`ramps` names {name}, which is neither an input nor a free variable with a "
                    "time index. Add it to `inputs`, or leave it out."
                )
            state, rate = system.unknowns[name], system.add_unknown(f"the slope of {name}")
            self.rates[rate] = state
            if not (sigma := drift.pop(state, 0.0)):
                self._signals.append(RampedSignal(state, rate, None, 0.0))
                continue
            label, step = f"the ramp of {name}", system.add_unknown(f"the step of {name}")
            root, symbol = self._constant(f"{label}: root of the interval", 1.0)
            system.add_equation(label, AffineRow({rate: -1.0}, system.symbol(step) / symbol))
            errors[step], sigmas[step] = label, sigma
            self._signals.append(RampedSignal(state, step, root, sigma))

    def finish(self, rates: dict[int, int]) -> Courses:
        """Put the ramp of each input into the equations so far. `rates` are the model's own."""
        system, symbols, ramps = self._system, self._symbols, []
        for signal in self._signals:
            if signal.state in rates.values():
                raise ModelError(
                    f"`ramps` names {list(system.unknowns)[signal.state]}, a state, which its own "
                    "equation moves. Name only inputs and free signals."
                )
        for name in filter(symbols.inputs.__contains__, self._ramped):
            first, slope = self._constant(f"the ramp of {name}: slope")
            origin, value = self._constant(f"the ramp of {name}: origin")[1], self._symbol(name)
            ramps.append(RampedInput(symbols.constants[name], first))
            moving = value + slope * (symbols.time - origin)
            for row in (one.row for one in system.relations if one.row.rest is not None):
                row.rest = ca.substitute(row.rest, value, moving)
        return Courses(tuple(ramps), tuple(self._signals), tuple(self._late), tuple(self._lines))

    def _late_input(self, name: str, dead_time: str | float, theta: Symbolic) -> Symbolic:
        """Until a job has set the constants, this is the input itself."""
        label, ramped = f"dead time {len(self._late) + 1}", name in self._ramped
        made = [
            self._constant(f"{label}: {field}", NEVER * field.startswith("time"))
            for field in LATE_FIELDS
        ]
        self._late.append(
            LateInput(name, self._symbols.constants[name], ramped, dead_time, made[0][0])
        )
        known, level, slope, origin, *changes = (symbol for _, symbol in made)
        then = self._symbols.time - theta
        value = (1 - known) * self._symbol(name) + level + float(ramped) * slope * (then - origin)
        for time, jump, bend in (changes[k::CHANGES] for k in range(CHANGES)):
            self._system.translator.switches.append(time <= then)
            value += (time <= then) * (jump + float(ramped) * bend * (then - time))
        return value

    def _line(self, effect: str, cause: Symbolic, theta: Symbolic) -> AffineRow:
        """Add a delay line that starts at rest, and give what comes out of it."""
        system, (matrix, feed, weights) = self._system, delay_line(LINE_ORDER)
        labels = [f"the delay line of {effect} ({k + 1})" for k in range(LINE_ORDER)]
        states = [system.add_unknown(label) for label in labels]
        for label, state, row, gain in zip(labels, states, matrix.tolist(), feed, strict=True):
            rate = system.add_unknown(f"the rate of {label}")
            self.rates[rate] = state
            terms = dict(zip(states, row, strict=True))
            system.add_equation(
                label, AffineRow(terms, float(gain) * cause - theta * system.symbol(rate))
            )
            system.initial.append(
                Relation(label + LINE_AT_REST, AffineRow({state: -1.0}, cause), True)
            )
        self._lines.append(effect)
        return AffineRow(dict(zip(states, weights.tolist(), strict=True)))

    def _free_in_time(self, name: str) -> bool:
        position = self._symbols.unknowns.get(name)
        return position is not None and self._system.timed[position]

    def _named(self, given: str) -> str:
        system = self._system
        return resolve_one(given, system.naming, system.quantities, "`dead_times` names")

    def _symbol(self, name: str) -> Symbolic:
        if name in self._system.expressions:
            self._system.show(name)
        return self._system.symbol_of(name)

    def _constant(self, name: str, value: float = 0.0) -> tuple[int, Symbolic]:
        symbol = self._symbols.constant(name, own_parameter(value))
        return self._symbols.constants[name], symbol
