"""A simulated plant that is set, read and advanced one sample at a time."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from dr_opt._base.errors import DataError, ResultWarning, SolveError, listing, suggestion
from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.quick import some
from dr_opt._model.courses import crowded
from dr_opt._model.meter import is_number
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.input_history import InputHistory
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import term_sizes
from dr_opt._problem.transition import Transition
from dr_opt._pyomo.plant import Plant, settings_by_name
from dr_opt._simulation.bdf import BdfIntegrator
from dr_opt._simulation.instruments import Instruments, Moment
from dr_opt._simulation.start import first_point
from dr_opt._solve.integrate import Accuracy, Integrator

_ACCURACY = 1e-10
"""The error in an element, as a share of each state's size."""


class Simulator:
    """Starts where the model's time set does, and then stands at `time`.

    Args:
        time: In the model's unit.
        inputs: The first values of what `set` takes.
        start: Values by name, or "steady".
        interval: The usual time between samples, for scaling.
    """

    def __init__(
        self,
        plant: Plant,
        time: float,
        inputs: Mapping[str, float],
        *,
        start: Mapping[str, float] | str | None = None,
        seed: int | None = 0,
        noise: bool = True,
        drift: bool = False,
        interval: float = 1.0,
    ) -> None:
        self._setting = setting = Setting(plant, Pooling(window=False))
        self._stage, self._compiled = stage, compiled = setting.stage, setting.compiled
        self._integrator = Integrator(
            compiled.part(Transition), Direct(setting.scale), _ACCURACY**0.75
        )
        self._element, self._inputs = math.inf, InputHistory(stage)
        self._drift, self._interval, self._warned = drift, interval, False
        meters, self._walk = _generators(seed)
        self._instruments = Instruments(compiled, meters if noise else None, self._followed)
        self._data, self._point = np.zeros(stage.data_width), np.full(stage.width, np.nan)
        self._data[stage.constants], self._data[stage.sigma] = setting.constants, np.nan
        self._data[TIME] = compiled.naming.start if compiled.dynamic else time
        self._places, self._own = self._settable(), np.flatnonzero(~stage.dynamics.of_meters)
        self._given = np.zeros(stage.size, dtype=bool)
        """By unknown, what the user has set."""
        self._forced = False
        """Whether some of that would otherwise follow from the equations."""
        self._begin(inputs, settings_by_name(plant, start, "start"))
        if time < self.time:
            raise DataError(
                f"The simulation starts where the model's time set does, at {self.time}, and "
                f"{time} is before that. Give later times."
            )
        if time > self.time:
            self.advance(time)

    @property
    def time(self) -> float:
        return float(self._data[TIME])

    def set(self, values: Mapping[str, float]) -> None:
        """Hold inputs (by name or column), feeds, parameters, biases or Params at these values."""
        if self._assign(values):
            self._settle()

    def advance(self, time: float, towards: Mapping[str, float] | None = None) -> None:
        """Move on to a later time, at which what `ramps` names reaches its value in `towards`."""
        stage, data = self._stage, self._data
        data[stage.held] = data[stage.inputs]
        data[LENGTH] = length = time - self.time
        following = self._set_courses(time, towards or {}) if self._compiled.courses else None
        self._instruments.leave(self.time, self._point, data)
        self._integrate(time)
        if following is not None:
            data[stage.constants] = following[stage.constants]
        if self._drift:
            steps = self._walk.standard_normal(len(own := self._own))
            self._point[own] += stage.dynamics.drift[own] * math.sqrt(length) * steps
        if self._drift or not self._forced:
            self._settle()

    def _followed(self, moment: Moment, time: float) -> Floats:
        """The point at a time that has passed, from the sample before it."""
        present = self._point.copy(), self._data.copy()
        try:
            self._point[:], self._data[:] = moment.point, moment.data
            self._integrate(time)
            self._settle()
            return self._point.copy()
        finally:
            self._point[:], self._data[:] = present

    def _integrate(self, time: float) -> None:
        stage, data, setting = self._stage, self._data, self._setting
        data[LENGTH] = time - self.time
        if stage.states:
            if some(np.abs(self._point) > 10 * setting.scale):
                self._resize()
            if not (self._by_bdf() or self._by_collocation(time)):
                events = self._integrator.events
                reason = (events and events.failure) or (
                    "the plant runs away, or leaves the range in which its equations hold"
                )
                raise SolveError(
                    f"The simulation failed between time {self.time:g} and {time:g}: {reason}. "
                    f"Check the inputs and the start.{self._compiled.complaints()}"
                )
        data[TIME] = time

    def read(self) -> tuple[dict[str, float], dict[str, float]]:
        """The readings, with the inputs by column, and the true values by name."""
        stage, compiled, sensors = self._stage, self._compiled, self._compiled.sensors
        shown = self._instruments.read(self.time, self._point, self._data)
        inputs = dict(zip(compiled.columns.inputs, self._data[stage.inputs].tolist(), strict=True))
        values = self._point[stage.column].tolist() + self._data[stage.constants].tolist()
        self._check_bounds()
        return (
            dict(zip(sensors.tags, shown.tolist(), strict=False)) | inputs,
            {name: values[position] for name, position in compiled.reported.items()},
        )

    def _set_courses(self, time: float, towards: Mapping[str, float]) -> Floats:
        """Set the ramps and dead times of the next interval, and give the data at its end."""
        stage, compiled, data, point = self._stage, self._compiled, self._data, self._point
        following, span = data.copy(), time - self.time
        following[TIME] = time
        for one in compiled.courses.ramps:
            following[stage.constants][one.first] = 0.0
            for label in towards.keys() & list(compiled.inputs.items())[one.input]:
                following[stage.inputs][one.input] = towards[label]
        following[stage.held] = following[stage.inputs]
        self._inputs.forget(point, data)
        if late := self._inputs.link(point, data, following):
            raise crowded(late, self.time)
        for signal in compiled.courses.signals:
            now = point[stage.column[signal.state]]
            walk = self._drift * signal.drift * span**0.5 * self._walk.standard_normal()
            rise = towards.get(compiled.names[signal.state], now + walk) - now
            point[stage.column[signal.mover]] = rise / (span if signal.root is None else span**0.5)
        self._settle()
        return following

    def _by_bdf(self) -> bool:
        """Cross an interval that can hold no event, and in which no root comes to zero."""
        events, point = self._integrator.events, self._point.copy()
        if events and len(self._compiled.part(Transition).kinds):
            return False
        bdf = self._compiled.part(BdfIntegrator)
        if not bdf.advance(point, self._data, self._setting.scale, self._sizes):
            return False
        if events:
            self._stage.at_rest(point)
            after = self._data.copy()
            after[self._stage.element_regime] = after[self._stage.node_regime]
            if not events.in_domain(point, after):
                return False
        self._point[:] = point
        return True

    def _by_collocation(self, time: float) -> bool:
        stage, size = self._stage, self._setting.scale[: self._stage.states]
        if not stage.switching:
            return False
        asked = Accuracy(lambda x, _: _ACCURACY * (size + abs(x)), self._element, attempts=200_000)
        with np.errstate(all="ignore"):
            crossing = self._integrator.across(self._point, self._data, time, asked)
        if crossing is not None:
            self._point[:], self._element = crossing.points[-1][stage.ending], crossing.length
            self._data[stage.node_regime] = crossing.data[-1][stage.element_regime]
        return crossing is not None

    def _settable(self) -> dict[str, list[tuple[Floats, int]]]:
        stage, compiled = self._stage, self._compiled
        places = {
            compiled.names[i]: [(self._point, int(stage.column[i]))]
            for i in [*stage.dynamics.free, *(one.state for one in compiled.courses.signals)]
            if i not in compiled.sensors.added.errors
        }
        for name, i in compiled.constants.items():
            places[name] = [(self._data, stage.constants.start + i)]
        for name, column in compiled.inputs.items():
            if column != name:
                places[column] = places.get(column, []) + places[name]
        return places

    def _assign(self, values: Mapping[str, float]) -> bool:
        changed = False
        for name, value in values.items():
            if (position := self._compiled.unknowns.get(name)) is not None:
                self._given[position] = True
                if name not in self._places and not self._compiled.dynamic:
                    self._places[name] = [(self._point, int(self._stage.column[position]))]
                    self._forced = True
            if name not in self._places:
                kind = (
                    "follows from the equations"
                    if name in self._compiled.unknowns
                    else "is unknown"
                )
                raise DataError(
                    f"{name!r} {kind}, and cannot be set over time. "
                    f"{suggestion(name, self._places)} A state's first value is part of the start."
                )
            for array, place in self._places[name]:
                changed |= array[place] != value
                array[place] = _number(name, value)
        return changed

    def _begin(self, inputs: Mapping[str, float], start: Mapping[str, float] | str | None) -> None:
        stage, compiled = self._stage, self._compiled
        steady = isinstance(start, str) and start == "steady"
        if not (steady or start is None or hasattr(start, "items")):
            raise DataError(f"start={start!r} cannot be used: give values by name, or 'steady'.")
        for name, value in {} if start is None or isinstance(start, str) else start.items():
            if name in compiled.unknowns:
                self._point[stage.column[compiled.unknowns[name]]] = _number(name, value)
                self._given[compiled.unknowns[name]] = True
            elif name in self._places:
                self._assign({name: value})
            else:
                raise DataError(f"`start` names {name!r}. {suggestion(name, compiled.reported)}")
        self._assign(inputs)
        if np.isnan(given := self._data[stage.inputs]).any():
            raise compiled.columns.missing_inputs(given, "to simulate with")
        self._solve(self._point[stage.column], steady)

    def _solve(self, given: Floats, steady: bool) -> None:
        stage = self._stage
        with np.errstate(all="ignore"):
            arguments = self._data, given, steady, self._interval
            self._point[:] = first_point(self._setting, self._integrator, *arguments)
        self._point[stage.size :] = 0.0
        self._resize()

    def _resize(self) -> None:
        setting, stage = self._setting, self._stage
        setting.resize(self._point, self._data, self._interval)
        sizes = term_sizes(stage, self._compiled.equations, self._point, self._data, setting.scale)
        self._sizes = sizes[1][stage.dynamics.rows]

    def _settle(self) -> None:
        if self._forced:
            given, dynamics = self._given.copy(), self._stage.dynamics
            given[dynamics.carried] |= self._drift & (dynamics.drift > 0)
            self._solve(np.where(given, self._point[self._stage.column], np.nan), False)
            return
        with np.errstate(all="ignore"):
            if not self._integrator.settle(self._point, self._data):
                raise SolveError(
                    f"The equations have no solution at time {self.time:g} with these inputs."
                    + self._compiled.complaints()
                )

    def _check_bounds(self) -> None:
        setting, size = self._setting, self._stage.size
        if setting.bounded and not self._warned:
            gap = np.minimum(self._point - setting.lower, setting.upper - self._point)[:size]
            outside = (gap < -1e-6 * setting.scale[:size])[self._stage.column]
            if some(outside):
                self._warned = True
                warnings.warn(
                    f"At time {self.time:g} the simulated plant is outside the limits of "
                    f"{listing(self._compiled.limits(outside))}. "
                    "They bind estimates, not the plant.",
                    ResultWarning,
                    stacklevel=4,
                )


def _generators(seed: int | None) -> list[np.random.Generator]:
    try:
        return np.random.default_rng(seed).spawn(2)
    except (TypeError, ValueError):
        raise DataError(f"seed={seed!r} cannot be used: give a whole number, 0 or more.") from None


def _number(name: str, value: object) -> float:
    if not is_number(value):
        raise DataError(f"{name} is set to {value!r}. Give it a finite number.")
    return float(value)  # type: ignore[arg-type]
