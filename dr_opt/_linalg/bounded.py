"""The bounded least-squares step, for sparse problems of any size.

    minimise |A d - y|²   subject to   J d = b,   lower ≤ d ≤ upper

It is solved by PIQP, the proximal interior-point method of Schwan, Jiang, Kuhn and Jones (2023),
which CasADi ships. Unlike the active-set solvers there, it takes dependent equations, unknowns
that nothing determines, and bounds that leave no interior.
"""

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import RANK, ROUND_OFF, SETTLED_STEP
from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.entries import entry_rows, group_max
from dr_opt._linalg.native import Native

_OPTIONS = {
    "error_on_fail": False,
    "piqp": {
        "eps_abs": RANK,
        "eps_rel": ROUND_OFF,
        "eps_duality_gap_abs": RANK / 100,
        "eps_duality_gap_rel": ROUND_OFF,
    },
}


def bounded_least_squares(
    design: sparse.csr_array,
    target: Floats,
    jacobian: sparse.csr_array,
    sides: Floats,
    bounds: tuple[Floats, Floats],
    unit: Floats,
) -> Floats | None:
    """The step d, which lies exactly on each bound that binds; None if no step was found.

    Args:
        design: A, whitened so that the errors of `target` have unit variance.
        target: y.
        jacobian: J, whose rows may have any size and may depend on each other.
        sides: b.
        bounds: The lower and upper bounds of the step, which may be infinite or equal.
        unit: For each unknown a change that matters: its sigma where known, or else its size.
    """
    design, jacobian = (_times_columns(matrix, unit) for matrix in (design, jacobian))
    rows = entry_rows(jacobian)
    sizes = group_max(rows, np.abs(jacobian.data), len(sides))
    sizes[sizes == 0] = np.inf  # an equation without unknowns is the caller's to check
    jacobian.data /= sizes[rows]
    hessian, equations, sides = (design.T @ design).tocsc(), jacobian.tocsc(), sides / sizes
    lower, upper = (bound / unit for bound in bounds)
    given = {"h": hessian, "a": equations}
    patterns = {name: _sparsity(matrix) for name, matrix in given.items()}
    solver = Native(ca.conic("bounded", "piqp", patterns, _OPTIONS))
    numbers = {"h": hessian.data, "a": equations.data, "g": -(design.T @ target)}
    numbers |= {"lba": sides, "uba": sides, "lbx": lower, "ubx": upper}
    step = solver(*(numbers.get(name, 0.0) for name in solver.function.name_in()))[0]
    if not solver.stats()["success"] or not np.isfinite(step).all():
        return None
    step = np.where(step - lower <= SETTLED_STEP, bounds[0], step * unit)
    return np.where(upper - step / unit <= SETTLED_STEP, bounds[1], step)


def _times_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    entries = matrix.data * factors[matrix.indices]
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _sparsity(matrix: sparse.csc_array) -> Symbolic:
    matrix.sort_indices()
    return ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
