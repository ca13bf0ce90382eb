"""Tests whether an explanation is credible.

Enough faults of any size fit any readings. A wrong model shows as faults that no instrument
could have, or as large ones that happen to hide each other.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from dr_opt._base.errors import listing
from dr_opt._base.types import Bools, Floats
from dr_opt._faults.candidates import Candidates
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.model_errors import model_rival
from dr_opt._faults.rows import Batch
from dr_opt._faults.sound import SURE
from dr_opt._problem.steady import ModelNumbers

_LARGE = 6.0
"""A fault is large if alone it would show by so many sigmas, which no noise does."""
_HUGE = 10.0
"""Two like faults in series look like a leak, yet those of the usual 5 to 9 sigmas are believed.
Beyond that a fault is so rare, and a second of the same size rarer, that the model is likelier."""
_LINKED = 0.1
"""Faults whose signatures are less correlated change each other's sizes by under a tenth."""


def true_limits(candidates: Candidates, model: ModelNumbers) -> tuple[Floats, Floats]:
    """Return the least and the most that the quantity behind each candidate can be.

    For a meter these are in its own unit. Whatever limits the values that a meter is installed to
    read belongs here.
    """
    lower, upper = np.outer([-np.inf, np.inf], np.ones(len(candidates.labels)))
    read, meters = candidates.compiled.sensors.read[: candidates.meters], slice(candidates.meters)
    lower[meters], upper[meters] = model.lower[read], model.upper[read]
    priors = candidates.prior_places
    unknowns = list(candidates.priors)
    lower[priors], upper[priors] = model.lower[unknowns], model.upper[unknowns]
    return lower, upper


def possible(
    candidates: Candidates, model: ModelNumbers, rows: Floats, sizes: Floats, sigmas: Floats
) -> Bools:
    """Return (rows, candidates) whether faults of these sizes leave the truth within its limits."""
    stated = np.zeros(sizes.shape)
    stated[:, : candidates.meters] = rows[:, : candidates.meters]
    priors = candidates.prior_places
    stated[:, priors] = [candidates.compiled.prior[one][0] for one in candidates.priors]
    truth, (lower, upper) = stated - sizes, true_limits(candidates, model)
    return np.asarray(~((truth + SURE * sigmas < lower) | (truth - SURE * sigmas > upper)))


def objection(
    candidates: Candidates, evidence: Evidence, sizes: Floats, impossible: Bools, unseen: Bools
) -> tuple[list[str], str]:
    """Return the faults that are not to be believed, and why not.

    Large faults cancel if fewer errors of the model have their effect: in all other balances they
    then hide each other. Faults that are linked stand or fall together.

    Args:
        candidates: The faults that were considered.
        evidence: That of one row.
        sizes: Each candidate's fault in that row; zero for most.
        impossible: Whether the fault takes the true value beyond its limits.
        unseen: Whether it takes it far beyond anything that the meter has read. Such a fault is not
            believed if as many errors of the model would do.
    """
    blamed = np.flatnonzero(sizes)
    blamed = blamed[candidates.places(evidence)[blamed] >= 0]
    information = evidence.block(candidates.places(evidence)[blamed])
    own, labels = information.diagonal(), np.array(candidates.labels)
    alone = sizes[blamed] ** 2 * own
    linked = np.abs(information) > _LINKED * np.sqrt(np.abs(np.outer(own, own)))
    groups = connected_components(linked, directed=False)[1] if len(blamed) else blamed
    withdrawn, reasons = impossible.copy(), []
    if impossible.any():
        reasons.append(f"a true value of {listing(labels[impossible])} beyond its limits")
    for group in np.unique(groups):
        members = blamed[groups == group]
        large = blamed[(groups == group) & (alone > _LARGE**2)]
        odd, rival = large[unseen[large]], ""
        if len(large) > 1 or len(odd):
            pair = len(large) == 2 and alone[np.isin(blamed, large)].min() < _HUGE**2
            most = len(large) if len(odd) else 0 if pair else len(large) - 1
            together = np.where(np.isin(np.arange(len(sizes)), members), sizes, 0.0)
            rival = model_rival(candidates, evidence, together, most)
        if rival:
            what = f"large faults in {listing(labels[large])} that nearly cancel"
            if len(odd):
                what = f"a true value of {listing(labels[odd])} far beyond all its readings"
            reasons.append(f"{what}, where {rival} would do")
        withdrawn[members] = bool(rival) or impossible[members].any()
    return labels[withdrawn].tolist(), f"it would take {'; and '.join(reasons)}" * bool(reasons)


def lasting_objection(
    candidates: Candidates,
    batches: list[Batch],
    rows: Floats,
    information: Floats,
    sizes: Floats,
    sigmas: Floats,
) -> tuple[list[str], str]:
    """Return the same for the faults (rows, candidates) of a history, in the last row with most.

    A fault is present where it is at least half its largest, and impossible if it mostly is so
    there. It is unseen if the meter was sound before, and the truth would be over twice its highest
    reading: the plant would have moved that far, and the meter would have failed just then.
    """
    if not sizes.any():
        return [], ""
    tested, meters = information > 0, slice(candidates.meters)
    present = tested & (np.abs(sizes) > np.abs(sizes).max(axis=0) / 2)
    spread = np.hypot(sigmas, np.where(tested, information, np.inf) ** -0.5)
    model = batches[0][1].problem.model
    beyond = present & ~possible(candidates, model, rows, sizes, spread)
    highest = np.fmax.reduce(np.abs(rows[:, meters]), axis=0)
    far, unseen = (
        np.abs(rows[:, meters] - sizes[:, meters]) > 2 * highest,
        np.zeros(len(sigmas), bool),
    )
    unseen[meters] = (far & present[:, meters]).any(axis=0) & (tested & (sizes == 0))[
        :, meters
    ].any(axis=0)
    row = len(rows) - 1 - int(present.sum(axis=1)[::-1].argmax())
    evidence = next((one.row(int(np.argmax(at == row))) for at, one in batches if row in at), None)
    if evidence is None:
        return [], ""
    impossible = 2 * beyond.sum(axis=0) > present.sum(axis=0)
    return objection(candidates, evidence, sizes[row], impossible, unseen)
