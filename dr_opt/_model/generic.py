"""The Jacobian at points that are in no way special, from which a plant's structure is read."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.tolerances import RANK
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.basis import coupled_rows
from dr_opt._linalg.iteration import Descent, gauss_newton
from dr_opt._model.compiled import Compiled

_SIZES = (1.0, 300.0, 0.1)
"""For unknowns without a guess: a plain number, a temperature in kelvin, and a fraction."""
_ITERATIONS = 40
_SOLVED = RANK / 32
"""The relative residual at a solution, well below what the rank policy takes for a real entry."""
_FREELY = 1e3
"""How much further than a nonlinear unknown a linear one may move, and a rate further still."""


def generic_jacobians(compiled: Compiled) -> Iterator[Floats]:
    """Dense Jacobians to try in turn.

    The first is at a solution of the equations, since a nonlinear balance that follows from others
    shows it only there. The last has random entries, for a model that could not be evaluated.
    """
    random = np.random.default_rng(0)
    constants = _constants(compiled, random)
    pattern = compiled.equations.pattern
    evaluated, time = False, compiled.naming.start + 0.37
    for size in _SIZES:
        x = _point(compiled, size, random)
        if (found := _evaluate(compiled, x, constants, time)) is not None:
            evaluated = True
            if not compiled.equations.linear:
                newton = _MinimumNormNewton(compiled, x, constants, time)
                # If linear unknowns alone can satisfy every equation, x is as good as a solution.
                coupled = coupled_rows(found[1][:, ~compiled.equations.nonlinear]).any()
                if coupled and gauss_newton(newton, _ITERATIONS).converged:
                    yield newton.jacobian
            yield found[1]
    if not evaluated:
        yield pattern.dense(random.uniform(0.5, 1.5, (1, len(pattern.rows))))[0]


def residuals_at_start(compiled: Compiled, imposed: Bools) -> Floats:
    """Solve the `imposed` equations at the start; return every residual over its terms."""
    random, time = np.random.default_rng(0), compiled.naming.start
    constants, x = _constants(compiled, random), _point(compiled, _SIZES[0], random)
    some = replace(compiled, equations=compiled.equations.take(np.flatnonzero(imposed)))
    newton = _MinimumNormNewton(some, x, constants, time)
    gauss_newton(newton, _ITERATIONS)
    if (found := _evaluate(compiled, newton.x, constants, time)) is None:
        return np.full(len(imposed), np.inf)
    terms = np.abs(found[1] * np.maximum(np.abs(newton.x), np.abs(x))).max(axis=1)
    return np.asarray(np.abs(found[0]) / np.where(terms > 0, terms, 1.0))


def _constants(compiled: Compiled, random: np.random.Generator) -> Floats:
    """The model's constants, with a value for each input."""
    filler = random.uniform(0.5, 1.0, len(compiled.constants))
    try:
        values = compiled.constant_values()
    except ModelError:  # a missing value is reported when it is needed
        return filler
    held = np.nan_to_num(compiled.source.inputs()[:, 0])
    values[: len(held)] = np.where(held != 0, held, filler[: len(held)])
    return values


def _point(compiled: Compiled, size: float, random: np.random.Generator) -> Floats:
    guesses = np.nan_to_num(compiled.guesses())
    lower, upper = compiled.bounds()
    share = random.uniform(0.3, 0.7, len(guesses))
    x = np.where(guesses != 0, guesses * (1 + 0.02 * (share - 0.5)), size * share)
    with np.errstate(invalid="ignore"):
        within = np.where(np.isfinite(lower), lower + share, upper - share)
        within = np.where(np.isfinite(upper - lower), lower + share * (upper - lower), within)
    return np.where((lower < x) & (x < upper), x, within)


def _evaluate(
    compiled: Compiled, x: Floats, constants: Floats, time: float
) -> tuple[Floats, Floats] | None:
    equations = compiled.equations
    residuals, entries = equations.linearise(x[None], constants[None], time)
    if not (np.isfinite(residuals).all() and np.isfinite(entries).all()):
        return None
    return residuals[0], equations.pattern.dense(entries)[0]


class _MinimumNormNewton(Descent):
    """Solves underdetermined equations by the shortest Newton steps (Ben-Israel 1966).

    Unknowns that enter linearly move freely, so the others stay near their generic values.
    """

    name = "Generic solution"

    def __init__(self, compiled: Compiled, x: Floats, constants: Floats, time: float) -> None:
        self._compiled, self.x, self._constants, self._time = compiled, x, constants, time
        self._nonlinear = compiled.equations.nonlinear

    def linearise(self) -> float:
        if (found := _evaluate(self._compiled, self.x, self._constants, self._time)) is None:
            return math.inf
        self._residuals, self.jacobian = found
        errors = np.abs(self._residuals)
        terms = np.abs(self.jacobian * self.x).max(axis=1) + errors
        return float((errors / np.where(terms > 0, terms, 1.0)).max() / _SOLVED)

    def advance(self) -> bool:
        x, nonlinear = self.x, self._nonlinear
        reach = np.where(nonlinear, np.abs(x), _FREELY * np.maximum(np.abs(x), 1.0))
        reach[list(self._compiled.rates)] *= _FREELY
        scaled = self.jacobian * reach
        sizes = np.abs(scaled).max(axis=1)
        sizes[sizes == 0] = 1.0
        step = np.linalg.lstsq(scaled / sizes[:, None], -self._residuals / sizes, _SOLVED / 10)[0]
        # No nonlinear unknown moves by more than half its value, so none changes its sign.
        self.x = x + reach * step / max(1.0, 2 * np.abs(step[nonlinear]).max(initial=0.0))
        return True
