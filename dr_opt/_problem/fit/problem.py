"""A fit as constrained least squares, before any grid in time is chosen.

    minimise |D (z[read] - readings) / sigma|²   subject to   g(z) = 0,  lower <= z <= upper

A node is a sample or an operating point. Each has an entry of z for every unknown of the plant;
nodes that share a constant share its entry. Priors, the steps of a random walk and the errors of
uncertain balances are readings like any other.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._problem.fit.form import Form
from dr_opt._problem.fit.readings import SensorReadings

PRIOR, STEP, JUMP = -1, -2, -3
"""In place of a sensor's number. A jump is a step that may also be far larger than its sigma."""


class LinkedEntries(NamedTuple):
    """Entries of z that belong to no node. They follow those that do, and come before the steps."""

    owners: Ints
    """(entries, 2) The node and the unknown that each is most like."""
    entries: Ints
    """(links, 3) Positions in z, such that own = a * after - b * before."""
    factors: Floats
    """(links, 2) a and b. The last links are those of `SensorReadings.differenced`."""


@dataclass(frozen=True, eq=False)
class FitLayout:
    """Where each unknown stands in z."""

    form: Form
    nodes: Ints
    """(nodes, unknowns) Positions in z."""
    constants: Floats
    """(nodes, constants + 1) The last column is the time."""
    first: Ints
    """The first node of each experiment."""
    initial_rows: Bools
    """(experiments, initial conditions) Which of them hold."""
    steps: Ints
    """(steps, 3) Of a random walk: the node that it leads to, the unknown, its own place in z."""
    size: int
    typical: Floats
    """(experiments, unknowns) The size of each one's readings; zero without any."""
    least: Floats
    """(unknowns) Below this size, a value is round-off."""
    bounds: Floats
    """(2, unknowns)"""
    links: LinkedEntries

    @cached_property
    def family(self) -> Ints:
        """For each entry of z: its experiment times the number of unknowns, plus its unknown."""
        width = self.nodes.shape[1]
        family = np.zeros(self.size, dtype=np.intp)
        family[self.nodes] = width * self.experiment[:, None] + np.arange(width)
        node, unknown = np.vstack([self.links.owners, self.steps[:, :2]]).T
        family[self.size - len(node) :] = width * self.experiment[node] + unknown
        return family

    @cached_property
    def times(self) -> Floats:
        return self.constants[:, -1]

    @cached_property
    def experiment(self) -> Ints:
        """Of each node."""
        return np.searchsorted(self.first, np.arange(len(self.nodes)), side="right") - 1

    @cached_property
    def intervals(self) -> Ints:
        """The nodes that are followed by another of the same experiment."""
        return np.flatnonzero(np.diff(self.experiment) == 0)

    @cached_property
    def shared(self) -> Ints:
        """The entries of z that belong to several experiments."""
        starts = self.nodes[self.first]
        return np.asarray(starts[0, (starts == starts[0]).all(axis=0) & (len(starts) > 1)])


@dataclass(frozen=True, eq=False)
class FitProblem:
    layout: FitLayout
    start: Floats
    """A z that follows the data; it need not satisfy the equations."""
    lower: Floats
    upper: Floats
    outer: Ints
    """The constants and initial states that no equation determines. The search moves these."""
    read: Ints
    readings: Floats
    stated: Floats
    """The sigmas as declared."""
    weight: Floats
    """Below one for a reading that a robust loss discounts."""
    correlation: sparse.csr_array
    decorrelation: sparse.csr_array
    """D"""
    sensor: Ints
    node: Ints
    metered: Bools
    """Whether each reading comes from a meter."""
    sensors: SensorReadings
    marginal: float = 0.0
    """The weight with which the log-determinant of the innovations is added to the squares: the
    factor on the stated variances, or zero for plain least squares."""
    feed_effects: tuple[sparse.csr_array, sparse.csr_array, Floats] | None = None
    """The Jacobian, weights and sizes by which the errors of feeds reach the readings. They are
    held as they are while the log-determinant is differentiated."""

    @cached_property
    def disturbances(self) -> Bools:
        """Which readings stand for process noise: steps, and errors of balances that are free."""
        layout = self.layout
        errors = (self.sensor >= 0) & ~self.metered & layout.form.dynamic
        errors &= np.isin(layout.family[self.read] % layout.nodes.shape[1], layout.form.carried)
        return np.asarray(errors | (self.sensor == STEP) | (self.sensor == JUMP))

    @cached_property
    def sigma(self) -> Floats:
        return np.asarray(self.stated / np.sqrt(self.weight))

    @cached_property
    def signal(self) -> float:
        """The size of the weighted readings, which sets the round-off of the residuals."""
        return float(np.linalg.norm((self.readings / self.sigma)[self.metered])) or 1.0

    def residuals(self, z: Floats) -> Floats:
        return np.asarray(self.decorrelation @ ((z[self.read] - self.readings) / self.sigma))

    def objective(self, z: Floats) -> float:
        residuals = self.residuals(z)
        return float(residuals @ residuals)

    def restated(self, sigma: Floats) -> "FitProblem":
        """The same problem with other sigmas for the readings of its `sensors`."""
        sensors, layout = replace(self.sensors, sigma=sigma), self.layout
        readings, stated, factors = self.readings.copy(), self.stated.copy(), layout.links.factors
        readings[: len(sigma)], stated[: len(sigma)], chained = sensors.differenced()
        if len(chained):
            factors = factors.copy()
            factors[-len(chained) :, 1] = chained
            layout = replace(layout, links=layout.links._replace(factors=factors))
        return replace(self, layout=layout, readings=readings, stated=stated, sensors=sensors)

    def holding(self, positions: Ints, values: Floats) -> "FitProblem":
        """The same problem with these entries of z known."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[positions] = upper[positions] = values
        return replace(self, lower=lower, upper=upper)
