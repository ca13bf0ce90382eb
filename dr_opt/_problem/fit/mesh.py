"""The collocation elements between the samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.entries import counting
from dr_opt._problem.fit.problem import FitLayout

_FEWEST = 30
"""Elements in an experiment."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """For each element, in order: the node that opens its interval, its start and its length."""

    node: Ints
    time: Floats
    length: Floats
    regime: Floats
    """(elements, ...) As `Collocation` takes it."""
    node_regime: Floats
    """(nodes, ...) As `Switches` takes it."""

    @classmethod
    def coarse(cls, layout: FitLayout) -> "Mesh":
        """One element an interval, and more where samples are sparse."""
        node = layout.intervals if layout.form.element else layout.intervals[:0]
        widths = layout.form.regime_widths
        regimes = np.zeros((len(node), widths[1])), np.zeros((len(layout.nodes), widths[0]))
        mesh = cls(node, layout.times[node], np.diff(layout.times)[node], *regimes)
        return mesh.split(pieces(layout, node))

    def split(self, parts: Ints | int) -> "Mesh":
        """Each element cut into so many equal ones."""
        counts = np.broadcast_to(parts, self.node.shape)
        length = np.repeat(self.length / counts, counts)
        time = np.repeat(self.time, counts) + counting(counts) * length
        regime = np.repeat(self.regime, counts, axis=0)
        regime[counting(counts) > 0, self.node_regime.shape[1] :] = 0.0  # the saltation acts once
        return Mesh(np.repeat(self.node, counts), time, length, regime, self.node_regime)

    @cached_property
    def opens(self) -> Bools:
        """Whether it is the first of its interval."""
        return np.asarray(np.diff(self.node, prepend=-1) != 0)

    @cached_property
    def closes(self) -> Bools:
        return np.roll(self.opens, -1)


def pieces(layout: FitLayout, node: Ints) -> Ints:
    """The fewest elements for the intervals after these nodes."""
    duration = np.maximum.reduceat(layout.times, layout.first) - layout.times[layout.first]
    share = np.diff(layout.times)[node] / duration[layout.experiment[node]]
    return np.maximum(np.ceil(_FEWEST * share - 1e-6), 1).astype(np.intp)
