"""Fits the weights to the error of the filter as it runs, feeding on its own estimates.

Trained on true past values, a network would learn to ignore its readings. So the derivatives are
carried through time. Each round takes a damped Gauss-Newton step on a fresh batch of stretches,
with the curvature of earlier batches fading slowly (a recursive prediction-error method).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from dr_opt._base.parallel import Progress
from dr_opt._base.types import Bools, Floats
from dr_opt._estimators.network.companion import CompanionNetwork, Rollout
from dr_opt._estimators.network.examples import TrainingRun

_ROUNDS = 60
_MEMORY = 0.9
_THINNING = 3
_SETTLING = 10


def untrained(
    shape: CompanionNetwork, hidden: int, runs: list[TrainingRun], random: np.random.Generator
) -> CompanionNetwork:
    """Choose first weights, with which the network is a plain exponential filter."""
    (meters, names), width = shape.observation.shape, len(shape.feedback)
    inputs = len(shape.covariance) - names
    inner = random.normal(size=(hidden, width)) / 2
    # The units start out near their linear range, and nearly insensitive to noise.
    inner[:, : meters * (shape.delays + 2)] /= 10
    inner[:, width - names * shape.delays :] /= np.sqrt(names)
    inner[:, width - names * (shape.delays - 1) :] /= 10
    # Up to half of them watch one meter each, so that a jump can get another gain than noise.
    moves = np.concatenate([np.diff(run.x, axis=0) for run in runs]) @ shape.observation.T
    leaps = np.nan_to_num(np.abs(moves)).max(axis=0)
    for unit, meter in enumerate(np.argsort(-leaps)[: min(hidden // 2, (leaps > 4).sum())]):
        inner[unit] = 0.25 * (np.arange(width) == meters + meter)
    outer = np.zeros((names, width + hidden + (hidden + 1) * inputs))
    spread = shape.covariance[:names, :names] @ shape.observation.T
    static = spread @ np.linalg.inv(shape.observation @ spread + np.eye(meters))
    outer[:, meters : 2 * meters] = 0.3 * static / shape.step_size[:, None]
    return replace(shape, inner=inner, outer=outer)


def train(
    network: CompanionNetwork,
    draw: Callable[[], TrainingRun],
    decay: float,
    progress: Progress | None = None,
) -> CompanionNetwork:
    """Fit the network to batches from `draw`; `decay` penalises the squared weights."""
    size = network.inner.size + network.outer.size
    curvature, damping = np.zeros((size, size)), 0.01
    for done in range(_ROUNDS):
        y, u, truth = draw()
        run = Rollout(network, y, u)
        x, terms = run.run(network)
        errors = np.nan_to_num(x - truth)
        weights = _weights(errors, ~np.isnan(truth), network.step_size)
        gradient, information = _normal_equations(network, run, terms, weights * errors, weights)
        share = max(1 - _MEMORY, 1 / (done + 1))
        curvature += share * (information - curvature)
        # Shorter steps towards the end average out the luck of single batches.
        length = min(0.3, 0.6 * (1 - done / _ROUNDS)) if done > _ROUNDS // 8 else 1.0
        gradient += decay * _flat(network)
        before = _cost(network, weights * errors, decay)
        for _ in range(6):
            matrix = curvature + (decay + damping) * np.eye(size)
            step = linalg.cho_solve(linalg.cho_factor(matrix), gradient)
            trial = _with(network, _flat(network) - length * step)
            if _cost(trial, weights * np.nan_to_num(run.run(trial)[0] - truth), decay) < before:
                network, damping = trial, damping / 2
                break
            damping = 4 * damping + decay
        if progress:
            progress(done + 1, _ROUNDS)
    return network


def _flat(network: CompanionNetwork) -> Floats:
    return np.asarray(np.r_[network.inner.ravel(), network.outer.ravel()])


def _with(network: CompanionNetwork, weights: Floats) -> CompanionNetwork:
    inner, outer = np.split(weights, [network.inner.size])
    return replace(
        network, inner=inner.reshape(network.inner.shape), outer=outer.reshape(network.outer.shape)
    )


def _cost(network: CompanionNetwork, residuals: Floats, decay: float) -> float:
    return float(np.sum(residuals**2) + decay * np.sum(_flat(network) ** 2))


def _weights(errors: Floats, known: Bools, step_size: Floats) -> Floats:
    """Weigh each name by its present error, and the first samples of a stretch less."""
    weights = known / np.sqrt(1 + _SETTLING / np.arange(1, errors.shape[1] + 1))[:, None]
    total = np.sum((weights * errors) ** 2, axis=(0, 1))
    least = (0.01 * step_size) ** 2 * errors[..., 0].size
    return np.asarray(weights / np.sqrt((total + least) * len(step_size)))


def _normal_equations(
    network: CompanionNetwork, run: Rollout, terms: Floats, residuals: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Form the gradient, and J'J from only some of the samples, as neighbours are alike."""
    size = network.inner.size + network.outer.size
    gradient, rows, every = np.zeros(size), [], _THINNING
    for k, derivative in enumerate(_derivatives(network, run, terms)):
        score = (weights[:, k] * residuals[:, k]).astype(np.float32)
        gradient += score.ravel() @ derivative.reshape(-1, size)
        some = slice(k % every, None, every)
        rows.append(
            (weights[some, k, :, None].astype(np.float32) * derivative[some]).reshape(-1, size)
        )
    jacobian = np.concatenate(rows).astype(float)
    return gradient, every * (jacobian.T @ jacobian)


def _derivatives(network: CompanionNetwork, run: Rollout, terms: Floats) -> Iterator[Floats]:
    """Yield each sample's Jacobian of the estimates by the weights: (stretch, name, weight)."""
    (hidden, width), names = network.inner.shape, len(network.step_size)
    count, inputs, split = len(terms), run.u.shape[-1], network.inner.size
    outer = network.step_size[:, None] * network.outer
    linear, plain, gains, _ = np.split(outer, np.cumsum([width, hidden, hidden * inputs]), axis=1)
    reach = plain + np.einsum("nih,bki->bknh", gains.reshape(names, inputs, hidden), run.u)
    reach *= 1 - terms[:, :, None, width : width + hidden] ** 2
    carry = ((linear + reach @ network.inner) * run.gate[:, :, None]) @ network.feedback
    carry[..., :names] += np.eye(names)
    single: list[Any] = [one.astype(np.float32) for one in (carry, reach, terms)]
    carry, reach, terms = single
    past = np.zeros((count, names * network.delays, split + outer.size), dtype=np.float32)
    own, step_size = np.arange(names), network.step_size.astype(np.float32)[:, None]
    for k in range(terms.shape[1]):
        now = carry[:, k] @ past
        now[..., :split] += (reach[:, k, :, :, None] * terms[:, k, None, None, :width]).reshape(
            count, names, split
        )
        now[..., split:].reshape(count, names, names, -1)[:, own, own] += (
            step_size * terms[:, k, None]
        )
        yield np.asarray(now)
        past = now if network.delays == 1 else np.concatenate([now, past[:, :-names]], axis=1)
