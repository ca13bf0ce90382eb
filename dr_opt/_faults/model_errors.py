"""Errors of the model that the user did not list: which balances misfit, and whether a few such
errors would look just like the faults that were found."""

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA, chi_square_tail
from dr_opt._base.types import Floats, Ints
from dr_opt._faults.candidates import CONSTANT, LEAK, Candidates, balance_rows
from dr_opt._faults.classical import nodal_statistics
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.ledger import Ledger
from dr_opt._faults.search import search
from dr_opt._faults.sound import SURE

_CURVATURE = 0.01
"""The share of a misfit that may be left to the linearisation: a tenth of the faults' size."""


def misfitting(batches: list[Evidence], alpha: float) -> list[str]:
    """Return the balances whose leak test fails, the worst first.

    Over many rows the statistic is the mean square of each row's. A balance that others imply has
    no leak test, and takes the nodal one. Those under half the worst are only its neighbours.
    """
    rows = balance_rows(batches[0].problem.compiled)
    leaks: Ints = np.array(list(rows.values()), dtype=np.intp)
    squares, count = np.zeros((2, len(leaks)))
    for old in batches:
        evidence = Evidence(old.problem, old.x, leaks, old.constants, old.at)
        own = len(old.problem.read) + np.arange(len(leaks))
        information = evidence.information[:, own]
        z = evidence.score[:, own] / np.sqrt(np.where(information > 0, information, np.nan))
        if len(z) == 1:
            z = np.where(np.isnan(z), nodal_statistics(evidence)[1], z)
        squares, count = squares + np.nansum(z**2, axis=0), count + np.isfinite(z).sum(axis=0)
    failed = chi_square_tail(squares, count) < alpha / max(int(np.count_nonzero(count)), 1)
    means, names = squares / np.maximum(count, 1), list(rows)
    failed &= means > means.max(initial=0.0) / 2
    return [names[i] for i in np.argsort(-means, kind="stable") if failed[i]]


def model_rival(candidates: Candidates, evidence: Evidence, sizes: Floats, most: int) -> str:
    """Return, in words, the error of the model that has the effect of these faults; or nothing.

    That is one wrong constant, or else errors in up to `most` balances. `evidence` is of one row,
    and `sizes` has the fault of each candidate.
    """
    compiled, blamed = candidates.compiled, np.flatnonzero(sizes)
    leaks = np.array(list(balance_rows(compiled).values()), dtype=np.intp)
    constants = np.arange(len(compiled.inputs), len(compiled.constants))
    every = Candidates(compiled, leaks, candidates.priors, constants)
    wide = every.evidence(evidence.problem, evidence.x, evidence.at)
    places, numbers = every.places(wide), {named: i for i, named in enumerate(every.named)}
    own = [numbers[candidates.named[one]] for one in blamed]

    def columns(chosen: Ints) -> Floats:
        return every.spread(wide, wide.columns(places[chosen])[:, 0])

    score, information = (
        sizes[blamed] @ columns(np.array(own)),
        every.spread(wide, wide.information)[0],
    )
    misfit = score[own] @ sizes[blamed]
    enough = (1 - _CURVATURE) * misfit - SURE**2
    kinds = np.array([kind for kind, _ in every.named])
    gains = score**2 / np.where((information > 0) & (kinds == CONSTANT), information, np.inf)
    if gains.max() > enough:
        alike = [every.named[one][1] for one in np.flatnonzero(gains > enough)]
        return f"a wrong value of {'one of ' * (len(alike) > 1)}{listing(alike)}"
    unit = np.sqrt(0.5 / np.where(information > 0, information, 1.0))
    ledger = Ledger(score, information * (kinds == LEAK), unit, columns)
    found = search(ledger, ALPHA, most)[0] if most else []
    if found and ledger.after(found).sizes @ ledger.score[found] > enough:
        return f"an error in {listing(every.named[one][1] for one in found)}"
    return ""
