"""The bordered LU against SciPy's null space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from dr_opt._linalg.null_space import null_space_projection


def flowsheet(seed, height=200, freedom=6):
    """Each balance gives one variable from a few earlier ones, in units of any size."""
    random = np.random.default_rng(seed)
    jacobian = np.eye(height, height + freedom, freedom)
    for row in range(height):
        jacobian[row, random.integers(row + freedom, size=3)] = -random.uniform(0.2, 0.5, 3)
    scale = 10 ** random.uniform(-4, 4, height + freedom)
    return random, jacobian, scale


def factors(jacobian, read, sigma, scale):
    covariance = sparse.diags_array((sigma * scale[read]) ** 2).tocsr()
    return null_space_projection(sparse.csr_array(jacobian / scale), read, covariance, scale)


@pytest.mark.parametrize("seed", range(4))
def test_values_and_variances(seed):
    random, jacobian, scale = flowsheet(seed)
    read = np.r_[:6, random.integers(206, size=8)]
    sigma, y, b = random.uniform(0.1, 1, 14), random.normal(size=14), random.normal(size=200)
    found = factors(jacobian, read, sigma, scale)
    null, x = linalg.null_space(jacobian), linalg.lstsq(jacobian, b)[0]
    gain = null @ linalg.pinv(null[read] / sigma[:, None])
    expected = x + gain @ ((y - x[read]) / sigma)
    assert_allclose(found.solve(b[None], (y * scale[read])[None])[0] / scale, expected, atol=1e-10)
    assert_allclose(found.variance / scale**2, (gain**2).sum(axis=1), rtol=1e-9)
    assert found.redundancy == 8


def test_a_variable_that_nothing_determines_is_unobservable():
    _, jacobian, scale = flowsheet(0)
    found = factors(np.c_[jacobian, np.zeros(200)], np.arange(8), np.ones(8), np.r_[scale, 1])
    assert np.flatnonzero(~found.observable).tolist() == [206]


@pytest.mark.parametrize("difference", [0, 1e-9])
def test_dependent_balances_are_left_to_elimination(difference):
    _, jacobian, scale = flowsheet(0)
    overall = jacobian[:50].sum(axis=0) + difference * np.eye(206)[0]
    assert factors(np.vstack([jacobian, overall]), np.arange(8), np.ones(8), scale) is None


def test_a_faint_dependence_on_an_unread_feed_is_left_to_elimination():
    _, jacobian, scale = flowsheet(0)
    jacobian = np.c_[jacobian, 1e-11 * np.eye(200)[199]]
    assert factors(jacobian, np.arange(8), np.ones(8), np.r_[scale, 1]) is None
