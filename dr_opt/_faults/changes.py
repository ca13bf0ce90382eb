"""Puts the changes that were found into tables, with the doubt about their shapes and onsets."""

from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Floats
from dr_opt._faults.candidates import Candidates
from dr_opt._faults.onsets import Fitted, Onsets
from dr_opt._faults.shapes import GAIN, SHAPES, Change

_COLUMNS = ["kind", "size", "sigma", "alternatives", "onset", "earliest", "latest", "shape", "gain"]
_ONSET_RANGE = 7.35
"""The rise in the objective that bounds a 95 % range for a change point."""
_OCCAM = 0.05
"""A shape with less than this share of the best one's weight is ruled out (Occam's window)."""


def change_tables(
    candidates: Candidates,
    onsets: Onsets,
    changes: list[Change],
    inflation: Floats,
    index: "pd.Index[Any]",
) -> tuple[pd.DataFrame, pd.DataFrame, dict[int, int]]:
    """Return the faults, their changes, and the earliest row that each may affect."""
    fitted, courses, labels = onsets.fit(changes), onsets.courses(changes), candidates.labels
    records, first_rows, totals = [], dict[int, int](), dict[int, tuple[float, float]]()
    leeway = critical_z(onsets.alpha, 1) ** 2
    for place, change in enumerate(changes):
        row, one, shape = change
        others = changes[:place] + changes[place + 1 :]
        rest, factor = onsets.fit(others), inflation[one]
        merit, gain = onsets.merit(rest, factor)[:, :, one], rest.gain / factor
        # The range is one of likelihood, without the favour that the search gives the first row.
        own = gain[:, :, one] - onsets.hurdle[:, :, one].max(axis=1, keepdims=True)
        span = np.flatnonzero((own >= own.max() - _ONSET_RANGE).any(axis=0))
        earliest = min(span[0], row)
        before = np.flatnonzero(onsets.rows.information[:earliest, one])
        earliest = before[-1] + 1 if len(before) else 0  # it may have begun in a row without a test
        rows = row, earliest, max(span[-1], row)
        first_rows[one] = min(first_rows.get(one, row), rows[1])
        close = np.flatnonzero(gain.max(axis=(0, 1)) > gain[shape, row, one] - leeway)
        rivals = {*close.tolist(), *onsets.mimics(courses[one], one, leeway * factor)} - {one}
        averaged = _averaged_size(onsets, rest, others, one, merit, factor)
        totals[one] = max(totals.get(one, averaged), averaged, key=lambda pair: pair[1])
        end, size = onsets.shapes.ends(one)[shape, row], fitted.sizes[place]
        sigma = abs(end) * np.sqrt(factor * fitted.covariance[place, place])
        names, share = (
            [labels[other] for other in sorted(rivals)],
            size if shape == GAIN else np.nan,
        )
        when = index[list(rows)]
        records.append(
            (candidates.kind(one), end * size, sigma, names, *when, SHAPES[shape], share)
        )
    named = pd.Index([labels[change.candidate] for change in changes], name="name", dtype=str)
    table = pd.DataFrame(records, named, _COLUMNS)
    faults = table[~named.duplicated()].copy()
    faults[["size", "sigma"]] = np.reshape(list(totals.values()), (-1, 2))
    single = ~named.duplicated(keep=False)
    table.loc[single, ["size", "sigma"]] = faults.loc[named[single], ["size", "sigma"]].to_numpy()
    faults.loc[faults.index.isin(named[named.duplicated()]), ["shape", "gain"]] = "several", np.nan
    return faults.iloc[np.argsort(-np.abs(faults["size"] / faults["sigma"]))], table, first_rows


def _averaged_size(
    onsets: Onsets, rest: Fitted, others: list[Change], one: int, merit: Floats, inflation: float
) -> tuple[float, float]:
    """Return a fault's size at the end of the history, and its sigma, by model averaging.

    A slow ramp looks much like a step, but ends half as high again. So one of the fault's changes
    takes every shape and onset in turn. Each shape is weighted by its best merit, as in Akaike's
    weights, and shares that among its onsets by their likelihoods.
    """
    ends = onsets.shapes.ends(one)
    known = np.array([ends[c.shape, c.row] * (c.candidate == one) for c in others])
    lever = ends - np.tensordot(known, rest.shift[..., one], 1)
    information = rest.information[..., one]
    sizes = known @ rest.sizes + lever * rest.score[..., one] / information
    variances = inflation * (known @ rest.covariance @ known + lever**2 / information)
    weights = np.exp((merit - merit.max(axis=1, keepdims=True)) / 2) * np.isfinite(information)
    shares = np.exp((merit.max(axis=1) - merit.max()) / 2)
    shares[shares < _OCCAM] = 0.0
    weights *= (shares / np.maximum(weights.sum(axis=1), 1.0))[:, None]
    size = float(np.average(sizes, weights=weights))
    return size, float(np.sqrt(np.average(variances + (sizes - size) ** 2, weights=weights)))
