"""Ramps and dead times in a fit: their constants, and the search for a dead time."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._fitting.experiments import Experiment
from dr_opt._model.compiled import Compiled
from dr_opt._model.courses import CHANGES, InputRecord, LateInput, crowded


def set_courses(compiled: Compiled, one: Experiment, constants: Floats, x: Floats) -> None:
    """Fill in an experiment's (nodes, constants), for the dead times among the unknowns x."""
    knots = np.union1d([0], np.flatnonzero(one.stepped))  # a ramp runs on through other nodes
    interval = np.searchsorted(knots, np.arange(len(one.times)), side="right") - 1
    spans = np.append(np.diff(one.times[knots]), 1.0)[interval]
    rises = np.diff(one.inputs[knots], axis=0, append=one.inputs[-1:])[interval]
    compiled.courses.set_ramps(constants, one.times, spans, rises)
    for late, record, ends in _arrivals(compiled, one, constants, x):
        for node in np.flatnonzero(record.counts(*ends)[1] > CHANGES)[:1]:
            raise crowded(late, one.times[node])
        constants[:, late.part] = record.coefficients(*ends)


def courses_hold(compiled: Compiled, one: Experiment, constants: Floats, x: Floats) -> bool:
    """Say whether the constants hold every change that arrives under the dead times in x."""
    return all(
        record.covered(constants[:, late.part], *ends).all()
        for late, record, ends in _arrivals(compiled, one, constants, x)
    )


def _arrivals(
    compiled: Compiled, one: Experiment, constants: Floats, x: Floats
) -> Iterator[tuple[LateInput, InputRecord, Floats]]:
    """Each delayed input, its record, and the two ends of what arrives in each interval."""
    for late in compiled.courses.late:
        values, name = one.inputs[:, late.input], late.dead_time
        ends = np.array([one.times, np.append(one.times[1:], one.times[-1])])
        if not isinstance(name, str):
            ends -= name
        elif name in compiled.unknowns:
            ends -= x[..., compiled.unknowns[name]]
        else:
            ends -= constants[:, compiled.constants[name]]
        yield late, InputRecord(one.times, values, values, late.ramped), ends
