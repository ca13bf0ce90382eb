"""Turns a solved window into an estimate, with what its user should be told."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special.cython_special import chdtrc, ndtri

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate
from dr_opt._inference.losses import DISCOUNTED
from dr_opt._inference.wild_readings import WildReading
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._linalg.quick import some
from dr_opt._problem.columns import SAMPLE, TIME
from dr_opt._problem.sizes import term_sizes
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import SolvedWindow, Unsolved

_ACCUSATION = 0.01
"""The chance that a sample of good readings has a suspect named."""


def note(estimate: Estimate, sentence: str) -> None:
    estimate.message = f"{estimate.message} {sentence}".lstrip()


class StepFindings:
    def __init__(self, solver: WindowSolver) -> None:
        self._solver, self._setting = solver, solver.setting
        self._stage = stage = solver.setting.stage
        self._compiled = compiled = stage.compiled
        self.names, self._tags = list(compiled.reported), compiled.sensors.tags
        positions = np.array(list(compiled.reported.values()), dtype=np.intp)
        constants = stage.width + stage.constants.start + np.arange(len(compiled.constants))
        self._places = np.concatenate([stage.column, constants])[positions]
        self._estimated = (positions < stage.size).astype(float)
        self._columns = np.where(positions < stage.size, self._places, 0)
        self._jumps = bool(stage.dynamics.jumps.any())
        self.steps_found: list[tuple[str, float]] = []

    def estimate(self, time: Any, point: Floats, data: Floats, variances: Floats) -> Estimate:
        """The values and sigmas at one node."""
        values = np.concatenate([point, data])[self._places].tolist()
        sigmas = np.sqrt(variances[self._columns] * self._estimated)
        unseen = sigmas > self._setting.sizes.unobservable_sigma[self._columns]
        estimate = Estimate(
            time,
            dict(zip(self.names, values, strict=True)),
            dict(zip(self.names, sigmas.tolist(), strict=True)),
        )._of(self._compiled)
        if some(unseen):
            self._blank(estimate, [name for name, no in zip(self.names, unseen, strict=True) if no])
        return estimate

    def nothing(self, time: Any) -> Estimate:
        blank = dict.fromkeys(self.names, math.nan)
        return Estimate(time, blank, dict(blank))._of(self._compiled)

    def solved(self, time: Any, window: Window, solved: SolvedWindow) -> Estimate:
        """The estimate at the newest node. This may use the sweep again."""
        estimate = self.estimate(time, window.points[-1], window.data[-1], window.variances)
        estimate.route, estimate.iterations, estimate.objective = solved[1:4]
        if self._setting.bounded and (solved.constrained or not self._solver.bounds):
            self._limits(estimate, window)
        if self._jumps and (self.steps_found or some(window.data[:, self._stage.jump])):
            self._steps(estimate, window)
        self._test(estimate, window)
        return estimate

    def set_aside(self, estimate: Estimate, window: Window, wild: list[WildReading]) -> None:
        """Name wild readings. Those of the newest sample count in its test all the same."""
        newest = [one for one in wild if one.node == len(window.data) - 1]
        for node, meter, z in wild:
            ago = int(window.data[node + 1 :, SAMPLE].sum())
            when, side = f" {ago} sample(s) ago" * bool(ago), "high" if z > 0 else "low"
            note(estimate, f"Set aside: {self._tags[meter]}{when}, {abs(z):.3g} sigma too {side}.")
        if newest:
            estimate.discounted += tuple(self._tags[one.meter] for one in newest)
            estimate.suspect = self._tags[newest[0].meter]
            statistic = estimate.statistic + newest[0].z * newest[0].z
            self.tested(estimate, statistic, estimate.redundancy + 1)

    def check_dependent(self, window: Window) -> None:
        """Refuse a solution at which an equation that should follow from the others is broken."""
        rows, equations = self._stage.dynamics.dependent, self._compiled.equations
        residuals, sizes = term_sizes(
            self._stage, equations, window.points[-1], window.data[-1], self._setting.scale
        )
        if len(broken := rows[np.abs(residuals[rows]) > 1e-5 * sizes[rows]]):
            raise Unsolved(
                f"{listing(equations.names[i] for i in broken)} is in conflict with the other "
                "balances. Check its signs and constants, or declare it `uncertain`."
            )

    def _blank(self, estimate: Estimate, names: list[str]) -> None:
        for name in names:
            estimate.values[name] = estimate.sigmas[name] = math.nan
        note(estimate, f"Unobservable from the readings so far: {listing(names)}.")
        dynamics, unknowns = self._stage.dynamics, self._compiled.unknowns
        unread = np.setdiff1d(dynamics.carried[dynamics.independent], self._compiled.sensors.target)
        if self._stage.states and (new := [name for name in names if unknowns[name] in unread]):
            note(estimate, f"Without a `drift`, {listing(new)} is new at every sample.")

    def _limits(self, estimate: Estimate, window: Window) -> None:
        setting, size = self._setting, self._stage.size
        point = window.points[-1]
        gap = np.minimum(point - setting.lower, setting.upper - point)[:size]
        leeway = 10 * self._solver.descent.leeway()[:size]
        seen = window.variances <= setting.sizes.unobservable_sigma[:size] ** 2
        outside, at = (seen & (gap < side * leeway) for side in (-1, 1))
        if self._solver.bounds and at.any():
            note(estimate, self._compiled.limits_message(at[self._stage.column]))
        elif outside.any():
            names = listing(self._compiled.limits(outside[self._stage.column]))
            note(estimate, f"Outside its limits: {names}. MovingHorizon keeps within them.")

    def _steps(self, estimate: Estimate, window: Window) -> None:
        stage, data, known = self._stage, window.data, self.steps_found
        self.steps_found = []
        for node, j in np.argwhere(data[:, stage.jump]).tolist():
            name = self._compiled.names[stage.source[j]]
            self.steps_found.append((name, float(data[node, TIME])))
            if self.steps_found[-1] not in known:
                estimate.jumps += (name,)
                ago = int(data[node + 1 :, SAMPLE].sum())
                note(estimate, f"{name} stepped {f'{ago} sample(s) ago' if ago else 'just now'}.")

    def _test(self, estimate: Estimate, window: Window) -> None:
        solver, data = self._solver, window.data
        if solver.method.loss != "squares":
            weights = data[:, self._stage.robust].copy()
            low = np.flatnonzero(weights[-1] < DISCOUNTED)
            estimate.discounted = tuple(self._tags[i] for i in low)
            if estimate.discounted:
                note(estimate, f"Discounted: {listing(estimate.discounted)}.")
            if (weights[-1] < 1).any():  # the test is of the readings at their full weight
                weights[-1], data = 1.0, data.copy()
                solver.builder.weigh(data, weights)
                solver.descent.linearise(replace(solver.problem(window), data=data), window.points)
        statistic, degrees, estimate.log_likelihood = solver.smoother.test()
        estimate.innovations = self.by_tag(solver.smoother.innovations())
        if self.tested(estimate, statistic, degrees):
            self.accuse(estimate, solver.detector.biases(data, *solver.smoother.scores())[-1])

    def by_tag(self, innovations: Iterable[float]) -> dict[str, float]:
        """Name the innovations of the meters that have one."""
        return {tag: z for tag, z in zip(self._tags, innovations) if z}  # noqa: B905

    def tested(self, estimate: Estimate, statistic: float, degrees: int) -> bool:
        """Record the test, and say whether it failed."""
        estimate.statistic, estimate.redundancy = statistic, degrees
        if degrees:
            estimate.p_value = chdtrc(float(degrees), float(statistic))
        return estimate.p_value < ALPHA

    def accuse(self, estimate: Estimate, z: Floats) -> None:
        """Name the meter that is furthest off, if it is far enough."""
        size = np.abs(z)
        if not size.any() or size.max() < -ndtri(_ACCUSATION / 2 / np.count_nonzero(size)):
            return
        worst = int(size.argmax())
        estimate.suspect = self._tags[worst]
        side = "high" if z[worst] > 0 else "low"
        note(estimate, f"{estimate.suspect} reads {size[worst]:.1f} sigma too {side}.")
        rivals = [
            self._tags[i] for i in np.flatnonzero(size**2 > size[worst] ** 2 - 2) if i != worst
        ]
        if rivals:
            note(estimate, f"A fault in {listing(rivals)} would explain that as well.")
