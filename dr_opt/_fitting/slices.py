"""Parts of a record that do not begin at the model's first time: later slices, and restarts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.courses import LINE_AT_REST
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.screening import Screened

_MISSED = 2
"""A first sample within so many of the longest intervals of the start belongs to that start."""
_GUESSED = 10
"""For the sake of a known start, the first inputs are taken to have held for so many intervals."""


def is_later(compiled: Compiled, times: Floats, inputs: Floats, anchored: bool) -> bool:
    """Say whether the model need not, or cannot, cross the samples missing before the first.

    It need not if nothing is known of its start, and cannot if something drives it that changes.
    """
    lead, interval = times[0] - compiled.naming.start, np.diff(times).max(initial=0.0)
    if not interval or lead <= _MISSED * interval:
        return False
    dynamics, sensors = compiled.part(Dynamics), compiled.sensors
    if not (
        anchored or states_start(compiled) or np.isin(dynamics.states, [*compiled.prior]).any()
    ):
        return True
    signals = [
        *dynamics.free[compiled.timed[dynamics.free]],
        *(s.state for s in compiled.courses.signals),
    ]
    metered = np.isin(signals, sensors.target[: len(sensors.tags)]).any()
    moved = (np.fmax.reduce(inputs, axis=0) > np.fmin.reduce(inputs, axis=0)).any()
    return bool((metered or moved) and lead > _GUESSED * interval)


def states_start(compiled: Compiled) -> bool:
    """Say whether the model has initial conditions of its own."""
    return any(not name.endswith(LINE_AT_REST) for name in compiled.initial.names)


def running_parts(
    compiled: Compiled, label: Any, frame: pd.DataFrame, unread: bool
) -> Iterator[tuple[Any, pd.DataFrame, float | None]]:
    """Cut a frame at its stops: give each part's label, its rows, and when it resumes, if it does.

    A part without a reading is left out, unless the caller admits what is `unread`.
    """
    columns, running = compiled.columns, compiled.columns.running
    if running is None or not isinstance(frame, pd.DataFrame) or running.column not in frame:
        yield label, frame, None
        return
    runs = ~running.stopped(columns.rows(frame[[running.column]], Screened()))
    if not runs.any():
        raise DataError(f"Too few readings: {running.column} says that the plant never runs.")
    if runs.all() or not compiled.dynamic:
        yield label, frame[runs], None
        return
    times, frame = [*map(compiled.timebase(), frame.index)], frame.copy()
    inputs = frame.columns.intersection(columns.inputs)
    edges = np.flatnonzero(np.diff(runs, prepend=False, append=False)).reshape(-1, 2)
    held = frame[inputs].ffill()
    for number, (start, stop) in enumerate(edges.tolist(), 1):
        part = frame.iloc[start:stop].copy()
        part.iloc[:1, part.columns.get_indexer(inputs)] = held.iloc[[start]]
        if unread or part[part.columns.intersection(compiled.sensors.tags)].notna().any(axis=None):
            yield f"{label}.{number}", part, times[start] if start else None
