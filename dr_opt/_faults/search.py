"""Weighs whole sets of faults against each other, by Bayes' rule.

A fault's size has a Student t prior, so that a few sigmas are typical and any size is possible.
The prior odds of a fault are set so that clean data draw under `alpha` accusations a run, and each
fault makes a further one likelier. Sets are grown a member at a time, keeping the best of each
size. A large plant is searched one neighbourhood at a time, given the faults found elsewhere.
"""

import numpy as np

from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Floats, Ints
from dr_opt._faults.ledger import DISTINCT, Ledger
from dr_opt._faults.levels import falls_to, normal_tails

TYPICAL, TAILS = 6.0, 4.0
"""The scale of the prior on a fault's size, in sigmas, and its degrees of freedom."""
NEIGHBOURHOOD, BEAM, DEEPEST = 32, 24, 6
"""The candidates weighed together, the sets of each size that grow, and the largest size."""
CONVINCING = 0.6
"""A member of the best set is blamed at this probability, or if its own test is significant."""
_SINGLE_SHARE = 0.7
"""The part of alpha that goes to single faults; larger sets take less than the rest."""
_HOPELESS = 8.0
"""A set is not grown once its log weight is this far below that of a smaller one."""


def search(ledger: Ledger, alpha: float, most: int) -> tuple[list[int], Floats]:
    """The likeliest set of at most `most` faults, and each candidate's probability."""
    probability = np.zeros(len(ledger.score))
    blamed: list[int] = []
    if not len(ledger.testable):
        return blamed, probability
    odds = _prior_odds(ledger.information[ledger.testable], _SINGLE_SHARE * alpha)
    visits = np.zeros(len(probability))
    for _ in range(3 * most + 10):
        pool = _next_pool(ledger, blamed, visits, alpha)
        if pool is None:
            break
        outside = [one for one in blamed if one not in pool]
        room = min(most - len(outside), DEEPEST)
        best, probability[pool] = _weigh_pool(ledger, pool, outside, odds, room)
        blamed = outside + best
        if len(pool) == len(ledger.testable) and len(best) < DEEPEST:
            break
        if len(blamed) >= most:
            break
    sure = ledger.after(blamed).clarity > critical_z(alpha, len(ledger.testable))
    blamed = [one for i, one in enumerate(blamed) if sure[i] or probability[one] > CONVINCING]
    # Among many faults the prior favours one more, even where the readings hardly ask for it.
    while blamed and (z := ledger.after(blamed).clarity).min() < critical_z(alpha, 1):
        del blamed[int(z.argmin())]
    return blamed, probability


def _next_pool(ledger: Ledger, blamed: list[int], visits: Floats, alpha: float) -> Ints | None:
    """The most suspect candidate not yet weighed, with those whose tests resemble its own."""
    count = len(ledger.testable)
    if count <= NEIGHBOURHOOD and not visits.any():
        visits += 0.5
        return ledger.testable
    z = np.abs(ledger.after(blamed).z) * (visits < 1)
    seed = int(z.argmax())
    if z[seed] < critical_z(alpha, count) - 0.7:
        return None
    spread = np.sqrt(ledger.information * ledger.information[seed])
    likeness = np.abs(ledger.rows([seed])[0]) / np.where(spread > 0, spread, np.inf)
    visits[likeness > 1 - 1e-6] = visits[seed] = 1
    merit = (likeness * (1 + np.minimum(z, 3)))[ledger.testable]
    pool = ledger.testable[np.argsort(-merit, kind="stable")[:NEIGHBOURHOOD]]
    crowded = np.isin(pool, blamed) & (np.cumsum(np.isin(pool, blamed)) > DEEPEST - 2)
    return np.asarray(pool[~crowded])


def _weigh_pool(
    ledger: Ledger, pool: Ints, outside: list[int], odds: float, room: int
) -> tuple[list[int], Floats]:
    """The best set within the pool, and the probability of each of its candidates."""
    rest = ledger.after(outside)
    block = ledger.block(pool) - ledger.rows(outside)[:, pool].T @ rest.shift[:, pool]
    open_ = np.flatnonzero(rest.information[pool] > 0)
    sets = np.zeros((1, 0), dtype=np.intp)
    levels = [(sets, np.zeros(1))]
    top = 0.0
    for size in range(1, room + 1):
        sets = _grown(sets, open_, block)
        if not len(sets):
            break
        weights = _log_evidence(rest.score[pool][sets], block[sets[:, :, None], sets[:, None, :]])
        weights += size * odds + np.log(np.arange(1, size + 1)).sum()
        levels.append((sets, weights))
        top = max(top, weights.max())
        order = np.argsort(-weights, kind="stable")[:BEAM]
        if weights[order[0]] < top - _HOPELESS:
            break
        sets = sets[order]
    total, probability = 0.0, np.zeros(len(pool))
    for sets, weights in levels:
        shares = np.exp(weights - top)
        total += shares.sum()
        np.add.at(probability, sets, np.broadcast_to(shares[:, None], sets.shape))
    sets, weights = max(levels, key=lambda level: level[1].max())
    return pool[sets[np.argmax(weights >= top - 1e-7)]].tolist(), probability / total


def _grown(sets: Ints, members: Ints, block: Floats) -> Ints:
    """Each set with each further member, once, unless that only repeats the others."""
    grown = np.column_stack([np.repeat(sets, len(members), axis=0), np.tile(members, len(sets))])
    grown = grown[(grown[:, :-1] != grown[:, -1:]).all(axis=1)]
    grown = grown[np.unique((1 << grown.astype(np.int64)).sum(axis=1), return_index=True)[1]]
    inner = block[grown[:, :, None], grown[:, None, :]]
    whole, before = (np.linalg.det(part) for part in (inner, inner[:, :-1, :-1]))
    return np.asarray(grown[whole > DISTINCT * before * inner[:, -1, -1]])


def _log_evidence(score: Floats, information: Floats) -> Floats:
    """The log Bayes factor of each set, from scores (sets, size) and their information.

    The t prior is a normal one of uncertain precision; this is the variational bound, in which
    each size finds its own precision.
    """
    eye = np.eye(score.shape[1])
    precision = np.full(score.shape, (30 * TYPICAL) ** -2)
    for turn in range(4):
        posterior = information + precision[:, :, None] * eye
        covariance = np.linalg.inv(posterior)
        sizes = (covariance @ score[:, :, None])[:, :, 0]
        if turn < 3:
            known = 1 - precision * np.einsum("sii->si", covariance)
            squares = (
                known * (sizes**2 + np.einsum("sii->si", covariance)) + (1 - known) * TYPICAL**2
            )
            precision = (TAILS + 1) / (TAILS * TYPICAL**2 + squares)
    relative = precision * TYPICAL**2
    prior = np.log(precision) + TAILS * (np.log(relative) - relative + 1)
    fit = (score * sizes).sum(axis=1) - np.linalg.slogdet(posterior)[1]
    return np.asarray((fit + prior.sum(axis=1)) / 2)


def _prior_odds(information: Floats, alpha: float) -> float:
    """The log odds of a fault at which the candidates' false-alarm rates add up to alpha."""
    gain = information * TYPICAL**2

    def false_alarms(penalty: float) -> float:
        return float(normal_tails(np.sqrt((2 * penalty + np.log1p(gain)) * (1 + 1 / gain))).sum())

    return -falls_to(false_alarms, alpha, 0.0, 60.0)
