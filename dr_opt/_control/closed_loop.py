"""A simulated plant, an estimator and a controller, joined in a loop."""

import dataclasses
import math
import time as clock
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError, listing, suggestion
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Floats
from dr_opt._control.outcome import ClosedLoop
from dr_opt._estimators.base import Estimate, Estimator, history_of
from dr_opt._pyomo.plant import Plant, settings_by_name
from dr_opt._simulation.schedule import Schedule, schedule
from dr_opt._simulation.simulate import sample_times
from dr_opt._simulation.simulator import Simulator

Values = dict[str, float]
Law = Callable[[Any, Estimate, Values], Mapping[str, float]]


class Controller(Protocol):
    """Anything that turns an estimate and set points into values of the inputs."""

    def step(self, time: Any, estimate: Estimate, setpoints: Values, /) -> Mapping[str, float]: ...


def closed_loop(
    process: Plant,
    estimator: Estimator,
    controller: Controller | Law,
    times: Iterable[Any],
    *,
    setpoints: Schedule,
    inputs: "Schedule | None" = None,
    start: Mapping[str, float] | str | None = None,
    seed: int | None = 0,
    noise: bool = True,
    drift: bool = False,
    progress: Progress | None = None,
) -> ClosedLoop:
    """At each time: read the meters, estimate, and hold the controller's move until the next.

    Args:
        process: The plant that is simulated. It may differ from the estimator's, whose tags and
            input columns it must have.
        estimator: One that has not been used yet. It learns of each move through `hold`.
        controller: A `GMC`, or any function or `step` method of `(time, estimate, setpoints)` that
            returns `{input: value}`. It sees nothing of the process but the estimate.
        times: Numbers, or time stamps if the plants have a `time_unit`.
        setpoints: By name, a number, a value for each time, a function of time or `{time: value}`.
        inputs: The same for disturbances, and for constants in which the process differs from its
            model. For a manipulated input, give its value before the first move.
        start: First values by name, or "steady", as in `simulate`.
        seed: Of the noise; None for a new one each time.
        noise: Whether the meters have their errors.
        drift: Whether the process's `drift` moves it at random.
        progress: Called with the number of samples done and their total.

    Returns:
        The record of the run: the truth, the readings, the estimates, the moves and their scores.

    Raises:
        DataError: A set point, an input or a move cannot be used.
        ModelError: The estimator reads what the process does not offer.
        SolveError: The process could not be simulated.

    Examples:
        >>> from dr_opt_models import batch_reactor as reactor
        >>> observer = reactor.observer()
        >>> controller = dr.GMC(observer, dr.Loop("Tr", "Tjsp", k1=0.25, k2=1e-4, via="Tj"))
        >>> loop = dr.closed_loop(
        ...     reactor.plant(), dr.Recursive(observer), controller, reactor.TIMES[:30],
        ...     setpoints={"Tr": 95}, inputs={"Tjsp": 20},
        ... )
        >>> list(loop.scores.index), list(loop.scores)
        (['Tr'], ['IAE', 'ISE'])
    """
    index, numbers = sample_times(process, times)
    targets = schedule(settings_by_name(process, setpoints, "setpoints"), index)
    courses = schedule(settings_by_name(process, inputs, "inputs"), index)
    for name in targets.keys() - set(process.names):
        raise DataError(
            f"There is a set point for {name!r}, which the process does not report. "
            f"{suggestion(name, process.names)} An Expression must be among its `outputs`."
        )
    loop = _Circuit(process, estimator, controller, courses)
    interval = float(np.median(np.diff(numbers))) if len(numbers) > 1 else 1.0
    options: dict[str, Any] = {"start": start, "seed": seed, "noise": noise, "drift": drift}
    simulator = Simulator(process, numbers[0], _at(courses, 0), interval=interval, **options)
    for k, time in enumerate(index):
        if k:
            simulator.advance(numbers[k])
            simulator.set(_at(loop.courses, k))
        loop.turn(simulator, time, _at(targets, k))
        if progress:
            progress(k + 1, len(index))
    return loop.outcome(pd.DataFrame(targets, index), np.diff(numbers))


