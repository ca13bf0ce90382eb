"""The Jacobian at points that are in no way special, from which a plant's structure is read."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled

_SIZES = (1.0, 300.0, 0.1)


def generic_jacobians(compiled: Compiled) -> Iterator[Floats]:
    """Dense Jacobians to try in turn.

    The first is at a solution of the equations, since a nonlinear balance that follows from others
    shows it only there. The last has random entries, for a model that could not be evaluated.
    """
    random = np.random.default_rng(0)
    constants = _constants(compiled, random)
    pattern = compiled.equations.pattern
    evaluated = False
    for size in _SIZES:
        x = _point(compiled, size, random)
        if (found := _evaluate(compiled, x, constants)) is not None:
            evaluated = True
            if not compiled.equations.linear:
                yield from _at_solution(compiled, x, constants)
            yield found[1]
    if not evaluated:
        yield pattern.dense(random.uniform(0.5, 1.5, (1, len(pattern.rows))))[0]


def equilibrated(matrix: Floats) -> Floats:
    """The matrix with its rows and columns scaled so that the largest entry of each is one."""
    for _ in range(30):
        for axis in (0, 1):
            largest = np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)
            matrix = matrix / np.sqrt(np.where(largest > 0, largest, 1.0))
    return matrix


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


def _evaluate(compiled: Compiled, x: Floats, constants: Floats) -> tuple[Floats, Floats] | None:
    equations = compiled.equations
    residuals, slopes = equations.linearise(x[None], constants[None], compiled.naming.start + 0.37)
    if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
        return None
    return residuals[0], equations.pattern.dense(slopes)[0]


def _at_solution(compiled: Compiled, x: Floats, constants: Floats) -> Iterator[Floats]:
    """The Jacobian where Newton's shortest steps from x end, if they solve the equations."""
    nonlinear = compiled.equations.nonlinear
    for _ in range(40):
        if (found := _evaluate(compiled, x, constants)) is None:
            return
        residuals, jacobian = found
        # What enters linearly moves freely, so the rest stays near its generic value.
        reach = np.where(nonlinear, np.abs(x), 1e3 * np.maximum(np.abs(x), 1.0))
        reach[list(compiled.rates)] *= 1e3
        terms = np.abs(jacobian * x).max(axis=1) + np.abs(residuals)
        if (np.abs(residuals) <= 1e-12 * terms).all():
            yield jacobian
            return
        sizes = np.maximum(np.abs(jacobian * reach).max(axis=1), 1e-300)
        step = np.linalg.lstsq(jacobian * reach / sizes[:, None], -residuals / sizes, 1e-13)[0]
        x = x + reach * step / max(1.0, 2 * np.abs(step[nonlinear]).max(initial=0.0))
