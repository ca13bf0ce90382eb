"""Simulation one element at a time, which chooses the grid and gives a start on it."""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.native import Native
from dr_opt._problem.fit.mesh import Mesh, pieces
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.fit.reduced import ReducedProblem

_SPARE = 3000
"""How many elements, and failed attempts at one, an experiment may need beyond a few a sample."""


def integrate(
    problem: FitProblem, z: Floats, tolerance: float, *, restart: bool = False
) -> tuple[Transcription, Floats] | None:
    """The states that follow from the parameters, initial states and inputs in z.

    With `restart`, each interval begins from the states that z has at its node.
    """
    layout, form = problem.layout, problem.layout.form
    z = z[: layout.size].copy() if restart else _started(problem, z[: layout.size])
    stepper, elements, count = _Stepper(problem, tolerance), [], len(form.states)
    for node, fewest in zip(layout.intervals, pieces(layout, layout.intervals), strict=True):
        here = layout.nodes[node]
        if node in layout.first:
            stepper.begin(z[here[form.inner]], layout.experiment[node])
        carried = z[here[form.carried]]
        found = stepper.cross(carried, layout.constants[node], layout.times[node + 1], fewest)
        if found is None:
            return None
        elements += [(node, *one) for one in found]
        if not restart:
            z[layout.nodes[node + 1, form.inner]] = found[-1][2][2]
    nodes, times, lengths, interiors = map(np.array, zip(*elements, strict=True))
    system = Transcription(layout, Mesh(nodes, times, lengths))
    whole = system.filled(z)
    whole[system.interior] = interiors
    if not restart:
        whole[layout.steps[np.isin(layout.steps[:, 1], form.states[:count]), 2]] = 0.0
    return system, whole


def _started(problem: FitProblem, z: Floats) -> Floats:
    """z, with the initial conditions solved if they can be."""
    layout = problem.layout
    later = np.setdiff1d(np.arange(layout.size), layout.nodes[layout.first])
    point = ReducedProblem(problem.holding(later, z[later]), Transcription(layout, None)).settle(z)
    return z.copy() if point is None else point.z


class _Stepper:
    """An element is kept if two of half its length end at the same states."""

    def __init__(self, problem: FitProblem, tolerance: float) -> None:
        self.layout, self.tolerance, form = problem.layout, tolerance, problem.layout.form
        assert form.element is not None
        self.native, self.pattern = Native(form.element.slopes), form.element.pattern
        self.count, self.least = len(form.states), 1e3 * self.layout.least[form.inner]

    def begin(self, inner: Floats, experiment: int) -> None:
        self.latest, self.length = inner, np.inf
        self.peak = np.maximum(
            np.abs(inner), self.layout.typical[experiment, self.layout.form.inner]
        )
        self.budget = _SPARE + 10 * int((self.layout.experiment == experiment).sum())

    def cross(
        self, carried: Floats, constants: Floats, end: float, fewest: int
    ) -> list[tuple[float, float, Floats]] | None:
        """The start, length and interior of each element of one interval."""
        time, found = float(constants[-1]), []
        longest = (end - time) / fewest
        while self.budget > 0:
            self.budget -= 1
            left = int(np.ceil((end - time) / min(self.length, longest) - 1e-6))
            length = (end - time) / max(left, 1)
            if time + length * 1e-2 == time or length < 1e-25 * longest:
                return None
            interior, error = self._checked(carried, constants[:-1], time, length)
            self.length = length * min(max(0.8 / (error + 1e-30) ** 0.2, 0.1), 5.0)
            if interior is not None and error <= 1:
                found.append((time, length, interior))
                self.latest, self.peak = interior[2], np.maximum(self.peak, np.abs(interior[2]))
                carried, time = self._carried(carried, interior), time + length
                if left <= 1:
                    return found
        return None

    def _carried(self, carried: Floats, interior: Floats) -> Floats:
        return np.append(interior[2, : self.count], carried[self.count :])

    def _checked(
        self, carried: Floats, constants: Floats, time: float, length: float
    ) -> tuple[Floats | None, float]:
        """An element's interior, and its error as a share of what is allowed."""
        flat = np.tile(np.append(carried[: self.count], self.latest[self.count :]), (3, 1))
        half = length / 2
        if (first := self._solve(carried, flat, np.append(constants, (time, half)))) is None:
            return None, np.inf
        middle, flat = self._carried(carried, first), np.tile(first[2], (3, 1))
        if (second := self._solve(middle, flat, np.append(constants, (time + half, half)))) is None:
            return None, np.inf
        guess = np.array([(first[0] + first[1]) / 2, (second[0] + second[1]) / 2, second[2]])
        if (whole := self._solve(carried, guess, np.append(constants, (time, length)))) is None:
            return None, np.inf
        error = np.abs(whole[2] - second[2]) / self._size(second[2])
        return whole, float(error[: self.count].max()) / self.tolerance

    def _size(self, inner: Floats) -> Floats:
        return np.asarray(np.abs(inner) + 1e-3 * self.peak + self.least)

    def _solve(self, carried: Floats, interior: Floats, constants: Floats) -> Floats | None:
        step = np.zeros_like(interior)
        for _ in range(25):
            residuals, entries = self.native(np.append(carried, interior), constants)
            if not np.isfinite(residuals).all():
                step /= 2
                interior = interior - step
                continue
            size = self._size(interior)
            matrix = self.pattern.dense(np.where(np.isfinite(entries), entries, 0.0)[None])[0]
            matrix = matrix[:, len(carried) :] * size.ravel()
            rows = np.abs(matrix).max(axis=1) + 1e-300
            try:
                step = size * np.linalg.solve(matrix / rows[:, None], -residuals / rows).reshape(
                    3, -1
                )
            except np.linalg.LinAlgError:
                return None
            interior = interior + step
            if (np.abs(step) <= 0.1 * self.tolerance**0.5 * self._size(interior)).all():
                return interior
        return None
