"""The companion-form network of Farzi, Mehrabani-Zeinabad and Bozorgmehry (2008), equation 15.

    x(k) = f(z) + g(z) u(k)

for estimates x, readings y and inputs u, where z holds y(k) and the last few x, y and u. f and g
share one layer of tanh units, and f has a linear part too. The readings enter z as distances from
the estimates, so a missing one is a zero. Everything here is scaled, and any leading axes of an
array count separate runs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dr_opt._base.types import Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Windows of x, y and u have the newest sample first.

    Attributes:
        sight: (meters, names): the readings to expect of an estimate, in units of their noise.
        stride: (names,): how far an output of 1 moves each estimate.
        scatter: The covariance of the true values, followed by the inputs, in training.
        inner: (hidden units, z): the hidden layer's weights.
        outer: (names, terms): the weights of z, the hidden units, and g's terms times each input.
    """

    sight: Floats
    stride: Floats
    scatter: Floats
    delays: int
    inner: Floats
    outer: Floats

    @cached_property
    def feedback(self) -> Floats:
        """(z, past estimates): z is `drive + gate * (feedback @ past)`."""
        names, delays = len(self.stride), np.eye(self.delays)
        changes = np.kron(delays[:-1] - delays[1:], np.diag(1 / self.stride))
        expected = np.kron(delays[[0, 0, *range(self.delays)]], self.sight)
        free = np.zeros((2 + self.delays * (len(self.scatter) - names), names * self.delays))
        return np.vstack([-expected, free, np.eye(names, names * self.delays), changes])

    def outside(self, y: Floats, u: Floats, youth: Floats | float) -> tuple[Floats, Floats]:
        """The `drive` and `gate` of z, which do not depend on the estimates.

        `youth`, (..., 1), is one over the samples seen so far: early readings deserve more weight.
        """
        runs = y.shape[:-2]
        readings = np.concatenate([y[..., 0, :], y.reshape(*runs, -1)], axis=-1)
        read, meters = readings.shape[-1], y.shape[-1]
        gate, drive = np.ones((*runs, len(self.feedback))), np.zeros((*runs, len(self.feedback)))
        gate[..., :read] = seen = readings == readings
        gate[..., :meters] *= youth
        np.multiply(readings, gate[..., :read], out=drive[..., :read], where=seen)
        drive[..., read] = 1.0
        drive[..., read + 1 : read + 2] = youth
        earlier = u[..., 1:, :].reshape(*runs, -1)
        drive[..., read + 2 : read + 2 + earlier.shape[-1]] = earlier
        return drive, gate

    def advance(
        self, past: Floats, drive: Floats, gate: Floats, u: Floats
    ) -> tuple[Floats, Floats]:
        """The next estimate, and the terms that `outer` weighed; these begin with z."""
        z = drive + gate * (past @ self.feedback.T)
        units = np.tanh(z @ self.inner.T)
        by_input = (u[..., :, None] * units[..., None, :]).reshape(*u.shape[:-1], -1)
        terms = np.concatenate([z, units, by_input, u], axis=-1)
        return past[..., : len(self.stride)] + self.stride * (terms @ self.outer.T), terms

    def distances(self, terms: Floats) -> Floats:
        """Of the newest readings from the estimate before them."""
        return terms[..., len(self.sight) : 2 * len(self.sight)]

    def shifted(self, past: Floats, x: Floats) -> Floats:
        return x if self.delays == 1 else np.concatenate([x, past[..., : -x.shape[-1]]], axis=-1)

    def first(self, y: Floats, u: Floats) -> Floats:
        """A past to start from: the likeliest values for one sample, judging by `scatter`."""
        names, seen = len(self.stride), ~np.isnan(y)
        views = np.block(
            [
                [self.sight[seen], np.zeros((seen.sum(), len(u)))],
                [np.zeros((len(u), names)), np.eye(len(u))],
            ]
        )
        noise = np.diag(np.r_[np.ones(seen.sum()), np.full(len(u), 1e-6)])
        pull = np.linalg.solve(views @ self.scatter @ views.T + noise, np.r_[y[seen], u])
        return np.tile(self.scatter[:names] @ views.T @ pull, self.delays)


class Pass:
    """The network run over (runs, samples) from a cold start, feeding on its own estimates."""

    def __init__(self, network: Network, y: Floats, u: Floats) -> None:
        lags = np.arange(y.shape[1])[:, None] - np.arange(network.delays + 1)
        windows = np.where((lags < 0)[:, :, None], np.nan, y[:, lags.clip(0)])
        youth = 1 / np.arange(1.0, y.shape[1] + 1)[:, None]
        self.drive, self.gate = network.outside(windows, u[:, lags.clip(0)], youth)
        self.start = np.array(list(map(network.first, y[:, 0], u[:, 0])))
        self.u = u

    def run(self, network: Network) -> tuple[Floats, Floats]:
        """The estimates and the terms at every sample."""
        past, found = self.start, []
        for k in range(self.u.shape[1]):
            x, terms = network.advance(past, self.drive[:, k], self.gate[:, k], self.u[:, k])
            past = network.shifted(past, x.clip(-1e3, 1e3))  # a trial network may be unstable
            found.append((x, terms))
        estimates, all_terms = zip(*found, strict=True)
        return np.stack(estimates, axis=1), np.stack(all_terms, axis=1)