class _Circuit:
    """Passes each sample from the meters to the estimator and the controller, and records it."""

    def __init__(
        self, process: Plant, estimator: Estimator, controller: Any, courses: dict[str, Floats]
    ) -> None:
        if not isinstance(estimator, Estimator):
            raise DataError(
                f"Expected an estimator, such as dr.MovingHorizon(plant), not {estimator!r}."
            )
        self._law = getattr(controller, "step", controller)
        if not callable(self._law):
            raise DataError(
                "A controller is a dr.GMC, or a function of (time, estimate, setpoints), "
                f"not {type(controller).__name__}."
            )
        self._estimator, self._controller = estimator, controller
        model = estimator.plant
        self._columns, self._held = model.inputs | process.inputs, set(model.inputs.values())
        self._labels = list(dict.fromkeys([*model.tags, *model.inputs.values()]))
        offered = [*process.tags, *process.inputs.values()]
        if missing := [label for label in self._labels if label not in offered]:
            raise ModelError(
                f"The estimator reads {listing(missing)}, which the process has as neither a tag "
                f"nor an input. {suggestion(missing[0], offered)}"
            )
        self.courses = {self._column(name): course for name, course in courses.items()}
        """What the controller has not taken over."""
        self._moves: Values = {}
        self._rows: list[tuple[Values, Values, Values, dict[str, str]]] = []
        self._estimates: list[Estimate] = []

    def turn(self, simulator: Simulator, time: Any, setpoints: Values) -> None:
        readings, truth = simulator.read()
        estimate = self._estimate(time, {label: readings[label] for label in self._labels})
        moves = self._law(time, estimate, setpoints)
        if not hasattr(moves, "items"):
            raise DataError(f"A controller must return {{input: value}}, not {moves!r}.")
        by_column = {self._take_over(name): value for name, value in moves.items()}
        try:
            simulator.set(by_column)
        except DataError as error:
            raise DataError(f"The controller's move at time {time} is refused: {error}") from None
        if told := {c: float(value) for c, value in by_column.items() if c in self._held}:
            self._estimator.hold(told)
        self._moves = {**self._moves, **moves}
        status = getattr(self._controller, "status", None)
        said = dict(status) if isinstance(status, Mapping) else {}
        held = {c: value for c, value in by_column.items() if c in self._columns.values()}
        self._rows.append((truth, readings | held, self._moves, said))

    def outcome(self, setpoints: pd.DataFrame, intervals: Floats) -> ClosedLoop:
        truth, readings, moves, status = (
            pd.DataFrame(list(part), setpoints.index) for part in zip(*self._rows, strict=True)
        )
        history = history_of(self._estimator, self._estimates, readings[self._labels])
        return ClosedLoop(truth, readings, history, setpoints, moves, status, intervals)

    def _estimate(self, time: Any, readings: Values) -> Estimate:
        started = clock.perf_counter()
        estimate = self._estimator.step(time, readings)
        seconds = clock.perf_counter() - started
        kept = dataclasses.replace(
            estimate,
            values=dict(estimate.values),
            sigmas=dict(estimate.sigmas),
            seconds=seconds if math.isnan(estimate.seconds) else estimate.seconds,
        )
        self._estimates.append(kept)
        return estimate

    def _column(self, name: str) -> str:
        return self._columns.get(name, name)

    def _take_over(self, name: str) -> str:
        """Take an input that the controller moves off its schedule, and return its column."""
        course = self.courses.pop(self._column(name), None)
        if course is not None and np.ptp(course[len(self._rows) :]) > 0:
            raise DataError(
                f"The controller moves {name}, and so does `inputs`. Give it one number there: "
                "its value before the first move."
            )
        return self._column(name)


def _at(courses: Mapping[str, Floats], sample: int) -> Values:
    return {name: float(course[sample]) for name, course in courses.items()}
