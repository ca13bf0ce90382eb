"""The mesh of a window: the elements of each new interval, and again where events have moved."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dr_opt._base.tolerances import NEGLIGIBLE
from dr_opt._base.types import Bools, Floats
from dr_opt._problem.columns import LENGTH, SAMPLE, SPAN, TIME
from dr_opt._problem.input_history import InputHistory
from dr_opt._problem.setting import Setting
from dr_opt._problem.window import Window, WindowBuilder
from dr_opt._problem.window_problem import SolvedWindow, Unsolved
from dr_opt._solve.integrate import Accuracy, Crossing, Integrator

MOST_ELEMENTS = 64
"""Of an interval, for the sake of accuracy alone. This bounds the time of a step."""

_NONLINEAR = 1e-2, 1e-7
_LINEAR = 1e-5, 1e-9
"""The error allowed in one interval: a share of the state's sigma plus a share of its size. A
linear plant is held tighter, so that it gives the exact Kalman filter."""
_HARMFUL = 0.1, 1e-5
_ROUNDS = 6


class WindowMesh:
    """Adds intervals to windows. No window that is passed in is changed."""

    def __init__(self, setting: Setting, builder: WindowBuilder, integrator: Integrator) -> None:
        self._setting, self._builder, self._integrator = setting, builder, integrator
        self._stage = stage = setting.stage
        self._shares = _LINEAR if stage.linear else _NONLINEAR
        self._drift = stage.dynamics.drift[: stage.states] ** 2
        self._means = np.setdiff1d(stage.integrals, stage.counters)
        self._names = np.array(stage.compiled.names)[stage.dynamics.states]
        self.inputs = InputHistory(stage) if stage.compiled.courses else None
        self.longest = math.inf
        """The length of element that has been found accurate enough."""
        self.too_coarse: list[str] = []
        """The states whose error in the last interval could not be made small enough."""

    def extended(self, window: Window, sample: Floats) -> tuple[Window, bool]:
        """The window carried on to a new sample by the model, and whether the model got there."""
        stage, self.too_coarse, crowded = self._stage, [], None
        if self.inputs:
            window = window.copy()
            self.inputs.forget(window.points[-1], window.data[0])
            crowded = self.inputs.link(window.points[-1], window.data[-1], sample)
        if stage.switching and not window.data[:-1, stage.element_regime].any(axis=1).all():
            window = self._remeshed(window, np.ones(len(window.data), dtype=bool)) or window
        crossing = (
            self._across(window, len(window.data) - 1, sample[TIME]) if stage.states else None
        )
        if crowded:
            self.too_coarse = self._names.tolist()
        followed = crossing is not None or not stage.states
        if crossing is None:  # the solver may yet find a way, from a plant at rest
            crossing = Crossing([window.points[-1].copy()], [window.data[-1].copy()], 0.0, math.inf)
            stage.at_rest(crossing.points[0])
            crossing.data[0][LENGTH] = sample[TIME] - window.data[-1, TIME]
        last = crossing.points[-1][stage.ending]
        points = np.concatenate([window.points[:-1], [*crossing.points, last]])
        data = np.concatenate([window.data[:-1], [*crossing.data, sample]])
        if stage.switching:
            data[-1, stage.node_regime] = data[-2, stage.element_regime]
        self._builder.start_at_readings(points[-1], sample)
        followed &= self._integrator.settle(points[-1], data[-1])
        return Window(points, data, window.prior, window.opening, window.variances), followed

    def solved(
        self, window: Window, solve: Callable[[Window], SolvedWindow]
    ) -> tuple[Window, SolvedWindow]:
        """Solve, and again on a new mesh for as long as the solution does not suit its own."""
        solution, stage = solve(window), self._stage
        if not (stage.switching or (window.opening and stage.states and not stage.linear)):
            return window, solution
        states, moved = slice(stage.states), np.zeros(stage.states)
        for _ in range(_ROUNDS):
            if not (wrong := self._unsuited(window)).any():
                return window, solution
            if (better := self._remeshed(window, wrong)) is None:
                raise Unsolved(self.why_lost())
            before, solution, window = window.points[-1, states], solve(better), better
            moved = np.abs(window.points[-1, states] - before)
            if (moved <= self._allowed(window, 0.0, (NEGLIGIBLE, _LINEAR[1]))).all():
                break
        # The optimum is at a kink, and the solutions on its two sides point at each other.
        self.too_coarse = self._names[moved > 10 * self._allowed(window, 0.0, _HARMFUL)].tolist()
        return window, solution

    def why_lost(self) -> str:
        """A sentence on the last failure to follow the model."""
        events = self._integrator.events
        reason = f": {events.failure}" if events and events.failure else ""
        return f"The model cannot be followed to this time{reason}."

    def _unsuited(self, window: Window) -> Bools:
        """For each stage, whether its regime is wrong or its element too long."""
        events, points, data = self._integrator.events, window.points, window.data
        wrong = np.zeros(len(data), dtype=bool)
        if events:
            wrong = events.wrong_nodes(points, data)
            if len(data) > 1:
                wrong[:-1] |= events.wrong_elements(points[:-1], data[:-1])
        if self.inputs:
            wrong |= self.inputs.outdated(points, data)
        # Until the start is known, the prediction on which the mesh was chosen may be far off.
        if window.opening and len(samples := window.samples()) > 1 and not self.too_coarse:
            last = range(samples[-2], samples[-1])
            error = sum(self._integrator.local_error(points[k], data[k]) for k in last)
            if len(last) < MOST_ELEMENTS:
                wrong |= (error > 3 * self._allowed(window, data[-1, SPAN], _NONLINEAR)).any()
        return wrong

    def _remeshed(self, window: Window, wrong: Bools) -> Window | None:
        """The window with each interval that holds a wrong stage integrated anew from its node."""
        stage, data = self._stage, window.data
        given = data[:, SAMPLE] + (~np.isnan(data[:, stage.sigma])).any(axis=1)
        given += data[:, stage.restarts].any(axis=1)
        nodes = np.union1d(np.flatnonzero(given), [0, len(data) - 1]).tolist()
        points, rows = list[Floats](), list[Floats]()
        if self.inputs and self.inputs.samples:
            window = window.copy()
            data = window.data
            for start, stop in pairwise([*nodes, nodes[-1]]):
                if wrong[start : max(stop, start + 1)].any():
                    self.inputs.arrange(window.points[start], data[start], data[stop, TIME])
        for start, stop in pairwise(nodes):
            if not wrong[start:stop].any():
                crossing = Crossing([*window.points[start:stop]], [*data[start:stop]], 0.0, 0.0)
            elif found := self._across(window, start, data[stop, TIME]):
                crossing = found
            else:
                return None
            points, rows = points + crossing.points, rows + crossing.data
        better = replace(
            window, points=np.array([*points, window.points[-1]]), data=np.array([*rows, data[-1]])
        )
        self._integrator.settle(better.points[-1], better.data[-1])
        return better

    def _across(self, window: Window, node: int, end: float) -> Crossing | None:
        point, data = window.points[node], window.data[node]
        span, longest = float(end) - data.item(TIME), math.inf
        shortest, allowed = span / MOST_ELEMENTS, self._allowed(window, span, self._shares)
        if window.opening or self.longest < span:
            longest = self._integrator.longest_element(point, data, span)
        first = max(self.longest, shortest)
        asked = Accuracy(
            lambda _, share: allowed if share == 1 else allowed * max(share, 1 / MOST_ELEMENTS),
            first,
            max(longest, shortest),
            MOST_ELEMENTS,
            8 * MOST_ELEMENTS,
        )
        if crossing := self._integrator.across(point, data, end, asked):
            self.longest = crossing.length
            if longest < shortest:
                self.too_coarse = self._names.tolist()
            elif len(crossing.points) > 1:
                harmful = crossing.excess > self._allowed(window, span, _HARMFUL)
                self.too_coarse = self._names[harmful].tolist()
        return crossing

    def _allowed(self, window: Window, span: float, shares: tuple[float, float]) -> Floats:
        """An error in each state, from shares of its sigma at the end of a span and of its size."""
        count = self._stage.states
        size, sigma = self._setting.scale[:count], (window.variances[:count] + self._drift * span)
        if len(self._means):  # their integrals have no variance where they have just restarted
            sigma[self._means] = np.inf
        return np.asarray(shares[0] * np.minimum(np.sqrt(sigma), 0.01 * size) + shares[1] * size)
