"""Solves the rows of a linear history with one set of factors, whatever their gaps.

The estimates are a linear map of the readings. A gap that is filled with what the other readings
predict changes neither the estimates nor the objective. It only feigns precision and a degree of
redundancy, and both are taken back.
"""

from dataclasses import replace

import numpy as np

from dr_opt._base.tolerances import CLOSED, LEAST_REDUNDANCY, NEGLIGIBLE, ON_BOUND, SQRT_EPSILON
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._linalg.dense_projection import DenseStack
from dr_opt._linalg.least_distance import into_bounds
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._solve.steady.relinearise import project_linear
from dr_opt._solve.steady.rows import SolvedRows, starting_points

_MOST_GAPS = 8


class Filled:
    """The rows of a small linear plant with constant sigmas, independent errors and no inputs.

    Args:
        groups: The places of the rows that have the same gaps, group by group.

    Attributes:
        typical: The analysis of a row that has every meter which any row has, bounds aside.
        x, objective: Of each row, bounds aside.
        group: The number of each row's group.
        sigmas, redundancy: Of each group.
        sound: The rows for which all that holds: the other readings determine their gaps, and
            none is so far from the typical that it costs half the digits.
    """

    def __init__(
        self, compiled: Compiled, model: ModelNumbers, rows: Floats, groups: list[Ints]
    ) -> None:
        firsts = rows[[one[0] for one in groups]]
        self._problem = problem = SteadyProblem.of(compiled, model, _typical(rows, firsts))
        self._point = point = project_linear(problem, next(starting_points(problem)))
        self.typical = self._analysis(problem, point.x, point.scale)
        read, sigma, used = problem.read, problem.sigma[0], problem.used
        self._gain = point.factors.solve(
            np.zeros((len(read), len(compiled.equations.names))), np.diag(sigma)
        )
        self._left = np.eye(len(read)) - self._gain[:, read] / sigma
        self.group = np.empty(len(rows), dtype=np.intp)
        self.group[np.concatenate(groups)] = np.repeat(range(len(groups)), list(map(len, groups)))
        self._missing = np.zeros((len(groups), len(read)), dtype=bool)
        self._missing[:, : len(used)] = np.isnan(firsts[:, used])
        self._readings = np.tile(problem.readings, (len(rows), 1))
        self._readings[:, : len(used)] = rows.take(used, axis=1)
        errors = (self._readings - point.x[:, read]) / sigma
        errors[np.isnan(errors)] = 0.0
        self.sound: Bools = point.closed & (
            np.abs(errors).max(axis=1, initial=0) * SQRT_EPSILON < 1
        )
        errors[~self.sound] = 0.0
        self._added: dict[int, Floats] = {}
        """For each group, what its gaps add to a factor of the covariance."""
        variance = self._fill(errors)
        self.sigmas = np.tile(self.typical.sigmas, (len(groups), 1))
        self.sigmas[:, : variance.shape[1]] = np.sqrt(
            self.sigmas[:, : variance.shape[1]] ** 2 + variance
        )
        self.sigmas[:, self.typical.sigmas[0] == 0] = 0.0
        self.redundancy = self.typical.redundancy[0] - self._missing.sum(axis=1)
        self.x, misfit = errors @ self._gain + point.x, errors @ self._left
        self.objective = np.einsum("rk,rk->r", misfit, misfit)

    def clear(self) -> Bools:
        """Return the sound rows that come near no bound, and whose sigmas dwarf no value."""
        model, scale = self._problem.model, self._point.scale[0]
        largest = np.fmax.reduce(self.sigmas[:, : len(scale)], axis=0)
        margin = NEGLIGIBLE * np.where(np.isnan(largest), scale, largest) + CLOSED * scale
        inside = (self.x > model.lower + margin) & (self.x < model.upper - margin)
        unread = np.setdiff1d(np.flatnonzero(self._point.factors.observable[0]), self._problem.read)
        vague = NEGLIGIBLE * np.sqrt(self._point.factors.variance[0, unread])
        inside[:, unread] &= np.abs(self.x[:, unread]) >= vague
        same = (self.typical.observable == self._point.factors.observable).all()
        return np.asarray(self.sound & inside.all(axis=1) & same)

    def confined(self, places: Ints) -> tuple[Ints, Analysis]:
        """Return those of these sound rows that can be brought within the bounds, and their
        analysis. Its problem has each gap as read, at its estimate."""
        problem, factors, x = self._problem, self._point.factors, self.x[places]
        lower, upper, scale = problem.model.lower, problem.model.upper, self._point.scale
        assert isinstance(factors, DenseStack)
        group, freedom = self.group[places], factors.freedom(0)
        order = np.argsort(group, kind="stable")
        for some in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            added = self._added.get(int(group[some[0]]), freedom[:, :0])
            x[some] = into_bounds(x[some], np.hstack([freedom, added]), lower, upper)
        for bound in (lower, upper):
            x = np.where(np.abs(x - bound) <= ON_BOUND * scale, bound, x)
        slight = (
            (lower > 0) & (lower <= NEGLIGIBLE * scale)
        ).any()  # see `without_positivity_bounds`
        kept = problem.within_bounds(x) & (self.redundancy[group] > 0) & ~slight
        places, x = places[kept], x[kept]
        readings = np.where(self._missing[group[kept]], x[:, problem.read], self._readings[places])
        filled = replace(problem.take(0 * places), readings=readings)
        sigmas = self.sigmas[group[kept]]
        analysis = self._analysis(filled, x, np.fmax(scale, sigmas[:, : x.shape[1]]))
        sigmas[:, : x.shape[1]][~analysis.observable] = np.nan
        vars(analysis).update(sigmas=sigmas, redundancy=self.redundancy[group[kept]])
        return places, analysis

    def _analysis(self, problem: SteadyProblem, x: Floats, scale: Floats) -> Analysis:
        scale, places = np.maximum(scale, np.abs(x)), np.arange(len(x))
        point = replace(self._point, x=x, scale=scale)
        return Analysis(
            problem, SolvedRows(places, point, places, "projection", np.ones_like(places))
        )

    def _fill(self, errors: Floats) -> Floats:
        """Fill the gaps in these errors, and return what they add to each group's variances."""
        gaps, variance = (
            self._missing.sum(axis=1),
            np.zeros((len(self._missing), self._gain.shape[1])),
        )
        done = gaps == 0
        for count in np.unique(gaps[(gaps > 0) & (gaps <= _MOST_GAPS)]):
            some = np.flatnonzero(gaps == count)
            which = np.nonzero(self._missing[some])[1].reshape(-1, count)
            values, vectors = np.linalg.eigh(self._left[which[:, :, None], which[:, None, :]])
            sound = values[:, 0] > LEAST_REDUNDANCY
            some, which = some[sound], which[sound]
            root = vectors[sound] / np.sqrt(values[sound, None, :])
            added = self._gain[which].mT @ root
            self._added.update(zip(some.tolist(), added, strict=True))
            variance[some], done[some] = (added**2).sum(axis=2), True
            rows = np.flatnonzero(done[self.group] & (gaps[self.group] == count))
            own = np.searchsorted(some, self.group[rows])
            misfit = np.take_along_axis(errors[rows] @ self._left, which[own], axis=1)
            errors[rows[:, None], which[own]] -= np.einsum(
                "rij,rj->ri", (root @ root.mT)[own], misfit
            )
        self.sound &= done[self.group]
        return variance


def _typical(rows: Floats, firsts: Floats) -> Floats:
    """(1, columns) The median of a sample with a row of each group; NaN where none has a value."""
    sample = np.sort(np.vstack([firsts, rows[:: len(rows) // 100 + 1]]), axis=0)
    return np.take_along_axis(sample, (~np.isnan(sample)).sum(axis=0, keepdims=True) // 2, axis=0)
