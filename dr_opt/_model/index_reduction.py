"""Reduces a DAE of index two to index one, by dummy derivatives.

The equations that tie states together are found from the structure alone (Pantelides 1988), and
their time derivatives are added. For each new equation, one derivative becomes an algebraic
unknown (Mattsson and Söderlind 1993). The ties themselves stay, so the solution cannot drift from
them. Pinned hold-ups, constant volumes and phase equilibria are of this kind.

No equation is differentiated twice: there, as in a pendulum, one choice of states seldom serves
for the whole of a run.
"""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Bools, Ints, Symbolic
from dr_opt._linalg.basis import column_basis
from dr_opt._linalg.entries import enlarged
from dr_opt._linalg.rank import dulmage_mendelsohn
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics, HigherIndexError, higher_index
from dr_opt._model.equations import Equations

_STEPS = (ca.OP_IF_ELSE_ZERO, ca.OP_FLOOR, ca.OP_CEIL)


def of_index_one(compiled: Compiled) -> Compiled:
    """Return a dynamic plant as it is if its index is one, or else reduced.

    Raises:
        ModelError: If that fails. It names the equations.
    """
    try:
        compiled.part(Dynamics)
        return compiled
    except HigherIndexError as error:
        found = error
    rows = _singular_rows(compiled, found.imposed)
    used = np.unique(
        compiled.equations.pattern.columns[np.isin(compiled.equations.pattern.rows, rows)]
    )
    if not len(rows) or np.isin(used, list(compiled.rates)).any():
        raise ModelError(str(found))
    _refuse_steps(compiled, rows)
    states = np.intersect1d(used, list(compiled.rates.values()))
    algebraic = np.setdiff1d(used[compiled.timed[used]], states)
    order = np.concatenate([algebraic, _least_needed_first(compiled, states)])
    dummies = column_basis(found.jacobian[rows], order)
    if len(dummies) < len(rows) or not np.isin(algebraic, dummies).all():
        raise ModelError(str(found))
    reduced = _differentiated(compiled, rows, algebraic, dummies)
    try:
        reduced.part(Dynamics)
    except HigherIndexError:
        ties = [compiled.equations.names[i] for i in rows]
        raise ModelError(higher_index(ties, "would have to be differentiated twice")) from None
    return reduced


def _singular_rows(compiled: Compiled, imposed: Bools) -> Ints:
    """Return the equations that outnumber the derivatives and algebraic unknowns in them.

    These are the structurally singular subsets that one round of Pantelides' algorithm finds: the
    overdetermined part of the Dulmage-Mendelsohn partition.
    """
    pattern = compiled.equations.pattern
    highest = compiled.timed.copy()
    highest[list(compiled.rates.values())] = False
    incidence = pattern.sparse(np.ones(len(pattern.rows)))[np.flatnonzero(imposed)]
    found = dulmage_mendelsohn(sparse.csr_array(incidence[:, np.flatnonzero(highest)]))
    return np.flatnonzero(imposed)[found.overdetermined]


def _refuse_steps(compiled: Compiled, rows: Ints) -> None:
    """A state that is tied to something that steps would jump, with an infinite rate."""
    equations = compiled.equations
    given = {name: equations.c[i] for i, name in enumerate(compiled.inputs)}
    given |= {f"the delayed {one.name}": equations.c[one.part] for one in compiled.courses.late}
    for row in rows.tolist():
        residual = equations.residual[row]
        steps = [name for name, symbols in given.items() if ca.depends_on(residual, symbols)]
        function = ca.Function("row", [equations.x, equations.c, equations.t], [residual])
        if any(function.instruction_id(k) in _STEPS for k in range(function.n_instructions())):
            steps.append("a switch")
        if steps:
            reason = f"ties a state to {listing(steps)}, which moves in steps"
            raise ModelError(higher_index([equations.names[row]], reason))


def _least_needed_first(compiled: Compiled, states: Ints) -> Ints:
    """Order states so that those of which the declaration says most stay states."""
    keys = (
        np.isin(states, compiled.sensors.target),
        compiled.equations.nonlinear[states],
        np.isin(states, [*compiled.prior, *compiled.initial.pattern.columns.tolist()]),
        np.isin(states, [*compiled.drift, *compiled.jumps]),
    )
    return states[np.lexsort(keys)]


def _differentiated(compiled: Compiled, rows: Ints, algebraic: Ints, dummies: Ints) -> Compiled:
    """Add the time derivatives of `rows`, and a helper for that of each algebraic unknown."""
    equations, size = compiled.equations, len(compiled.unknowns)
    helpers = ca.SX.sym("d", len(algebraic))
    x = ca.vertcat(equations.x, helpers)
    rates = ca.SX(size, 1)
    for rate, state in compiled.rates.items():
        rates[state] = x[rate]
    for i, position in enumerate(algebraic.tolist()):
        rates[position] = helpers[i]
    ties = equations.residual[rows.tolist(), 0]
    added = ca.jtimes(ties, equations.x, ca.densify(rates)) + ca.jacobian(ties, equations.t)
    names = [f"the derivative of {equations.names[i]}" for i in rows]
    new = {f"the derivative of {compiled.names[i]}": size + k for k, i in enumerate(algebraic)}

    def shifted(position: Ints | int) -> Ints:
        return np.asarray(position + len(new) * (np.asarray(position) >= size))

    return replace(
        compiled,
        unknowns=compiled.unknowns | new,
        timed=np.append(compiled.timed, np.ones(len(new), dtype=bool)),
        derived=(*compiled.derived, *new.values()),
        reported={name: int(shifted(i)) for name, i in compiled.reported.items()},
        sensors=replace(compiled.sensors, target=shifted(compiled.sensors.target)),
        equations=_extended(equations, x, names, added),
        initial=_extended(compiled.initial, x, [], ca.SX(0, 1)),
        rates={rate: state for rate, state in compiled.rates.items() if state not in dummies},
        _parts={},
    )


def _extended(equations: Equations, x: Symbolic, names: list[str], rows: Symbolic) -> Equations:
    matrix = enlarged(equations.matrix, (len(equations.names) + len(names), x.numel()))
    return replace(
        equations,
        names=equations.names + names,
        matrix=matrix,
        numbers=np.append(equations.numbers, np.zeros(len(names))),
        rest=ca.vertcat(equations.rest, rows),
        x=x,
    )
