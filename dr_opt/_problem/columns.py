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
        widths += [len(self.whitening.rows), self.carried, self.carried]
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
        ) = map(slice, ends, ends[1:])
        self.censored = self.side, self.limit, self.limit_sigma
        self.inputs = slice(ends[0], ends[0] + inputs)
        self.events = slice(self.element_regime.start, self.saltation.stop)
        """What `Collocation` takes as the regime."""
        self.data_width: int = ends[-1]

    def at_rest(self, point: Floats) -> None:
        """Fill a point's interior with the values at its node."""
        point[self.size :] = point[self.resting]

    def between(self, before: Floats, time: float) -> Floats:
        """The data of a node at which nothing is read or set, after the stage `before`."""
        data = np.zeros(self.data_width)
        data[TIME], data[self.constants] = time, before[self.constants]
        data[self.inputs] = data[self.held] = before[self.held]
        data[self.node_regime] = data[self.element_regime] = before[self.element_regime]
        data[self.sigma], data[self.robust] = np.nan, 1.0
        return data
