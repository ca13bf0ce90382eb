"""How large each unknown is, and how wide a prior must be to say nothing about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dr_opt._base.tolerances import RANK
from dr_opt._base.types import Floats
from dr_opt._linalg.scaling import demand, equation_sizes, spread_scales
from dr_opt._model.equations import Equations
from dr_opt._model.switches import Switches
from dr_opt._problem.columns import TIME
from dr_opt._problem.stage import Stage

GROWN = 4.0
"""Sizes are measured again when an unknown is this many times its own."""
_UNOBSERVABLE = 100.0
"""A sigma of so many times its size leaves an unknown unobservable."""
_WIDE = 1e3


@dataclass(frozen=True, eq=False)
class Sizes:
    """By column of a point."""

    scale: Floats
    """Its typical size."""
    reach: Floats
    """No less than it takes to move a state by its own size within one interval."""
    unobservable_sigma: Floats
    """An estimate with a larger sigma than this is unobservable."""
    interval: float

    @cached_property
    def wide(self) -> Floats:
        """The sigma that stands for no knowledge. It changes a variance by 1e-10 or less."""
        return _WIDE * self.unobservable_sigma


def measure(stage: Stage, point: Floats, data: Floats, guesses: Floats, interval: float) -> Sizes:
    """The sizes about a point, from its readings and the equations. `interval` may be NaN."""
    compiled, dynamics = stage.compiled, stage.dynamics
    x, sensors = point[stage.column], compiled.sensors
    known = np.zeros(len(x))
    shown = np.fmax(np.abs(data[stage.readings]), np.fmax(data[stage.sigma], sensors.least))
    np.maximum.at(known, sensors.read, np.maximum(shown, np.abs(x[sensors.read])))
    stated, doubt = np.abs(np.nan_to_num(guesses)), np.zeros(len(x))
    for i, (value, sigma) in compiled.prior.items():
        stated[i], doubt[i] = abs(value) or stated[i], sigma
    stated[sensors.added.errors] = doubt[sensors.added.errors]
    doubt[dynamics.carried] += dynamics.drift * np.sqrt(np.nan_to_num(interval))
    residuals, jacobian = _linearise(stage, compiled.equations, point, data)
    if compiled.part(Switches).has_roots:
        jacobian = _off_the_roots(stage, point, data, np.maximum(known, stated), jacobian)
    pattern = compiled.equations.pattern
    if compiled.free_terms:  # each must be as large as its balance, in whichever mode it now is
        jacobian[:, np.isin(pattern.columns, compiled.free_terms)] = 1.0

    def spread(known: Floats) -> Floats:
        found = spread_scales(pattern, jacobian, known[None], residuals)[0]
        found = np.maximum(found, np.maximum(np.abs(x), stated))
        gathered = found[dynamics.rates] * np.nan_to_num(interval)
        found[dynamics.states] = np.maximum(found[dynamics.states], gathered)
        # A size deduced from a term that happens to be round-off here would count in no equation.
        terms = pattern.row_maximum(np.abs(jacobian) * found[None, pattern.columns])
        felt = demand(pattern, np.abs(jacobian), terms)[0]
        found = np.where((known == 0) & (found < RANK * felt) & (felt < np.inf), felt, found)
        return np.where(found > 0, found, np.where(doubt > 0, doubt, 1.0))

    reach = spread(known)
    own = np.maximum(known, stated)
    scale = np.where(own > 0, np.maximum(np.maximum(own, np.abs(x)), 1e-6 * reach), reach)
    if interval > 0:
        known[dynamics.rates] = scale[dynamics.rates] = scale[dynamics.states] / interval
        reach = np.maximum(reach, spread(known))
        scale = np.where(scale < RANK * reach, reach, scale)
    unobservable_sigma = reach * max(_UNOBSERVABLE, 10 * (doubt / reach).max(initial=0.0))
    return Sizes(
        scale[stage.source], reach[stage.source], unobservable_sigma[stage.source], interval
    )


def _off_the_roots(
    stage: Stage, point: Floats, data: Floats, sizes: Floats, jacobian: Floats
) -> Floats:
    """The Jacobian without the slopes of roots near zero, which say nothing of any term's size.

    Such a slope falls more than tenfold within a hundredth of the unknowns' sizes.
    """
    shift = (0.01 * sizes * np.linspace(1, 2, len(sizes)))[stage.source]
    sides = (
        _linearise(stage, stage.compiled.equations, point + one, data)[1] for one in (shift, -shift)
    )
    nearby = np.maximum(*map(np.abs, sides))
    return np.where(np.abs(jacobian) > 10 * nearby, nearby, jacobian)


def term_sizes(
    stage: Stage, equations: Equations, point: Floats, data: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """The residuals of some of the plant's equations at a node, and their largest terms."""
    residuals, jacobian = _linearise(stage, equations, point, data)
    sizes = np.maximum(scale, np.abs(point))[stage.column]
    return residuals[0], equation_sizes(equations.pattern, jacobian, sizes[None])[0]


def _linearise(
    stage: Stage, equations: Equations, point: Floats, data: Floats
) -> tuple[Floats, Floats]:
    found = equations.linearise(point[None, stage.column], data[None, stage.constants], data[TIME])
    residuals, jacobian = (np.where(np.isfinite(one), one, 0.0) for one in found)
    return residuals, jacobian
