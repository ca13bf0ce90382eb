"""What each reading of a fit reads: an unknown at a node, or a difference of two entries of z.

| Reading | Its entry |
|---|---|
| A mean | (integral at its end - integral at its start) / period |
| A counter | integral - an unknown of its own for each restart |
| One whose error persists | its entry - f * the entry of the reading before |
"""

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats, Ints
from dr_opt._fitting.request import Request
from dr_opt._problem.fit.problem import LinkedEntries
from dr_opt._problem.fit.readings import SensorReadings


class Combinations:
    """Lists the sensors' readings by node, and numbers the entries that they add to z.

    Attributes:
        node, sensor, read: Of each reading; `read` is its entry in the problem.
        sample: Is the same for readings whose errors may be correlated with each other.
    """

    def __init__(self, request: Request, nodes: Ints, size: int) -> None:
        self._request, self._nodes, self.size = request, nodes, size
        self._sensors = sensors = request.compiled.sensors
        self._owners, self._links = [np.empty((0, 2), np.intp)], [np.empty((0, 3), np.intp)]
        self._factors = [np.empty((0, 2))]
        runs = request.experiments
        self._run = np.repeat(np.arange(len(runs)), [len(one.times) for one in runs])
        self._times = np.concatenate([one.clock for one in runs])
        row, self.node, self.sensor, since, value, stated, self.sample = self._listed()
        entry = nodes[self.node, sensors.read[self.sensor]]
        for i, (integral,) in sensors.added.integrals.items():
            own = np.flatnonzero((self.sensor == i) & (since >= 0))
            add = self._counts if sensors.total[i] else self._means
            entry[own] = add(self.node[own], since[own], integral, int(sensors.read[i]))
        share = np.where(np.isnan(stated), sensors.share[self.sensor], 0.0)
        least = np.where(np.isnan(stated), sensors.least[self.sensor], stated)
        sigma = np.maximum(share * np.abs(value), least)
        self.readings = SensorReadings(row, entry, value, share, least, sigma, *self._chains())
        self.read, previous = entry.copy(), self.readings.previous
        later = np.flatnonzero(previous >= 0)
        unknown = self._unknowns(self.sensor[later])
        factors = np.column_stack([np.ones(len(later)), self.readings.differenced()[2]])
        self.read[later] = self._differences(
            self.node[later], unknown, entry[later], entry[previous[later]], factors
        )

    @property
    def links(self) -> LinkedEntries:
        """The added entries, and their equations."""
        return LinkedEntries(
            np.vstack(self._owners), np.vstack(self._links), np.vstack(self._factors)
        )

    def _listed(self) -> tuple[Ints, Ints, Ints, Ints, Floats, Floats, Ints]:
        """For each reading: row, node, sensor, `since`, value, stated sigma and sample."""
        sensors, parts, rows, nodes = self._sensors, [], 0, 0
        balances = np.arange(len(sensors.tags), len(sensors.read))
        for one in self._request.experiments:
            taken = ~np.isnan(one.readings)
            taken[:, [*self._request.exact, *balances]] = False
            row, sensor = np.nonzero(taken)
            value, since = one.readings[taken], one.since[taken]
            counted = sensors.total[sensor] & (since >= 0)
            value[counted] -= one.readings[since[counted], sensor[counted]]
            since = np.where(since < 0, -1, since + np.where(counted, rows, nodes))
            parts.append(
                (rows + row, nodes + one.at[taken], sensor, since, value, one.stated[taken])
            )
            node, sensor = (a.ravel() for a in np.meshgrid(np.flatnonzero(one.stepped), balances))
            none = np.full(len(node), -1)
            parts.append((none, nodes + node, sensor, none, 0.0 * none, np.nan * none))
            rows, nodes = rows + len(one.readings), nodes + len(one.times)
        row, node, sensor, since, value, stated = map(np.concatenate, zip(*parts, strict=True))
        if not len(node):
            raise DataError(
                "Too few readings: every one is taken as exact, so none is left to fit."
            )
        order = np.lexsort((sensor, node))
        key = (node * len(sensors.read) + sensor)[order]
        replicate = np.empty_like(order)
        replicate[order] = np.arange(len(key)) - np.searchsorted(key, key)
        sample = node * (replicate.max() + 1) + replicate
        k = np.lexsort((sensor, sample))
        return row[k], node[k], sensor[k], since[k], value[k], stated[k], sample[k]

    def _chains(self) -> tuple[Ints, Floats]:
        """`previous` and `elapsed` of `SensorReadings`."""
        previous, elapsed = np.full(len(self.node), -1), np.full(len(self.node), np.inf)
        for i in np.flatnonzero(self._sensors.persistence):
            own = np.flatnonzero(self.sensor == i)
            same = np.diff(self._run[self.node[own]]) == 0
            previous[own[1:][same]] = own[:-1][same]
            gaps = np.diff(self._times[self.node[own]])[same]
            elapsed[own[1:][same]] = gaps / self._sensors.persistence[i]
        return previous, elapsed

    def _unknowns(self, sensor: Ints) -> Ints:
        """The unknown in whose unit each of these sensors reads."""
        sensors, unknowns = self._sensors, self._sensors.read.copy()
        for i, (integral,) in sensors.added.integrals.items():
            unknowns[i] = integral if sensors.total[i] else unknowns[i]
        return unknowns[sensor]

    def _means(self, end: Ints, start: Ints, integral: int, integrand: int) -> Ints:
        factors = np.tile(1 / (self._times[end] - self._times[start]), (2, 1)).T
        after, before = self._nodes[end, integral], self._nodes[start, integral]
        return self._differences(end, integrand, after, before, factors)

    def _counts(self, node: Ints, restart: Ints, integral: int, _: int) -> Ints:
        first, stretch = np.unique(restart, return_index=True, return_inverse=True)[1:]
        offsets = self._entries(node[first], integral)[stretch]
        factors = np.ones((len(node), 2))
        return self._differences(node, integral, self._nodes[node, integral], offsets, factors)

    def _differences(
        self, node: Ints, unknown: Ints | int, after: Ints, before: Ints, factors: Floats
    ) -> Ints:
        own = self._entries(node, unknown)
        self._links.append(np.column_stack([own, after, before]))
        self._factors.append(factors)
        return own

    def _entries(self, node: Ints, unknown: Ints | int) -> Ints:
        self._owners.append(np.column_stack([node, np.broadcast_to(unknown, node.shape)]))
        self.size += len(node)
        return np.arange(self.size - len(node), self.size)
