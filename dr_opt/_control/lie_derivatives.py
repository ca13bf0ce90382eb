"""The Lie derivatives of a model's outputs: how fast they change, given the states and inputs.

For dx/dt = f(x, u, t) and an output y = h(x, t), the rate is L_f h = (dh/dx) f + dh/dt. Its
Jacobian by the manipulated variables is the decoupling matrix of input-output linearisation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from dr_opt._base.tolerances import ALGEBRAIC_STEP
from dr_opt._base.types import Bools, Floats, Ints, Symbolic
from dr_opt._linalg.native import Native
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._solve.gauss_newton import Descent, gauss_newton

_ITERATIONS = 40


class ExplicitModel:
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
        """Form the Lie derivative of an entry, along which inputs and parameters stay constant."""
        moving = ca.vertcat(self.point[self.states, 0], self.point[-1])
        jacobian = ca.jacobian(self.values[place], moving)
        return ca.densify(ca.mtimes(jacobian, ca.vertcat(self._rates, 1)))

    def uses(self, expression: Symbolic) -> Bools:
        """Find the entries of a point that an expression depends on."""
        return np.array(ca.which_depends(expression, self.point), dtype=bool)

    def _solve(self, residual: Symbolic, places: list[int]) -> None:
        """Solve one block of the block-triangular form for the entries at these places."""
        own = self.point[places]
        jacobian = ca.jacobian(residual, own)
        step = own - ca.solve(jacobian, residual)
        nonlinear = ca.depends_on(jacobian, own)
        self.iterated[places] = nonlinear
        solution = ca.substitute(step, own, step if nonlinear else ca.SX.zeros(len(places)))
        self.values[places] = ca.substitute(solution, self.point, self.values)


class OutputRates(NamedTuple):
    """The outputs and their rates at one point. The next evaluation overwrites the arrays."""

    value: Floats
    rate: Floats
    gain: Floats
    """The decoupling matrix: the derivative of each rate by each manipulated variable."""
    gain_sigma: Floats
    """The standard deviation of its diagonal, from the sigmas of the states."""


class LieDerivatives:
    """Evaluates the rates of some outputs, and their gains on as many inputs or states."""

    def __init__(
        self, model: ExplicitModel, outputs: Sequence[int], manipulated: Sequence[int]
    ) -> None:
        self.manipulated: Ints = np.array(manipulated, dtype=np.intp)
        value = model.values[list(outputs)]
        rate = ca.vertcat(*map(model.rate, outputs))
        gain = ca.jacobian(rate, model.point[list(manipulated)])
        self.linear = not ca.depends_on(gain, model.point[list(manipulated)])
        """Whether the gains are the same at all values of the manipulated variables."""
        self.needs: Bools = np.array(
            [model.uses(ca.vertcat(value[i], rate[i])) for i in range(len(outputs))]
        )
        """For each output, the entries of a point that it uses."""
        self._iterated = np.flatnonzero(self.needs.any(axis=0) & model.iterated)
        sigma = ca.SX.sym("sigma", len(model.states))
        spread = ca.jacobian(ca.diag(gain), model.point[model.states, 0])
        gain_sigma = ca.sqrt(ca.mtimes(spread**2, sigma**2))
        results = [value, rate, gain.T, gain_sigma, model.values[self._iterated.tolist(), 0]]
        dense = [ca.densify(result) for result in results]
        self._native = Native(ca.Function("rates", [model.point, sigma], dense, {"cse": True}))
        value, rate, gain, gain_sigma, _ = self._native.outputs
        self._found = OutputRates(value, rate, gain.reshape(len(outputs), -1), gain_sigma)

    def __call__(self, point: Floats, sigmas: Floats) -> OutputRates:
        """Evaluate at a point, whose algebraic variables are solved for in place.

        A rate is NaN if they cannot be. `sigmas` are those of the states.
        """
        self._native(point, sigmas)
        if len(self._iterated):
            self._settle(point, sigmas)
        return self._found

    def _settle(self, point: Floats, sigmas: Floats) -> None:
        """Solve for the implicit variables. A rate that needs one that failed becomes NaN."""
        newton = _ImplicitVariables(self._native, point.copy(), sigmas, self._iterated)
        with np.errstate(all="ignore"):
            gauss_newton(newton, _ITERATIONS)
        failed = newton.moving | ~np.isfinite(newton.improved)
        point[self._iterated[~failed]] = newton.improved[~failed]
        self._found.rate[self.needs[:, self._iterated[failed]].any(axis=1)] = np.nan


class _ImplicitVariables(Descent):
    """Repeats the Newton steps of `ExplicitModel`, whose end is the last output of `function`.

    The function has been called at the point already. Each variable converges or fails by itself.
    """

    name = "Algebraic variables of the control law"

    def __init__(self, function: Native, point: Floats, sigmas: Floats, places: Ints) -> None:
        self._function, self._point, self._sigmas, self._places = function, point, sigmas, places
        self._floor = ALGEBRAIC_STEP * np.abs(point[places])
        self.improved: Floats = function.outputs[-1]

    def linearise(self) -> float:
        change = np.abs(self.improved - self._point[self._places])
        sizes = change / (ALGEBRAIC_STEP * (np.abs(self.improved) + self._floor))
        self.moving: Bools = sizes > 1
        return float(np.max(sizes, where=self.moving, initial=0.0))

    def advance(self) -> bool:
        self._point[self._places] = self.improved
        self._function(self._point, self._sigmas)
        return True
