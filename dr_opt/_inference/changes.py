"""Looks through a window for sudden steps and for readings that are far off.

Each is judged by its likelihood ratio in the linearised window: how much the objective would fall
if the unknown were free to step at that sample, or if the reading were left out. The strongest is
taken first and the rest are judged again. Nothing is settled until it leaves the window, so a step
that later readings place elsewhere, or show to be a spike, is corrected.
"""

import numpy as np

from dr_opt._base.deadline import seconds_left
from dr_opt._base.tolerances import LEAST_REDUNDANCY, LEAST_WEIGHT
from dr_opt._base.types import Floats
from dr_opt._inference.likelihood_ratio import critical_ratio, freeing_sigma, likelihood_ratios
from dr_opt._linalg.quick import some
from dr_opt._problem.columns import SPAN
from dr_opt._problem.setting import Setting
from dr_opt._problem.window import WindowBuilder
from dr_opt._problem.window_problem import WindowProblem
from dr_opt._solve.window.descent import WindowDescent

_RUN = 200
"""A stream has no end, so its tests are counted over so many samples, or over a longer window."""
_MARGIN = 4.0
"""Where a step and a spike explain the data about equally, the loss decides: a robust one waits
for a step to be confirmed, and plain squares follows it at once."""


class LikelihoodRatioDetector:
    """Marks the steps in a window and, under a `robust` loss, its spikes."""

    def __init__(
        self, setting: Setting, builder: WindowBuilder, descent: WindowDescent, robust: bool
    ) -> None:
        self._setting, self._builder, self._descent = setting, builder, descent
        self._stage, self._robust = setting.stage, robust
        self._jumps = np.flatnonzero(setting.stage.dynamics.jumps)
        self._meters = len(setting.compiled.sensors.tags)
        self.needed = robust or len(self._jumps) > 0

    def critical(self, nodes: int) -> float:
        """The likelihood ratio above which a change in a window of this length is real."""
        return critical_ratio(max(nodes, _RUN) * (len(self._jumps) + self._meters))

    def run(self, problem: WindowProblem, points: Floats) -> bool:
        """Set the jumps and the first robust weights in the data.

        Returns whether the last sweep is for the data as they then are.
        """
        stage, data, builder = self._stage, problem.data, self._builder
        if len(self._jumps) and some(data[:, stage.jump]):
            data[:, stage.jump] = 0.0
            builder.renew_noise(data)
        weights = None
        if self._robust:
            builder.weigh(data, weights := np.ones_like(data[:, stage.robust]))
        critical = self.critical(len(data))
        for _ in range(4 + 2 * len(data)):
            seconds_left()
            self._descent.linearise(problem, points)
            if not (self._robust or some(self._descent.smoother.jump_ratios() > critical)):
                break
            score, information = self._descent.smoother.scores()
            if not some(score * score > critical * information):
                break
            steps, spikes = (
                self._steps(data, score, information),
                self.biases(data, score, information) ** 2,
            )
            step, spike = steps.max(initial=0.0), spikes.max(initial=0.0)
            if spike > max(critical, step + (-_MARGIN if self._robust else _MARGIN)):
                weights = data[:, stage.robust].copy()
                weights[np.unravel_index(spikes.argmax(), spikes.shape)] = LEAST_WEIGHT
                builder.weigh(data, weights)
            elif step > critical:
                node, j = np.unravel_index(steps.argmax(), steps.shape)
                at = node, self._jumps[j]
                data[:, stage.jump][at] = freeing_sigma(score[at], information[at])
                builder.renew_noise(data)
            else:
                break
        else:
            self._descent.linearise(problem, points)
        if weights is None or self._robust:
            return True
        builder.weigh(data, np.ones_like(weights))
        return False

    def biases(self, data: Floats, score: Floats, information: Floats) -> Floats:
        """By node and meter, how far off the reading is in sigmas; zero if nothing checks it."""
        meters = slice(self._stage.carried, self._stage.carried + self._meters)
        sigma = data[:, self._stage.sigma][:, : self._meters]
        checked = information[:, meters] * sigma * sigma > LEAST_REDUNDANCY
        return np.where(checked, score[:, meters], 0) / np.sqrt(
            np.where(checked, information[:, meters], 1)
        )

    def _steps(self, data: Floats, score: Floats, information: Floats) -> Floats:
        score, information = score[:, self._jumps], information[:, self._jumps]
        seen = information * self._setting.sizes.unobservable_sigma[self._jumps] ** 2 > 1
        seen &= (data[:, SPAN, None] > 0) & (data[:, self._stage.jump][:, self._jumps] == 0)
        return likelihood_ratios(score, information, seen)
