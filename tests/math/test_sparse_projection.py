"""The sparse projection against the null-space formula, exact fractions and closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from dr_opt._linalg.sparse_projection import SparseProjection


def incidence(source, target, nodes):
    """Node balances; node number `nodes` is the outside."""
    streams = np.arange(len(source))
    entries = (
        np.repeat([-1.0, 1.0], len(source)),
        (np.r_[source, target], np.r_[streams, streams]),
    )
    return sparse.csr_array(entries, shape=(nodes + 1, len(source)))[:nodes]


def network(random, nodes, streams):
    source = random.integers(nodes + 1, size=streams)
    return incidence(source, (source + random.integers(1, 6, streams)) % (nodes + 1), nodes)


def project(jacobian, read, covariance, scale=None):
    scale = np.ones(jacobian.shape[1]) if scale is None else scale
    return SparseProjection(sparse.csr_array(jacobian), read, sparse.csr_array(covariance), scale)


def problem(seed):
    """Dependent and empty rows, shared and absent readings, correlations, a long column."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(3, 130))
    jacobian = network(random, nodes, int(nodes * random.uniform(1.0, 2.5))).toarray()
    if seed % 3 == 1:
        assay = random.uniform(0.5, 2, jacobian.shape[1])
        flow = random.uniform(0.5, 2, jacobian.shape[1])
        jacobian = np.block([[jacobian, 0 * jacobian], [jacobian * assay, jacobian * flow]])
    if seed % 4 == 2:
        jacobian = np.c_[jacobian, random.uniform(0.5, 2, len(jacobian))]
    mix = random.normal(size=(3, len(jacobian))) * (random.random((3, len(jacobian))) < 0.05)
    jacobian = random.permutation(np.r_[jacobian, mix @ jacobian])
    width = jacobian.shape[1]
    read = np.flatnonzero(random.random(width) < random.uniform(0.5, 1))
    read = random.permutation(np.r_[read, random.integers(width, size=4)])
    correlation = np.eye(read.size)
    for i in range(0, read.size - 1, 9):
        correlation[i, i + 1] = correlation[i + 1, i] = random.uniform(-0.8, 0.8)
    sigma = 10 ** random.uniform(-1, 1, read.size)
    return random, jacobian, read, correlation * np.outer(sigma, sigma)


@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_the_null_space_formula_in_any_units(seed):
    random, jacobian, read, covariance = problem(seed)
    height, width = jacobian.shape
    truth = random.normal(size=(2, width))
    y = truth[:, read] + random.normal(size=(2, read.size))
    basis = linalg.null_space(jacobian, rcond=1e-11)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    gain = basis @ linalg.pinv(whiten @ basis[read], atol=1e-10)
    hidden = linalg.null_space(np.r_[jacobian, np.eye(width)[read]], rcond=1e-11)
    seen = np.linalg.norm(hidden, axis=1) < 1e-9
    checks = linalg.null_space(np.c_[jacobian.T, np.eye(width)[:, read]], rcond=1e-11)[height:]
    expected = truth + (y - truth[:, read]) @ (gain @ whiten).T
    posterior = gain @ gain.T

    unit, weight = 10 ** random.uniform(-6, 6, width), 10 ** random.uniform(-6, 6, height)
    scaled = weight[:, None] * jacobian / unit
    ours = project(scaled, read, covariance * np.outer(unit[read], unit[read]), unit)
    x = ours.solve(truth @ jacobian.T * weight, y * unit[read]) / unit
    assert_array_equal(ours.observable, seen)
    assert_array_equal(ours.redundant, np.linalg.norm(checks, axis=1) > 1e-9)
    assert ours.redundancy == np.linalg.matrix_rank(checks, tol=1e-9)
    rank = width - basis.shape[1]
    assert ours.independent.sum() == np.linalg.matrix_rank(jacobian[ours.independent]) == rank
    assert_allclose(x[:, seen], expected[:, seen], atol=1e-7, rtol=1e-7)
    assert_allclose((x - truth) @ jacobian.T, 0, atol=1e-7)
    variance = np.where(seen, posterior.diagonal(), np.nan)
    assert_allclose(ours.variance / unit**2, variance, rtol=1e-6, atol=1e-9)
    adjustment = covariance.diagonal() - variance[read]
    assert_allclose(ours.adjustment_variance / unit[read] ** 2, adjustment, rtol=1e-6, atol=1e-8)
    few = random.integers(width, size=5)
    block = np.where(np.outer(seen, seen), posterior, np.nan)[np.ix_(few, few)]
    assert_allclose(ours.covariance(few) / np.outer(unit[few], unit[few]), block, 1e-6, 1e-8)


