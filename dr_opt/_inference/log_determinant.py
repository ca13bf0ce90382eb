"""What the likelihood of a window adds to its least squares, where process noise moves the states.

The log-likelihood of parameters θ is -(squares + log det S(θ)) / 2, for the covariance S of the
innovations. Without the second term, dynamics come out too slow. Its score, -∂ log det S / 2∂θ, is
a sum over the stages. The share of those that leave the window moves the arrival cost's mean, and
that of the window itself enters its solve as a linear term.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.algebra import NumericAlgebra
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.columns import SAMPLE
from dr_opt._problem.setting import Setting
from dr_opt._problem.window_problem import SolvedWindow, WindowProblem
from dr_opt._solve.window.descent import WindowDescent
from dr_opt._solve.window.filter import LinearisedFilter

_MATTERS = 0.1
"""A shift of fewer sigmas than this adds under 1 % to a squared error, and is not solved for."""
_FLAT = 30.0
"""A linear term is stated as a reading so many sigmas wide, which adds 0.1 % of information."""
_DIFFERENCE = 1e-6
"""The step of a difference, as a share of the size: the root of the round-off of a sweep."""
_ROUNDS = 4

Solve = Callable[[WindowProblem, Floats], SolvedWindow]


class LogDeterminant:
    """Works from the last sweep of `descent`, and only for a plant that needs it."""

    def __init__(self, setting: Setting, descent: WindowDescent, direct: Direct) -> None:
        self._setting, self._descent, self._direct = setting, descent, direct
        self._stage = stage = setting.stage
        dynamics, columns = stage.dynamics, np.arange(stage.carried)
        errors = np.isin(dynamics.carried, list(setting.compiled.errors))
        lasting = (columns >= stage.states) & ~dynamics.independent & ~errors
        self._columns = np.flatnonzero(lasting & stage.nonlinear[: stage.carried])
        self._feeds = np.flatnonzero(dynamics.independent & ~errors)
        disturbed = dynamics.drift[: stage.states].any() or errors.any()
        self.needed = bool(stage.states and disturbed and len(self._columns))
        self._filter = LinearisedFilter(setting.compiled, direct) if self.needed else None
        self._known: tuple[bytes, Floats] = b"", np.zeros(0)

    @property
    def constants(self) -> Ints:
        """The unknowns without a drift that would be biased without this term."""
        dynamics, columns = self._stage.dynamics, self._columns[: len(self._columns) * self.needed]
        return np.asarray(dynamics.carried[columns[dynamics.drift[columns] == 0]])

    def prior(self, node: int) -> Floats:
        """The smoother's prior at a node, with the score of the stages before it.

        A score g moves a mean by P g. It is a linear term, so it is left out for a parameter that
        is still poorly known.
        """
        prior = self._descent.smoother.prior(node)
        if self.needed:
            factor = prior[self._columns, 1:]
            known = self._settled(np.linalg.norm(factor, axis=1), prior[self._columns, 0])
            if known.any():
                prior[:, 0] += prior[:, 1:] @ (factor.T @ (self._score(node) * known))
        return prior

    def maximised(self, problem: WindowProblem, solved: SolvedWindow, solve: Solve) -> SolvedWindow:
        """The window's solution with its own score, for the parameters that are constant in it."""
        stage, columns, smoother = self._stage, self._columns, self._descent.smoother
        samples, scale = np.flatnonzero(problem.data[:, SAMPLE]), self._setting.scale
        sigmas = np.sqrt(smoother.variances()[: stage.carried])
        sigma = sigmas[columns] * ~problem.data[:, stage.noise][:, columns].any(axis=0)
        sigma *= self._settled(sigma, solved.points[-1, columns])
        if len(samples) < 3 or not sigma.any() or not (sigmas < scale[: stage.carried]).all():
            return solved
        if (np.abs(self._score(int(samples[1]))) * sigma).max() * len(samples) < _MATTERS:
            return solved
        used = np.zeros(len(columns))
        most = scale[columns] / (2 * sigmas[columns] ** 2)  # as far as a linear term may lead
        for _ in range(_ROUNDS):
            score = np.clip(self._score(len(problem.data)), -most, most)
            if (np.abs(score - used) * sigma).max() < _MATTERS:
                break
            weights, centre = np.zeros(stage.carried), solved.points[0, : stage.carried].copy()
            weights[columns] = (sigma > 0) / (_FLAT * sigmas[columns])
            centre[columns] += score * (_FLAT * sigma) ** 2
            new = solve(replace(problem, regularisation=weights, centre=centre), solved.points)
            iterations, used = solved.iterations + new.iterations, score
            solved = new._replace(iterations=iterations, objective=solved.objective)
            self._descent.linearise(problem, solved.points)
        return solved

    def _settled(self, sigma: Floats, value: Floats) -> Bools:
        """Whether three sigmas stay within each parameter's size, as a linear term needs."""
        stated = np.abs(np.nan_to_num(self._setting.guesses[self._stage.source[self._columns]]))
        return np.asarray(3 * sigma < np.maximum(np.abs(value), stated))

    def _score(self, stages: int) -> Floats:
        """The score of the first so many stages of the last sweep, by forward differences."""
        stage, columns = self._stage, self._columns
        prior, points, given = self._descent.smoother.swept()
        key = b"%d" % stages + prior.tobytes() + points.tobytes() + given.tobytes()
        if key == self._known[0]:
            return self._known[1]
        held = np.concatenate([columns, self._feeds])
        prior, data = _given(prior, held), given.copy()
        data[:, stage.noise.start + held] = 0.0
        share = 1.0
        if len(self._feeds):
            share, added = self._from_feeds(points, given, data)
            noise = slice(stage.noise.start, stage.noise.start + stage.states)
            data[:, noise] = np.sqrt(data[:, noise] ** 2 + data[:, SAMPLE, None] * added)
        base, score = self._half(prior, points, data), np.zeros(len(columns))
        tangents = np.array([self._tangents(points[k], data[k]) for k in range(stages)])
        for j, step in enumerate(_DIFFERENCE * self._setting.scale[columns]):
            moved = points.copy()
            moved[:stages] += step * tangents[:, :, j]
            score[j] = (base - self._half(prior, moved, data)) / step
        self._known = key, np.where(np.isfinite(share * score), share * score, 0.0)
        return self._known[1]

    def _half(self, prior: Floats, points: Floats, data: Floats) -> float:
        """Half the log-determinant, but for a constant."""
        assert self._filter is not None
        return float(np.log(self._filter.run(prior, points, data)[1]).sum())

    def _tangents(self, point: Floats, data: Floats) -> Floats:
        """How a stage's point follows each parameter, while the states at its node stay."""
        stage, at = self._stage, (point[:, None], data[:, None])
        rest = [self._direct.linearise(one, *at)[0][:, 1:] for one in (stage.node, stage.element)]
        return np.vstack([np.eye(stage.carried), *rest])[:, self._columns]

    def _from_feeds(self, points: Floats, given: Floats, held: Floats) -> tuple[float, Floats]:
        """The share of process noise in what the states gain over the newest interval, and
        the variances that they gain besides, from the errors of measured feeds.

        A feed has no distribution, and least squares over it is consistent as it is (total least
        squares), so its share has no score.
        """
        assert self._filter is not None
        stage, gains = self._stage, []
        first, states = np.flatnonzero(given[:, SAMPLE])[-2:][0], slice(stage.states)
        for feeds in (held, given):
            data = held[first:].copy()
            data[:, stage.noise.start + self._feeds] = feeds[first:, stage.noise][:, self._feeds]
            own = data[-1, stage.noise][states] ** 2
            data[0, stage.noise][states] = 0.0
            self._filter.run(np.zeros((stage.carried, 1 + stage.carried)), points[first:], data)
            gains.append(self._filter.variances(len(data) - 1)[states] + own)
        weights = 1 / np.maximum(self._descent.smoother.variances()[states], 1e-300)
        return float(gains[0] @ weights / (gains[1] @ weights)), np.fmax(gains[1] - gains[0], 0.0)


def _given(prior: Floats, columns: Ints) -> Floats:
    """A belief whose factor is conditional on the unknowns in these columns."""
    order = np.concatenate([columns, np.setdiff1d(np.arange(len(prior)), columns)])
    prior, factor = prior.copy(), NumericAlgebra().triangulate(prior[order, 1:], len(prior))[0]
    factor[:, : len(columns)] = 0.0
    prior[order, 1:] = factor
    return prior
