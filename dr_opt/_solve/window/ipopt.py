"""States a window with its bounds, for IPOPT or, if it is linear, for one bounded step."""

import math
from functools import cached_property, partial

import casadi as ca
import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.interrupts import interruptibly
from dr_opt._base.types import Bools, Floats, Symbolic
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._model.compiled import Compiled
from dr_opt._model.nlp import NlpData, NlpResult
from dr_opt._problem.sizes import term_sizes
from dr_opt._problem.stage import Stage
from dr_opt._problem.window_problem import SolvedWindow, Unsolved, WindowProblem
from dr_opt._solve.ipopt import Ipopt, in_conflict
from dr_opt._solve.quadratic import QuadraticProgram

_EXPAND_LIMIT = 400_000
"""A problem with more operations than this takes too long to flatten."""


def prepared(compiled: Compiled, length: int, nodes: int, time_limit: float | None) -> "WindowNlp":
    """The solver for windows of up to this length. Lengths are rounded up, to build few."""
    capacity = nodes
    while capacity < length:
        capacity = math.ceil(1.4 * capacity)
    return compiled.part(WindowNlp, length if length > 500 else capacity, time_limit)


class WindowNlp:
    """The unknowns are the points, u and v. Nodes that a shorter window lacks are held still."""

    def __init__(self, compiled: Compiled, capacity: int, time_limit: float | None) -> None:
        self._stage, self._capacity = compiled.part(Stage), capacity
        self._noisy = np.flatnonzero(self._stage.noisy)
        dynamics = self._stage.dynamics
        given = np.setdiff1d(dynamics.rates, dynamics.determined, assume_unique=True)
        self._given = self._stage.column[given]
        self._function, operations = self._formulate()
        self._expand = operations < _EXPAND_LIMIT
        self._evaluate = ThreadLocalNative(self._function)
        self._time_limit = time_limit

    @cached_property
    def ipopt(self) -> Ipopt:
        build = partial(Ipopt, expand=self._expand, time_limit=self._time_limit)
        return interruptibly(build, self._function)

    @cached_property
    def quadratic(self) -> QuadraticProgram:
        return interruptibly(QuadraticProgram, self._function, self._expand)

    def solve(self, problem: WindowProblem, points: Floats, linear: bool) -> SolvedWindow:
        """Start from `points`. If `linear`, IPOPT is asked only where the bounded step fails."""
        stage, length = self._stage, len(points)
        rows = np.minimum(np.arange(self._capacity), length - 1)
        points, data = points[rows], problem.data[rows]
        points[length - 1 :, stage.size :] = points[
            length - 1, stage.column[stage.source[stage.size :]]
        ]
        data[length:, stage.whitener] = 0.0
        assert problem.regularisation is not None and problem.centre is not None
        parts = [
            data,
            points[:, : stage.carried],
            problem.prior.T,
            problem.regularisation,
            problem.centre,
        ]
        parameters = np.concatenate([*map(np.ravel, parts), [problem.opening]])
        iterations = 0

        def solved(x: Floats, route: str, iterations: int) -> SolvedWindow:
            residuals, ends = self._evaluate(x, parameters)[0], x[: length * stage.width]
            return SolvedWindow(
                ends.reshape(length, -1), route, iterations, float(residuals @ residuals)
            )

        # A polynomial may overshoot a bound between samples where the plant itself does not.
        for between in (True, False):
            frame = self._frame(problem, points, data, length, between)
            if linear and (x := self.quadratic.solve(frame, parameters)) is not None:
                return solved(x, "projection", 1)
            outcome = self.ipopt.solve(frame, parameters, warm=between)
            iterations += outcome.iterations
            if outcome.converged:
                return solved(outcome.x, "ipopt", iterations)
        raise Unsolved(self._explain(outcome, frame, parameters))

    def _frame(
        self, problem: WindowProblem, points: Floats, data: Floats, length: int, between: bool
    ) -> NlpData:
        stage, setting, compiled = self._stage, problem.setting, problem.setting.compiled
        n, scale = stage.carried, np.maximum(setting.scale, np.abs(points[:length]).max(axis=0))
        lower, upper = (np.tile(one, (len(points), 1)) for one in (setting.lower, setting.upper))
        if not between:
            lower[:, stage.size :], upper[:, stage.size :] = -np.inf, np.inf
        idle: Bools = np.zeros(points.shape, dtype=bool)
        idle[length:], idle[length - 1, stage.size :] = True, True
        lower[idle] = upper[idle] = points[idle]
        widths = np.concatenate(
            [
                np.abs(problem.prior[:, 1:] / scale[:n, None]).max(axis=0, initial=0.0),
                (data[:, stage.noise] / scale[:n])[:, self._noisy].ravel(),
            ]
        )
        node = term_sizes(stage, compiled.equations, points[length - 1], data[-1], scale)[1]
        node = node[stage.dynamics.rows]
        element = np.tile(np.append(node, scale[self._given]), 3 * bool(stage.states))
        initial = np.ones(len(compiled.initial.names))
        if problem.opening and len(initial):
            initial = term_sizes(stage, compiled.initial, points[0], data[0], scale)[1]
        sizes = np.tile(np.concatenate([scale[:n], node, element]), len(points))
        free = np.full(len(widths), np.inf)
        return NlpData(
            start=np.concatenate([points.ravel(), np.zeros(len(widths))]),
            lower=np.concatenate([lower.ravel(), -free]),
            upper=np.concatenate([upper.ravel(), free]),
            scale=np.concatenate([np.tile(scale, len(points)), 1 / np.maximum(widths, 1.0)]),
            sizes=np.concatenate([sizes[: self._rows], initial]),
            keep=np.concatenate([~idle.ravel()[: self._rows], [problem.opening] * len(initial)])
            > 0,
        )

    @property
    def _rows(self) -> int:
        """How many equations there are before the initial conditions: one for each column."""
        return (self._capacity - 1) * self._stage.width + self._stage.size

    def _formulate(self) -> tuple[Symbolic, int]:
        stage, count = self._stage, self._capacity
        n, q = stage.carried, len(self._noisy)
        node, element, opening = self._pieces()
        z = ca.MX.sym("z", count * (stage.width + q) + n)
        points, u, v = _cut(z, [(stage.width, count), (n, 1), (q, count)])
        shapes = [(stage.data_width, count), (n, count), (n, 1 + n), (n, 1), (n, 1), (1, 1)]
        p = ca.MX.sym("p", sum(rows * columns for rows, columns in shapes))
        data, starts, prior, regularisation, centre, opened = _cut(p, shapes)
        between, ends = element.map(count - 1)(points[:, :-1], data[:, :-1])
        arriving = ca.horzcat(prior[:, 0] + prior[:, 1:] @ u, ends)
        misfits, at_nodes = node.map(count)(points, data, arriving, starts, v)
        priors, initial = opening(points[:, 0], data[:, 0])
        held = regularisation * (points[:n, 0] - centre)
        residuals = ca.vertcat(ca.vec(misfits), u, ca.vec(v), held, ca.if_else(opened, priors, 0))
        stages = ca.vertcat(at_nodes[:, :-1], between)
        equations = ca.vertcat(ca.vec(stages), at_nodes[:, -1], ca.if_else(opened, initial, 0))
        function = ca.Function("window", [z, p], [ca.densify(residuals), ca.densify(equations)])
        return function, count * (node.n_instructions() + element.n_instructions())

    def _pieces(self) -> tuple[Symbolic, Symbolic, Symbolic]:
        stage, noisy = self._stage, self._noisy.tolist()
        point, data, n = stage.point, stage.data, stage.carried
        arriving, start, v = ca.SX.sym("a", n), ca.SX.sym("s", n), ca.SX.sym("v", len(noisy))
        kept = stage.retention(data)
        carried = kept * arriving + (1 - kept) * ca.SX(stage.dynamics.independent * 1.0) * start
        carried[noisy, 0] += data[stage.noise, 0][noisy, 0] * v
        at_node = ca.vertcat(point[:n, 0] - carried, stage.node_equations(point))
        between = stage.element_equations(point[:n, 0], point[stage.size :, 0])
        return (
            ca.Function("node", [point, data, arriving, start, v], [stage.misfits(point), at_node]),
            ca.Function("element", [point, data], list(between)),
            ca.Function("opening", [point, data], list(stage.opening_equations(point))),
        )

    def _explain(self, outcome: NlpResult, frame: NlpData, parameters: Floats) -> str:
        stage, compiled = self._stage, self._stage.compiled
        plain = f"IPOPT found no estimate ({outcome.message})."
        broken, pressed = in_conflict(frame, outcome, self._evaluate(outcome.x, parameters)[1])
        if not broken.any():
            return plain
        node = [compiled.equations.names[i] for i in stage.dynamics.rows]
        element = node + [""] * (len(stage.inner) - len(node))
        names = [""] * stage.carried + node + element * 3 * bool(stage.states)
        names = (names * self._capacity)[: self._rows] + compiled.initial.names
        culprits = [names[i] for i in np.flatnonzero(broken) if names[i]]
        columns = np.flatnonzero(pressed) % stage.width
        culprits += compiled.limits(np.isin(np.arange(stage.size), stage.source[columns]))
        return (
            f"{plain} These equations and limits are in conflict: "
            f"{listing(dict.fromkeys(culprits), 12)}."
        )


def _cut(vector: Symbolic, shapes: list[tuple[int, int]]) -> list[Symbolic]:
    ends = np.cumsum([0] + [rows * columns for rows, columns in shapes]).tolist()
    return [
        ca.reshape(part, *shape) if part.numel() else ca.MX(*shape)
        for part, shape in zip(ca.vertsplit(vector, ends), shapes, strict=True)
    ]
