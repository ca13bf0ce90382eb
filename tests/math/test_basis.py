"""The first independent rows and columns, against NumPy's rank of each leading part."""

import numpy as np
import pytest

from dr_opt._linalg.basis import column_basis, coupled_rows, row_basis


def first_independent(matrix):
    ranks = [np.linalg.matrix_rank(matrix[: i + 1]) for i in range(len(matrix))]
    return np.diff([0, *ranks]) > 0


@pytest.mark.parametrize("seed", range(60))
def test_structure_does_not_change_the_choice(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 12, 2)
    matrix = random.integers(-1, 2, shape) * (random.random(shape) < random.uniform(0.2, 0.9))
    order = random.permutation(shape[1])
    rescaled = matrix * np.outer(*(10.0 ** random.integers(-4, 5, n) for n in shape))
    assert row_basis(rescaled).tolist() == first_independent(matrix).tolist()
    expected = order[first_independent(matrix[:, order].T)]
    assert column_basis(rescaled, order).tolist() == expected.tolist()


def test_a_chain_needs_no_arithmetic():
    assert not coupled_rows(np.eye(500) - 10 * np.eye(500, k=1)).any()


def test_round_off_is_no_pivot():
    matrix = np.array([[1.0, 1.0, 0.0], [0.0, 4e-17, 1.0], [0.0, 0.0, 0.0]])
    assert column_basis(matrix, np.arange(3)).tolist() == [0, 2]


def test_a_balance_repeated_with_a_rounded_constant_is_dependent():
    assert row_basis(np.array([[3.0, 1.0], [1.0, 0.333333333]])).tolist() == [True, False]
