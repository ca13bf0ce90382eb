"""The projection onto linear balances by sparse factors, for networks of any size.

Elimination decides the ranks. With A the independent balances and r their residuals, the
adjustments a then follow from

    [ A W A'   A_e  ] [ λ ]   [ r ]
    [ A_e'    -1/D  ] [ t ] = [ 0 ],      a = W A' λ + t.

For most readings W is V and there is no t. A quantity whose own variance dwarfs that of its
estimate (an unmeasured one has an infinite variance) keeps in W only about the estimate's
variance, and the excess D goes with an unknown t. So the matrix stays as sparse as the network,
however large its unmeasured parts, and a very poor meter costs no digits.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.elimination import Echelon
from dr_opt._linalg.entries import compact, counting, entry_rows, group_max
from dr_opt._linalg.selected_inverse import SaddleFactors

NEGLIGIBLE = 1e-14
"""A term this small beside the largest of its balance is round-off."""
POOR = 1e-2
"""A reading is split when its estimate's sigma is about this fraction of its own, or less."""
TRUSTED = 1e-4
"""A variance below this share of its W, or far below those beside it in a balance, may have lost
digits by cancellation, and is recomputed as a sum of squares."""
LONGEST_COLUMN = 24
"""A variable in more balances than this is shared out among copies."""
ACCEPTED_LOSS, GREATEST_LOSS = 1e6, 1e13
"""The cancellation at which the echelon form replaces the balances, and at which we give up."""


