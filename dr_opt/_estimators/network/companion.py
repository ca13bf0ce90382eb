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
class CompanionNetwork:
    """The weights of the network. Windows of x, y and u have the newest sample first.

    Attributes:
        observation: (meters, names): the readings to expect of an estimate, over their noise.
        step_size: (names,): how far an output of 1 moves each estimate.
        covariance: The covariance of the true values, followed by the inputs, in training.
        inner: (hidden units, z): the hidden layer's weights.
        outer: (names, terms): the weights of z, the hidden units, and g's terms times each input.
    """

    observation: Floats
    step_size: Floats
    covariance: Floats
    delays: int
    inner: Floats
    outer: Floats

    @cached_property
    def feedback(self) -> Floats:
        """The matrix F, (z, past estimates), with which z is `drive + gate * (F @ past)`."""
        names, delays = len(self.step_size), np.eye(self.delays)
        changes = np.kron(delays[:-1] - delays[1:], np.diag(1 / self.step_size))
        expected = np.kron(delays[[0, 0, *range(self.delays)]], self.observation)
        free = np.zeros((2 + self.delays * (len(self.covariance) - names), names * self.delays))
        return np.vstack([-expected, free, np.eye(names, names * self.delays), changes])

    def outside(self, y: Floats, u: Floats, start_gain: Floats | float) -> tuple[Floats, Floats]:
        """Compute the `drive` and `gate` of z, which do not depend on the estimates.

        `start_gain`, (..., 1), is one over the samples so far: early readings weigh more.
        """
        runs = y.shape[:-2]
        readings = np.concatenate([y[..., 0, :], y.reshape(*runs, -1)], axis=-1)
        read, meters = readings.shape[-1], y.shape[-1]
        gate, drive = np.ones((*runs, len(self.feedback))), np.zeros((*runs, len(self.feedback)))
        gate[..., :read] = seen = readings == readings
        gate[..., :meters] *= start_gain
        np.multiply(readings, gate[..., :read], out=drive[..., :read], where=seen)
        drive[..., read] = 1.0
        drive[..., read + 1 : read + 2] = start_gain
        earlier = u[..., 1:, :].reshape(*runs, -1)
        drive[..., read + 2 : read + 2 + earlier.shape[-1]] = earlier
        return drive, gate

    def advance(
        self, past: Floats, drive: Floats, gate: Floats, u: Floats
    ) -> tuple[Floats, Floats]:
        """Compute the next estimate, and the terms that `outer` weighed; these begin with z."""
        z = drive + gate * (past @ self.feedback.T)
        units = np.tanh(z @ self.inner.T)
        by_input = (u[..., :, None] * units[..., None, :]).reshape(*u.shape[:-1], -1)
        terms = np.concatenate([z, units, by_input, u], axis=-1)
        return past[..., : len(self.step_size)] + self.step_size * (terms @ self.outer.T), terms

    def innovations(self, terms: Floats) -> Floats:
        """Pick from the terms the innovations: the newest readings less those expected."""
        return terms[..., len(self.observation) : 2 * len(self.observation)]

    def shifted(self, past: Floats, x: Floats) -> Floats:
        return x if self.delays == 1 else np.concatenate([x, past[..., : -x.shape[-1]]], axis=-1)

    def first(self, y: Floats, u: Floats) -> Floats:
        """Make a past to start from: the conditional mean, given one sample and `covariance`."""
        names, seen = len(self.step_size), ~np.isnan(y)
        views = np.block(
            [
                [self.observation[seen], np.zeros((seen.sum(), len(u)))],
                [np.zeros((len(u), names)), np.eye(len(u))],
            ]
        )
        noise = np.diag(np.r_[np.ones(seen.sum()), np.full(len(u), 1e-6)])
        score = np.linalg.solve(views @ self.covariance @ views.T + noise, np.r_[y[seen], u])
        return np.tile(self.covariance[:names] @ views.T @ score, self.delays)


class Rollout:
    """Runs the network over (runs, samples) from a cold start, feeding on its own estimates."""

    def __init__(self, network: CompanionNetwork, y: Floats, u: Floats) -> None:
        lags = np.arange(y.shape[1])[:, None] - np.arange(network.delays + 1)
        windows = np.where((lags < 0)[:, :, None], np.nan, y[:, lags.clip(0)])
        start_gain = 1 / np.arange(1.0, y.shape[1] + 1)[:, None]
        self.drive, self.gate = network.outside(windows, u[:, lags.clip(0)], start_gain)
        self.start = np.array(list(map(network.first, y[:, 0], u[:, 0])))
        self.u = u

    def run(self, network: CompanionNetwork) -> tuple[Floats, Floats]:
        """Compute the estimates and the terms at every sample."""
        past, found = self.start, []
        for k in range(self.u.shape[1]):
            x, terms = network.advance(past, self.drive[:, k], self.gate[:, k], self.u[:, k])
            past = network.shifted(past, x.clip(-1e3, 1e3))  # a trial network may be unstable
            found.append((x, terms))
        estimates, all_terms = zip(*found, strict=True)
        return np.stack(estimates, axis=1), np.stack(all_terms, axis=1)
