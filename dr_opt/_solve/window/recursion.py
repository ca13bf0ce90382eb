"""The step of a filter on a small linear plant, as one compiled call.

Where the coefficients do not change in time, the matrix exponential carries the states exactly and
needs working out only once for a length of interval. The correction is the window's own. Whatever
is out of the ordinary is left to the general step, which can say more about it.
"""

from functools import partial
from struct import Struct
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm

from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.implicit import Traced
from dr_opt._linalg.native import Native
from dr_opt._model.compiled import Compiled
from dr_opt._model.percent_sigmas import believed_size, cautious_size
from dr_opt._problem.columns import SPAN, TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import GROWN
from dr_opt._problem.window import READ_WIDTH
from dr_opt._solve.window.programs import UNPREDICTED, Programs

_SPANS = 64
"""How many lengths of interval to remember."""


class FilterState(NamedTuple):
    """A filter after a sample's readings."""

    prior: Floats
    point: Floats
    data: Floats
    variances: Floats


class _Functions(NamedTuple):
    jacobian: Symbolic
    """data -> how the states' rates depend on the carried unknowns."""
    step: Symbolic
    scores: Symbolic
    """For the same arguments."""


class Recursion:
    """After `start`, each `step` that is ordinary moves the state on."""

    def __init__(self, setting: Setting, functions: _Functions) -> None:
        self._setting, self._stage = setting, setting.stage
        self._jacobian, function = Native(functions.jacobian), functions.step
        self._states = np.zeros((2, function.nnz_in(0)))
        reads = [np.zeros(function.nnz_in(i)) for i in (1, 2, 3)]
        self._sample, self._gathering, self._limits = reads
        self._report = np.zeros(function.nnz_out(1))
        self._scores = [Native(functions.scores, [old, *reads]) for old in self._states]
        self._natives = [
            Native(function, [old, *reads], [new, self._report])
            for old, new in (self._states, self._states[::-1])
        ]
        self._pack = partial(Struct(f"{len(self._sample)}d").pack_into, self._sample.data, 0)
        self._turn, self._span, self.time = 0, 0.0, 0.0
        self._known: dict[float, Floats] = {}

    @classmethod
    def of(cls, setting: Setting) -> "Recursion | None":
        """The recursion, if the plant has one."""
        functions = setting.compiled.part(_traced)
        return None if functions is None else cls(setting, functions)

    def start(self, state: FilterState) -> None:
        setting, size = self._setting, self._stage.size
        parts = state.prior.T.ravel(), state.point[:size], state.data, state.variances
        self._states[self._turn] = np.concatenate(parts)
        most = GROWN * setting.scale
        limits = (
            np.fmax(setting.lower, -most),
            np.fmin(setting.upper, most),
            setting.sizes.unobservable_sigma,
        )
        self._limits[:] = np.concatenate([one[:size] for one in (*limits, setting.sizes.wide)])
        self._span, self.time = 0.0, float(state.data[TIME])
        self._known.clear()

    def state(self) -> FilterState:
        stage, n = self._stage, self._stage.carried
        ends = np.cumsum([n * (1 + n), stage.size, stage.data_width])
        prior, node, data, variances = np.split(self._states[self._turn].copy(), ends)
        return FilterState(
            prior.reshape(1 + n, n).T, node[stage.column[stage.source]], data, variances
        )

    def data(self) -> Floats:
        """Of the last sample; the next step but one overwrites it."""
        end = -self._stage.size
        return np.asarray(self._states[self._turn, end - self._stage.data_width : end])

    def step(self, time: float, row: list[float]) -> list[float] | None:
        """The statistic, its degrees, the log-likelihood, values, sigmas, innovations; or None."""
        if (span := time - self.time) != self._span:
            self._span, self._gathering[:] = span, self._integral(span)
        self._pack(time, *row)
        self._natives[self._turn].run()
        report: list[float] = self._report.tolist()
        if not report.pop():
            return None
        self._turn, self.time = 1 - self._turn, time
        return report

    def undo(self) -> None:
        """Take back the last step."""
        self._turn = 1 - self._turn
        self.time = float(self.data()[TIME])

    def scores(self) -> tuple[Floats, Floats]:
        """As `Sweep.scores`, for the last step."""
        (native := self._scores[1 - self._turn]).run()
        score, information = native.outputs[0].reshape(2, 1, -1)
        return score, information

    def _integral(self, span: float) -> Floats:
        """Of exp(A t) over the span: it turns the states' rates into their changes."""
        if span not in self._known:
            if len(self._known) > _SPANS:
                self._known.clear()
            n = self._stage.states
            scale, block = self._setting.scale[:n], np.eye(2 * n, k=n)
            jacobian = self._jacobian(self.data())[0].reshape(n, n, order="F")
            block[:n, :n] = span * jacobian * scale / scale[:, None]
            with np.errstate(all="ignore"):
                integral = span * expm(block)[:n, n:] * scale[:, None] / scale
            self._known[span] = integral.ravel(order="F")
        return self._known[span]


