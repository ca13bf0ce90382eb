"""Which unknowns a plant carries through time, and which its equations determine.

At any instant the equations give the `determined` unknowns (time derivatives and algebraic
variables) from the `carried` ones: the states, then whatever the equations leave free. A free
unknown with a time index is held between samples; one without is a parameter. A steady-state plant
is a dynamic one without states, in which everything but a bias may change between samples.
"""

import casadi as ca
import numpy as np

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.basis import column_basis, row_basis
from dr_opt._model.compiled import Compiled
from dr_opt._model.generic import generic_jacobians

_NOTHING_TO_SOLVE_FOR = (
    "ties states or parameters together and leaves no derivative or algebraic variable to solve for"
)


class HigherIndexError(ModelError):
    """The equations cannot be solved for the derivatives and algebraic unknowns.

    Attributes:
        imposed: Which equations are independent and hold something that varies in time.
        jacobian: That of all equations, at a generic point.
    """

    imposed: Bools
    jacobian: Floats


def higher_index(equations: list[str], reason: str) -> str:
    """Return the message that refuses these equations."""
    return (
        f"The model is a higher-index DAE: {listing(dict.fromkeys(equations))} {reason}. Replace "
        "it by its time derivative (and keep it as an initial condition), or drop the derivative "
        "of one of the states in it."
    )


class Dynamics:
    """Every array of integers holds positions among the unknowns, except `rows` and `dependent`."""

    def __init__(self, compiled: Compiled) -> None:
        size, equations = len(compiled.unknowns), compiled.equations
        self.rates = np.array(list(compiled.rates), dtype=np.intp)
        self.states = np.array(list(compiled.rates.values()), dtype=np.intp)
        self.varying: Bools = compiled.timed | (not compiled.dynamic)
        """Whether each unknown may change in time without a drift."""
        self.varying[[*compiled.biases.values(), *compiled.sensors.added.errors]] = False
        kept, self.determined = _partition(compiled, self.varying)
        self.rows, self.dependent = np.flatnonzero(kept), np.flatnonzero(~kept)
        """The equations to impose, and those that follow from them."""
        self.algebraic = np.setdiff1d(self.determined, self.rates)
        self.free = np.setdiff1d(np.arange(size), np.union1d(self.determined, self.states))
        self.carried = np.concatenate([self.states, self.free])
        self.drift = np.array([compiled.drift.get(i, 0.0) for i in self.carried.tolist()])
        """This and the next two are by position in `carried`."""
        self.jumps: Bools = np.isin(self.carried, compiled.jumps)
        remembered = np.isin(self.carried, [*self.states, *compiled.drift, *compiled.jumps])
        self.independent: Bools = self.varying[self.carried] & ~remembered
        """Whether it takes a new value at each sample, unrelated to the last."""
        added = compiled.sensors.added
        self.of_meters: Bools = np.isin(self.carried, [*added.errors, *added.states])
        """Whether it belongs to a meter, and so is no state or parameter of the plant."""
        loose = (self.drift > 0) | self.jumps | self.independent
        self.feels_gaps = bool(len(self.states) and loose.any())
        """Whether blank rows within an interval would change any estimate."""
        self.function = ca.Function(
            "dynamics",
            [equations.x, equations.c, equations.t],
            [equations.residual[self.rows.tolist(), 0]],
        )
        """(x, c, t) -> the residuals of `rows`: as many as there are determined unknowns."""


def _partition(compiled: Compiled, varying: Bools) -> tuple[Bools, Ints]:
    """The independent equations, and the unknowns that they are solved for."""
    if not compiled.equations.names:
        _refuse_moving(compiled, np.empty(0, dtype=np.intp))
        return np.zeros(0, dtype=bool), np.empty(0, dtype=np.intp)
    order, static = _preference(compiled), _static_rows(compiled, varying)
    refusals = []
    for jacobian in generic_jacobians(compiled):
        kept = row_basis(jacobian)
        first = column_basis(jacobian[kept & static], order)
        rest = order[varying[order] & ~np.isin(order, first)]
        chosen = np.sort(np.concatenate([first, column_basis(jacobian[kept & ~static], rest)]))
        if len(chosen) == kept.sum():
            _refuse_moving(compiled, chosen)
            return kept, chosen
        solvable = row_basis(jacobian[kept][:, chosen])
        names = [compiled.equations.names[i] for i in np.flatnonzero(kept)[~solvable]]
        refusals.append(HigherIndexError(higher_index(names, _NOTHING_TO_SOLVE_FOR)))
        refusals[-1].imposed, refusals[-1].jacobian = kept & ~static, jacobian
    raise refusals[0]


def _preference(compiled: Compiled) -> Ints:
    """The unknowns that an equation may be solved for, the most fitting first."""
    positions = np.arange(len(compiled.unknowns))
    errors = [*compiled.biases.values(), *compiled.errors, *compiled.sensors.added.errors]
    offsets = np.isin(positions, [*errors, *compiled.free_terms])
    helper = (positions >= len(compiled.members)) & ~offsets
    keys = (
        np.isin(positions, compiled.sensors.target),
        compiled.equations.nonlinear,
        np.isin(positions, list(compiled.prior)),
        ~np.isin(positions, list(compiled.rates)),
        ~helper,
        offsets,
        np.isin(positions, [*compiled.drift, *compiled.jumps]),
    )
    order = np.lexsort(keys)
    return order[~np.isin(order, list(compiled.rates.values()))]


def _static_rows(compiled: Compiled, varying: Bools) -> Bools:
    """The equations among parameters alone."""
    equations = compiled.equations
    moving = varying.copy()
    moving[len(compiled.members) :] = False
    moving[list(compiled.rates)] = True
    moving[list(compiled.derived)] = varying[list(compiled.derived)]
    static = np.ones(len(equations.names), dtype=bool)
    static[equations.pattern.rows[moving[equations.pattern.columns]]] = False
    given = ca.vertcat(equations.t, equations.c[: len(compiled.inputs), 0])
    return np.asarray(
        static & ~np.array(ca.which_depends(equations.residual, given, 1, True), dtype=bool)
    )


def _refuse_moving(compiled: Compiled, determined: Ints) -> None:
    moving = np.intersect1d(determined, [*compiled.drift, *compiled.jumps]).astype(np.intp)
    if len(moving):
        raise ModelError(
            f"`drift` or `jumps` names {listing(compiled.names[i] for i in moving)}, which the "
            "equations determine from the other variables. Name only states, feeds and "
            "parameters; for an equation that holds only roughly, use `uncertain`."
        )
