"""Cuts a history into batches of rows that can be solved together."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.projection import DENSE_LIMIT
from dr_opt._model.compiled import Compiled


def usable_rows(compiled: Compiled, rows: Floats) -> Bools:
    """Which rows are not stopped, have all their inputs, and no sigma of zero."""
    inputs = rows[:, compiled.columns.split : len(compiled.columns.blank)]
    usable = ~np.isnan(inputs).any(axis=1)
    if running := compiled.columns.running:
        usable &= ~running.stopped(rows)
    if not compiled.sensors.least.all():
        usable &= ~(compiled.columns.parts(rows)[2] == 0).any(axis=1)
    return np.asarray(usable)


def same_gaps(rows: Floats) -> Iterator[Ints]:
    """The places of the rows that lack the same readings, group by group."""
    if not len(rows):
        return
    gaps = np.packbits(np.isnan(rows), axis=1)
    words = np.zeros((len(rows), gaps.shape[1] // 8 * 8 + 8), dtype=np.uint8)
    words[:, : gaps.shape[1]] = gaps
    keys = words.view(np.uint64)
    order = np.lexsort(keys.T)
    yield from np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1)


def shares_factors(compiled: Compiled) -> bool:
    """Whether rows with the same gaps have the same factors."""
    proportional = compiled.sensors.share.any() or compiled.sensors.gain_sigma.any()
    return compiled.equations.linear and not proportional and not compiled.inputs


def batches(compiled: Compiled, rows: Floats, quick: bool = True) -> list[Ints]:
    """The places of each batch, with the same gaps kept together so that they share factors.

    `quick` is false where each row takes a solver's run.
    """
    width = max(len(compiled.unknowns), 1)
    if quick and shares_factors(compiled):
        size = max(1, 500_000 // width)
    else:
        size = 20 if width > DENSE_LIMIT or not quick else min(500, 2_000_000 // width**2)
    order = np.concatenate(list(same_gaps(rows)))
    return np.array_split(order, -(-len(order) // size))
