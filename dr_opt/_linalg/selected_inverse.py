"""L D L' of a sparse saddle-point matrix, and its inverse on the pattern of L (Takahashi).

Nodes of low degree that are not neighbours are eliminated together. A chain then takes a
number of rounds that grows with the logarithm of its length, and a hub waits until its
neighbours are gone. As soon as the core that remains has a narrow envelope, or is small or
well filled, the frontal method takes it.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.entries import entry_pairs, entry_rows, independent_set
from dr_opt._linalg.frontal import Envelope, FrontalFactors

CORE_SIZE, CORE_DENSITY = 60, 0.08
"""Elimination stops at this many nodes, or when this share of the entries is filled."""
FRONTAL_WORK = 1000.0
"""It also stops when the frontal method needs at most this many products for each entry. A round
spends as long on an entry as LAPACK on a hundred products, and there are dozens of rounds."""
GROWTH = 100.0
"""The factor by which a negative pivot may raise a neighbour's diagonal."""
WIDE = 64
"""A form with more entries than this is evaluated by a solve."""
_FORMS_AT_ONCE = 10_000
"""Their pairs of entries then fit in a processor's cache."""


class SaddleFactors:
    """Factors of K = [[P, B], [B', -N]], P positive definite and N positive semidefinite.

    `forms` holds in its rows the vectors f for which f' K⁻¹ f will be asked. LinAlgError is
    raised if round-off would be magnified by more than about the factor `loss`.
    """

    def __init__(
        self, matrix: sparse.csr_array, negative: Bools, forms: sparse.csr_array, loss: float
    ) -> None:
        self._forms = forms
        self._narrow = np.diff(forms.indptr) <= WIDE
        self._rounds: list[tuple[Ints, Floats, sparse.csr_array]] = []
        size = negative.size
        rest = _padded(matrix, forms if self._narrow.all() else forms[self._narrow])
        nodes, peak = np.arange(size), np.abs(matrix.diagonal())
        random = np.random.default_rng(0)
        while True:
            envelope = Envelope(rest, negative[nodes])
            dense = nodes.size <= CORE_SIZE or rest.nnz >= CORE_DENSITY * nodes.size**2
            if dense or envelope.work <= FRONTAL_WORK * rest.nnz:
                break
            diagonal = rest.diagonal()
            peak[nodes] = np.maximum(peak[nodes], np.abs(diagonal))
            chosen = _choose(rest, diagonal, negative[nodes], random)
            signed = np.where(negative[nodes], -diagonal, diagonal)
            if not chosen.any() or (signed * loss <= peak[nodes])[chosen].any():
                raise np.linalg.LinAlgError("A pivot was lost to round-off.")
            rest, factor = _eliminate(rest, diagonal, chosen)
            columns = nodes[~chosen][factor.indices]
            factor = sparse.csr_array(
                (factor.data, columns, factor.indptr), shape=(factor.shape[0], size)
            )
            self._rounds.append((nodes[chosen], diagonal[chosen], factor))
            nodes = nodes[~chosen]
        self._core = nodes
        self._core_rows, self._core_columns = np.diff(rest.indptr), rest.indices
        self._frontal = FrontalFactors(rest, negative[nodes], peak[nodes], envelope)
        root = np.sqrt(peak)[:, None]
        probe = root * self.solve(root * random.normal(size=(size, 2)))
        if not np.abs(probe).max(initial=0.0) < loss:
            raise np.linalg.LinAlgError("The matrix is nearly singular.")

    def solve(self, sides: Floats) -> Floats:
        """K⁻¹ times each column of `sides`."""
        x = sides.copy()
        for (nodes, _, _), (touched, lower) in zip(self._rounds, self._lower, strict=True):
            x[touched] -= lower @ x[nodes]
        x[self._core] = self._frontal.solve(x[self._core])
        for nodes, pivots, factor in reversed(self._rounds):
            x[nodes] = x[nodes] / pivots[:, None] - factor @ x
        return x

    def quadratic_forms(self) -> Floats:
        """f' K⁻¹ f for each row f of `forms`."""
        values = np.zeros(self._narrow.size)
        inverse, narrow = self._selected_inverse(), np.flatnonzero(self._narrow)
        for some in np.array_split(narrow, narrow.size // _FORMS_AT_ONCE + 1):
            forms = self._forms[some]
            terms = forms.data * inverse.times_rows(forms)
            values[some] = np.bincount(entry_rows(forms), terms, some.size)
        wide = np.flatnonzero(~self._narrow)
        for start in range(0, wide.size, WIDE):
            block = self._forms[wide[start : start + WIDE]].toarray().T
            values[wide[start : start + WIDE]] = (block * self.solve(block)).sum(axis=0)
        return values

    def products(self, rows: Ints) -> Floats:
        """F K⁻¹ F' for a few rows F of `forms`, by sparse forward substitution alone."""
        forms, products = self._forms[rows], np.zeros((len(rows), len(rows)))
        for nodes, pivots, factor in self._rounds:
            own = forms[:, nodes]
            products += (own @ sparse.diags_array(1 / pivots) @ own.T).toarray()
            forms = sparse.csr_array(forms - own @ factor)
        return products + self._frontal.products(forms[:, self._core])

    @cached_property
    def _lower(self) -> list[tuple[Ints, sparse.csr_array]]:
        """Each round's columns of L without their empty rows, and the rows that they have."""
        blocks = []
        for nodes, _, factor in self._rounds:
            touched, rows = np.unique(factor.indices, return_inverse=True)
            block = sparse.csc_array((factor.data, rows, factor.indptr), (touched.size, nodes.size))
            blocks.append((touched.astype(np.intp), block.tocsr()))
        return blocks

    def _selected_inverse(self) -> "_Selected":
        left, right = np.repeat(self._core, self._core_rows), self._core[self._core_columns]
        upper = left <= right
        pairs = [(left[upper], right[upper])]
        del left, right
        for nodes, _, factor in self._rounds:
            pairs += [(nodes, nodes), (nodes[entry_rows(factor)], factor.indices.astype(np.intp))]
        inverse = _Selected(pairs, self._forms.shape[1])
        inverse.put(*pairs[0], self._frontal.selected_inverse()[upper])
        for nodes, pivots, factor in reversed(self._rounds):
            rows, products = entry_rows(factor), inverse.times_rows(factor)
            inverse.put(nodes[rows], factor.indices.astype(np.intp), -products)
            diagonal = 1 / pivots + np.bincount(rows, factor.data * products, nodes.size)
            inverse.put(nodes, nodes, diagonal)
        return inverse


class _Selected:
    """Some entries of a symmetric matrix Z."""

    def __init__(self, pairs: list[tuple[Ints, Ints]], size: int) -> None:
        self._size = size
        self._keys = np.sort(np.concatenate([self._key(*pair) for pair in pairs]))
        self._values = np.zeros(self._keys.size)

    def put(self, rows: Ints, columns: Ints, values: Floats) -> None:
        self._values[np.searchsorted(self._keys, self._key(rows, columns))] = values

    def times_rows(self, vectors: sparse.csr_array) -> Floats:
        """Z f at the entries of f, for each row f of `vectors`."""
        first, second = entry_pairs(vectors)
        columns = vectors.indices.astype(np.intp)
        places = np.searchsorted(self._keys, self._key(columns[first], columns[second]))
        terms = self._values[places] * vectors.data[second]
        return np.bincount(first, terms, columns.size).astype(float)

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        return np.asarray(np.minimum(rows, columns) * self._size + np.maximum(rows, columns))


def _padded(matrix: sparse.csr_array, forms: sparse.csr_array) -> sparse.csr_array:
    """The matrix with stored zeros on its diagonal and wherever a form needs the inverse."""
    marks = sparse.csr_array((np.ones(forms.nnz), forms.indices, forms.indptr), forms.shape)
    needed = marks.T.tocsr() @ marks + sparse.eye_array(matrix.shape[0], format="csr")
    padded = (matrix / 2 + needed.astype(complex) * 1j).T.tocsr()  # which sorts it
    del marks, needed
    padded += padded.T.tocsr()
    return sparse.csr_array((padded.data.real.copy(), padded.indices, padded.indptr), matrix.shape)


def _choose(
    rest: sparse.csr_array, diagonal: Floats, negative: Bools, random: np.random.Generator
) -> Bools:
    """Pivots of low degree. A negative one waits until it is large beside its neighbours."""
    rows, columns = entry_rows(rest), rest.indices.astype(np.intp)
    mixed = np.flatnonzero(negative[rows] & ~negative[columns])
    bound = -GROWTH * diagonal[rows[mixed]] * diagonal[columns[mixed]]
    ready = ~negative | (diagonal < 0)
    ready[rows[mixed[rest.data[mixed] ** 2 > bound]]] = False
    degree = np.diff(rest.indptr)
    if ready.any():
        ready &= degree <= 1.5 * np.quantile(degree[ready], 0.25, method="lower") + 2
    priority = np.where(ready, degree + 2 * random.random(degree.size), np.inf)
    return independent_set(priority, rows, columns)


def _eliminate(
    rest: sparse.csr_array, diagonal: Floats, chosen: Bools
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The Schur complement, with the zeros that arise kept stored, and the new rows of L'."""
    kept = np.flatnonzero(~chosen)
    factor, others = rest[np.flatnonzero(chosen)][:, kept], rest[kept][:, kept]
    coupling = factor.data
    factor.data = coupling / diagonal[chosen][entry_rows(factor)]
    first, second = entry_pairs(factor)
    rows = np.concatenate([entry_rows(others), factor.indices[first]])
    columns = np.concatenate([others.indices, factor.indices[second]])
    values = np.concatenate([others.data, -coupling[first] * factor.data[second]])
    return sparse.csr_array((values, (rows, columns)), shape=others.shape), factor