class SparseProjection:
    """See `Projection`. Inside, readings are in units of their sigmas and the rest of `scale`."""

    def __init__(
        self, jacobian: sparse.csr_array, read: Ints, covariance: sparse.csr_array, scale: Floats
    ) -> None:
        self._height, self._width = jacobian.shape
        self._jacobian, self._scale = _significant(jacobian, scale), scale
        matrix, self._read, original = _with_copies(self._jacobian, read)
        matrix, self._unit = compact(matrix), scale[original].astype(float)
        self._unit[self._read] = np.sqrt(covariance.diagonal())
        self._unmeasured = np.ones(original.size, dtype=bool)
        self._unmeasured[self._read] = False
        matrix.data *= self._unit[matrix.indices]
        self._row_size = group_max(entry_rows(matrix), np.abs(matrix.data), matrix.shape[0])
        self._row_size[self._row_size == 0] = 1.0
        matrix.data /= self._row_size[entry_rows(matrix)]
        self._echelon = echelon = Echelon(matrix, self._unmeasured)
        self.redundancy = int((echelon.basic & ~self._unmeasured).sum())
        self.redundant: Bools = echelon.checked[self._read]
        self._split(covariance, self._unit / scale[original])
        self._reduced = False
        try:
            self._factorise(matrix[np.flatnonzero(echelon.independent)], ACCEPTED_LOSS)
        except np.linalg.LinAlgError:
            self._factorise_echelon()

    @cached_property
    def independent(self) -> Bools:
        """A largest set of linearly independent rows of J."""
        if self._echelon.independent[self._height :].all():
            return self._echelon.independent[: self._height]
        scaled = sparse.csr_array(self._jacobian @ sparse.diags_array(self._scale))
        return Echelon(scaled, np.zeros(self._width, dtype=bool)).independent

    @cached_property
    def observable(self) -> Bools:
        """Whether balances and readings determine each variable."""
        return ~self._echelon.undetermined()[: self._width]

    @cached_property
    def variance(self) -> Floats:
        """The variance of each estimate; NaN where unobservable."""
        kept, fixed = self._kept.diagonal()[: self._width], self._fixed[: self._width]
        scaled = np.where(fixed, 0.0, kept - self._gain[: self._width])
        squares = self._balances.power(2)
        beside = (squares @ self._kept.diagonal())[entry_rows(squares)] / squares.data
        beside = group_max(squares.indices.astype(np.intp), beside, self._unit.size)
        floor = TRUSTED * self._kept.diagonal()
        floor[self._extra] = np.maximum(floor, TRUSTED**2 * beside / 10)[self._extra]
        cancelled = self.observable & ~fixed & (scaled < floor[: self._width])
        for part in _batches(np.flatnonzero(cancelled)):
            response = self._response(part)
            scaled[part] = (response * (self._correlation @ response)).sum(axis=0)
        return np.where(self.observable, scaled * self._unit[: self._width] ** 2, np.nan)

    @cached_property
    def adjustment_variance(self) -> Floats:
        """The variance of each adjustment."""
        scaled = np.clip(1 - self._kept.diagonal() + self._gain, 0.0, 1.0)
        return np.asarray((scaled * self._unit**2)[self._read])

    def solve(self, b: Floats, y: Floats) -> Floats:
        """The estimates for each row of b and y."""
        sides = np.zeros((self._row_size.size, len(y)))
        sides[: self._height] = b.T / self._row_size[: self._height, None]
        echelon = self._echelon
        sides = echelon.transform(sides) if self._reduced else sides[echelon.independent]
        x = np.zeros((self._unit.size, len(y)))
        x[self._read] = y.T / self._unit[self._read, None]
        unknowns = np.zeros((self._forms.shape[1], len(y)))
        for _ in range(2):  # the second pass refines the first
            residual = np.vstack([sides - self._balances @ x, -(self._excess_rows @ unknowns)])
            step = self._factors.solve(residual)
            unknowns += step
            x += self._forms @ step
        x *= self._unit[:, None]
        untouched = self._untouched[self._read]
        x[self._read[untouched]] = y.T[untouched]
        return x[: self._width].T

    def covariance(self, variables: Ints) -> Floats:
        """The dense covariance of a few estimates; NaN where unobservable."""
        blocks = [self._response(part) for part in _batches(variables)]
        response = np.hstack(blocks)
        scaled = response.T @ (self._correlation @ response)
        unit = np.where(self._fixed[variables], 0.0, self._unit[variables])
        unit[~self.observable[variables]] = np.nan
        return np.asarray((scaled + scaled.T) / 2 * np.outer(unit, unit))

    def sensitivity(self, variables: Ints) -> Floats:
        """The derivatives of a few estimates with respect to the readings."""
        response = np.hstack([self._response(part)[self._read] for part in _batches(variables)])
        unit = np.where(self._fixed[variables], 0.0, self._unit[variables])
        return np.asarray(response.T * unit[:, None] / self._unit[self._read])

    def adjustment_covariance(self, readings: Ints) -> Floats | None:
        """That of a few adjustments, in a time that does not grow with the network if they lie
        near each other. It is None where the factors are too poor to do without refinement."""
        if self._reduced:
            return None
        columns = self._read[readings]
        excess = self._correlation[columns][:, columns] - self._kept[columns][:, columns]
        unit = np.where(self._untouched[columns], 0.0, self._unit[columns])
        return np.asarray(
            (excess.toarray() + self._factors.products(columns)) * np.outer(unit, unit)
        )

    @cached_property
    def _gain(self) -> Floats:
        """By how much the balances lower each variance in W."""
        return np.where(self._untouched, 0.0, self._factors.quadratic_forms())

    def _response(self, variables: Ints) -> Floats:
        """How each of these estimates (columns) moves with each reading (rows)."""
        multipliers = self._factors.solve(self._forms[variables].toarray().T)
        response = -(self._balances.T @ multipliers[: self._balances.shape[0]])
        response[variables, np.arange(len(variables))] += 1
        response[self._unmeasured] = 0
        return np.asarray(response)

    def _split(self, covariance: sparse.csr_array, relative_unit: Floats) -> None:
        """Share each variance between W and D."""
        size, echelon, unmeasured = self._unit.size, self._echelon, self._unmeasured
        entries = sparse.coo_array(covariance)
        off = (entries.row != entries.col) & (entries.data != 0)
        left, right = self._read[entries.row[off]], self._read[entries.col[off]]
        correlation = entries.data[off] / self._unit[left] / self._unit[right]
        alone = np.bincount(left, minlength=size) == 0
        spread = echelon.spread()
        self._fixed = echelon.basic & (spread == 0)
        finest = (spread * relative_unit)[spread > 0].min(initial=1.0)
        spread[self._fixed] = finest / relative_unit[self._fixed]
        split = echelon.basic & (unmeasured | (alone & (spread < POOR)))
        kept = np.where(split | unmeasured, spread**2, 1.0)
        between = compact(sparse.csr_array((correlation, (left, right)), shape=(size, size)))
        self._kept = sparse.csr_array(between + sparse.diags_array(kept))
        self._correlation = sparse.csr_array(between + sparse.eye_array(size))
        self._extra = np.flatnonzero(split)
        self._inverse_excess = np.divide(
            1.0, 1 - kept, out=np.zeros(size), where=split & ~unmeasured
        )[split]
        self._untouched = alone & ~unmeasured & ~echelon.checked

    def _factorise(self, balances: sparse.csr_array, loss: float) -> None:
        height, count = balances.shape[0], self._extra.size
        place = sparse.csr_array(
            (np.ones(count), (self._extra, np.arange(count))), shape=(self._unit.size, count)
        )
        place = compact(place)
        forms = sparse.csr_array(sparse.hstack([self._kept @ balances.T, place]))
        excess = sparse.diags_array(-self._inverse_excess, shape=(count, count))
        self._excess_rows = sparse.csr_array(sparse.hstack([(balances @ place).T, excess]))
        matrix = sparse.csr_array(sparse.vstack([balances @ forms, self._excess_rows]))
        self._balances, self._forms = balances, forms
        self._factors = SaddleFactors(matrix, np.arange(height + count) >= height, forms, loss)

    def _factorise_echelon(self) -> None:
        """Use rows in which large flows have already cancelled, as around a recycle loop."""
        self._reduced = True
        try:
            self._factorise(self._echelon.equations(), GREATEST_LOSS)
        except np.linalg.LinAlgError as error:
            raise SolveError(
                "The balances are too nearly dependent to be solved accurately. Look for balances "
                "that almost repeat each other, and for correlations close to 1 or -1."
            ) from error


