"""Takes a window to its optimum: by sweeps where it can, by IPOPT where it must."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.deadline import OutOfTime, time_limited
from dr_opt._base.threads import one_blas_thread
from dr_opt._base.tolerances import NEGLIGIBLE
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.changes import LikelihoodRatioDetector
from dr_opt._inference.log_determinant import LogDeterminant
from dr_opt._inference.reweighting import reweight, unsettled
from dr_opt._inference.window_censoring import solve_censored
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.quick import largest, some
from dr_opt._problem.columns import TIME
from dr_opt._problem.normal_coordinates import NormalCoordinates
from dr_opt._problem.positivity import relaxed_lower
from dr_opt._problem.setting import Setting
from dr_opt._problem.transition import Transition
from dr_opt._problem.window import Window, WindowBuilder
from dr_opt._problem.window_problem import TIMEOUT, SolvedWindow, Unsolved, WindowProblem
from dr_opt._solve.integrate import Integrator
from dr_opt._solve.window.descent import WindowDescent
from dr_opt._solve.window.programs import Programs

_LOOSE = 30.0
"""While iterating, what is unobservable is held within this many times its size."""
_SIGNIFICANT = 3.0
"""A weak unknown is let go only if the readings would move it by so many sigmas. Noise alone asks
for one sigma a third of the time, and may then lead to where the model has no optimum."""
_TRANSPORTS = 8
"""The most solves by IPOPT of one window, each with the arrival cost about the last solution."""
_BARRIER = 1e3
"""The same for IPOPT, whose barrier would drive it far from a bound."""


@dataclass(frozen=True)
class Method:
    """`route` is one of the three solver routes, or "sweeps" for no IPOPT and no bounds."""

    route: str
    loss: str = "squares"
    iterations: int = 25
    nodes: int = 2
    time_limit: float | None = None
    about_prior: bool = False
    """Whether to linearise about the prior, as a Kalman filter does, not about the readings."""


class WindowSolver:
    """After `solve`, `smoother` holds the sigmas and the arrival costs at the solution."""

    def __init__(self, setting: Setting, method: Method) -> None:
        self.setting, self.method, self._stage = setting, method, setting.stage
        self.bounds, self._limit = method.route != "sweeps", method.iterations
        direct = Direct(setting.scale)
        self.integrator = Integrator(setting.compiled.part(Transition), direct)
        self.builder = WindowBuilder(setting)
        self.descent = WindowDescent(setting, direct)
        self.smoother = self.descent.smoother
        self.log_determinant = LogDeterminant(setting, self.descent, direct)
        self.detector = LikelihoodRatioDetector(
            setting, self.builder, self.descent, method.loss != "squares"
        )
        self.coordinates = NormalCoordinates(setting.stage)
        traced = setting.compiled.part(Programs).compiler is not None
        self.threads: Callable[[], AbstractContextManager[None]] = (
            nullcontext if traced else one_blas_thread
        )
        """The context in which to work on a window. A traced plant does not use the BLAS."""
        self._lower: Floats | None = None
        stage, prior = self._stage, setting.compiled.prior
        self._prior = {int(stage.column[i]): pair for i, pair in prior.items()}
        self._independent = stage.dynamics.independent
        self._redraws = bool(self._independent.any()) and not stage.linear
        self._unknown_at_first = ~np.isin(stage.dynamics.carried, list(prior))

    def problem(self, window: Window) -> WindowProblem:
        prior = window.prior
        if prior is None:
            n = self._stage.carried
            mean, sigma = window.points[0, :n].copy(), self.builder.widths(window.data[0])
            for column, pair in self._prior.items():
                if column < n and (window.opening or self._stage.dynamics.of_meters[column]):
                    mean[column], sigma[column] = pair
            prior = np.column_stack([mean, np.diag(sigma)])
        problem = WindowProblem(self.setting, window.data, prior, window.opening)
        if len(window.data) > 1:
            problem.variances = window.variances
        if self.coordinates.needed and window.prior is not None:
            problem.transport = self.coordinates.about(window.points[0])
        return problem

    def arrival_cost(self, window: Window, node: int) -> Floats:
        """Give what the readings before a node say of it, linearised about its solved point.

        The last sweep was one step short of that point. Past the last node, all readings count.
        """
        prior = self.log_determinant.prior(node)
        if self.coordinates.needed and (move := self.coordinates.about(self.smoother.point(node))):
            return move(prior, window.points[min(node, len(window.points) - 1)])
        return prior

    def solve(
        self, window: Window, deadline: float = math.inf, detector: bool = True, iterations: int = 0
    ) -> SolvedWindow:
        """Solve the window, in place. Raises `Unsolved`. `iterations` overrides the method's."""
        self._limit = iterations or self.method.iterations
        if deadline == math.inf:
            return self._solve(window, detector)
        try:
            with time_limited(deadline - time.perf_counter()):
                return self._solve(window, detector)
        except OutOfTime:
            raise Unsolved("The solve ran past its time limit.", TIMEOUT) from None

    def rewind(self, window: Window, solved: SolvedWindow) -> None:
        """Put the older nodes of a window that has been reported back to those of the last sweep.

        They are only where the next solve starts, and this is one short step from the solution.
        Its first sweep then has no work to do on them.
        """
        exact = self.method.about_prior or self.coordinates.needed
        if solved.iterations > 1 and not exact:
            window.points[:-1] = self.smoother.swept()[1][:-1]

    def _solve(self, window: Window, detector: bool) -> SolvedWindow:
        if not some(window.data[:, self._stage.side]):
            return self._optimum(window, detector)
        stage, builder = self._stage, self.builder
        return solve_censored(window, stage, builder, lambda: self._optimum(window, detector))

    def _optimum(self, window: Window, detector: bool) -> SolvedWindow:
        if self.setting.lower is not self._lower:
            self._relax_bounds(window)
        problem = self.problem(window)
        swept = detector and self.detector.needed and self.detector.run(problem, window.points)
        solved = self._damped(window, problem, window.points, swept)
        if self.method.loss != "squares":
            solved = self._reweighted(window, problem, solved)
        if self.log_determinant.needed and not self.method.about_prior:
            solved = self.log_determinant.maximised(
                problem, solved, lambda tilted, points: self._bounded(tilted, points, False)
            )
        if problem.transport:  # a window's arrival cost is always linearised about its points
            window.prior = problem.prior_about(solved.points[0])
        window.points, window.variances = solved.points, self.smoother.variances().copy()
        if not largest(window.variances) < math.inf:
            raise Unsolved("The equations are singular at the estimate, so it has no sigmas.")
        return solved

    def _relax_bounds(self, window: Window) -> None:
        """Drop the bounds that only keep a trace positive, once the model's are newly read."""
        setting, stage, data = self.setting, self._stage, window.data[-1]
        known, read = np.zeros(stage.size), setting.compiled.sensors.read
        known[read] = setting.scale[stage.read]
        varying = ~np.isin(np.arange(stage.size), stage.dynamics.carried[stage.states :])
        at = window.points[-1, stage.column], data[stage.constants], data[TIME]
        lower = relaxed_lower(setting.compiled, setting.lower[stage.column], varying, known, at)
        self._lower = setting.lower = lower[stage.source]

    def _reweighted(
        self, window: Window, problem: WindowProblem, solved: SolvedWindow
    ) -> SolvedWindow:
        stage, data, loss = self._stage, window.data, self.method.loss
        meters = np.arange(len(stage.read)) < len(self.setting.compiled.sensors.tags)

        def residuals() -> Floats:
            errors = (solved.points[:, stage.read] - data[:, stage.readings]) / data[:, stage.sigma]
            return np.where(np.isnan(errors), 0.0, errors).reshape(1, -1)

        def solve(weights: Floats, _rows: Ints) -> Floats:
            nonlocal solved
            self.builder.weigh(data, weights.reshape(len(data), -1))
            new = self._damped(window, problem, solved.points, False)
            solved = new._replace(iterations=solved.iterations + new.iterations)
            return residuals()

        # Each solve is exact to NEGLIGIBLE sigmas only, so the weights cannot settle as closely.
        metered, used = np.tile(meters, len(data)), data[:, stage.robust].reshape(1, -1)
        if not reweight(loss, solve, residuals(), metered, used, 10 * NEGLIGIBLE)[0]:
            raise Unsolved(unsettled(loss))
        return solved

    def _damped(
        self, window: Window, problem: WindowProblem, points: Floats, swept: bool
    ) -> SolvedWindow:
        """Solve, holding near its last value whatever the data do not yet pin down.

        An unknown whose sigma exceeds its size would otherwise take any value, and the model would
        be linearised there. The regularisation chooses the point alone: sigmas and arrival cost
        come from a last sweep without it.
        """
        stage, n = self._stage, self._stage.carried
        if stage.linear:
            return self._bounded(problem, points, swept)
        scale, start = self.setting.scale[:n], points
        weak = window.variances[:n] > scale * scale
        if not (some(weak) or self._redraws):
            return self._bounded(problem, points, swept)
        weak &= self._may_be_weak(window)
        data = self._narrowed(problem.data, _LOOSE) if self._redraws else problem.data
        if data is problem.data and not weak.any():
            return self._bounded(problem, points, swept)
        regularisation, iterations, once = weak / scale, 0, self._limit == 1
        for released in range(4):
            held = replace(problem, data=data, regularisation=regularisation, centre=start[0, :n])
            try:
                solved = self._bounded(held, start if once else points, False)
            except Unsolved:
                if not released:
                    raise
                self.descent.linearise(problem, points)  # it stays held until more readings come
                break
            points, iterations = solved.points, iterations + solved.iterations
            about = start if once else points
            freed = about[0] + self.descent.linearise(problem, about)[0] - points[0]
            eased = np.minimum(regularisation, self._regularisation(freed[:n]))
            if (eased == regularisation).all():
                break
            regularisation = eased
        return solved._replace(iterations=iterations)

    def _may_be_weak(self, window: Window) -> Bools:
        if window.prior is None:
            return self._unknown_at_first | (not window.opening)
        return self._unknown_at_first & ~self._independent

    def _regularisation(self, freed: Floats) -> Floats:
        """The weights still needed, given how far each unknown would move without them."""
        n, sizes = self._stage.carried, self.setting.sizes
        sigma, scale = np.sqrt(self.smoother.variances()[:n]), sizes.scale[:n]
        needed = (
            (sigma > scale) & (np.abs(freed) < _SIGNIFICANT * sigma) & (np.abs(freed) > 0.1 * scale)
        )
        loose = np.where(sigma > sizes.unobservable_sigma[:n], 1 / (_LOOSE * sizes.reach[:n]), 0.0)
        return np.where(needed & (loose == 0), 1 / scale, loose)

    def _narrowed(self, data: Floats, times: float) -> Floats:
        """The data with less noise on the independent unknowns that no meter reads."""
        stage, sizes = self._stage, self.setting.sizes
        noise, most = data[:, stage.noise], times * sizes.reach[: stage.carried]
        unread = self._independent & (noise > most)
        if times == _LOOSE:
            unread &= np.isnan(self.builder.direct_sigmas(data))
        if not unread.any():
            return data
        data = data.copy()
        data[:, stage.noise] = np.where(unread, most, noise)
        return data

    def _bounded(self, problem: WindowProblem, points: Floats, swept: bool) -> SolvedWindow:
        route = self.method.route
        if route in ("auto", "sweeps"):
            solved = self.descent.solve(problem, points, self._limit, swept)
            if solved is not None and (route == "sweeps" or self._within_bounds(solved.points)):
                return solved
            if route == "sweeps":
                raise Unsolved("Repeated linearisation did not converge.")
        for _ in range(_TRANSPORTS if problem.transport else 1):  # IPOPT takes a fixed quadratic
            fixed = replace(problem, prior=problem.prior_about(points[0]), transport=None)
            found = self._constrained(fixed, points)
            self.descent.linearise(problem, found.points)
            moved, points = np.abs(found.points - points)[0, : self._stage.size], found.points
            if (moved <= 0.01 * np.sqrt(self.smoother.variances())).all():
                break
        return found._replace(constrained=True)

    def _within_bounds(self, points: Floats) -> bool:
        """Whether no bound is broken by enough to matter; what is, by less, is put right."""
        setting, stage = self.setting, self._stage
        if not setting.bounded or not some((points < setting.lower) | (points > setting.upper)):
            return True
        stage.at_rest(points[-1])
        leeway = self.descent.leeway()
        leeway[stage.size :] *= 10
        inside = np.clip(points, setting.lower, setting.upper)
        if (np.abs(points - inside) > leeway).any():
            return False
        points[:] = inside
        return True

    def _constrained(self, problem: WindowProblem, points: Floats) -> SolvedWindow:
        n, method = self._stage.carried, self.method
        if problem.regularisation is None:
            problem = replace(problem, regularisation=np.zeros(n), centre=points[0, :n])
        assert problem.regularisation is not None
        reach = self.setting.sizes.reach[:n]
        wide = np.abs(problem.prior[:, 1:]).max(axis=1, initial=0.0) > 10 * _BARRIER * reach
        problem = replace(
            problem,
            data=self._narrowed(problem.data, _BARRIER),
            regularisation=np.maximum(problem.regularisation, wide / (_BARRIER * reach)),
        )
        if method.route == "pyomo":
            from dr_opt._solve.window.executable import solve_with_pyomo

            return solve_with_pyomo(problem, points)
        from dr_opt._solve.window.ipopt import prepared

        length = max(len(points), method.nodes)
        program = prepared(self.setting.compiled, length, method.nodes, method.time_limit)
        return program.solve(problem, points, linear=method.route == "auto" and self._stage.linear)
