"""The closed-form recursion for generalised balances."""

from typing import Any

from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.divergence import misfits
from dr_opt._estimators.windowed import WindowEstimator
from dr_opt._inference.window_solver import Method
from dr_opt._model.samples import Sample
from dr_opt._problem.columns import TIME
from dr_opt._problem.window import Window
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.window.recursion import FilterState, Recursion


class Recursive(WindowEstimator):
    """The recursion of Darouach and Zasadzinski for balances E x[k+1] = A x[k] + B u[k] + c.

    Each step projects the last estimate and the new readings onto the balances between them, so on
    a linear plant it equals least squares over all samples. Noisy flows, unmeasured inputs and
    parameters are unknowns like the states. A nonlinear plant is linearised anew until the two
    samples agree with it. Bounds are ignored.

    Args:
        plant: The plant.

    Raises:
        ModelError: `plant` is no `Plant`, or cannot be followed in time.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> estimator = dr.Recursive(plant)
        >>> estimator.run(run.readings.iloc[:20]).values.tail(1).round(1)
                A    T   A0   T0
        time
        47.5  0.2  4.6  6.5  3.5
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, Method("sweeps", iterations=60))
        self._recursion = Recursion.of(self._setting)

    def reset(self) -> None:
        """Forget every sample, and be as when new."""
        super().reset()
        self._ahead = False
        """Whether the compiled recursion, and not the window, holds the newest state."""

    def _slid(self, window: Window) -> Window:
        if self._recursion:
            return window.newest(self._stage, self._arrival)
        return super()._slid(window)

    def _next_arrival(self, window: Window) -> Floats | None:
        if self._recursion:
            return self._solver.smoother.prior(len(window.data))
        return super()._next_arrival(window)

    def _take(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        recursion = self._recursion
        if isinstance(row, Sample) and row.restated:
            self._gather()
        elif recursion and (self._ahead or self._hand_over(recursion)):
            report = not self._needs_sizes(now - recursion.time) and recursion.step(now, row)
            if report and not misfits(estimate := self._reported(time, report, recursion)):
                self._newest[TIME] = now  # type: ignore[index]
                return estimate
            if report:  # the general step looks for wild readings
                recursion.undo()
            self._gather()
        return super()._take(time, now, row, started)

    def _hand_over(self, recursion: Recursion) -> bool:
        window = self._window
        if window is not None and self._arrival is not None and not self._divergence:
            newest = window.points[-1], window.data[-1], window.variances
            recursion.start(FilterState(self._arrival, *newest))
            self._ahead = True
        return self._ahead

    def _gather(self) -> None:
        if self._ahead and self._recursion:
            self._arrival, point, self._newest, variances = self._recursion.state()
            self._window = Window(point[None], self._newest[None].copy(), None, False, variances)
            self._ahead = False

    def _reported(self, time: Any, report: list[float], recursion: Recursion) -> Estimate:
        findings, names = self._findings, self._findings.names
        numbers = iter(report)
        statistic, degrees, log_likelihood = next(numbers), int(next(numbers)), next(numbers)
        # Each zip takes as many numbers as there are names. `strict=False` would double its time.
        estimate = Estimate(time, dict(zip(names, numbers)), dict(zip(names, numbers)))  # noqa: B905
        estimate._of(self._compiled).innovations = findings.by_tag(numbers)
        estimate.route, estimate.iterations, estimate.objective = "projection", 1, statistic
        estimate.log_likelihood = log_likelihood
        if findings.tested(estimate, statistic, degrees):
            data = recursion.data()[None]
            findings.accuse(estimate, self._solver.detector.biases(data, *recursion.scores())[0])
        return estimate
