"""Ties a site's rows together: stocks that are carried over, and values that are assumed."""

from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.site import Site
from dr_opt._problem.periods import Periods
from dr_opt._problem.steady import ModelNumbers
from dr_opt._pyomo.flowsheet import Flowsheet
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._results.text import shown
from dr_opt._steady.reconcile import unusable

_GAP = 1.5
"""A step in time of over this many usual ones is nearer to two periods than to one."""


def tied_site(plant: Plant) -> Site | None:
    """Return a plant's site if its rows are periods that are reconciled together."""
    if not isinstance(plant, Flowsheet):
        return None
    lasting = compiled_form(plant).sensors.has_systematic
    return plant._site if lasting or plant.periods is not None or not plant._site.is_plain else None


def periods_of(
    site: Site, compiled: Compiled, rows: Floats, index: "pd.Index[Any]"
) -> tuple[Periods, "pd.Index[Any]", list[str]]:
    """Return the problem, the times of its periods, and sentences on what was taken for granted.

    Each of its rows is complete: it has its opening stocks and the assumed values.
    """
    sensors, rows = compiled.sensors, rows.copy()
    if sensors.persistence.any():
        raise ModelError(
            "A site's totals cannot allow for a `persistence`. Declare the part of an error that "
            "lasts as `systematic`."
        )
    carried = _carried(site, compiled)
    reads = {int(target): i for i, target in enumerate(sensors.target)}
    pairs = [(reads[o], reads[c]) for o, c in carried.items() if o in reads and c in reads]
    linked, notes = _linked(index) if carried else (np.zeros(len(rows), dtype=bool), [])
    repeated = np.zeros((len(rows), len(sensors.read)), dtype=bool)
    unread = np.isnan(rows[:, : len(sensors.tags)])
    assumed = [
        i for i, tag in enumerate(sensors.tags) if tag in site.assumed and unread[:, i].all()
    ]
    opening = [i for i in assumed if sensors.target[i] in carried]
    standing = [i for i in assumed if i not in opening]
    for i in assumed:
        rows[~linked if i in opening else slice(None), i] = site.assumed[sensors.tags[i]]
    for own, closing in pairs:
        repeated[:, own] = _carry_over(rows, own, closing, linked, index, sensors.tags)
    if len(rows) > 1 and _only_stocks(compiled, unread[0], carried):
        rows, repeated, linked, index = rows[1:], repeated[1:], linked[1:], index[1:]
        repeated[0] = linked[0] = False
    repeated[1:, standing] = True
    for row, when in zip(rows, index, strict=True):
        if error := unusable(compiled, row):
            raise DataError(f"In the period {shown(when)}: {error}")
    if standing:
        names = listing(sensors.tags[i] for i in standing)
        notes.append(f"The workbook's value of {names} stands for every period, with one error.")
    shared = [*compiled.prior, *compiled.biases.values(), *sensors.target[standing].tolist()]
    model = ModelNumbers.of(compiled)
    return Periods(compiled, model, rows, carried, linked, repeated, tuple(shared)), index, notes


def _carried(site: Site, compiled: Compiled) -> dict[int, int]:
    unknowns, stocks = compiled.unknowns, site.stocks.keys()
    values = dict(zip(compiled.constants, compiled.constant_values().tolist(), strict=True))
    for opening, closing in site.carried.items():
        exact = opening in values or closing in values
        if exact and (opening in stocks or values.get(opening) != values.get(closing)):
            raise DataError(
                f"{opening if opening in values else closing} is exact, and so would be the same "
                "in every period. Give it a small sigma."
            )
    return {unknowns[o]: unknowns[c] for o, c in site.carried.items() if o in unknowns}


def _linked(index: "pd.Index[Any]") -> tuple[Bools, list[str]]:
    """Return which periods follow the one before. What moved during a gap is not known."""
    linked = np.arange(len(index)) > 0
    if index.dtype.kind not in "Mmfiu" or len(index) < 2:
        return linked, []
    if not (index.is_monotonic_increasing and index.is_unique):
        raise DataError(
            "Stocks are carried from row to row, so give one row for each period, in the order of "
            "time."
        )
    steps = np.asarray((index[1:] - index[:-1]) / (index[-1] - index[0]), dtype=float)
    linked[1:] = steps <= _GAP * np.quantile(steps, 0.5, method="lower")
    if linked[1:].all():
        return linked, []
    late = listing(map(shown, index[1:][~linked[1:]]), 4)
    return linked, [
        f"Periods are missing before {late}. No stock is carried over such a gap, and the totals "
        "leave it out. Add a row for each, with 0 where nothing moved."
    ]


def _carry_over(
    rows: Floats, own: int, closing: int, linked: Bools, index: "pd.Index[Any]", tags: list[str]
) -> Bools:
    """Copy each closing reading to the next opening, and return where it was."""
    before = np.where(linked, np.append(np.nan, rows[:-1, closing]), np.nan)
    copied = ~np.isnan(before)
    differs = copied & ~np.isnan(rows[:, own]) & ~np.isclose(rows[:, own], before, 1e-9, 0)
    for row in np.flatnonzero(differs).tolist():
        raise DataError(
            f"In the period {shown(index[row])}, {tags[own]} is {rows[row, own]:.10g}, but "
            f"{tags[closing]} was {before[row]:.10g} in the one before. They are one reading: "
            "correct one, or leave the opening blank."
        )
    rows[copied, own] = before[copied]
    return copied


def _only_stocks(compiled: Compiled, unread: Bools, carried: dict[int, int]) -> bool:
    """Return whether a first row only gives the stocks with which the second opens."""
    read = compiled.sensors.target[: len(unread)][~unread]
    return bool(len(read) and np.isin(read, list(carried.values())).all())
