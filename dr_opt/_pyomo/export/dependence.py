"""Finds the balances that follow from the others, wherever the variables stand.

IPOPT counts equations. With an overall balance written beside those of the units it may see no
freedom left, and then stops at any point that balances, or refuses to start.
"""

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.scaling import equation_sizes, spread_scales
from dr_opt._linalg.stack import project_rows
from dr_opt._model.compiled import Compiled


def dependent_rows(compiled: Compiled, near: Floats, constants: Floats) -> Ints:
    """None are named if the balances contradict each other, or in case of doubt."""
    equations, none = compiled.equations, np.empty(0, dtype=np.intp)
    if not equations.names or not len(near) or equations.switches.numel():
        return none
    random = np.random.default_rng(0)
    x = (np.where(near == 0, 1.0, near) * random.uniform(0.99, 1.01, len(near)))[None]
    residuals, jacobian = equations.linearise(x, constants[None])
    if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
        return none
    pattern, everything = equations.pattern, np.arange(len(near))
    scale = spread_scales(pattern, jacobian, np.abs(near)[None], residuals)
    scale = np.where(scale > 0, scale, 1.0)
    identity = sparse.eye_array(len(near), format="csr")
    factors = project_rows(pattern, jacobian, everything, identity, scale, scale)
    left = residuals[0] + pattern.sparse(jacobian[0]) @ factors.solve(-residuals, 0 * x)[0]
    sizes = equation_sizes(pattern, jacobian, scale)[0]
    return np.flatnonzero(~factors.independent(0)) if (np.abs(left) <= 1e-9 * sizes).all() else none