def _batches(variables: Ints) -> list[Ints]:
    return np.array_split(variables, len(variables) // 32 + 1)


def _significant(jacobian: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    """A copy without the terms that are round-off beside the others of their balance."""
    matrix = compact(sparse.csr_array(jacobian.astype(np.float64)))
    matrix.sum_duplicates()
    rows, terms = entry_rows(matrix), np.abs(matrix.data) * scale[matrix.indices]
    matrix.data[terms <= NEGLIGIBLE * group_max(rows, terms, matrix.shape[0])[rows]] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _with_copies(matrix: sparse.csr_array, read: Ints) -> tuple[sparse.csr_array, Ints, Ints]:
    """Balances in which no variable has two readings or a long column, by chains of equal copies.

    Also returns the column of each reading and the variable that each column stands for.
    """
    height, width = matrix.shape
    by_column = matrix.tocsc()
    length, readings = np.diff(by_column.indptr).astype(np.intp), np.bincount(read, minlength=width)
    added = np.maximum(np.maximum(readings, -(-length // LONGEST_COLUMN)), 1) - 1
    before = width + np.cumsum(added) - added - 1

    def copy(variables: Ints, number: Ints) -> Ints:
        return np.where(number == 0, variables, before[variables] + number)

    copied, number = np.repeat(np.arange(width), added), counting(added)
    links = height + np.arange(copied.size)
    entries = copy(np.repeat(np.arange(width), length), counting(length) // LONGEST_COLUMN)
    rows = np.concatenate([by_column.indices, links, links])
    columns = np.concatenate([entries, copy(copied, number), copy(copied, number + 1)])
    values = np.concatenate([by_column.data, np.ones(links.size), -np.ones(links.size)])
    turn = np.empty(read.size, dtype=np.intp)
    turn[np.argsort(read, kind="stable")] = counting(readings)
    shape = (height + copied.size, width + copied.size)
    original = np.concatenate([np.arange(width), copied])
    return sparse.csr_array((values, (rows, columns)), shape=shape), copy(read, turn), original
