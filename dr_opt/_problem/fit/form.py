"""A plant with its parameters set free, as functions and positions that need no Pyomo model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca
import numpy as np

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Bools, Ints, Symbolic
from dr_opt._linalg.basis import column_basis, row_basis
from dr_opt._linalg.pattern import Pattern
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.generic import generic_jacobians
from dr_opt._model.switches import Switches
from dr_opt._problem.collocation import Collocation
from dr_opt._problem.transition import Transition

_LARGEST_DENSE = 500
_NONE: Ints = np.empty(0, dtype=np.intp)


class Kernel:
    """Equations that hold in many places: (unknowns, constants) -> residuals, and their slopes."""

    def __init__(self, unknowns: Symbolic, constants: Symbolic, residuals: Symbolic) -> None:
        residuals = ca.densify(residuals)
        slopes = ca.jacobian(residuals, unknowns)
        self.values = ca.Function("values", [unknowns, constants], [residuals])
        self.slopes = ca.Function(
            "slopes", [unknowns, constants], [residuals, slopes], {"cse": True}
        )
        rows, columns = np.array(slopes.sparsity().get_triplet(), dtype=np.intp)
        self.pattern = Pattern(rows, columns, slopes.shape)


@dataclass(frozen=True, eq=False)
class Form:
    """Arrays of integers hold positions among the plant's unknowns, apart from `rows`."""

    names: list[str]
    equations: list[str]
    dynamic: bool
    rows: Ints
    """The equations that do not follow from others."""
    determined: Ints
    """What those are solved for."""
    constant: Bools
    """Whether it keeps one value throughout an experiment."""
    node: Kernel
    """At a sample: (all unknowns, [constants, time, regime])."""
    initial: Kernel
    element: Kernel | None = None
    """([carried, interior], [constants, time, length, regime]), if there are states."""
    states: Ints = field(default_factory=_NONE.copy)
    rates: Ints = field(default_factory=_NONE.copy)
    carried: Ints = field(default_factory=_NONE.copy)
    inner: Ints = field(default_factory=_NONE.copy)
    """The unknowns at each of an element's three points, the states first."""
    transition: Transition | None = None

    @property
    def has_guards(self) -> bool:
        """Whether there can be events."""
        return self.transition is not None and len(self.transition.kinds) > 0

    @property
    def regime_widths(self) -> tuple[int, int]:
        """Of the regime at a node and in an element."""
        if self.transition is None:
            return 0, 0
        columns = self.transition.columns
        node, element = columns.node_regime, columns.events
        return node.stop - node.start, element.stop - element.start

    @cached_property
    def step(self) -> Kernel:
        """after - before - step = 0."""
        three = ca.SX.sym("u", 3)
        return Kernel(three, ca.SX.sym("p", 1), three[0] - three[1] - three[2])

    @cached_property
    def links(self) -> tuple[Kernel, Kernel]:
        """own = a * after - b * before; and the same where those two are one entry."""
        u, p = ca.SX.sym("u", 3), ca.SX.sym("p", 2)
        return (
            Kernel(u, p, p[0] * u[1] - p[1] * u[2] - u[0]),
            Kernel(u[:2], p, (p[0] - p[1]) * u[1] - u[0]),
        )


def form_of(compiled: Compiled, parameters: tuple[int, ...]) -> Form:
    """Get it with `compiled.part`. A state among the parameters stands for its initial value."""
    held = [i for i in parameters if i not in compiled.rates.values()]
    constant = ~compiled.timed if compiled.dynamic else np.zeros(len(compiled.unknowns), dtype=bool)
    constant[[*held, *compiled.biases.values(), *compiled.sensors.added.errors]] = True
    labels = compiled.names, compiled.equations.names
    if not compiled.dynamic:
        rows, determined = _steady_partition(compiled, constant)
        return Form(*labels, False, rows, determined, constant, *_kernels(compiled, rows))
    steady = _with_constant(compiled, held)
    dynamics, collocation = steady.part(Dynamics), steady.part(Collocation)
    return Form(
        *labels,
        True,
        dynamics.rows,
        dynamics.determined,
        constant,
        _kernel(steady.part(Switches).at_node, 1),
        _kernel(compiled.initial.function, 1),
        _kernel(collocation.function, 2) if len(dynamics.states) else None,
        dynamics.states,
        dynamics.rates,
        dynamics.carried,
        collocation.inner,
        steady.part(Transition) if len(dynamics.states) else None,
    )


def _with_constant(compiled: Compiled, held: list[int]) -> Compiled:
    """The plant with these unknowns made constant in time."""
    timed = compiled.timed.copy()
    timed[held] = False
    changed = replace(
        compiled,
        timed=timed,
        drift={i: d for i, d in compiled.drift.items() if i not in held},
        jumps=[i for i in compiled.jumps if i not in held],
        prior=dict.fromkeys(held, (0.0, 1.0)) | compiled.prior,  # so they are solved for last
        _parts={},
    )
    try:
        changed.part(Dynamics)
    except ModelError as error:
        raise _not_constant([compiled.names[i] for i in held if compiled.timed[i]]) from error
    return changed


def _not_constant(names: list[str]) -> ModelError:
    return ModelError(
        f"{listing(names)} cannot be fitted as a constant: the equations determine it anew at each "
        "sample. Name the model's constants instead, such as rate constants and coefficients."
    )


def _kernels(compiled: Compiled, rows: Ints) -> tuple[Kernel, Kernel]:
    equations = compiled.equations
    given = ca.vertcat(equations.c, equations.t)
    return (
        Kernel(equations.x, given, equations.residual[rows.tolist(), 0]),
        Kernel(equations.x, given, compiled.initial.residual),
    )


def _kernel(function: Symbolic, unknown: int) -> Kernel:
    """From a function whose first so many arguments are unknowns, and first result residuals."""
    symbols = function.sx_in()
    residuals = function.call(symbols)[0]
    return Kernel(ca.vertcat(*symbols[:unknown]), ca.vertcat(*symbols[unknown:]), residuals)


def _steady_partition(compiled: Compiled, constant: Bools) -> tuple[Ints, Ints]:
    """The independent equations and what they determine; a parameter only where they tie some."""
    equations = compiled.equations
    if not equations.names or len(constant) > _LARGEST_DENSE:
        return np.arange(len(equations.names)), _NONE
    order, found = _preference(compiled, constant), []
    for jacobian in generic_jacobians(compiled):
        kept = row_basis(jacobian)
        pivots = column_basis(jacobian[kept], order)
        found.append((np.flatnonzero(kept), pivots))
        if not constant[pivots].any():
            return found[-1]
    rows, pivots = found[0]
    moving = np.bincount(equations.pattern.rows, ~constant[equations.pattern.columns], len(kept))
    inputs = equations.c[: len(compiled.inputs), 0]
    if inputs.numel():
        moving += ca.which_depends(equations.residual, inputs, 1, True)
        if constant[pivots].sum() > (moving[rows] == 0).sum():
            raise _not_constant([compiled.names[i] for i in pivots[constant[pivots]]])
    return rows, pivots


def _preference(compiled: Compiled, constant: Bools) -> Ints:
    """Unread before read, and of those, responses before the conditions that they respond to."""
    sensors, size = compiled.sensors, len(constant)
    turn = np.zeros(size)
    metered = sensors.target < size
    turn[sensors.target[metered]] = np.arange(len(metered), 0, -1)[metered]
    errors = np.isin(np.arange(size), list(compiled.errors))
    return np.lexsort((turn, compiled.equations.nonlinear, turn > 0, errors, constant))