def _traced(compiled: Compiled) -> _Functions | None:
    programs = compiled.part(Programs)
    stage, ops = programs.stage, Traced()
    dynamics, n, k, size = stage.dynamics, stage.carried, stage.states, stage.size
    special = dynamics.jumps.any() or len(dynamics.dependent) or stage.correlated or stage.switching
    special = special or compiled.courses or compiled.sensors.timed or compiled.sensors.added.errors
    special = special or compiled.columns.running
    if special or not (stage.linear and programs.compiler and k and len(stage.read)):
        return None
    prior, node = ca.SX.sym("belief", n, 1 + n), ca.SX.sym("node", size)
    before, sample = (
        ca.SX.sym("before", stage.data_width),
        ca.SX.sym("row", 1 + len(compiled.columns.blank)),
    )
    integral, limits = ca.SX.sym("integral", k, k), ca.SX.sym("limits", size, 4)

    def padded(node: Symbolic) -> Symbolic:
        return ca.vertcat(node, ca.SX(stage.width - size, 1))

    held = ca.SX(before)
    held[stage.inputs, 0] = before[stage.held, 0]
    moves = ops.above(
        ops.beside(ops.zeros(n, 1), ops.eye(n)), ops.linearise(stage.node, padded(node), held)[0]
    )
    rows = stage.column[dynamics.rates].tolist()
    rates, jacobian = node[rows, 0] + moves[rows, 0], moves[rows, 1:]
    if ca.depends_on(rates, before[TIME]) or ca.depends_on(
        jacobian, ca.vertcat(before[TIME], before[stage.held, 0])
    ):
        return None
    gained = ops.above(
        integral @ ops.beside(rates, jacobian @ prior[:, 1:]), ops.zeros(n - k, 1 + n)
    )
    arriving = ops.beside(node[:n, 0], prior[:, 1:]) + gained

    def posed(size: Symbolic) -> tuple[Symbolic, Symbolic]:
        data, start = _sample(compiled, before, sample, size, arriving[:, 0], limits[:n, 3])
        return data, padded(ca.vertcat(start, node[n:, 0]))

    read, readings = stage.read.tolist(), sample[1 : 1 + len(stage.read), 0]
    data, point = posed(cautious_size(node[read, 0], readings, ca))
    if compiled.sensors.share.any():  # as in `Feeder.proportioned`
        update, links = programs.close(ops, arriving, point, data)[:2]
        first = point + programs.back(ops, update, links, ops.zeros(n, 1))[1]
        data, point = posed(believed_size(first[read, 0], node[read, 0], readings, ca))
    update, links, filtered, statistic, spreads = programs.close(ops, arriving, point, data)
    solved = (point + programs.back(ops, update, links, ops.zeros(n, 1))[1])[:size, 0]
    scores = programs.score(ops, update, links, ops.zeros(n, 1 + n), data)[1]
    sigmas = ca.sqrt(spreads[:size, 0])
    weights = data[stage.whitener, 0]
    pivots, innovations = ca.vertsplit(spreads[size:, 0], len(stage.read))
    tested = (weights != 0) * (pivots < UNPREDICTED)
    logarithms = ca.if_else(tested, ca.log(2 * np.pi * pivots / weights**2), 0)
    degrees, log_likelihood = ca.sum1(tested), -(statistic + ca.sum1(logarithms)) / 2
    within = (limits[:, 0] <= solved) * (solved <= limits[:, 1]) * (sigmas <= limits[:, 2])
    ordinary = ca.mmin(ca.densify(ca.vertcat(within, statistic < ca.inf)))

    reported = list(compiled.reported.values())
    constants = data[stage.constants, 0]
    values = ca.vertcat(solved[stage.column.tolist(), 0], constants)[reported, 0]
    sigmas = ca.vertcat(sigmas[stage.column.tolist(), 0], ca.SX(constants.numel(), 1))[reported, 0]
    old = ca.vertcat(ca.vec(prior), node, before, ca.SX.sym("variances", size))
    results = [
        ca.vertcat(ca.vec(filtered), solved, data, spreads[:size, 0]),
        ca.vertcat(statistic, degrees, log_likelihood, values, sigmas, innovations, ordinary),
    ]
    arguments = [old, sample, integral, limits]
    return _Functions(
        ca.Function("slopes", [before], [ca.densify(jacobian[:, :k])]),
        ca.Function("step", arguments, [*map(ca.densify, results)], {"cse": True}),
        ca.Function("scores", arguments, [ca.densify(scores)], {"cse": True}),
    )


def _sample(
    compiled: Compiled,
    before: Symbolic,
    sample: Symbolic,
    size: Symbolic,
    predicted: Symbolic,
    wide: Symbolic,
) -> tuple[Symbolic, Symbolic]:
    """In symbols, the data that `Builder.sample` makes, and the carried unknowns to start from."""
    stage, sensors = compiled.part(Programs).stage, compiled.sensors
    dynamics, count = stage.dynamics, len(stage.read)
    readings, inputs = sample[1 : 1 + count, 0], sample[1 + count :, 0]
    data, start, wide = ca.SX.zeros(stage.data_width), ca.SX(predicted), ca.SX(wide)
    data[: SPAN + 1] = ca.vertcat(sample[0], 1, 1, 1, sample[0] - before[TIME])
    data[stage.constants, 0] = before[stage.constants, 0]
    if inputs.numel():
        inputs = ca.if_else(_given(inputs), inputs, before[stage.held, 0])
        data[stage.inputs, 0] = data[stage.held, 0] = inputs
    read, sigma = _given(readings), ca.fmax(size * sensors.share, sensors.least)
    data[stage.readings, 0], data[stage.sigma, 0] = (
        ca.if_else(read, readings, 0),
        ca.if_else(read, sigma, np.nan),
    )
    data[stage.robust, 0], data[stage.whitener, 0] = 1.0, ca.if_else(read, 1 / sigma, 0)
    for i, column in enumerate(stage.read.tolist()):
        if column < stage.carried and dynamics.independent[column]:
            start[column] = ca.if_else(read[i], readings[i], start[column])
            wide[column] = ca.fmin(wide[column], READ_WIDTH * data[stage.sigma.start + i])
    data[stage.noise, 0] = ca.sqrt(
        data[SPAN]
    ) * dynamics.drift + wide * dynamics.independent.astype(float)
    return data, start


def _given(values: Symbolic) -> Symbolic:
    """False for NaN. CasADi would take `values == values` for true."""
    return ca.fabs(values) < ca.inf
