"""What a plant's balances say about how it is connected."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from dr_opt._model.compiled import Compiled
from dr_opt._model.site import LOSS, name_at, part_of
from dr_opt._pyomo.flowsheet import Flowsheet
from dr_opt._pyomo.plant import Plant, compiled_form

IN, OUT = 1, -1
Terms = dict[str, int]


@dataclass(frozen=True)
class BalanceGraph:
    """Balances, and the quantities in them.

    Attributes:
        balances: For each, its quantities: IN for a stream that enters, OUT for one that leaves.
        flows: Whether the quantities are streams. If not, IN and OUT mean nothing.
        places: For a name that is not drawn itself, such as an assay, what it belongs to.
        stocks: For each quantity that is a stock, its tank, in which it is drawn.
        losses: The quantities that are losses.
    """

    balances: dict[str, Terms]
    flows: bool
    places: dict[str, str] = field(default_factory=dict)
    balance_places: dict[str, str] = field(default_factory=dict)
    stocks: dict[str, Any] = field(default_factory=dict)
    losses: frozenset[str] = frozenset()

    @cached_property
    def quantities(self) -> dict[str, list[str]]:
        """For each, the balances that it is in."""
        found = defaultdict(list)
        for balance, terms in self.balances.items():
            for name in terms:
                found[name].append(balance)
        return dict(found)

    def place(self, name: str) -> str | None:
        """The quantity at which a name is drawn."""
        return name if name in self.quantities else self.places.get(name)

    def balance_place(self, name: str) -> str | None:
        """The balance at which a constraint is drawn."""
        return name if name in self.balances else self.balance_places.get(name)


def flow_network(plant: Plant) -> BalanceGraph:
    """The streams and units: as listed in a flowsheet table, or else as the equations imply.

    A unit is a linear equation that only adds and subtracts. A stream leaves one unit at most
    and enters one at most; an equation that would break this, such as an overall balance, is left
    out. The left side is taken to enter, unless a hold-up or a neighbour says otherwise.
    """
    if isinstance(plant, Flowsheet):
        return _listed(plant)
    compiled = compiled_form(plant)
    sums, filled = _sums(compiled)
    kept = _oriented(sums, filled)
    if not compiled.equations.linear:  # a lone `T2 == T3` is no pipe
        ends = BalanceGraph(kept, flows=True).quantities
        pipes = {name for name, terms in kept.items() if len(terms) == 2} - filled
        joined = {one for pair in ends.values() if not pipes.issuperset(pair) for one in pair}
        kept = {name: terms for name, terms in kept.items() if name in joined}
    network = BalanceGraph(kept, flows=True)
    return BalanceGraph(network.balances, True, _carried(compiled, network))


def equation_network(plant: Plant) -> BalanceGraph:
    """Every equation and the variables in it, which any plant has."""
    compiled = compiled_form(plant)
    labels = _labels(compiled)
    balances: dict[str, Terms] = {}
    for equation, row in _rows(compiled):
        for position in (compiled.rates.get(i, i) for i in row):
            if position in labels:
                balances.setdefault(equation, {})[labels[position]] = IN
    return BalanceGraph(balances, flows=False)


def _listed(plant: Flowsheet) -> BalanceGraph:
    balances: dict[str, Terms] = {}
    for end, side in (("from", OUT), ("to", IN)):
        for stream, node in zip(plant.streams.index, plant.streams[end], strict=True):
            if node:
                balances.setdefault(node, {})[stream] = side
    site, listed = plant._site, set(plant.streams.index)
    streams = {
        name: place
        for one in site.quantities[1:]
        for place, name in zip(one.places, one.names, strict=True)
        if place in listed
    }
    nodes = {
        name_at(kind, node): node for kind in (*plant.assays, "heat_balance") for node in balances
    }
    stocks = {
        one: site.paths.loc[opening, "to"]
        for opening in site.stocks
        for one in (opening, site.stocks[opening])
    }
    losses = frozenset(listed.intersection(part_of(node, LOSS) for node in balances))
    return BalanceGraph(balances, True, streams, nodes, stocks, losses)


def _labels(compiled: Compiled) -> dict[int, str]:
    """The names of the user's own quantities, by position among unknowns and constants."""
    biases = set(compiled.biases.values())
    inputs = {len(compiled.unknowns) + compiled.constants[name]: name for name in compiled.inputs}
    return inputs | {i: name for name, i in compiled.reported.items() if i not in biases}


