"""A window, as a Pyomo model collocated by pyomo.dae and solved by an IPOPT executable."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.deadline import seconds_left
from dr_opt._base.types import Floats
from dr_opt._model.nlp import NlpData
from dr_opt._problem.columns import FRESH, LENGTH, TIME
from dr_opt._problem.sizes import term_sizes
from dr_opt._problem.window_problem import SolvedWindow, Unsolved, WindowProblem
from dr_opt._pyomo.export.grid import Instant, TimeGrid
from dr_opt._pyomo.export.objective import mixed
from dr_opt._pyomo.export.window import Imposed, WindowCopy
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.scaled_solve import Condition, solve_scaled, with_helpers


def solve_with_pyomo(problem: WindowProblem, points: Floats) -> SolvedWindow:
    """Start from `points`, as `solve_with_ipopt` does."""
    with PYOMO_LOCK:
        program, iterations = ExportedWindow(problem, points), 0
        # A polynomial may overshoot a bound between samples where the plant itself does not.
        for between in (True, False):
            seconds_left()
            outcome = solve_scaled(*program.statement(between))
            iterations += outcome.iterations
            if outcome.converged:
                solved = program.solution()
                return SolvedWindow(solved, "pyomo", iterations, program.cost(solved))
    raise Unsolved(f"The IPOPT executable found no estimate ({outcome.message}).")


class ExportedWindow:
    """The nodes are the samples of a `WindowCopy`. The `draws` are the problem's u and v."""

    def __init__(self, problem: WindowProblem, points: Floats) -> None:
        self._problem, self._points = problem, points
        stage = self._stage = problem.setting.stage
        data, compiled = problem.data, stage.compiled
        compiled.refuse_python_functions()
        compiled.courses.refuse_export()
        self._scale = np.maximum(problem.setting.scale, np.abs(points).max(axis=0))
        self._sizes = {
            "always": term_sizes(stage, compiled.equations, points[-1], data[-1], self._scale)[1],
            "initial": term_sizes(stage, compiled.initial, points[0], data[0], self._scale)[1],
        }
        self._at_nodes, self._held = data[:, stage.constants], data[:, stage.constants].copy()
        self._held[:, : len(compiled.inputs)] = data[:, stage.held]
        shortest = float(np.diff(data[:, TIME]).min()) if len(data) > 1 else 1.0
        grid = TimeGrid(data[:, TIME], collocated=stage.states > 0, unit=shortest)
        steps = data[1:, stage.noise] > 0
        self._copy = WindowCopy(
            compiled, grid, (self._at_nodes, self._held), steps, problem.opening
        )
        self._draws = self._copy.new_variables("draws")
        self._widths: list[float] = []
        self._links = list(self._link_nodes())

    def statement(self, between: bool) -> tuple[dict[int, Any], Any, list[Condition], NlpData]:
        """The arguments of `solve_scaled`; with `between`, limits hold between the nodes too."""
        copy = self._copy
        numbers = [self._numbers(*key, between) for key in copy.quantities.variables]
        numbers += [(0.0, -np.inf, np.inf, 1 / max(width, 1.0)) for width in self._widths]
        start, lower, upper, scale = np.reshape(numbers, (-1, 4)).T
        variables = [*copy.quantities.variables.values(), *self._draws.values()]
        conditions = [
            Condition(one.residual / self._size(one), one.equality)
            for one in copy.imposed
            if one.equality or between or one.instant.is_sample
        ]
        objective = sum(one**2 for one in [*self._misfits(copy.at), *self._draws.values()])
        frame = NlpData(start, lower, upper, scale, np.empty(0))
        return dict(enumerate(variables)), objective, conditions + self._links, frame

    def solution(self) -> Floats:
        """The points that the variables now hold."""
        stage, grid = self._stage, self._copy.grid
        points = np.empty_like(self._points)
        for k, point in enumerate(points):
            point[stage.column] = self._unknowns(grid.samples[k], self._at_nodes[k])
            stage.at_rest(point)
        for k, instants in enumerate(grid.intervals):
            inner = [
                self._unknowns(one, self._held[k])[stage.collocation.inner] for one in instants
            ]
            points[k, stage.size :] = np.concatenate(inner)
        return points

    def cost(self, points: Floats) -> float:
        misfits = self._misfits(lambda position, k: points[k, self._stage.column[position]])
        return float(sum(one**2 for one in [*misfits, *(v.value for v in self._draws.values())]))

    def _link_nodes(self) -> Iterator[Condition]:
        """The carried unknowns arrive from the belief, and gain their noise at each node."""
        stage, problem, copy = self._stage, self._problem, self._copy
        scale, mean, factor = self._scale[: stage.carried], *np.hsplit(problem.prior, [1])
        u = [self._draw(np.abs(column / scale).max()) for column in factor.T]
        for k, data in enumerate(problem.data):
            kept = stage.retention(data[:, None])[:, 0].tolist()
            for i, position in enumerate(stage.dynamics.carried.tolist()):
                noise = float(data[stage.noise][i])
                if data[FRESH] and stage.dynamics.independent[i]:
                    gain = copy.at(position, k) - float(self._points[k, i])
                elif k == 0:
                    spread = sum(f * one for f, one in zip(factor[i].tolist(), u, strict=True) if f)
                    gain = copy.at(position, 0) - kept[i] * (float(mean[i, 0]) + spread)
                elif kept[i] != 1:
                    gain = copy.at(position, k) - kept[i] * copy.at(position, k - 1)
                elif noise:
                    gain = copy.step(position, k)
                else:
                    continue
                if noise:
                    gain = gain - noise * self._draw(noise / scale[i])
                yield Condition(gain / float(scale[i]), equality=True)

    def _draw(self, width: float) -> Any:
        self._widths.append(width)
        return self._draws.add()

    def _misfits(self, at: Callable[[int, int], Any]) -> list[Any]:
        """The whitened errors of readings, anchors and priors, given each unknown at each node."""
        stage, problem, misfits = self._stage, self._problem, []
        read = stage.compiled.sensors.read.tolist()
        for k, data in enumerate(problem.data):
            errors = [
                at(i, k) - y for i, y in zip(read, data[stage.readings].tolist(), strict=True)
            ]
            lasting = [at(int(i), k) for i in stage.source[stage.persistent]]
            mixing = sparse.csr_array(np.nan_to_num(data[stage.sigma, None]) * stage.mixing)
            errors = [a + b for a, b in zip(errors, mixed(mixing, lasting), strict=True)]
            whitener = stage.whitening.matrix(data[stage.whitener])
            whitener.eliminate_zeros()
            misfits += mixed(whitener, errors)
        assert problem.regularisation is not None and problem.centre is not None
        for i in np.flatnonzero(problem.regularisation):
            score = at(int(stage.source[i]), 0) - float(problem.centre[i])
            misfits.append(float(problem.regularisation[i]) * score)
        for position, (value, sigma) in stage.compiled.prior.items():
            if problem.opening and stage.column[position] >= stage.carried:
                misfits.append((at(position, 0) - value) / sigma)
        return misfits

    def _numbers(self, position: int, instant: Instant, between: bool) -> tuple[float, ...]:
        """The start, bounds and size of one variable."""
        stage, setting = self._stage, self._problem.setting
        column, bounded = int(stage.column[position]), instant.is_sample
        if not instant.is_sample and column in stage.inner:
            point = self._copy.grid.intervals[instant.sample].index(instant)
            column = stage.size + point * len(stage.inner) + stage.inner.tolist().index(column)
            bounded = between
        bounds = (setting.lower[column], setting.upper[column]) if bounded else (-np.inf, np.inf)
        return self._points[instant.sample, column], *bounds, self._scale[column]

    def _size(self, one: Imposed) -> float:
        if one.kind in self._sizes:
            return float(self._sizes[one.kind][one.number])
        size = self._scale[self._stage.column[one.number]]
        length = self._problem.data[one.instant.sample, LENGTH]
        return float(size / length if one.kind == "collocation" else size)

    def _unknowns(self, instant: Instant, constants: Floats) -> Floats:
        quantities, compiled = self._copy.quantities, self._stage.compiled
        values = {
            position: quantities.unknown(position, instant).value
            for position in range(len(compiled.unknowns))
            if quantities.is_variable(position)
        }
        return with_helpers(compiled, values, constants, instant.time)
