"""The extended Kalman filter."""

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats
from dr_opt._estimators.windowed import WindowEstimator
from dr_opt._inference.window_solver import Method
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import SolvedWindow
from dr_opt._pyomo.plant import Plant


class ExtendedKalman(WindowEstimator):
    """Predicts with the model, then corrects once, with exact Jacobians. It ignores bounds.

    The covariance is kept as a square root, so it stays positive however ill-conditioned. Until
    the readings have determined the parameters that have no prior, it solves a growing window.

    Args:
        plant: The plant.

    Raises:
        ModelError: `plant` is no `Plant`, or cannot be followed in time.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> estimator = dr.ExtendedKalman(plant)
        >>> estimator.run(run.readings.iloc[:20]).values.tail(1).round(1)
                A    T   A0   T0
        time
        47.5  0.2  4.6  6.5  3.5
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, Method("sweeps", iterations=1, about_prior=True))

    def _caveats(self) -> list[str]:
        if not len(biased := self._solver.log_determinant.constants):
            return []
        names = listing(self._compiled.names[i] for i in biased)
        return [
            f"Beside a state that drifts, this filter can bias {names}, with intervals that are "
            "too narrow. Use MovingHorizon or Recursive for such a parameter."
        ]

    def _slid(self, window: Window) -> Window:
        if self._slider.weakly_identified or self._feeder.reaches_back:
            return super()._slid(window)
        return window.newest(self._stage, self._arrival)

    def _next_arrival(self, window: Window) -> Floats | None:
        prior = super()._next_arrival(window)
        if self._slider.weakly_identified or self._feeder.reaches_back:
            return prior
        return self._solver.arrival_cost(window, len(window.data))

    def _solve(self, window: Window, deadline: float) -> tuple[Window, SolvedWindow]:
        solver = self._solver
        if self._slider.weakly_identified:
            window, solved = self._grid.solved(
                window, lambda one: solver.solve(one, deadline, iterations=50)
            )
        elif len(window.data) > 1:
            solved = solver.solve(window, deadline)
        elif self._compiled.prior.keys() >= set(self._stage.dynamics.carried.tolist()):
            solver.integrator.settle(window.points[0], window.data[0])
            solved = solver.solve(window, deadline)
        else:  # there is no prediction to linearise about, so the first estimate is iterated
            solved = solver.solve(window, deadline, iterations=50)
        if not self._stage.linear:
            solver.integrator.settle(window.points[-1], window.data[-1])
        return window, solved
