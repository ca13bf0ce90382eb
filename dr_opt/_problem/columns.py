"""Where each number of a stage stands in its two rows, the *point* and the *data*.

A stage is a node, at which meters may be read, and the element that follows it. Its point holds the
carried unknowns at the node, the determined ones, and then the element's interior. Its data hold
all that is given. A node is a sample, or lies between two: to shorten an element, at an event, or
to take a late reading.
"""

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.whitening import Whitening
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.switches import Switches
from dr_opt._problem.collocation import Collocation

TIME, LENGTH, SAMPLE, FRESH, SPAN, UNSOLVED = range(6)
"""The first columns of the data: the node's time, the length of the element after it, whether it
is a sample, whether independent unknowns take new values at it, the time over which drift has
gathered, and whether its readings still await a solve."""

WHITE = 1e-3
"""A persistent error is a carried unknown, and least squares still needs a white one beside it. Its
sigma is this share of the whole, which adds a millionth to the variance."""


class StageColumns:
    """Counts, slices and indices. They refer to no model, so they can go to another process."""

    def __init__(self, compiled: Compiled) -> None:
        dynamics, collocation = compiled.part(Dynamics), compiled.part(Collocation)
        self.whitening = Whitening(compiled.sensors.correlation)
        order = np.concatenate([dynamics.carried, dynamics.determined])
        self.source: Ints = np.concatenate([order, *[collocation.inner] * 3])
        """The unknown in each column of a point."""
        self.column: Ints = np.argsort(order)
        """The column of each unknown at the node."""
        self.states, self.carried = len(dynamics.states), len(dynamics.carried)
        self.size, self.width = len(order), len(self.source)
        self.inner, self.rates = self.column[collocation.inner], self.column[dynamics.rates]
        self.read = self.column[compiled.sensors.read]
        self.correlated = len(self.whitening.rows) > len(self.read)
        self.nonlinear = compiled.equations.nonlinear[self.source]
        self.nonlinear[: self.size] |= compiled.initial.nonlinear[order]
        self.linear = not self.nonlinear.any()
        self.noisy = (dynamics.drift > 0) | dynamics.jumps | dynamics.independent
        self._of_meters(compiled)
        self.resting = self.column[self.source[self.size :]]
        """For each column of the interior, the same unknown's at the node."""
        self.ending = np.arange(self.width)
        """Gives the point at the end of the element, but for its time derivatives."""
        self.ending[self.inner] = self.width - len(self.inner) + np.arange(len(self.inner))
        self.ending[self.size :] = self.ending[self.resting]
        regime = compiled.part(Switches).regime.numel()
        self.switching = regime > 0
        sensors, inputs = len(self.read), len(compiled.inputs)
        widths = [len(compiled.constants), inputs, regime, regime]
        widths += [collocation.arguments[-1].numel() - regime, *[sensors] * 6]
        widths += [len(self.whitening.rows), self.carried, self.carried, len(self.integrals)]
        ends = np.cumsum([UNSOLVED + 1, *widths]).tolist()
        (
            self.constants,  # inputs first
            self.held,  # the inputs over the element
            self.node_regime,
            self.element_regime,
            self.saltation,
            self.side,  # of a reading that is only a limit, and otherwise zero
            self.limit,
            self.limit_sigma,
            self.readings,  # zero where there is none
            self.sigma,  # NaN where there is none
            self.robust,  # the weight of each reading
            self.whitener,
            self.noise,  # what each carried unknown gains at the node, jumps included
            self.jump,
            self.restarts,  # whether each integral of a meter starts anew at the node
        ) = map(slice, ends, ends[1:])
        self.censored = self.side, self.limit, self.limit_sigma
        self.inputs = slice(ends[0], ends[0] + inputs)
        selectors = compiled.sensors.added.selector_count
        self.selectors = slice(self.constants.stop - selectors, self.constants.stop)
        """The last of the constants, which are not the model's."""
        self.events = slice(self.element_regime.start, self.saltation.stop)
        """What `Collocation` takes as the regime."""
        self.data_width: int = ends[-1]

    def restart_columns(self, integrals: list[int]) -> Ints:
        """The columns of the data that say whether these unknowns restart."""
        return np.searchsorted(self.integrals, self.column[integrals]) + int(self.restarts.start)

    def at_rest(self, point: Floats) -> None:
        """Fill a point's interior with the values at its node."""
        point[self.size :] = point[self.resting]

    def between(self, before: Floats, time: float) -> Floats:
        """The data of a node at which nothing is read or set, after the stage `before`."""
        data = np.zeros(self.data_width)
        data[TIME], data[self.constants] = time, before[self.constants]
        data[self.inputs] = data[self.held] = before[self.held]
        data[self.node_regime] = data[self.element_regime] = before[self.element_regime]
        data[self.sigma], data[self.robust], data[self.selectors] = np.nan, 1.0, 0.0
        return data

    def _of_meters(self, compiled: Compiled) -> None:
        """The columns of `MeterUnknowns`, and what goes with them."""
        sensors, added = compiled.sensors, compiled.sensors.added
        self.shown = self.read.copy()
        """As `read`, but for what a mean or a counter integrates."""
        self.shown[list(added.integrands)] = self.column[list(added.integrands.values())]
        self.persistent = self.column[list(added.persistent.values())]
        self.persistence = sensors.persistence[list(added.persistent)]
        self.white = np.ones(len(self.read))
        """For each sensor, the share of its sigma that is not carried."""
        self.white[list(added.persistent)] = WHITE
        self.integrals = np.sort(self.column[added.states])
        counters = [i for i in added.integrals if sensors.total[i]]
        self.counters, self.counter_sigma = self.read[counters], sensors.least[counters]
        self.noisy[self.persistent] = self.noisy[self.counters] = True
        self.fading = bool(len(self.persistent) or len(self.integrals))
        """Whether any unknown has a retention other than that of an independent one."""
