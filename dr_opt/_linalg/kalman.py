"""The Kalman filter and smoother in square-root form, for any `Algebra`.

A belief is `offset + factor @ u`, with u independent and of unit variance. Only orthogonal
rotations touch the factor, so a variance cannot turn negative, may be zero, and may be 1e20 times
another. The smoother undoes the same rotations, and inverts nothing.
"""

from typing import NamedTuple

from dr_opt._linalg.algebra import Algebra, Matrix


class Update(NamedTuple):
    """A belief after noise and readings, and what it takes to go back over them."""

    offset: Matrix
    factor: Matrix
    innovations: Matrix
    """Independent, and of unit variance if the model is right."""
    root: Matrix
    """The triangular factor of the covariance of the whitened prediction errors."""
    gain: Matrix
    design: Matrix
    noise_householder: Matrix
    noise_weights: Matrix
    householder: Matrix
    weights: Matrix


def update(ops: Algebra, offset: Matrix, factor: Matrix, noise: Matrix, misfit: Matrix) -> Update:
    """Add `noise @ v`, then learn that `misfit @ [1; x]` is an error of unit variance."""
    count, size = misfit.shape[0], factor.shape[0]
    noise_householder, noise_weights = ops.zeros(size, 0), ops.zeros(0, 1)
    if noise.shape[1]:
        factor, noise_householder, noise_weights = ops.triangulate(ops.beside(factor, noise), size)
    design = misfit[:, 1:]
    joint = ops.above(
        ops.beside(ops.eye(count), design @ factor), ops.beside(ops.zeros(size, count), factor)
    )
    joint, householder, weights = ops.triangulate(joint, count)
    root, gain = joint[:count, :count], joint[count:, :count]
    innovations = ops.solve_lower(root, -(misfit[:, :1] + design @ offset))
    return Update(
        offset + gain @ innovations,
        joint[count:, count:],
        innovations,
        root,
        gain,
        design,
        noise_householder,
        noise_weights,
        householder,
        weights,
    )


def smooth(ops: Algebra, step: Update, later: Matrix) -> Matrix:
    """The best u before an update, from the best u after it."""
    return _undo(ops, step, step.innovations, later, ops.zeros(_noises(step), 1))


def smooth_factor(ops: Algebra, step: Update, later: Matrix) -> Matrix:
    """The same for a factor of the covariance of u."""
    (size, width), noises = later.shape, _noises(step)
    earlier = _undo(
        ops,
        step,
        ops.zeros(step.root.shape[0], width + noises),
        ops.beside(later, ops.zeros(size, noises)),
        ops.beside(ops.zeros(noises, width), ops.eye(noises)),
    )
    return ops.triangulate(earlier, size)[0]


def scores(
    ops: Algebra, step: Update, later: Matrix, whitening: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """How the objective would answer to a shift in each unknown, or in each reading.

    `later` is `[r, N]`: shifting the belief by d after this update lowers the objective by
    `2 r'd - d'N d`. Returns the same for a shift before it, then `[r, diagonal of N]` for those
    shifts and for biases in the readings.
    """
    count, size = step.design.shape
    score, information = later[:, :1], later[:, 1:]
    both = ops.solve_lower(step.root, ops.beside(step.design, whitening))
    kept = ops.beside(ops.eye(size), ops.zeros(size, count)) - step.gain @ both
    pulls = both.T @ step.innovations + kept.T @ score
    resisted = information @ kept
    diagonal = ops.row_sums((both * both).T) + ops.row_sums((kept * resisted).T)
    design = both[:, :size]
    matrix = design.T @ design + kept[:, :size].T @ resisted[:, :size]
    each = ops.beside(pulls, diagonal)
    return ops.beside(pulls[:size, :], matrix), each[:size, :], each[size:, :]


def _noises(step: Update) -> int:
    return int(step.noise_householder.shape[0] - step.factor.shape[0])


def _undo(ops: Algebra, step: Update, innovations: Matrix, later: Matrix, unseen: Matrix) -> Matrix:
    count, size = step.design.shape
    before = ops.rotate(step.householder, step.weights, ops.above(innovations, later))[count:, :]
    return ops.rotate(step.noise_householder, step.noise_weights, ops.above(before, unseen))[
        :size, :
    ]
