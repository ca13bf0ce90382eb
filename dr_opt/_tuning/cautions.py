"""Reasons not to take tuned noise levels at face value, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats
from dr_opt._model.operating import STOPPED
from dr_opt._results.history import OK
from dr_opt._tuning.ranges import covariance
from dr_opt._tuning.record import LinearisedRecord

_CONFOUNDED = 0.9
"""With this correlation, not knowing one level more than doubles the error of the other."""
_RARE = 1e-4
"""The chance that a record which suits the model is said not to."""


def of_levels(table: pd.DataFrame, information: Floats) -> Iterator[str]:
    """Say what the data do not show, what they do not separate, and where the plant leans."""
    unseen = np.isinf(table["high"].to_numpy())
    if unseen.any():
        yield (
            f"The data set no upper limit to {listing(table.index[unseen])}, so the tuned plant "
            "keeps what was declared. It takes a meter or a balance that can check it."
        )
    spread = covariance(information)
    errors = np.sqrt(spread.diagonal())
    links = (np.abs(spread) > _CONFOUNDED * np.outer(errors, errors)) & np.outer(~unseen, ~unseen)
    groups = connected_components(links, directed=False)[1]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        yield (
            f"The data cannot separate {listing(table.index[groups == group])}: more of one and "
            "less of another fits about as well. Go by the ranges, or tune only one of them."
        )
    if len(zero := table.index[(table["low"] == 0) & ~unseen]):
        yield f"The data cannot tell {listing(zero)} from zero: only `high` is known."
    if len(leaning := table.index[(table["used"] > table["value"]) & ~unseen]):
        yield (
            f"The record is too short to fix {listing(leaning)}. The tuned plant leans to the "
            "larger side, as too little noise makes an estimator overconfident: see `used`."
        )


def of_record(record: LinearisedRecord, levels: Floats, names: list[str]) -> Iterator[str]:
    """Say where even the likeliest levels do not describe the readings of these sensors."""
    steps = record.history.steps
    if len(failed := steps.index[~steps["status"].isin([OK, STOPPED])]):
        yield (
            f"{len(failed)} of {len(steps)} rows were not solved, and may not count. The first, "
            f"{failed[0]}: {steps['message'][steps['status'] != OK].iloc[0]}"
        )
    if len(aside := steps.index[steps["discounted"] != ""]):
        yield f"Wild readings were set aside in {len(aside)} row(s): {listing(aside, 4)}."
    found, predicted = record.innovations(levels), record.predicted(levels)
    z = found.errors / found.sigmas * predicted
    if (far := np.abs(z) > -ndtri(_RARE / 2 / predicted.sum())).any():
        worst = np.abs(z).argmax()
        yield (
            f"{far.sum()} reading(s) are further off than noise explains, and inflate the levels. "
            f"The worst is {names[record.sensors[worst]]} at time {record.times[worst]:g}, by "
            f"{abs(z[worst]):.0f} sigma. Blank such readings, or declare `jumps` for real steps."
        )
    patterned = []
    for sensor in np.unique(record.sensors[predicted]):
        own = z[predicted & (record.sensors == sensor)]
        if abs(own[1:] @ own[:-1]) > -ndtri(_RARE / 2) * (own @ own) / len(own) ** 0.5:
            patterned.append(names[sensor])
    if patterned:
        yield (
            f"The prediction errors of {listing(patterned)} still follow one another, so no levels "
            "of these noises describe the data, and the ranges are too narrow. A drift, a bias or "
            "a meter's `persistence` may be missing."
        )
