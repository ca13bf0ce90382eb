"""Correlated reading errors."""

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints, Symbolic


def correlated_groups(correlation: sparse.csr_array) -> list[Ints]:
    """The sets of two or more readings that correlations link."""
    if correlation.nnz == correlation.shape[0]:
        return []
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(correlation, directed=False)
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def decorrelator(correlation: sparse.csr_array) -> sparse.csr_array:
    """The lower triangular W with W R W' = I, for the correlation matrix R."""
    whitening = Whitening(correlation)
    return whitening.matrix(whitening.entries(np.ones(whitening.size)))


def covariance_matrix(correlation: sparse.csr_array, sigma: Floats) -> sparse.csr_array:
    """V, from the correlations and the standard deviations."""
    spread = sparse.diags_array(sigma)
    return sparse.csr_array(spread @ correlation @ spread)


def covariance_whitener(covariance: sparse.csr_array) -> sparse.csr_array:
    """The lower triangular W with W V W' = I."""
    inverse = covariance.diagonal() ** -0.5
    mixing = decorrelator(covariance_matrix(covariance, inverse))
    return sparse.csr_array(mixing @ sparse.diags_array(inverse))


def diluted(correlation: sparse.csr_array, share: Floats) -> sparse.csr_array:
    """The correlations of errors when they hold only for this share of each sigma.

    What makes up the rest of each variance is independent.
    """
    if correlation.nnz == correlation.shape[0]:
        return correlation
    return sparse.csr_array(
        covariance_matrix(correlation, share) + sparse.diags_array(1 - share**2)
    )


class Whitening:
    """The matrix W that turns reading errors into independent ones of unit variance.

    Its pattern is fixed, so that its entries can be a solver's parameters. The row and the column
    of a missing reading are zero.
    """

    def __init__(self, correlation: sparse.csr_array) -> None:
        self.size = correlation.shape[0]
        self._groups = [
            (group, correlation[group][:, group].toarray())
            for group in correlated_groups(correlation)
        ]
        below = [group[np.array(np.tril_indices(len(group), -1))] for group, _ in self._groups]
        diagonal = np.tile(np.arange(self.size), (2, 1))
        self.rows, self.columns = np.concatenate([diagonal, *below], axis=1)

    def entries(self, sigma: Floats, weights: Floats | None = None) -> Floats:
        """The entries of W, the diagonal first, for sigmas that are NaN where nothing was read.

        `weights` are the shares of the variances to which the correlations apply.
        """
        inverse = np.fmax(1 / sigma, 0.0)
        below = []
        for group, correlation in self._groups:
            read = inverse[group] > 0
            share = read * (1.0 if weights is None else weights[group])
            among_read = correlation * np.sqrt(np.outer(share, share)) + np.diag(1 - share)
            block = np.linalg.inv(np.linalg.cholesky(among_read)) * inverse[group]
            inverse[group] = block.diagonal()
            below.append(block[np.tril_indices(len(group), -1)])
        return np.concatenate([inverse, *below]) if below else inverse

    def matrix(self, entries: Floats) -> sparse.csr_array:
        return sparse.csr_array((entries, (self.rows, self.columns)), shape=(self.size, self.size))

    def symbolic(self, entries: Symbolic) -> Symbolic:
        """W as a CasADi expression in its entries."""
        shape = self.size, self.size
        return type(entries).triplet(self.rows.tolist(), self.columns.tolist(), entries, *shape)
