"""How fast a model's outputs change, as a function of its states and inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from dr_opt._base.types import Bools, Floats, Ints, Symbolic
from dr_opt._linalg.native import Native
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics

_ITERATIONS = 40
_TOLERANCE = 1e-7
"""Of a change that has been followed by another Newton step, so the error is far smaller."""


class Explicit:
    """The model solved for its derivatives and algebraic variables.

    A point is the unknowns, then the constants, then the time. `values` gives each entry of a point
    in terms of the others. Where that takes iteration, it is two Newton steps from the entry's own
    value, so that at the solution its first three derivatives are exact.
    """

    def __init__(self, compiled: Compiled) -> None:
        dynamics, equations = compiled.part(Dynamics), compiled.equations
        self.point = ca.vertcat(equations.x, equations.c, equations.t)
        self.values = ca.SX(self.point)
        self.iterated: Bools = np.zeros(self.point.numel(), dtype=bool)
        self.states = dynamics.states.tolist()
        residual = equations.residual[dynamics.rows.tolist(), 0]
        pattern = ca.jacobian_sparsity(residual, self.point[dynamics.determined.tolist(), 0])
        count, rows, columns, row_starts, column_starts, _, _ = pattern.btf()
        for i in range(count):
            places = dynamics.determined[columns[column_starts[i] : column_starts[i + 1]]]
            self._solve(residual[rows[row_starts[i] : row_starts[i + 1]]], places.tolist())
        self._rates = self.values[dynamics.rates.tolist(), 0]

    def rate(self, place: int) -> Symbolic:
        """The time derivative of an entry, while inputs and parameters stay as they are."""
        moving = ca.vertcat(self.point[self.states, 0], self.point[-1])
        slopes = ca.jacobian(self.values[place], moving)
        return ca.densify(ca.mtimes(slopes, ca.vertcat(self._rates, 1)))

    def uses(self, expression: Symbolic) -> Bools:
        """Which entries of a point an expression depends on."""
        return np.array(ca.which_depends(expression, self.point), dtype=bool)

    def _solve(self, residual: Symbolic, places: list[int]) -> None:
        own = self.point[places]
        slopes = ca.jacobian(residual, own)
        step = own - ca.solve(slopes, residual)
        curved = ca.depends_on(slopes, own)
        self.iterated[places] = curved
        solution = ca.substitute(step, own, step if curved else ca.SX.zeros(len(places)))
        self.values[places] = ca.substitute(solution, self.point, self.values)


class Answer(NamedTuple):
    """By output. The next call of the `Response` overwrites the arrays."""

    value: Floats
    rate: Floats
    gain: Floats
    """The derivative of each rate with respect to each handle."""
    doubt: Floats
    """The standard deviation of each rate's gain on its own handle."""


class Response:
    """The rates of some outputs, and their gains on as many handles: inputs, or states."""

    def __init__(self, model: Explicit, outputs: Sequence[int], handles: Sequence[int]) -> None:
        self.handles: Ints = np.array(handles, dtype=np.intp)
        value = model.values[list(outputs)]
        rate = ca.vertcat(*map(model.rate, outputs))
        gain = ca.jacobian(rate, model.point[list(handles)])
        self.linear = not ca.depends_on(gain, model.point[list(handles)])
        """Whether the gains are the same wherever the handles are."""
        self.needs: Bools = np.array(
            [model.uses(ca.vertcat(value[i], rate[i])) for i in range(len(outputs))]
        )
        """For each output, the entries of a point that it uses."""
        self._iterated = np.flatnonzero(self.needs.any(axis=0) & model.iterated)
        sigma = ca.SX.sym("sigma", len(model.states))
        spread = ca.jacobian(ca.diag(gain), model.point[model.states, 0])
        doubt = ca.sqrt(ca.mtimes(spread**2, sigma**2))
        results = [value, rate, gain.T, doubt, model.values[self._iterated.tolist(), 0]]
        dense = [ca.densify(result) for result in results]
        self._native = Native(ca.Function("response", [model.point, sigma], dense, {"cse": True}))
        value, rate, gain, doubt, settled = self._native.outputs
        self._settled: Floats = settled
        self._answer = Answer(value, rate, gain.reshape(len(outputs), -1), doubt)

    def __call__(self, point: Floats, sigmas: Floats) -> Answer:
        """At this point, whose algebraic variables are brought up to date; NaN if they cannot be.

        `sigmas` are those of the states.
        """
        self._native(point, sigmas)
        if len(self._iterated):
            self._settle(point, sigmas)
        return self._answer

    def _settle(self, point: Floats, sigmas: Floats) -> None:
        trial, first = point.copy(), np.abs(point[self._iterated])
        for _ in range(_ITERATIONS):
            change = np.abs(self._settled - trial[self._iterated])
            moving = change > _TOLERANCE * (np.abs(self._settled) + _TOLERANCE * first)
            trial[self._iterated] = self._settled
            if not moving.any():
                break
            self._native(trial, sigmas)
        failed = moving | ~np.isfinite(trial[self._iterated])
        point[self._iterated[~failed]] = trial[self._iterated[~failed]]
        self._answer.rate[self.needs[:, self._iterated[failed]].any(axis=1)] = np.nan
