"""The frontal method and the kept symbolic factorisation, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dr_opt._linalg import selected_inverse
from dr_opt._linalg.pattern import Pattern
from dr_opt._linalg.quasidefinite import QuasiDefinite
from dr_opt._linalg.sparse_projection import SparseProjection


def pipeline(random, nodes=400):
    """Balances in which each node has a feed, and two streams to nodes a little further on."""
    starts = np.tile(np.arange(nodes), 2)
    ends = (starts + random.integers(1, 7, starts.size)) % nodes
    links = np.arange(starts.size)
    rows, columns = np.append(starts, ends), np.tile(links, 2)
    inner = sparse.csr_array((np.repeat([-1.0, 1.0], starts.size), (rows, columns)))
    return sparse.csr_array(sparse.hstack([inner, sparse.eye_array(nodes)]))


@pytest.mark.parametrize("work", [np.inf, 60.0, 0.0], ids=["frontal", "both", "rounds"])
def test_a_long_network_agrees_with_the_dense_optimality_equations(work, monkeypatch):
    monkeypatch.setattr(selected_inverse, "FRONTAL_WORK", work)
    random = np.random.default_rng(0)
    jacobian = pipeline(random)
    height, width = jacobian.shape
    read = np.setdiff1d(np.arange(width), random.choice(height - 10, 150, replace=False))
    sigma = 10 ** random.uniform(-1.5, 1.5, read.size)
    found = SparseProjection(jacobian, read, sparse.diags_array(sigma**2).tocsr(), np.ones(width))
    assert found.observable.all()

    weights, y = np.bincount(read, sigma**-2, width), random.normal(size=read.size)
    matrix = sparse.block_array([[sparse.diags_array(weights), jacobian.T], [jacobian, None]])
    covariance = np.linalg.inv(matrix.toarray())[:width, :width]
    expected = covariance[:, read] @ (y / sigma**2)
    assert_allclose(found.solve(np.zeros((1, height)), y[None])[0], expected, atol=1e-8)
    assert_allclose(found.variance, covariance.diagonal(), rtol=1e-7)
    adjustments = (np.diag(sigma**2) - covariance[np.ix_(read, read)]) / np.outer(sigma, sigma)
    for some in (np.arange(100, 120), random.choice(read.size, 20, replace=False)):
        block = found.adjustment_covariance(some) / np.outer(sigma[some], sigma[some])
        assert_allclose(block, adjustments[np.ix_(some, some)], atol=1e-8)


def test_one_order_serves_many_matrices_and_tells_a_minimum_from_a_saddle():
    random = np.random.default_rng(1)
    entries = pipeline(random, 30).tocoo()
    height, width = entries.shape
    pattern, diagonal = Pattern(entries.row, entries.col, entries.shape), np.arange(width)
    symbolic, verdicts = QuasiDefinite(diagonal, diagonal, pattern), set()
    for dent in (1.0, -0.05, -50.0):
        hessian, slopes = random.uniform(1, 2, width), random.uniform(1, 2, entries.nnz)
        hessian[0] = dent
        jacobian = pattern.sparse(slopes).toarray()
        null = np.linalg.svd(jacobian)[2][height:]
        convex = np.linalg.eigvalsh(null * hessian @ null.T)[0] > 0
        solve = symbolic.factorise(hessian, slopes)
        assert (solve is not None) == convex
        verdicts.add((dent > 0, convex))
        if convex:
            matrix = np.block([[np.diag(hessian), jacobian.T], [jacobian, np.zeros((height,) * 2)]])
            sides = random.normal(size=width + height)
            assert_allclose(solve(sides), np.linalg.solve(matrix, sides), atol=1e-5)
    assert len(verdicts) == 3