def _sums(compiled: Compiled) -> tuple[dict[str, Terms], set[str]]:
    """The equations that only add and subtract, and those among them that fill a hold-up."""
    labels, others = _labels(compiled), {*compiled.slacks.values()}
    sums, filled = {}, set()
    for name, row in _rows(compiled):
        if name in others:
            continue
        rates = [slope for i, slope in row.items() if i in compiled.rates]
        terms = {labels[i]: slope for i, slope in row.items() if i in labels}
        sizes = np.abs(list(terms.values()))
        if len(terms) < 2 or len(rates) > 1 or not sizes.max() <= sizes.min() * (1 + 1e-9):
            continue
        if any(compiled.rates[i] in row for i in row if i in compiled.rates):
            continue  # a lag, in which the state drives its own rate
        way = -np.sign(rates[0]) if rates else 1
        signs = {label: IN if slope * way > 0 else OUT for label, slope in terms.items()}
        if np.isfinite([*rates, *sizes]).all() and (rates or len(set(signs.values())) == 2):
            sums[name] = signs
            filled.update([name] * len(rates))
    return sums, filled


def _rows(compiled: Compiled) -> list[tuple[str, dict[int, float]]]:
    """The names and slopes of the equations, but for those that only convert a reading."""
    rows = zip(compiled.equations.names, _slopes(compiled), strict=True)
    return [(name, row) for name, row in rows if not name.startswith("the meter ")]


def _slopes(compiled: Compiled) -> list[dict[int, float]]:
    """For each equation its derivatives by position; NaN for those that are not constant."""
    equations = compiled.equations
    matrix = equations.matrix
    rows = [
        dict(zip(matrix.indices[a:b].tolist(), matrix.data[a:b].tolist(), strict=True))
        for a, b in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]
    if not equations.rest.nnz():
        return rows
    symbols = ca.vertcat(equations.x, equations.c)
    slopes = ca.jacobian(equations.rest, symbols)
    if compiled.externals or not slopes.nnz():
        entries = np.full(slopes.nnz(), np.nan)
    else:
        at = ca.Function("slopes", [equations.x, equations.c, equations.t], [slopes.nz[:]])
        entries = np.ravel(at(np.nan, compiled.constant_values(), np.nan).full())
    for row, column, entry in zip(*slopes.sparsity().get_triplet(), entries, strict=True):
        if entry != 0:
            rows[row][column] = rows[row].get(column, 0.0) + entry
    return rows


def _oriented(sums: dict[str, Terms], filled: set[str]) -> dict[str, Terms]:
    """As many of the sums as form a network, each turned so that its streams enter and leave."""
    kept: dict[str, Terms] = {}
    ends: dict[str, list[str]] = defaultdict(list)
    group: dict[str, list[str]] = {}
    for name, terms in sums.items():
        if any(len(ends[stream]) > 1 for stream in terms):
            continue
        # For each group that it touches: whether they disagree on the way of a shared stream.
        clashes = {
            (group[other][0], kept[other][stream] == side)
            for stream, side in terms.items()
            for other in ends[stream]
        }
        if len(dict(clashes)) < len(clashes) or _closes(terms, clashes, group, kept, ends):
            continue
        kept[name], group[name] = terms, [name]
        for leader, clash in sorted(clashes):
            _merge(group, kept, name, leader, clash != (kept[name] != terms))
        for stream in terms:
            ends[stream].append(name)
    for members in {id(members): members for members in group.values()}.values():
        judges = [name for name in members if name in filled] or members
        if 2 * sum(kept[name] != sums[name] for name in judges) > len(judges):
            _turn(kept, members)
    return kept


def _closes(
    terms: Terms,
    clashes: set[tuple[str, bool]],
    group: dict[str, list[str]],
    kept: dict[str, Terms],
    ends: dict[str, list[str]],
) -> bool:
    """Whether a sum is an overall balance, which would join the feeds to the products."""
    members = (name for leader, _ in clashes for name in group[leader])
    return all(ends[stream] for stream in terms) and all(
        len(ends[one]) == 2 or one in terms for name in members for one in kept[name]
    )


def _merge(
    group: dict[str, list[str]], kept: dict[str, Terms], one: str, other: str, clash: bool
) -> None:
    small, large = sorted((group[one], group[other]), key=len)
    if clash:
        _turn(kept, small)
    large.extend(small)
    group.update(dict.fromkeys(small, large))


def _turn(kept: dict[str, Terms], names: list[str]) -> None:
    for name in names:
        kept[name] = {stream: -side for stream, side in kept[name].items()}


def _carried(compiled: Compiled, network: BalanceGraph) -> dict[str, str]:
    """A variable that multiplies the flow of just one stream is a property of that stream."""
    equations, labels = compiled.equations, _labels(compiled)
    if equations.linear or compiled.externals or not network.balances:
        return {}
    slopes = ca.gradient(ca.sum1(equations.rest), equations.x)
    partners = defaultdict(set)
    for one, other in zip(*ca.jacobian_sparsity(slopes, equations.x).get_triplet(), strict=True):
        if one in labels and labels.get(other) in network.quantities:
            partners[labels[one]].add(labels[other])
    return {name: streams.pop() for name, streams in partners.items() if len(streams) == 1}
