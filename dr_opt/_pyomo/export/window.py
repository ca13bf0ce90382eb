"""A window in time as a Pyomo model, collocated by pyomo.dae."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from dr_opt._base.types import Bools, Component, Floats, Ints
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.equations import Equations
from dr_opt._pyomo.constraints import DERIVED, Statement
from dr_opt._pyomo.export.derived import written
from dr_opt._pyomo.export.grid import Instant, TimeGrid
from dr_opt._pyomo.export.instants import Quantities
from dr_opt._pyomo.export.objective import Term, sensor_labels


@dataclass(frozen=True)
class Imposed:
    """`residual == 0`, or else `residual <= 0`, and where it comes from."""

    residual: Component
    equality: bool
    kind: str
    """`always` or `initial` (a row of the compiled equations), `collocation` or `held`."""
    number: int
    """The row, or for the last two kinds the unknown."""
    instant: Instant


class WindowCopy:
    """The constraints of a window. The arguments are those of `Quantities`.

    With `initial`, the model's initial conditions hold at the first sample.
    """

    def __init__(
        self,
        compiled: Compiled,
        grid: TimeGrid,
        constants: tuple[Floats, Floats],
        steps: Bools,
        initial: bool,
    ) -> None:
        self.compiled, self.grid, self._constants = compiled, grid, constants[0]
        self.quantities = Quantities(compiled, grid, constants, steps)
        self.model, self.block = self.quantities.mirror.model, self.quantities.block
        self.imposed: list[Imposed] = []
        for name in ("collocation", "held", "equations"):
            self.block.add_component(name, pyo.Constraint(pyo.Any))
        dynamics = compiled.part(Dynamics)
        moving = _moving_rows(compiled)
        for instant in grid.instants:
            for position in range(len(compiled.unknowns)):
                if self.quantities.is_variable(position):
                    self.quantities.unknown(position, instant)
            for row in (dynamics.rows if instant.is_sample else moving).tolist():
                self._add_row("always", compiled.equations, row, instant)
        for row in range(len(compiled.initial.names) if initial else 0):
            self._add_row("initial", compiled.initial, row, grid.samples[0])
        for rate, state in compiled.rates.items():
            self._collocate(state, rate)
        for position in dynamics.free.tolist():
            self._hold(position)

    def at(self, position: int, sample: int) -> Component:
        """An unknown at a sample."""
        return self.quantities.unknown(position, self.grid.samples[sample])

    def new_variables(self, name: str) -> Component:
        """Add an empty list of variables to the block, and return it."""
        self.block.add_component(name, pyo.VarList())
        return self.block.component(name)

    def step(self, position: int, sample: int) -> Component:
        """By how much a carried unknown steps at a sample after the first."""
        grid = self.grid
        before = grid.intervals[sample - 1][-1] if grid.intervals else grid.samples[sample - 1]
        return self.at(position, sample) - self.quantities.unknown(position, before)

    def readings(self, readings: Floats, sigma: Floats) -> tuple[list[Term], sparse.csr_array]:
        """The terms for (samples, sensors) readings, NaN where missing, and their correlations."""
        sensors, labels = self.compiled.sensors, sensor_labels(self.compiled)
        terms, blocks = [], []
        for k, sample in enumerate(self.grid.samples):
            used = np.flatnonzero(~np.isnan(readings[k] + sigma[k]))
            blocks.append(sensors.correlation[used][:, used])
            for i in used:
                shown = self.at(int(sensors.read[i]), k)
                terms.append(Term((labels[i], sample.label), shown, readings[k, i], sigma[k, i]))
        return terms, sparse.csr_array(sparse.block_diag(blocks))

    def random_walks(self, spread: Floats) -> list[Term]:
        """The terms for steps with the sigmas (samples - 1, carried), unless zero or infinite."""
        carried = self.compiled.part(Dynamics).carried.tolist()
        return [
            Term(
                (f"the drift of {self.compiled.names[carried[i]]}", self.grid.samples[k + 1].label),
                self.step(carried[i], k + 1),
                0.0,
                spread[k, i],
            )
            for k, i in np.argwhere((spread > 0) & np.isfinite(spread)).tolist()
        ]

    def _add_row(self, kind: str, equations: Equations, row: int, instant: Instant) -> None:
        statements, name = self.quantities.source.statements[kind], equations.names[row]
        if row >= len(statements) or statements[row] is DERIVED:
            residual = written(equations, row, partial(self.quantities.symbol, instant))
            self.imposed.append(Imposed(residual, True, kind, row, instant))
            when = "before" if instant.before else kind
            self.block.equations[name, row, when, instant.label] = residual == 0
            return
        if (statement := statements[row]) is None:
            return
        left, right = self._sides(statement, name, kind, instant)
        self.imposed.append(Imposed(left - right, statement.equality, kind, row, instant))
        if statement.right is None:
            left.fix(right, skip_validation=True)
        elif not (pyo.is_constant(left) and pyo.is_constant(right)):
            component, index = self._slot(statement, kind, instant)
            if component is None or index in component._data:
                component = self.block.equations
                index = name, row, "before" if instant.before else kind, instant.label
            component[index] = left == right if statement.equality else left <= right

    def _sides(
        self, statement: Statement, name: str, kind: str, instant: Instant
    ) -> tuple[Component, Component]:
        compiled, quantities = self.compiled, self.quantities
        left = quantities.rewrite(statement.left, statement.at, instant)
        if statement.right is None:  # a fixed start
            return left, float(self._constants[0, compiled.constants[name]])
        right = quantities.rewrite(statement.right, statement.at, instant)
        for position, balance in compiled.errors.items():
            if balance == name and kind == "always":
                right = right + quantities.unknown(position, instant)
        return left, right

    def _slot(self, statement: Statement, kind: str, instant: Instant) -> tuple[Component, object]:
        """The place among the user's constraints for one that holds at an instant, if any."""
        if statement.owner is None:
            return None, None
        time = self.quantities.source.naming.split(statement.owner)[1]
        if kind == "initial" or self.quantities.has_place({time: statement.owner}, instant):
            return self.quantities.mirror.slot(statement.owner, instant.label)
        return None, None

    def _collocate(self, state: int, rate: int) -> None:
        unknown, name = self.quantities.unknown, self.compiled.names[state]
        for sample, instants in zip(self.grid.samples, self.grid.intervals, strict=False):
            values = {one.label: unknown(state, one) for one in (sample, *instants)}
            for instant in instants:
                residual = self.grid.collocation(instant.label, values, unknown(rate, instant))
                self.block.collocation[name, instant.label] = residual == 0
                self.imposed.append(Imposed(residual, True, "collocation", state, instant))

    def _hold(self, position: int) -> None:
        """A free unknown is held through an interval, and past a sample unless it may step."""
        grid, unknown = self.grid, self.quantities.unknown
        for k, steps in enumerate(self.quantities.steps[position]):
            held = unknown(position, grid.samples[k])
            later = grid.intervals[k] if grid.intervals else []
            for instant in later if steps else [*later, grid.samples[k + 1]]:
                if (now := unknown(position, instant)) is not held:
                    index = self.compiled.names[position], instant.label, int(instant.before)
                    self.block.held[index] = now == held
                    self.imposed.append(Imposed(now - held, True, "held", position, instant))


def _moving_rows(compiled: Compiled) -> Ints:
    """The equations that can change within an interval; the rest need hold only at its start."""
    dynamics, pattern = compiled.part(Dynamics), compiled.equations.pattern
    moving = dynamics.varying.copy()
    moving[dynamics.free] = False
    return np.intersect1d(dynamics.rows, pattern.rows[moving[pattern.columns]])
