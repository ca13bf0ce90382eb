"""A window as the solvers see it, and how a solve ends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg import kalman
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.normal_coordinates import Transport
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import term_sizes

FAILED, TIMEOUT = "failed", "timeout"

_EXACT = 1e-10
"""The smoother takes an initial condition as a reading; its sigma is this share of its terms."""


class Unsolved(Exception):
    """A solve ended without an estimate."""

    def __init__(self, message: str, status: str = FAILED) -> None:
        super().__init__(message)
        self.status = status


class SolvedWindow(NamedTuple):
    points: Floats
    route: str
    iterations: int
    objective: float
    constrained: bool = False
    """Whether the bounds were imposed, so that some may bind."""


@dataclass(slots=True)
class WindowProblem:
    """Minimise the squares of

    - u, where the carried unknowns arrive at the first node as `prior @ [1; u]`;
    - v, where they gain `noise * v` at each node, and where an independent one at a fresh node
      starts from its value in `points`;
    - the whitened misfits of the readings at each node;
    - `regularisation * (carried - centre)` at the first node;
    - if `opening`, the errors of priors on determined unknowns,

    subject to the node and element equations, the bounds and, if `opening`, the initial conditions.
    """

    setting: Setting
    data: Floats
    prior: Floats
    opening: bool
    regularisation: Floats | None = None
    centre: Floats | None = None
    transport: Transport | None = None
    """Linearises the prior about a point, if it is quadratic in other coordinates."""
    variances: Floats | None = None
    """Of the newest node when the window was last solved, if it has been."""

    def prior_about(self, point: Floats) -> Floats:
        """Give the prior as it is near this point of the first node."""
        return self.prior if self.transport is None else self.transport(self.prior, point)

    def arrival(self, direct: Direct, point: Floats) -> tuple[Floats, float]:
        """The prior with all else that is known of the first node, and what that costs."""
        stage, compiled = self.setting.stage, self.setting.compiled
        n, rows, prior = stage.carried, [], self.prior_about(point)
        if self.opening and (compiled.initial.names or compiled.prior):
            misfit = direct.linearise(stage.opening, point[:, None], self.data[0, :, None])[1]
            if compiled.initial.names:
                reach = self.setting.sizes.reach
                sizes = term_sizes(stage, compiled.initial, point, self.data[0], reach)[1]
                misfit[-len(sizes) :] /= _EXACT * sizes[:, None]
            rows.append(misfit)
        if self.regularisation is not None and self.centre is not None:
            held = np.column_stack([point[:n] - self.centre, np.eye(n)])
            rows.append(held * self.regularisation[:, None])
        if not rows:
            return prior, 0.0
        offset = prior[:, :1] - point[:n, None]
        known = kalman.update(direct, offset, prior[:, 1:], np.empty((n, 0)), np.vstack(rows))
        prior = np.hstack([point[:n, None] + known.offset, known.factor])
        return prior, float((known.innovations**2).sum())
