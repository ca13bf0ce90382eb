"""The frontal method (Irons 1970) for a symmetric saddle-point matrix with a narrow envelope.

In reverse Cuthill-McKee order, each node is coupled only to a few that come soon after it. A dense
window then moves down the diagonal and eliminates a block of nodes at a time, all in LAPACK.
On its way back it gives the inverse within the envelope (Takahashi, Fagan and Chin 1973).
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.entries import entry_rows, group_max

LEAST_BLOCK = 32
"""With fewer pivots at a time, calling LAPACK would cost more than its work."""


class Envelope:
    """An order of the nodes of a symmetric pattern that has all its diagonal entries.

    A negative node follows all its positive neighbours. Its pivot then cannot raise a later
    diagonal entry above what that was at first (Tůma 2002).

    Attributes:
        order: The nodes, first to last.
        place: Where each node is in that order.
        reach: For each place, the end of the window that holds all neighbours up to there.
    """

    def __init__(self, matrix: sparse.csr_array, negative: Bools) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        size, starts = negative.size, matrix.indptr[:-1]
        self.order: Ints = np.arange(size)
        self.place, self.reach = self.order.copy(), np.full(size, size)
        if size <= 2 * LEAST_BLOCK:
            return
        self.place[reverse_cuthill_mckee(matrix, symmetric_mode=True)] = np.arange(size)
        last = np.maximum.reduceat(np.where(negative, -1, self.place)[matrix.indices], starts)
        self.order = np.argsort(np.where(negative & (last >= 0), last + 0.5, self.place))
        self.place[self.order] = np.arange(size)
        furthest = np.maximum.reduceat(self.place[matrix.indices], starts)
        self.reach = np.maximum.accumulate(furthest[self.order]) + 1

    @property
    def work(self) -> float:
        """The number of products that the factorisation takes."""
        return float(np.square(self.reach - np.arange(self.reach.size), dtype=float).sum())

    def blocks(self) -> Ints:
        """The place at which each block of pivots starts, followed by the size."""
        starts, size = [0], self.reach.size
        while (start := starts[-1]) < size:
            reach = int(self.reach[start])
            count = size if reach == size else max(LEAST_BLOCK, (reach - start) // 3)
            starts.append(min(start + count, size))
        return np.array(starts)


class FrontalFactors:
    """Block L D L' factors. `peak` is the largest that each diagonal entry has been.

    Raises:
        LinAlgError: If a pivot is zero.
    """

    def __init__(
        self, matrix: sparse.csr_array, negative: Bools, peak: Floats, envelope: Envelope
    ) -> None:
        self._order, self._scale = envelope.order, _scale(matrix, negative, peak)
        self._units = np.repeat(self._scale, np.diff(matrix.indptr)) * self._scale[matrix.indices]
        self._place, self._corners = envelope.place, list[Floats]()
        """For each block, the inverse on the rest of its window."""
        self._starts = starts = envelope.blocks()
        ends = envelope.reach[starts[1:] - 1]
        self._sorted, self._within, self._entries = _by_window(matrix, self._place, starts, ends)
        values = (matrix.data / self._units)[self._sorted]
        self._blocks: list[tuple[int, int, int, Floats]] = []
        """Where a block starts, where it and its window end, and its rows of [D⁻¹, -L']."""
        carried = np.zeros((0, 0))
        spans = zip(pairwise(starts.tolist()), ends.tolist(), self._entries, strict=True)
        for (start, stop), end, entries in spans:
            count, window = stop - start, np.zeros((end - start, end - start))
            window.ravel()[self._within[entries]] = values[entries]
            window[: len(carried), : len(carried)] += carried
            sides = np.eye(count, end - start)
            np.negative(window[:count, count:], out=sides[:, count:])
            factor = np.asarray(np.linalg.solve(window[:count, :count], sides), np.float64)
            carried = window[count:, count:] + window[count:, :count] @ factor[:, count:]
            self._blocks.append((start, stop, end, factor))

    def solve(self, sides: Floats) -> Floats:
        """The inverse times each column of `sides`."""
        x = (sides / self._scale[:, None])[self._order]
        y = x[:, 0] if x.shape[1] == 1 else x
        leading = int(x.any(axis=1).argmax()) if len(x) else 0
        first = max(int(np.searchsorted(self._starts, leading, "right")) - 1, 0)
        for start, stop, end, factor in self._blocks[first:]:
            beyond = y[stop:end]
            beyond += factor[:, stop - start :].T.dot(y[start:stop])
        for start, stop, end, factor in reversed(self._blocks):
            y[start:stop] = factor.dot(y[start:end])
        solution = np.empty_like(x)
        solution[self._order] = x
        solution /= self._scale[:, None]
        return solution

    def products(self, forms: sparse.csr_array) -> Floats:
        """F K⁻¹ F' for a few rows F. It takes only the blocks from their first entry to their last:
        for what reaches further, the inverse in that last window is known."""
        products = np.zeros((forms.shape[0], forms.shape[0]))
        if not forms.nnz:
            return products
        if not self._corners:
            self.selected_inverse()
        places = self._place[forms.indices]
        first, last = np.searchsorted(self._starts, [places.min(), places.max()], "right") - 1
        offset = self._starts[first]
        x = np.zeros((self._blocks[last][2] - offset, forms.shape[0]))
        x[places - offset, entry_rows(forms)] = forms.data / self._scale[forms.indices]
        for start, stop, end, factor in self._blocks[first : last + 1]:
            own, beyond = x[start - offset : stop - offset], x[stop - offset : end - offset]
            products += own.T @ factor[:, : stop - start] @ own
            beyond += factor[:, stop - start :].T @ own
        return np.asarray(products + beyond.T @ self._corners[last] @ beyond)

    def selected_inverse(self) -> Floats:
        """The inverse at each stored entry of the matrix."""
        values, later, corners = np.empty(self._sorted.size), np.zeros((0, 0)), []
        for (start, stop, end, factor), entries in zip(
            reversed(self._blocks), reversed(self._entries), strict=True
        ):
            count, window = stop - start, np.empty((end - start, end - start))
            window[count:, count:] = later = later[: end - stop, : end - stop].copy()
            corners.append(later)
            window[:count, count:] = coupling = factor[:, count:] @ later
            window[count:, :count] = coupling.T
            own = factor[:, :count] + coupling @ factor[:, count:].T
            window[:count, :count] = (own + own.T) / 2
            values[self._sorted[entries]], later = window.ravel()[self._within[entries]], window
        self._corners = corners[::-1]
        return values / self._units


def _by_window(
    matrix: sparse.csr_array, place: Ints, starts: Ints, ends: Ints
) -> tuple[Ints, Ints, list[slice]]:
    """The entries in the order of their blocks, the place of each in its flattened window, and
    each block's share of them."""
    small: Any = matrix.indices.dtype if (ends - starts[:-1]).max(initial=0) < 2**15 else np.intp
    place, first, width = (one.astype(small) for one in (place, starts, ends - starts[:-1]))
    left, right = np.repeat(place, np.diff(matrix.indptr)), place[matrix.indices]
    block = np.repeat(np.arange(ends.size, dtype=small), np.diff(starts))[np.minimum(left, right)]
    within = (left - first[block]) * width[block] + (right - first[block])
    order = np.argsort(block, kind="stable").astype(small)
    edges = np.append(0, np.cumsum(np.bincount(block, minlength=ends.size))).tolist()
    return order, within[order], [slice(*pair) for pair in pairwise(edges)]


def _scale(matrix: sparse.csr_array, negative: Bools, peak: Floats) -> Floats:
    """The root of each diagonal entry, or of what a negative node's neighbours will make of it."""
    peak = np.maximum(peak, np.abs(matrix.diagonal()))
    if (peak[~negative] <= 0).any():
        raise np.linalg.LinAlgError("A pivot is zero.")
    rows, columns = entry_rows(matrix), matrix.indices
    mixed = np.flatnonzero(negative[rows] & ~negative[columns])
    reach = group_max(rows[mixed], matrix.data[mixed] ** 2 / peak[columns[mixed]], peak.size)
    return np.asarray(np.sqrt(np.maximum(np.maximum(peak, reach), np.finfo(float).tiny)))
