"""Where a window is cut when a sample arrives, and what is remembered of the part that leaves.

An arrival cost is a sum of linearisations, each about the estimate of its day. If the readings of a
nonlinear plant fix only a combination of some parameters, the estimate wanders along a curve, the
linearisations disagree, and their sum seems to fix each parameter: it gives a wrong value with a
small sigma. So what is known of such parameters is not summed up. The window grows instead, as it
has a single linearisation, and goes back to its length once it has determined them. The same
holds at the start for a state that no meter reads, whose first estimates may be far off.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._linalg.algebra import NumericAlgebra
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.columns import TIME
from dr_opt._problem.window import Window
from dr_opt._solve.window.descent import WindowDescent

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
        self, solver: WindowSolver, horizon: int, remembers: bool = True, doubts_priors: bool = True
    ) -> None:
        self._solver, self._setting, stage = solver, solver.setting, solver.setting.stage
        self._horizon, self._remembers = horizon, remembers
        lasting = ~stage.dynamics.independent & (np.arange(stage.carried) >= stage.states)
        lasting &= ~stage.dynamics.of_meters
        self.keep_from = self.kept_from = np.inf
        """The earliest time of which a reading still to come can speak; and that at the last
        `prior`, by which `slid` must cut too."""
        self._watched = np.flatnonzero(lasting & (remembers and not stage.linear)).tolist()
        self._priors = {int(stage.column[i]): pair for i, pair in stage.compiled.prior.items()}
        self._doubted = [
            column
            for column in self._watched
            if doubts_priors and column in self._priors and stage.nonlinear[column]
        ]
        self.weakly_identified: dict[int, int] = {}
        """By column, for how many more samples a parameter is kept out of the arrival cost."""
        solver.coordinates.forgotten = self.weakly_identified
        hidden = stage.nonlinear[: stage.states] & (remembers and doubts_priors)
        self._hidden = np.setdiff1d(np.flatnonzero(hidden), stage.read)
        """The states that enter nonlinearly, and that no meter reads."""

    def slid(self, window: Window, prior: Floats | None) -> Window:
        node = self._cut(window)
        return window.after(node, prior) if node else window

    def prior(self, window: Window) -> Floats | None:
        """For `slid`, from the sweep that solved this window."""
        if self._watched:
            self._watch(window)
        self.kept_from = self.keep_from
        if not (self._remembers and (node := self._cut(window))):
            return None
        return self.trusted(self._solver.arrival_cost(window, node), window.points[node])

    def trusted(self, prior: Floats, point: Floats) -> Floats:
        """Forget the weakly identified parameters in a prior, and centre them on a point."""
        if not self.weakly_identified:
            return prior
        return self._forgotten(prior, point, list(self.weakly_identified), self._priors)

    def _cut(self, window: Window) -> int:
        """Find the first node that stays when the next sample arrives."""
        samples, kept = window.samples(), 0
        if self.weakly_identified:
            kept = LONGEST
            if self._solver.coordinates.needed:  # nothing is dropped once it shows a parameter
                kept += _PROBATION - min(self.weakly_identified.values())
        elif window.opening and not all(self._known(window, state) for state in self._hidden):
            kept = LONGEST
        kept = max(kept, self._horizon)
        if self.kept_from < window.data.item(-1, TIME):
            kept = max(kept, int((window.data[samples, TIME] > self.kept_from).sum()) + 1)
        return int(samples[-kept]) if len(samples) > kept else 0

    def _watch(self, window: Window) -> None:
        sizes, weakly_identified, first = (
            self._setting.sizes,
            self.weakly_identified,
            len(window.data) == 1,
        )
        doubted = [column for column in self._doubted if first or column in weakly_identified]
        unaided = self._without_priors(window, doubted) if doubted else window.variances
        for column in self._watched:
            if unaided.item(column) > sizes.reach.item(column) ** 2 and not self._known(
                window, column
            ):
                weakly_identified[column] = _PROBATION
            elif (left := weakly_identified.pop(column, 0)) > 1:
                weakly_identified[column] = left - 1
        if not weakly_identified:
            return
        seen = [column for column, left in weakly_identified.items() if left < _PROBATION]
        if all(self._known(window, column) for column in seen):
            for column in seen:
                del weakly_identified[column]

    def _known(self, window: Window, column: int) -> bool:
        return bool(window.variances[column] < (_KNOWN * self._setting.scale[column]) ** 2)

    def _without_priors(self, window: Window, columns: list[int]) -> Floats:
        problem = self._solver.problem(window)
        prior = self._forgotten(problem.prior.copy(), window.points[0], columns, {})
        self._aside.linearise(replace(problem, prior=prior), window.points)
        return self._aside.smoother.variances()

    @cached_property
    def _aside(self) -> WindowDescent:
        """A second sweep, which leaves the solver's as it is."""
        return WindowDescent(self._setting, Direct(self._setting.scale))

    def _forgotten(
        self,
        prior: Floats,
        point: Floats,
        columns: list[int],
        priors: dict[int, tuple[float, float]],
    ) -> Floats:
        """The belief with these unknowns back at their priors, or at no knowledge."""
        fresh = np.zeros((len(prior), len(columns)))
        for k, column in enumerate(sorted(columns)):
            prior[column] = 0.0
            blank = point[column], self._setting.sizes.wide[column]
            prior[column, 0], fresh[column, k] = priors.get(column, blank)
        prior[:, 1:] = NumericAlgebra().triangulate(np.hstack([prior[:, 1:], fresh]), len(prior))[0]
        return prior
