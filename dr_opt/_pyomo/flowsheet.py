"""A plant that is nothing but streams between nodes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, LinearExpression

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component
from dr_opt._model.meter import Meter
from dr_opt._pyomo.plant import Plant


def assay_name(assay: str, place: str) -> str:
    """The name of an assay in a stream, or of its balance at a node."""
    return f"{assay}[{place}]"


class Flowsheet(Plant):
    """The balances of flow, and of flow times each assay, at every node.

    Attributes:
        streams: By stream label, the nodes `from` and `to`; "" is the outside.
        assays: The labels of the components.

    The model holds `flow[stream]`, `assay[component, stream]`, `balance[node]` and
    `assay_balance[component, node]`. A balance reads: what enters = what leaves.
    """

    def __init__(
        self,
        streams: pd.DataFrame,
        assays: Sequence[str],
        meters: Iterable[Meter],
        correlations: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        self.streams = streams
        self.assays = tuple(assays)
        with PauseGC():
            super().__init__(_model(streams, self.assays), meters, correlations=correlations)

    def _label(self, component: Component, index: Any) -> str | None:
        kind = component.local_name
        if kind in ("flow", "balance"):
            return str(index)
        return assay_name(*index) if kind in ("assay", "assay_balance") else None


def _model(streams: pd.DataFrame, assays: tuple[str, ...]) -> Component:
    labels = streams.index.tolist()
    sides: dict[str, tuple[list[str], list[str]]] = {}
    starts, ends = streams["from"].tolist(), streams["to"].tolist()
    for label, start, end in zip(labels, starts, ends, strict=True):
        sides.setdefault(start, ([], []))[1].append(label)
        sides.setdefault(end, ([], []))[0].append(label)
    sides.pop("", None)

    m = pyo.ConcreteModel("flowsheet")
    m.streams = pyo.Set(initialize=labels)
    m.nodes = pyo.Set(initialize=list(sides))
    m.flow = pyo.Var(m.streams)
    m.balance = pyo.Constraint(m.nodes)
    flow = dict(m.flow.items())
    for node, both in sides.items():
        sums = tuple(LinearExpression([flow[label] for label in side]) for side in both)
        m.balance[node] = EqualityExpression(sums)
    if assays:
        _check_names(assays, labels, list(sides))
        m.assays = pyo.Set(initialize=assays)
        m.assay = pyo.Var(m.assays, m.streams, bounds=(0, None))
        m.assay_balance = pyo.Constraint(m.assays, m.nodes)
        for assay, node in m.assays * m.nodes:
            enters, leaves = (
                sum(flow[s] * m.assay[assay, s] for s in side) for side in sides[node]
            )
            m.assay_balance[assay, node] = enters == leaves
    return m


def _check_names(assays: tuple[str, ...], *kinds: list[str]) -> None:
    for labels in kinds:
        if taken := {assay_name(a, label) for a in assays for label in labels} & set(labels):
            raise ModelError(f"{listing(sorted(taken))} is also the name of an assay. Rename it.")
