"""Many sparse matrices that share one pattern, held as rows of their entries."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pattern:
    """The row and column of each entry, in row order."""

    rows: Ints
    columns: Ints
    shape: tuple[int, int]

    def sparse(self, entries: Floats) -> sparse.csr_array:
        """One matrix."""
        return sparse.csr_array((entries, (self.rows, self.columns)), shape=self.shape)

    def dense(self, entries: Floats) -> Floats:
        """A stack of matrices."""
        matrices = np.zeros((len(entries), *self.shape))
        matrices[:, self.rows, self.columns] = entries
        return matrices

    def row_maximum(self, entries: Floats) -> Floats:
        """(r, m) The largest entry of each row, or zero."""
        return _reduce(np.maximum, entries, self.rows, self.shape[0], 0.0)

    def row_sum(self, entries: Floats) -> Floats:
        """(r, m) The sum of each row."""
        return _reduce(np.add, entries, self.rows, self.shape[0], 0.0)

    def column_minimum(self, entries: Floats) -> Floats:
        """(r, n) The smallest entry of each column, or infinity."""
        return _reduce(np.minimum, entries, self.columns, self.shape[1], np.inf)


def _reduce(how: np.ufunc, entries: Floats, groups: Ints, size: int, empty: float) -> Floats:
    result = np.full(len(entries) * size, empty)
    how.at(result, (size * np.arange(len(entries))[:, None] + groups).ravel(), entries.ravel())
    return result.reshape(len(entries), size)
