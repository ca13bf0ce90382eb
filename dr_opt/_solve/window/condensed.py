"""Solves the linearised window of a plant that has many states and few readings.

The Riccati smoother carries an n × n factor through every stage, which costs n³ each time. Here the
states are eliminated instead (condensing; in data assimilation, the method of representers). Each
reading's misfit is taken back through the sparse LU factors of the stages, which gives it as
r + G w in the errors w of the prior and of the noise. One Kalman update of w then solves the
window. Only sigmas and an arrival cost need n columns, and they are found when asked for.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dr_opt._base.tolerances import EPSILON, NEGLIGIBLE
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.algebra import reflect
from dr_opt._linalg.factorised import Factorised
from dr_opt._linalg.implicit import Direct
from dr_opt._model.compiled import Compiled
from dr_opt._solve.window.programs import Programs
from dr_opt._solve.window.riccati import RiccatiSmoother

MANY_STATES = 50
"""With fewer states than this, the Riccati smoother is as fast."""
_READINGS_PER_STATE = 2
"""A reading passes through half the stages on average, and a state through all."""
_LARGEST = NEGLIGIBLE / 100 / EPSILON
"""Round-off in an entry of G of this size is a hundredth of what matters. An unstable plant can
exceed it over a window, which the Riccati smoother survives by correcting at every node."""


class _LinearisedStage(NamedTuple):
    """A linearised stage. Its carried unknowns change by `shift + kept * arriving + noise`."""

    node: Factorised
    element: Factorised | None
    shift: Floats
    kept: Floats
    noisy: Ints
    noise: Floats
    read: Ints
    """The sensors whose misfits count."""


class CondensedSmoother(RiccatiSmoother):
    """Gives the Riccati smoother's results, and leaves to it the windows that suit it better."""

    def __init__(self, compiled: Compiled, direct: Direct) -> None:
        super().__init__(compiled, direct)
        self._window: _CondensedWindow | None = None

    def prior(self, node: int) -> Floats:
        if self._window is None or node == 0:
            return super().prior(node)
        mean, factor = self._window.last if node == self.length else self._window.belief(node)
        if node == self.length:
            mean = mean + self._points[node - 1, : len(mean)]
        return np.column_stack([mean, self._direct.triangulate(factor, len(factor))[0]])

    def variances(self) -> Floats:
        return super().variances() if self._window is None else self._window.variances

    def scores(self) -> tuple[Floats, Floats]:
        return super().scores() if self._window is None else self._window.scores()

    def jump_ratios(self) -> Floats:
        score, information = (one[:, : self._stage.carried] for one in self.scores())
        return np.asarray(score * score / information)[:, self._stage.dynamics.jumps]

    def smoothed_variances(self) -> Floats:
        if self._window is not None:
            self._window = None
            super()._sweep(self.swept()[0], range(0))
        return super().smoothed_variances()

    def _sweep(self, prior: Floats, unmoved: range) -> None:
        stage, (_, points, data), links = self._stage, self.swept(), list[_LinearisedStage]()
        if self._window is not None:
            links, unmoved = self._window.links[unmoved.start : unmoved.stop], range(0)
        self._window = None
        count = len(stage.read)
        readings = np.count_nonzero(data[:, stage.whitener][:, :count])
        if count and readings <= _READINGS_PER_STATE * stage.states:
            window = _CondensedWindow(
                self._programs, self._direct, prior.copy(), points, data, links
            )
            if window.largest < _LARGEST:
                self._window, self._steps[: self.length] = window, window.steps()
                self._priors[0] = prior.T
                squares = window.innovations[:, 0] ** 2
                self._costs[: self.length] = 0.0
                self._costs[0] = squares[:-count].sum()
                self._costs[self.length - 1] += squares[-count:].sum()
                self._last[stage.size :] = self._programs.prediction_errors(
                    self._direct, window.root[-count:, -count:], window.innovations[-count:]
                )[:, 0]
                return
        super()._sweep(prior, unmoved)


