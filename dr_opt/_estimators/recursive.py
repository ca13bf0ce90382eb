"""The closed-form recursion for generalised balances."""

from dr_opt._base.types import Floats
from dr_opt._estimators.windowed import WindowEstimator
from dr_opt._plant.plant import Plant
from dr_opt._window.solver import Method
from dr_opt._window.window import Window


class Recursive(WindowEstimator):
    """The recursion of Darouach and Zasadzinski for balances E x[k+1] = A x[k] + B u[k] + c.

    Each step projects the last estimate and the new readings onto the balances between them, so on
    a linear plant it equals least squares over all samples. Noisy flows, unmeasured inputs and
    parameters are unknowns like the states. A nonlinear plant is linearised anew until the two
    samples agree with it. Bounds are ignored.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, Method("sweeps", iterations=60))

    def _slid(self, window: Window) -> Window:
        last = len(window.data) - 1
        return window.after(last, self._arrival) if last else window

    def _next_arrival(self, window: Window) -> Floats:
        return self._solver.sweep.belief(len(window.data) - 1)
