"""Radau collocation with three points: order five, and stable however stiff the plant.

The mesh puts a node at each event, so that the equations are smooth within an element. When the
unknowns change, the event moves and the node does not. The element after it then starts with the
saltation (f⁺ - f⁻) g / g', which is exact to first order (Aizerman and Gantmakher 1958).
"""

from functools import cached_property

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats, Symbolic
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.switches import SLIDING, Switches, layer_margin

POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
"""Where in an element the equations hold, as shares of its length."""
PROBES = np.linspace(0, 1, 13)
"""Where in an element the guards are looked at."""

_POWERS = np.arange(1, 4)
_COEFFICIENTS = np.linalg.inv(POINTS[:, None] ** _POWERS)


def interpolation(shares: Floats) -> Floats:
    """(len(shares), 3) Turns changes since an element's start at POINTS into those at shares."""
    return np.asarray(shares[:, None] ** _POWERS @ _COEFFICIENTS)


def _differentiation(shares: Floats) -> Floats:
    return np.asarray((_POWERS * shares[:, None] ** (_POWERS - 1)) @ _COEFFICIENTS)


def _parabola(shares: Floats) -> Floats:
    """(len(shares), 3) Turns values at POINTS into those at shares."""
    return np.asarray(np.vander(shares, 3) @ np.linalg.inv(np.vander(POINTS, 3)))


class Collocation:
    """The equations of one element. Get it with `compiled.part(Collocation)`.

    `function(carried, interior, c, t, h, regime) -> (residuals, end)`, for the element from t to
    t + h. `interior` holds the `inner` unknowns at each of the POINTS in turn, and is as long as
    `residuals`. `end` is the carried unknowns at t + h; all but the states are held. `regime` is
    that of `Switches`, and then the saltation `a (b' carried - d)` as a, b and d.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._dynamics = dynamics = compiled.part(Dynamics)
        self._switches = switches = compiled.part(Switches)
        self._size, count = len(compiled.unknowns), len(dynamics.states)
        self.inner = np.concatenate([dynamics.states, dynamics.algebraic if count else []])
        self.inner = self.inner.astype(np.intp)
        """The states, then the algebraic unknowns; nothing if there is no state."""
        carried, h = ca.SX.sym("s", len(dynamics.carried)), ca.SX.sym("h")
        self._interior = interior = ca.SX.sym("y", len(self.inner), 3)
        _, c, t, regime = switches.arguments
        self._carried, self._h, self._start = carried, h, carried[:count, 0]
        self._displacement, saltation = ca.SX(0), ca.SX(0, 1)
        if switches.jumps_with_unknowns:
            saltation = ca.SX.sym("saltation", count + carried.numel() + 1)
            self._displacement = ca.dot(saltation[count:-1], carried) - saltation[-1]
            self._start = self._start + saltation[:count] * self._displacement
        self.arguments = [carried, ca.vec(interior), c, t, h, ca.vertcat(regime, saltation)]
        given = np.flatnonzero(~np.isin(dynamics.rates, dynamics.determined)).tolist()
        residuals = [ca.SX(0, 1)]
        for j, share in enumerate(POINTS if count else []):
            x, rates = self._unknowns(interior[:, j], share)
            residuals.append(switches.within(x, c, t + share * h, regime))
            residuals.append(rates[given, 0] - x[dynamics.rates[given].tolist(), 0])
        end = ca.vertcat(interior[:count, 2], carried[count:, 0])
        self.function = ca.Function("element", self.arguments, [ca.vertcat(*residuals), end])

    @cached_property
    def margins(self) -> Symbolic:
        """The same arguments -> the guards' margins (PROBES, guards), the roots' at the end, and
        how far the event at the start has moved. All are in bands, as in `Switches.margins`."""
        switches, count = self._switches, len(self._dynamics.states)
        (_, c, t, regime), margins = switches.arguments, switches.margins()
        guards, interior = len(switches.guards), self._interior
        changes = interior[:count, :] - ca.repmat(self._start, 1, 3)

        def at(inner: Symbolic, share: float) -> list[Symbolic]:
            return list(margins(self._unknowns(inner, share)[0], c, t + share * self._h, regime))

        at_points = [at(interior[:, j], share) for j, share in enumerate(POINTS)]
        rows, determined = (
            [ca.SX(0, guards)],
            switches.arguments[0][self._dynamics.determined.tolist(), 0],
        )
        algebraic = ca.SX([ca.depends_on(one.function, determined) for one in switches.guards])
        for share in PROBES if guards else []:
            states = self._start + changes @ interpolation(np.array([share])).T
            weights = _parabola(np.array([share])).T
            held = at(ca.vertcat(states, interior[count:, :] @ weights), share)[1]
            # A boundary layer is far thinner than the error between the collocation points.
            layer = ca.horzcat(*(one[0] for one in at_points)) @ weights
            sliding = layer_margin(layer / regime[2 * guards : 3 * guards])
            if share < POINTS[0]:  # algebraic unknowns are not known well enough there
                held = ca.if_else(algebraic, np.nan, held)
            rows.append(
                ca.if_else(
                    (regime[:guards] == SLIDING) * (at_points[0][1] < ca.inf), sliding, held
                ).T
            )
        results = ca.vertcat(*rows), at_points[2][2], self._displacement
        return ca.Function("margins", self.arguments, [*map(ca.densify, results)], {"cse": True})

    def _unknowns(self, inner: Symbolic, share: float) -> tuple[Symbolic, Symbolic]:
        """All the plant's unknowns at a share of the element, and the polynomials' rates there."""
        dynamics, count = self._dynamics, len(self._dynamics.states)
        changes = self._interior[:count, :] - ca.repmat(self._start, 1, 3)
        rates = changes @ _differentiation(np.array([share])).T / self._h
        solved = np.flatnonzero(np.isin(dynamics.rates, dynamics.determined))
        x = ca.SX.zeros(self._size)
        x[dynamics.carried.tolist(), 0] = self._carried
        x[self.inner.tolist(), 0] = inner
        x[dynamics.rates[solved].tolist(), 0] = rates[solved.tolist(), 0]
        return x, rates
