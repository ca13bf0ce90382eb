"""The parts of a checkpoint that hold a divergence and the sample of past nodes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dr_opt._estimators.divergence import Divergence
from dr_opt._model.compiled import Compiled
from dr_opt._problem.normal_coordinates import NormalCoordinates

if TYPE_CHECKING:
    from dr_opt._estimators.stored.window_state import NamedWindow

Stored = dict[str, Any] | None


def described_divergence(named: "NamedWindow", lost: Divergence | None) -> Stored:
    """Name the parts of a divergence, if there is one."""
    if lost is None:
        return None
    counts = {"count": lost.count, "wild": lost.wild, "since": lost.since}
    return {"samples": named.described(lost.samples), "tags": list(lost.tags), **counts}


def restored_divergence(named: "NamedWindow", stored: Stored) -> Divergence | None:
    """Build the divergence that `described_divergence` gave."""
    if stored is None:
        return None
    samples, tags = named.window(stored["samples"]), tuple(stored["tags"])
    return Divergence(samples, stored["since"], tags, stored["count"], stored["wild"])


def described_nodes(compiled: Compiled, coordinates: NormalCoordinates) -> Stored:
    """Name the columns of the past nodes, if any are kept."""
    if not len(coordinates.nodes):
        return None
    time, *series = coordinates.nodes.T.tolist()
    values = dict(zip(_names(compiled), series, strict=True))
    return {"stride": coordinates.stride, "time": time, "values": values}


def restore_nodes(compiled: Compiled, coordinates: NormalCoordinates, stored: Stored) -> None:
    """Take up what `described_nodes` gave."""
    if stored is not None:
        series = [stored["values"][name] for name in _names(compiled)]
        coordinates.nodes = np.column_stack([stored["time"], *series])
        coordinates.stride = stored["stride"]


def _names(compiled: Compiled) -> list[str]:
    return [*compiled.names[: len(compiled.unknowns)], *compiled.constants]
