"""A site's results and totals, as functions of the estimates of its periods."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.dual import FUNCTIONS, Dual
from dr_opt._model import site as kinds
from dr_opt._model.compiled import Compiled
from dr_opt._model.formula import evaluate
from dr_opt._model.site import Quantity, Site, name_at

_ADDED = (
    kinds.FLOW,
    kinds.VOLUME,
    kinds.WET_MASS,
    kinds.EXTENT,
    kinds.DUTY,
    kinds.POWER,
    kinds.HEAT_LOSS,
)
_CARRIERS = {kinds.DENSITY: kinds.VOLUME, kinds.MOISTURE: kinds.WET_MASS}
_LABELS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}
Lookup = Callable[[str], Dual]


def estimates(compiled: Compiled, x: Floats, places: Ints, constants: Floats) -> Lookup:
    """Return what gives each name in every period, for unknowns that stand at `places` in x."""

    def lookup(name: str) -> Dual:
        if name in compiled.unknowns:
            return Dual.of(x, places[:, compiled.unknowns[name]])
        return Dual.constant(constants[:, compiled.constants[name]], len(x))

    return lookup


def results(site: Site, lookup: Lookup, shape: tuple[int, int]) -> dict[str, Dual]:
    """Return the formulas' values, for so many periods and unknowns; not finite if undefined."""
    functions = {**FUNCTIONS, "number": lambda one: Dual.constant(np.full(shape[0], one), shape[1])}
    with np.errstate(all="ignore"):
        return {name: evaluate(one, lookup, functions) for name, one in site.results.items()}


def spans(index: "pd.Index[Any]", by: str) -> dict[str, Ints]:
    """Return the periods in each day, week, month or year, by its label."""
    if not by:
        return {}
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"Totals by {by} need a column of dates. Add one, or clear that setting.")
    labels = np.array(index.strftime(_LABELS[by]), dtype=str)
    return {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())}


class Totals:
    """Sums up spans of periods, so that the totals satisfy the same balances as each period.

    Amounts are added, a stock is the first or the last, and an assay or the like is weighted by
    what carries it. A result is its formula of those: a month's recovery is no mean of the days'.
    """

    def __init__(self, site: Site, lookup: Lookup, periods: list[Ints], count: int) -> None:
        def matrix(members: list[Ints]) -> sparse.csr_array:
            starts = np.cumsum([0, *map(len, members)])
            entries = np.ones(starts[-1]), np.concatenate(members), starts
            return sparse.csr_array(entries, (len(members), count))

        self._site, self._lookup, self._sum = site, lookup, matrix(periods)
        self._mean = sparse.csr_array(sparse.diags_array(1 / self._sum.sum(axis=1)) @ self._sum)
        first, last = matrix([one[:1] for one in periods]), matrix([one[-1:] for one in periods])
        self._stocks = dict.fromkeys(site.stocks, (first, "first"))
        self._stocks |= dict.fromkeys(site.stocks.values(), (last, "last"))

    def all(self, leaks: Mapping[str, Dual]) -> dict[str, tuple[Dual, str]]:
        """Return by name each total and how it was taken: the results first, and then the leaks."""
        with np.errstate(all="ignore"):
            own = dict(pair for one in self._site.quantities for pair in self._of(one))
        shape = next(iter(own.values()))[0].jacobian.shape
        derived = results(self._site, lambda name: own[name][0], shape)
        found = {name: (one, "of the totals") for name, one in derived.items()}
        return found | {name: self._added(one) for name, one in leaks.items()} | own

    def _added(self, series: Dual) -> tuple[Dual, str]:
        """Rates over periods of unknown length have only a mean."""
        if np.isnan(self._site.period):
            return series.mapped(self._mean), "mean"
        return series.mapped(self._sum * self._site.period), "sum"

    def _of(self, quantity: Quantity) -> Iterator[tuple[str, tuple[Dual, str]]]:
        for place, name in zip(quantity.places, quantity.names, strict=True):
            series = self._lookup(name)
            if place in self._stocks:
                matrix, how = self._stocks[place]
                yield name, (series.mapped(matrix), how)
            elif quantity.kind in _ADDED:
                yield name, self._added(series)
            elif quantity.kind == kinds.LOSS_SHARE or not series.jacobian.nnz:
                yield name, (series.mapped(self._mean), "mean")
            else:
                weight = self._carrier(quantity, place)
                mean = (series * weight).mapped(self._sum) / weight.mapped(self._sum)
                yield name, (mean, "weighted mean")

    def _carrier(self, quantity: Quantity, place: str) -> Dual:
        kind = _CARRIERS.get(quantity.kind)
        if kind and place in self._site.quantity(kind).places:
            return self._lookup(name_at(kind, place))
        weight = self._lookup(place)
        for outer in self._site.nesting(quantity.label)[1:] if quantity.kind == kinds.ASSAY else ():
            weight = weight * self._lookup(name_at(outer, place))
        return weight
