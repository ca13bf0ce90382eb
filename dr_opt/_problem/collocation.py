"""Radau collocation with three points: order five, and stable however stiff the plant."""

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics

POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
"""Where in an element the equations hold, as shares of its length."""

_POWERS = np.arange(1, 4)
_COEFFICIENTS = np.linalg.inv(POINTS[:, None] ** _POWERS)
_SLOPES = (_POWERS * POINTS[:, None] ** (_POWERS - 1)) @ _COEFFICIENTS


def interpolation(shares: Floats) -> Floats:
    """(len(shares), 3) Turns changes since an element's start at POINTS into those at shares."""
    return np.asarray(shares[:, None] ** _POWERS @ _COEFFICIENTS)


class Collocation:
    """The equations of one element. Get it with `compiled.part(Collocation)`.

    `function(carried, interior, c, t, h) -> (residuals, end)`, for the element from t to t + h.
    `interior` holds the `inner` unknowns at each of the POINTS in turn, and is as long as
    `residuals`. `end` is the carried unknowns at t + h; all but the states are held.
    """

    def __init__(self, compiled: Compiled) -> None:
        dynamics, equations = compiled.part(Dynamics), compiled.equations
        count = len(dynamics.states)
        self.inner = np.concatenate([dynamics.states, dynamics.algebraic if count else []])
        self.inner = self.inner.astype(np.intp)
        """The states, then the algebraic unknowns; nothing if there is no state."""
        carried, h = ca.SX.sym("s", len(dynamics.carried)), ca.SX.sym("h")
        interior = ca.SX.sym("y", len(self.inner), 3)
        rates = (interior[:count, :] - ca.repmat(carried[:count, 0], 1, 3)) @ _SLOPES.T / h
        solved = np.isin(dynamics.rates, dynamics.determined)
        given, solved_rates = np.flatnonzero(~solved).tolist(), np.flatnonzero(solved).tolist()
        residuals = [ca.SX(0, 1)]
        for j, share in enumerate(POINTS if count else []):
            x = ca.SX.zeros(len(compiled.unknowns))
            x[dynamics.carried.tolist(), 0] = carried
            x[self.inner.tolist(), 0] = interior[:, j]
            x[dynamics.rates[solved].tolist(), 0] = rates[solved_rates, j]
            residuals.append(dynamics.function(x, equations.c, equations.t + share * h))
            residuals.append(rates[given, j] - x[dynamics.rates[given].tolist(), 0])
        self.function = ca.Function(
            "element",
            [carried, ca.vec(interior), equations.c, equations.t, h],
            [ca.vertcat(*residuals), ca.vertcat(interior[:count, 2], carried[count:, 0])],
        )
