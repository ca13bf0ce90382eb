"""Where a window is cut when a sample arrives, and what is remembered of the part that leaves.

An arrival cost is a sum of linearisations, each about the estimate of its day. If the readings of a
nonlinear plant fix only a combination of some parameters, the estimate wanders along a curve, the
linearisations disagree, and their sum seems to fix each parameter: it gives a wrong value with a
small sigma. So what is known of such parameters is not summed up. The window grows instead, as it
has a single linearisation, and goes back to its length once it has determined them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._math.algebra import Numbers
from dr_opt._window.descent import Descent
from dr_opt._window.implicit import Direct
from dr_opt._window.solver import Solver
from dr_opt._window.window import Window

LONGEST = 40
"""The intervals to which a window may grow."""
_PROBATION = LONGEST + 5
"""Parameters that are determined only weakly must stay so for this many samples: for longer than
the window can hold one passing disturbance."""
_KNOWN = 0.05
"""With a sigma below this share of its size, a parameter's linearisation has settled."""


class Arrival:
    """With `doubts_priors`, a parameter that only its prior determines is treated so too."""

    def __init__(
        self, solver: Solver, horizon: int, remembers: bool = True, doubts_priors: bool = True
    ) -> None:
        self._solver, self._setting, stage = solver, solver.setting, solver.setting.stage
        self._horizon, self._remembers = horizon, remembers
        lasting = ~stage.dynamics.independent & (np.arange(stage.carried) >= stage.states)
        self._watched = np.flatnonzero(lasting & (remembers and not stage.linear)).tolist()
        self._priors = {int(stage.column[i]): pair for i, pair in stage.compiled.prior.items()}
        self._doubted = [
            column
            for column in self._watched
            if doubts_priors and column in self._priors and stage.curved[column]
        ]
        self.wary: dict[int, int] = {}
        """By column, for how many more samples a parameter is kept out of the arrival cost."""

    def slid(self, window: Window, belief: Floats | None) -> Window:
        node = self._cut(window)
        return window.after(node, belief) if node else window

    def belief(self, window: Window) -> Floats | None:
        """For `slid`, from the sweep that solved this window."""
        self._watch(window)
        if not (self._remembers and (node := self._cut(window))):
            return None
        belief = self._solver.sweep.belief(node)
        if not self.wary:
            return belief
        return self._forgotten(belief, window.points[node], list(self.wary), self._priors)

    def _cut(self, window: Window) -> int:
        samples, kept = window.samples(), max(self._horizon, LONGEST * bool(self.wary))
        return int(samples[-kept]) if len(samples) > kept else 0

    def _watch(self, window: Window) -> None:
        sizes, wary, first = self._setting.sizes, self.wary, len(window.data) == 1
        doubted = [column for column in self._doubted if first or column in wary]
        unaided = self._without_priors(window, doubted) if doubted else window.variances
        for column in self._watched:
            if unaided[column] > sizes.reach[column] ** 2 and not self._known(window, column):
                wary[column] = _PROBATION
            elif (left := wary.pop(column, 0)) > 1:
                wary[column] = left - 1
        seen = [column for column, left in wary.items() if left < _PROBATION]
        if all(self._known(window, column) for column in seen):
            for column in seen:
                del wary[column]

    def _known(self, window: Window, column: int) -> bool:
        return bool(window.variances[column] < (_KNOWN * self._setting.scale[column]) ** 2)

    def _without_priors(self, window: Window, columns: list[int]) -> Floats:
        problem = self._solver.problem(window)
        belief = self._forgotten(problem.belief.copy(), window.points[0], columns, {})
        self._aside.linearise(replace(problem, belief=belief), window.points)
        return self._aside.sweep.variances()

    @cached_property
    def _aside(self) -> Descent:
        """A second sweep, which leaves the solver's as it is."""
        return Descent(self._setting, Direct(self._setting.scale))

    def _forgotten(
        self,
        belief: Floats,
        point: Floats,
        columns: list[int],
        priors: dict[int, tuple[float, float]],
    ) -> Floats:
        """The belief with these unknowns back at their priors, or at no knowledge."""
        fresh = np.zeros((len(belief), len(columns)))
        for k, column in enumerate(sorted(columns)):
            belief[column] = 0.0
            blank = point[column], self._setting.sizes.wide[column]
            belief[column, 0], fresh[column, k] = priors.get(column, blank)
        belief[:, 1:] = Numbers().triangulate(np.hstack([belief[:, 1:], fresh]), len(belief))[0]
        return belief
