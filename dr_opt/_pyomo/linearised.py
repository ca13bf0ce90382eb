"""The value and the gradient of an expression that a plant does not report, at its estimates."""

from collections.abc import Mapping

import numpy as np
from pyomo.core import Var, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from dr_opt._base.types import Component, Floats
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.naming import Naming


def linearised(
    expression: Component, naming: Naming, values: Mapping[str, float]
) -> tuple[float, list[str], Floats] | None:
    """Return the value, the names among `values` that it depends on, and its gradient in those.

    Return None if one of those is NaN, or if Pyomo cannot differentiate it there. The model's own
    variables are neither read nor set.
    """
    with PYOMO_LOCK:
        used = [*identify_variables(expression), *identify_mutable_parameters(expression)]
        names = {id(one): naming.split(one)[0] for one in used if one.is_component_type()}
        stand_ins = {
            name: Var(initialize=values[name]) for name in names.values() if name in values
        }
        for one in stand_ins.values():
            one.construct()
        if np.isnan([values[name] for name in stand_ins]).any():
            return None
        twins = {key: stand_ins[name] for key, name in names.items() if name in stand_ins}
        copy = replace_expressions(expression, twins)
        try:
            wrt = list(stand_ins.values())
            gradient = differentiate(copy, wrt_list=wrt, mode=Modes.reverse_numeric)
            return float(value(copy)), list(stand_ins), np.array(gradient, dtype=float)
        except Exception:  # an operation without a derivative, or a value outside its domain
            return None