class _CondensedWindow:
    """One linearisation. Readings and errors are both in the order of time.

    An affine function of a vector x is held as a column: its constant, and then its gradient.

    Attributes:
        links: The stages, of which the first may be `known` already.
        root: The triangular factor of the covariance I + G G' of all whitened prediction errors.
        innovations: Those errors, each given the ones before it.
        largest: The largest entry of r and G.
    """

    def __init__(
        self,
        programs: Programs,
        direct: Direct,
        prior: Floats,
        points: Floats,
        data: Floats,
        known: list[_LinearisedStage],
    ) -> None:
        self._programs, self._stage, self._direct = programs, programs.stage, direct
        self._prior, self._data = prior, data
        self.links = known + [
            self._link(points[k], data[k], k == len(points) - 1)
            for k in range(len(known), len(points))
        ]
        self._readings = np.cumsum([0, *(len(link.read) for link in self.links)]).tolist()
        self._errors = np.cumsum([len(prior), *(len(link.noisy) for link in self.links)]).tolist()
        """For each node, how many readings and how many errors come before its own."""
        self._gradients: list[Floats] = []
        """From the last node back: of the misfits from that node on, by its carried unknowns."""
        misfits = self._in_errors(np.zeros((1 + len(prior), 0)), len(points), self._gradients)
        self.largest, count = float(np.abs(misfits).max()), misfits.shape[1]
        joint = np.vstack([np.eye(count), misfits[1:]]).T
        self.root, self._householder, self._weights = direct.triangulate(joint, count)
        self.innovations = direct.solve_lower(self.root, -misfits[:1].T)

    def steps(self) -> Floats:
        """The change to each point that solves the window."""
        stage, count = self._stage, len(self.root)
        padded = np.vstack([self.innovations, np.zeros((self._errors[-1], 1))])
        errors = reflect(self._householder, self._weights, padded, "N")[count:, 0]
        steps, affine = np.zeros((len(self.links), stage.width)), np.ones((1 + stage.carried, 1))
        arriving = self._prior[:, 0] + self._prior[:, 1:] @ errors[: stage.carried]
        for link, step, first in zip(self.links, steps, self._errors, strict=False):
            change = link.shift + link.kept * arriving
            change[link.noisy] += link.noise * errors[first : first + len(link.noisy)]
            step[: stage.carried] = affine[1:, 0] = change
            step[stage.carried : stage.size] = link.node.along(affine)[0][:, 0]
            if link.element:
                step[stage.size :], arriving = (one[:, 0] for one in link.element.along(affine))
        return steps

    def belief(self, node: int) -> tuple[Floats, Floats]:
        """The mean and a wide factor of what arrives at a node, given the readings before it.

        Past the last node, they are of the change to its carried unknowns.
        """
        n, count, used = self._stage.carried, len(self.root), self._readings[node]
        state = self._in_errors(np.eye(1 + n, n, -1), node)
        joint = np.vstack([np.zeros((count, n)), state[1:]])
        if used:  # these reflections touch no later error
            joint = reflect(
                self._householder[: len(joint), :used], self._weights[:used], joint, "T"
            )
        return state[0] + self.innovations[:used, 0] @ joint[:used], joint[count:].T

    @cached_property
    def last(self) -> tuple[Floats, Floats]:
        return self.belief(len(self.links))

    @cached_property
    def variances(self) -> Floats:
        """Of the last node."""
        factor = self.last[1]
        rest = self.links[-1].node.along(np.vstack([np.zeros(factor.shape[1]), factor]))[0]
        return np.concatenate([np.einsum("ij,ij->i", one, one) for one in (factor, rest)])

    def scores(self) -> tuple[Floats, Floats]:
        """As `RiccatiSmoother.scores`."""
        stage, whitening = self._stage, self._stage.whitening
        found = np.zeros((2, len(self.links), stage.carried + len(stage.read)))
        for k, (link, gradients) in enumerate(zip(self.links, self._gradients[::-1], strict=True)):
            biases = np.zeros((gradients.shape[1], len(stage.read)))
            if len(link.read):
                whitener = whitening.matrix(self._data[k, stage.whitener]).toarray()
                biases[: len(link.read)] = whitener[link.read]
            later = slice(self._readings[k], None)
            both = self._direct.solve_lower(
                self.root[later, later], np.hstack([gradients.T, biases])
            )
            found[:, k] = self.innovations[later, 0] @ both, np.einsum("ij,ij->j", both, both)
        return found[0], found[1]

    def _link(self, point: Floats, data: Floats, last: bool) -> _LinearisedStage:
        stage, direct = self._stage, self._direct
        unit = np.tile([0.0, 1.0], (stage.carried, 1))
        shift, kept = self._programs.retained(direct, unit, point[:, None], data[:, None])
        noisy = np.flatnonzero(data[stage.noise] * stage.noisy)
        return _LinearisedStage(
            direct.factorised(stage.node, point, data),
            None if last else direct.factorised(stage.element, point, data),
            shift[:, 0],
            kept[:, 0],
            noisy,
            data[stage.noise][noisy],
            np.flatnonzero((data[stage.whitener][: len(stage.read)] != 0) | last),
        )

    def _in_errors(
        self, affine: Floats, node: int, gradients: list[Floats] | None = None
    ) -> Floats:
        """Take functions of what arrives at a node back to functions of the errors before it.

        With `gradients`, the misfit of each reading on the way is put before them.
        """
        direct, blocks = self._direct, []
        for link in reversed(self.links[:node]):
            if link.element:
                constants, affine = affine[0], link.element.adjoint(affine[1:])
                affine[0] += constants
            if gradients is not None:
                if len(link.read):
                    chosen = direct.eye(len(self._stage.read))[:, link.read]
                    affine = np.hstack([link.node.adjoint(chosen), affine])
                gradients.append(affine[1:].copy())
            blocks.append(affine[1 + link.noisy] * link.noise[:, None])
            affine[0] += link.shift @ affine[1:]
            affine[1:] *= link.kept[:, None]
        found = np.zeros((1 + self._errors[node], affine.shape[1]))
        found[: len(affine)] = self._prior.T @ affine[1:]
        found[0] += affine[0]
        for block, first in zip(reversed(blocks), self._errors, strict=False):
            found[1 + first : 1 + first + len(block), found.shape[1] - block.shape[1] :] = block
        return found
