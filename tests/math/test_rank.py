"""The rank policy and the scaling, on matrices whose rank and sizes are known by construction."""

import numpy as np
import pytest

from dr_opt._linalg import rank
from dr_opt._linalg.pattern import Pattern
from dr_opt._linalg.scaling import variable_sizes


@pytest.mark.parametrize("seed", range(20))
def test_rank_does_not_depend_on_units(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(2, 12, 2)
    true = random.integers(1, min(height, width) + 1)
    matrix = random.normal(size=(height, true)) @ random.normal(size=(true, width))
    svd = rank.truncated_svd(matrix)
    assert np.allclose(svd.pseudoinverse(), np.linalg.pinv(matrix, 1e-10))
    assert np.allclose(matrix @ svd.right[:, svd.null], 0) and svd.null.sum() == width - true
    matrix *= 10 ** random.uniform(-9, 9, width) * 10 ** random.uniform(-9, 9, (height, 1))
    assert rank.numerical_rank(matrix) == true
    assert rank.independent_rows(matrix).tolist() == [i < true for i in range(height)]
    assert rank.independent_rows(matrix.T).sum() == true


def test_structure_finds_the_parts_with_too_many_and_too_few_equations():
    matrix = np.array([[1.0, 0, 0, 0], [2, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 1]])
    found = rank.dulmage_mendelsohn(matrix)
    assert found.rank == 3
    assert found.overdetermined.tolist() == [True, True, False, False]
    assert found.underdetermined.tolist() == [False, False, True, True]


def test_a_slight_coefficient_gives_no_absurd_size():
    pattern = Pattern(np.array([0, 0]), np.array([0, 1]), (1, 2))
    given = pattern, np.array([[1.0, 1e-9]]), np.array([[300.0, 0]])
    assert variable_sizes(*given, np.array([[300.0, 350]]))[0, 1] <= 350e4
    bounds = np.zeros(2), np.full(2, 500.0)
    assert variable_sizes(*given, np.array([[300.0, 0]]), bounds)[0, 1] == 500
