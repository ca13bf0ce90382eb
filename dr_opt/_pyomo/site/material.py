"""A site's variables, and its balances of flow and of assays."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression
from pyomo.core.expr.visitor import identify_variables

from dr_opt._base.types import Component
from dr_opt._model.conserved import Conservation, Conserved
from dr_opt._model.site import (
    ASSAY,
    FLOW,
    LOSS,
    LOSS_SHARE,
    MOISTURE,
    REACTOR,
    SPLITTER,
    VOLUME,
    WET_MASS,
    WHOLE,
    Quantity,
    Site,
    part_of,
)

_NATURAL = {ASSAY: (0.0, None), MOISTURE: (0.0, WHOLE)}
"""The bounds that hold unless the workbook gives others."""


def add_variables(m: Component, site: Site) -> None:
    """Add `flow[stream]`, `assay[component, stream]`, and one named after each other kind."""
    m.streams = pyo.Set(initialize=site.paths.index.tolist())
    m.nodes = pyo.Set(initialize=list(site.sides))
    m.flow = pyo.Var(m.streams)
    if assays := [one.label for one in site.quantities if one.kind == ASSAY]:
        m.assays = pyo.Set(initialize=assays)
        m.assay = pyo.Var(m.assays, m.streams, bounds=_NATURAL[ASSAY])
    for one in site.quantities:
        if one.kind not in (FLOW, ASSAY):
            m.add_component(one.kind, pyo.Var(one.places, bounds=_NATURAL.get(one.kind)))
        for bounds, side in ((one.least, "lb"), (one.most, "ub")):
            for i in np.flatnonzero(~np.isnan(bounds)).tolist():
                setattr(variable(m, one, one.places[i]), side, float(bounds[i]))
        for place, value in one.known.items():
            variable(m, one, place).fix(value, skip_validation=True)


def variable(m: Component, quantity: Quantity, place: str) -> Component:
    """Return the variable of a quantity at one place."""
    return m.component(quantity.kind)[(quantity.label, place) if quantity.kind == ASSAY else place]


def add_equation(m: Component, name: str, index: Any, left: Any, right: Any) -> None:
    """Add a member to the constraint of this name, unless it holds by the exact values alone."""
    equation = EqualityExpression((left, right))
    if next(identify_variables(equation, include_fixed=False), None) is None and math.isclose(
        pyo.value(left), pyo.value(right)
    ):
        return
    if m.component(name) is None:
        m.add_component(name, pyo.Constraint(pyo.Any))
    m.component(name)[index] = equation


def weighted_flow(m: Component, site: Site, path: str) -> Any:
    """Return a flow, or a stock divided by the length of a period."""
    weight = site.weights.get(path, 1.0)
    return m.flow[path] if weight == 1 else weight * m.flow[path]


def outlets_alike(site: Site, node: str) -> list[tuple[str, str]]:
    """Return each outlet of a splitter with the stream that it is like: the inlet, if there is
    only one, and else the first outlet."""
    enters, leaves = site.sides[node]
    leaves = [one for one in leaves if one not in site.mixed]
    first, *rest = enters + leaves if len(enters) == 1 else leaves or [""]
    return [(one, first) for one in rest]


def add_flow_balances(m: Component, site: Site) -> None:
    """Add `balance[node]` wherever the whole flow is conserved, and what else gives a flow."""
    m.balance = pyo.Constraint(m.nodes)
    flow = dict(m.flow.items())
    terms = flow | {s: MonomialTermExpression((w, flow[s])) for s, w in site.weights.items()}
    for node, both in site.sides.items():
        if not (site.molar and site.types.get(node) == REACTOR):
            sums = tuple(LinearExpression([terms[label] for label in side]) for side in both)
            m.balance[node] = EqualityExpression(sums)
    for path in site.quantity(VOLUME).places:
        mass = site.factors[VOLUME] * m.volume[path] * m.density[path]
        add_equation(m, "from_volume", path, flow[path], mass)
    for path in site.quantity(WET_MASS).places:
        dry = site.factors[WET_MASS] * m.wet_mass[path] * (1 - m.moisture[path] / WHOLE)
        add_equation(m, "from_wet_mass", path, flow[path], dry)
    for unit in site.quantity(LOSS_SHARE).places:
        entering = sum(flow[one] for one in site.sides[unit][0] if one not in site.stocks)
        add_equation(
            m, "from_loss_share", unit, flow[part_of(unit, LOSS)], m.loss_share[unit] * entering
        )


class AssayBalances:
    """Adds the balances of assays and of elements, and the relations within each stream."""

    def __init__(self, m: Component, site: Site) -> None:
        self._m, self._site, self._laws = m, site, Conservation(site)

    def add(self) -> None:
        m, site = self._m, self._site
        m.assay_balance = pyo.Constraint(m.assays, m.nodes)
        balances = []
        for node, (enters, _) in site.sides.items():
            splits = site.types.get(node) == SPLITTER
            for outlet, other in outlets_alike(site, node) if splits else ():
                for label in m.assays:
                    pair = m.assay[label, outlet], m.assay[label, other]
                    add_equation(m, "same_assay", (label, outlet), *pair)
            if (loss := part_of(node, LOSS)) in site.mixed:
                self._mix(loss, enters)
            if not (splits and len(enters) == 1):
                balances += [(one, node) for one in self._laws.at(node)]
        order = {label: place for place, label in enumerate(m.assays)}
        for one, node in sorted(balances, key=lambda pair: order.get(pair[0].label, len(order))):
            self._balance(one, node)
        for path in m.streams if site.assays else ():
            if path not in site.mixed:
                self._relate(path)

    def _balance(self, law: Conserved, node: str) -> None:
        m = self._m
        if not law.label and node in m.balance:
            return
        enters, leaves = (
            sum(
                self._amount(label, path) if weight == 1 else weight * self._amount(label, path)
                for label, weight in law.weights.items()
                for path in side
            )
            for side in self._site.sides[node]
        )
        whole = WHOLE if law.label else 1.0
        enters += sum(whole * size * m.extent[name] for name, size in law.made.items())
        name = "element_balance" if law.is_element else "assay_balance" if law.label else "balance"
        add_equation(m, name, (law.label, node) if law.label else node, enters, leaves)

    def _amount(self, label: str, path: str) -> Any:
        """Return the flow, or the flow times an assay as a percentage of the whole stream."""
        flow = weighted_flow(self._m, self._site, path)
        if not label:
            return flow
        return 0.0 if self._laws.absent(label, path) else flow * self._share(label, path, "")

    def _share(self, label: str, path: str, base: str) -> Any:
        """Return an assay as a percentage of an outer one, or of the whole stream."""
        own, within = self._m.assay[label, path], self._laws.assays[label].within
        return own if within == base else own * self._share(within, path, base) / WHOLE

    def _mix(self, loss: str, enters: list[str]) -> None:
        m = self._m
        for label, assay in self._laws.assays.items():
            if all(self._laws.absent(label, one) for one in enters):
                m.assay[label, loss].fix(0.0)
                continue
            outer = sum(self._amount(assay.within, one) for one in enters)
            own = sum(self._amount(label, one) for one in enters)
            mixed = m.assay[label, loss] * (outer / WHOLE if assay.within else outer)
            add_equation(m, "same_assay", (label, loss), mixed, own)

    def _relate(self, path: str) -> None:
        m, laws = self._m, self._laws
        for (group, within), members in laws.groups.items():
            if not all(laws.absent(label, path) for label in members):
                name = f"{group} in {within}" if within else group
                total = sum(m.assay[label, path] for label in members)
                add_equation(m, "group_sum", (name, path), total, WHOLE)
        for head, parts in laws.heads.items():
            base = laws.assays[head].within
            total = sum(self._share(one, path, base) for one in parts if not laws.absent(one, path))
            add_equation(m, "head_assay", (head, path), m.assay[head, path], total)
