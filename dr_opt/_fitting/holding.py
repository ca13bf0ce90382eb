"""Whether it matters to a fit that inputs were held between samples, when they may have moved."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._fitting.estimates import Estimates
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.fit.reduced import ReducedProblem
from dr_opt._solve.fit.trust_region import descend

_REJECTED = 9.0
"""If ramps raise the objective by more, the data rule them out by three sigmas."""
_ITERATIONS = 4


def holding_cautions(estimates: Estimates) -> Iterator[str]:
    """Warn if a parameter moves by over its sigma when the wandering inputs move linearly.

    Each element is given the value that the ramp has at its middle, which is right to second order.
    """
    solution, request = estimates.solution, estimates.request
    problem, grid = solution.problem, solution.space.system.grid
    if grid is None or not len(grid.node) or not (moving := _wandering(estimates)):
        return
    layout, node = problem.layout, grid.node
    share = (grid.time + grid.length / 2 - layout.times[node]) / np.diff(layout.times)[node]
    within = layout.constants[node, :-1].copy()
    within[:, moving] += share[:, None] * np.diff(layout.constants[:, moving], axis=0)[node]
    point = ReducedProblem(problem, Transcription(layout, grid, within)).settle(solution.z.copy())
    if point is None or (found := descend(point, limit=_ITERATIONS)) is None:
        return
    if (
        problem.objective(found.point.z)
        > solution.objective + _REJECTED * estimates.variance_factor
    ):
        return
    values = found.point.z[estimates.entries]
    shifts = (np.abs(values - estimates.values) / estimates.sigmas)[: estimates.asked]
    if len(moved := np.flatnonzero(shifts > 1)):
        names = [list(request.compiled.inputs)[i] for i in moving]
        changes = (
            f"{estimates.labels[i]} = {values[i]:.4g} ({shifts[i]:.2g} sigmas away)" for i in moved
        )
        yield (
            f"Holding {listing(names)} from each sample to the next matters: if it moves linearly "
            f"between them, {listing(changes)}. If it does, give the plant ramps={names}."
        )


def _wandering(estimates: Estimates) -> list[int]:
    """The held inputs that change at most samples, and not just between a few levels."""
    compiled, layout = estimates.request.compiled, estimates.solution.problem.layout
    ramped = {one.input for one in compiled.courses.ramps}
    return [
        i
        for i, values in enumerate(layout.constants[:, : len(compiled.inputs)].T)
        if i not in ramped
        and np.count_nonzero(np.diff(values)[layout.intervals]) > len(layout.intervals) / 2
        and len(np.unique(values)) > 3
    ]
