"""Finds the initial conditions that the equations, and the other conditions, already settle.

A user who fixes every hold-up at the start has one too many wherever an equation ties two of them.
"""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.tolerances import SOLVED_BY_USER
from dr_opt._base.types import Bools
from dr_opt._linalg.basis import row_basis
from dr_opt._linalg.rank import dulmage_mendelsohn
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.generic import generic_jacobians, residuals_at_start


def needed_conditions(compiled: Compiled) -> Bools:
    """Return which initial conditions to impose.

    Raises:
        ModelError: If one of the others contradicts them.
    """
    always, initial = compiled.equations.take(compiled.part(Dynamics).rows), compiled.initial
    needed = np.ones(len(initial.names), dtype=bool)
    if not needed.any():
        return needed
    incidence = sparse.vstack(
        [one.pattern.sparse(np.ones(len(one.pattern.rows))) for one in (always, initial)]
    )
    if not dulmage_mendelsohn(sparse.csr_array(incidence)).overdetermined.any():
        return needed
    both = replace(
        always,
        names=always.names + initial.names,
        matrix=sparse.csr_array(sparse.vstack([always.matrix, initial.matrix])),
        numbers=np.append(always.numbers, initial.numbers),
        rest=ca.vertcat(always.rest, initial.rest),
    )
    whole = replace(compiled, equations=both, _parts={})
    kept = row_basis(next(generic_jacobians(whole)))
    kept[: len(always.names)] = True
    wrong = residuals_at_start(whole, kept) > SOLVED_BY_USER
    if wrong.any() and not wrong[kept].any():
        raise ModelError(
            f"The equations and the other initial conditions settle "
            f"{listing(both.names[i] for i in np.flatnonzero(wrong))} already, and give another "
            "value. Leave that condition out."
        )
    return kept[len(always.names) :]
