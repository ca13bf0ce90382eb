"""One interval of a plant without events, by backward differences (SUNDIALS' IDAS)."""

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._linalg.quick import largest
from dr_opt._model.compiled import Compiled
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.stage import Stage

_OPTIONS = {
    "reltol": 1e-10,
    "abstol": 1e-12,
    "max_num_steps": 200_000,
    "suppress_algebraic": True,
    "calc_ic": False,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
_LONGEST_STEP = 0.005
"""Where the equations depend on time, so that a smooth pulse of 1 % of an interval is seen."""


class BdfIntegrator:
    """Integrates from a consistent point, in units of each unknown's size.

    Time runs as the square of the integrator's clock. The states then start with a slope of zero,
    which is what IDAS assumes, and its own fragile search for a consistent start is not needed.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._stage = stage = compiled.part(Stage)
        n, count = stage.states, stage.size - stage.carried
        x, z, clock = ca.SX.sym("x", n), ca.SX.sym("z", count), ca.SX.sym("clock")
        scale, sizes = ca.SX.sym("scale", stage.size), ca.SX.sym("sizes", count)
        held = stage.point[n : stage.carried, 0]
        point = ca.vertcat(x * scale[:n], held, z * scale[stage.carried :, 0])
        time, length = stage.data[TIME], stage.data[LENGTH]
        equations = ca.substitute(stage.node_equations(point), time, time + clock**2 * length)
        rates = point[stage.column[stage.dynamics.rates].tolist(), 0]
        problem = {
            "t": clock,
            "x": x,
            "z": z,
            "p": ca.vertcat(stage.point, stage.data, scale, sizes),
            "ode": ca.densify(2 * clock * length * rates / scale[:n]),
            "alg": ca.densify(equations / sizes),
        }
        timed = ca.depends_on(stage.node_equations(stage.point), time)
        options = _OPTIONS | {"max_step_size": _LONGEST_STEP} if timed else _OPTIONS
        self._native = ThreadLocalNative(ca.integrator("plant", "idas", problem, 0.0, 1.0, options))

    def advance(self, point: Floats, data: Floats, scale: Floats, sizes: Floats) -> bool:
        """Move the point on by the length in its data; False if that cannot be done."""
        stage, native = self._stage, self._native
        states, determined = slice(stage.states), slice(stage.carried, stage.size)
        inputs, outputs, size = native.inputs, native.outputs, scale[: stage.size]
        scaled = point[: stage.size] / size
        inputs[0][:], inputs[1][:] = scaled[states], scaled[determined]
        np.concatenate([point, data, size, sizes], out=inputs[2])
        try:
            native.run()
        except RuntimeError:
            return False
        point[states], point[determined] = outputs[0] * size[states], outputs[1] * size[determined]
        return largest(abs(point)) < np.inf
