"""Sparse Gaussian elimination that reveals what balances and readings determine.

Pivots that do not touch each other are taken together, so a network needs a few dozen rounds
of whole-array work whatever its size. Each round gives every coefficient a tiny random
imaginary part, which the arithmetic carries along as it does round-off: a result far below its
own sensitivity is a blurred zero. That test depends on no scaling.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.entries import entry_rows, group_max, independent_set

PROBE = 1e-30
"""The relative size of the imaginary parts."""
CANCELLED = 1e-10
"""A result is zero if changing the data by this fraction could make it so."""
ROW_THRESHOLD, COLUMN_THRESHOLD = 0.1, 0.01
"""The least size of a pivot, relative to the largest entry of its row and of its column."""


@dataclass(frozen=True)
class _Round:
    """Pivots taken together; their rows, divided by the pivots; and what was subtracted."""

    rows: Ints
    columns: Ints
    pivots: Floats
    equations: sparse.csr_array
    others: Ints
    multipliers: sparse.csr_array


class Echelon:
    """The row echelon form of a matrix whose unmeasured columns are eliminated first.

    The columns must be scaled, the measured ones by their sigmas. The pivots are then the least
    certain quantities, each expressed by better known ones.
    """

    def __init__(self, matrix: sparse.csr_array, unmeasured: Bools) -> None:
        self._random = np.random.default_rng(0)
        self._rounds: list[_Round] = []
        self._unmeasured = unmeasured
        rest, rows = self._eliminate(matrix * (1 + 0j), np.arange(matrix.shape[0]), unmeasured)
        self.checked: Bools = np.bincount(rest.indices, minlength=unmeasured.size) > 0
        """The columns left in the balances once the unmeasured ones are gone."""
        self._eliminate(rest, rows, ~unmeasured)
        self.independent: Bools = np.zeros(matrix.shape[0], dtype=bool)
        self.basic: Bools = np.zeros(unmeasured.size, dtype=bool)
        """The columns that hold a pivot."""
        for step in self._rounds:
            self.independent[step.rows] = True
            self.basic[step.columns] = True

    def undetermined(self) -> Bools:
        """The unmeasured columns that can move while the measured ones stand still."""
        free = self._unmeasured & ~self.basic
        motion = np.where(free, self._random.uniform(1, 2, free.size), 0j)
        for step in reversed(self._rounds):
            moved = -(step.equations @ motion)
            motion[step.columns] = np.where(_cancelled(moved), 0, moved)
        return np.asarray(motion != 0)

    def spread(self) -> Floats:
        """The order of magnitude of each estimate's sigma; 0 where the balances alone fix it."""
        spread = np.where(self._unmeasured | self.basic, 0.0, 1.0)
        for step in reversed(self._rounds):
            terms = np.abs(step.equations.data.real) * spread[step.equations.indices]
            largest = group_max(entry_rows(step.equations), terms, step.rows.size)
            measured = ~self._unmeasured[step.columns]
            spread[step.columns] = np.where(measured, np.minimum(largest, 1.0), largest)
        return spread

    def equations(self) -> sparse.csr_array:
        """The rows of the echelon form, each with a pivot of 1."""
        return sparse.csr_array(sparse.vstack([step.equations.real for step in self._rounds]))

    def transform(self, sides: Floats) -> Floats:
        """The right-hand sides of `equations`, from those of the matrix (one in each column)."""
        sides = sides.copy()
        reduced = []
        for step in self._rounds:
            reduced.append(sides[step.rows] / step.pivots[:, None])
            sides[step.others] -= step.multipliers @ reduced[-1]
        return np.concatenate(reduced)

    def _eliminate(
        self, rest: sparse.csr_array, rows: Ints, wanted: Bools
    ) -> tuple[sparse.csr_array, Ints]:
        """Pivot until no wanted column has an entry; the rows that are left, and their numbers."""
        while wanted[rest.indices].any():
            entries = self._choose(rest, wanted)
            chosen, columns = entry_rows(rest)[entries], rest.indices[entries].astype(np.intp)
            pivots = rest.data[entries]
            equations = self._probed(rest[chosen])
            equations.data /= pivots[entry_rows(equations)]
            keep = np.diff(rest.indptr) > 0
            keep[chosen] = False
            others = self._probed(rest[np.flatnonzero(keep)])
            multipliers = others[:, columns]
            self._rounds.append(
                _Round(rows[chosen], columns, pivots.real, equations, rows[keep], multipliers.real)
            )
            rest, rows = others - multipliers @ equations, rows[keep]
            gone = np.zeros(wanted.size, dtype=bool)
            gone[columns] = True
            rest.data[gone[rest.indices] | _cancelled(rest.data)] = 0
            rest.eliminate_zeros()
        return rest, rows

    def _probed(self, matrix: sparse.csr_array) -> sparse.csr_array:
        matrix.data *= 1 + 1j * PROBE * self._random.uniform(-1, 1, matrix.nnz)
        return matrix

    def _choose(self, rest: sparse.csr_array, wanted: Bools) -> Ints:
        """Entries that are large enough, cause little fill (Markowitz) and do not interfere."""
        height, width = rest.shape
        rows, columns = entry_rows(rest), rest.indices.astype(np.intp)
        size = np.abs(rest.data.real)
        size *= wanted[columns] / group_max(rows, size, height)[rows]
        usable = np.flatnonzero(
            wanted[columns]
            & (size >= ROW_THRESHOLD * group_max(rows, size, height)[rows])
            & (size >= COLUMN_THRESHOLD * group_max(columns, size, width)[columns])
        )
        in_row, in_column = np.diff(rest.indptr), np.bincount(columns, minlength=width)
        fill = (in_row[rows[usable]] - 1) * (in_column[columns[usable]] - 1)
        merit = -np.log2(1.0 + fill) + size[usable] + self._random.random(usable.size)
        for groups, count in ((rows, height), (columns, width)):
            best = merit == group_max(groups[usable], merit, count, -np.inf)[groups[usable]]
            usable, merit = usable[best], merit[best]
        priority = np.full(height + 1, np.inf)
        priority[rows[usable]] = np.where(merit >= np.median(merit) - 3, -merit, np.inf)
        claimant = np.full(width, height)
        claimant[columns[usable]] = rows[usable]
        return usable[independent_set(priority, rows, claimant[columns])[rows[usable]]]


def _cancelled(values: NDArray[Any]) -> Bools:
    return np.asarray(np.abs(values.real) <= CANCELLED / PROBE * np.abs(values.imag))