def exactly(jacobian, sigma, y):
    """Estimates and variances of a fully measured network, one balance at a time in fractions."""
    x = np.array([Fraction(value) for value in y])
    covariance = np.diag([Fraction(value) ** 2 for value in sigma])
    for row in jacobian.astype(int).astype(object):
        gain = covariance @ row
        if spread := row @ gain:
            x = x - gain * (row @ x) / spread
            covariance = covariance - np.outer(gain, gain) / spread
    return x.astype(float), covariance.diagonal().astype(float)


@pytest.mark.parametrize("seed", range(8))
def test_sigmas_that_differ_by_twelve_orders(seed):
    random = np.random.default_rng(seed)
    jacobian = network(random, 12, 24).toarray()
    sigma = 2.0 ** random.integers(-20, 21, 24)
    y = sigma * random.integers(-3, 4, 24)
    x, variance = exactly(jacobian, sigma, y)
    ours = project(jacobian, np.arange(24), np.diag(sigma**2))
    error = ours.solve(np.zeros((1, 12)), y[None])[0] - x
    assert (np.abs(error) <= 1e-6 * np.sqrt(variance) + 1e-14 * sigma).all()
    assert_allclose(ours.variance, variance, rtol=1e-5, atol=1e-18)


def test_a_long_unmeasured_main_with_metered_offtakes():
    count = 3000
    nodes = np.arange(count)
    source = np.r_[count, nodes[:-1], nodes]
    jacobian = incidence(source, np.r_[nodes, np.full(count, count)], count)
    ours = project(jacobian, np.r_[0, count + nodes], sparse.eye_array(count + 1))
    downstream = count - nodes
    assert ours.redundancy == 1
    assert_allclose(ours.variance[:count], downstream - downstream**2 / (count + 1), rtol=1e-7)


def test_a_header_with_thousands_of_unmeasured_branches():
    count = 3000
    users = np.arange(1, count + 1)
    source = np.r_[count + 1, np.zeros(count, dtype=int), users]
    jacobian = incidence(source, np.r_[0, users, np.full(count, count + 1)], count + 1)
    ours = project(jacobian, np.r_[0, count + users], sparse.eye_array(count + 1))
    assert_allclose(ours.variance, 1 - 1 / (count + 1))
    assert_allclose(ours.adjustment_variance, 1 / (count + 1))


def test_without_balances_readings_are_averaged():
    ours = project(np.zeros((0, 3)), np.array([2, 0, 2]), np.diag([1.0, 4.0, 1.0]))
    assert_allclose(ours.solve(np.zeros((1, 0)), np.array([[1.0, 5.0, 3.0]]))[0, [0, 2]], [5, 2])
    assert_allclose(ours.variance, [4, np.nan, 0.5])
    assert ours.redundancy == 1


def test_without_readings_the_balances_alone_decide():
    jacobian = np.array([[2.0, 0, 0], [1, 1, 1]])
    ours = project(jacobian, np.zeros(0, dtype=int), np.zeros((0, 0)))
    assert_allclose(ours.solve(np.array([[4.0, 1.0]]), np.zeros((1, 0))) @ jacobian.T, [[4, 1]])
    assert_allclose(ours.variance, [0, np.nan, np.nan])


def test_without_balances_or_repeated_readings_nothing_moves():
    ours = project(np.zeros((1, 2)), np.array([1]), np.array([[9.0]]))
    assert ours.solve(np.zeros((1, 1)), np.array([[7.0]]))[0, 1] == 7
    assert_allclose(ours.variance, [np.nan, 9])
    assert_array_equal(ours.adjustment_variance, [0])
