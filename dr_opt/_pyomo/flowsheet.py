"""A plant that is nothing but streams between units."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from dr_opt._base.types import Component
from dr_opt._model.compiled import Compiled
from dr_opt._model.meter import Meter
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._model.network import is_bare
from dr_opt._model.site import ASSAY, ENTHALPY, FLOW, Site, name_at
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.plant import Plant
from dr_opt._pyomo.site.direct import DeferredModel
from dr_opt._pyomo.site.heat import add_enthalpies, add_heat_balances
from dr_opt._pyomo.site.material import AssayBalances, add_flow_balances, add_variables


class Flowsheet(Plant):
    """The balances of flow, of flow times each assay, and of heat, at every node.

    `read_flowsheet` makes this kind of `Plant`. The model holds `flow[stream]`,
    `assay[component, stream]`, `balance[node]`, `assay_balance[component, node]`,
    `heat_balance[node]` and what else the workbook calls for. A balance reads: what enters = what
    leaves. The model of a plain table of flows and assays is built when it is first asked for.

    Attributes:
        streams: By label, the nodes `from` and `to`; "" is the outside. Stocks and losses are here.
        assays: The labels of the components.
        periods: The readings on the workbook's sheet Periods, by time and tag; None without it.

    Examples:
        >>> rows = [["stream", "from", "to"], ["feed", "", "cell"], ["product", "cell", ""]]
        >>> plant, readings = dr.read_flowsheet({"Streams": rows})
        >>> plant.streams["to"].to_dict()
        {'feed': 'cell', 'product': ''}
    """

    periods: pd.DataFrame | None = None

    def __init__(
        self,
        site: Site,
        meters: Iterable[Meter],
        correlations: Mapping[tuple[str, str], float] | None = None,
        prior: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._site, self.streams = site, site.paths
        self.assays = tuple(one.label for one in site.quantities if one.kind == ASSAY)
        self._kinds = {one.kind for one in site.quantities}
        with PauseGC():
            labeller = partial(_name, site, self._kinds)
            model = DeferredModel(site, _model, labeller) if is_bare(site) else _model(site)
            super().__init__(model, meters, correlations=correlations, prior=prior)

    def _compile(self, free: Sequence[str] = (), pooling: Pooling | None = None) -> Compiled:
        model = self._declared.model
        if isinstance(model, DeferredModel) and not (free or self._freed or pooling):
            with PYOMO_LOCK:
                if found := model.compiled(self._declared):
                    return found
        return super()._compile(free, pooling)

    def _label(self, component: Component, index: Any) -> str | None:
        return _name(self._site, self._kinds, component, index)


def _name(site: Site, kinds: set[str], component: Component, index: Any) -> str | None:
    kind = component.local_name
    if kind in (FLOW, "balance"):
        return str(index)
    if kind in (ASSAY, "assay_balance"):
        return name_at(*index)
    if kind == "element_balance" and site.assays:
        return name_at(f"element {index[0]}", index[1])
    own = kind in kinds or (kind == "heat_balance" and ENTHALPY in kinds)
    return name_at(kind, index) if own else None


def site_of(plant: Plant | None) -> Site | None:
    """Return what a plant was built from, if that was a table or a workbook."""
    return plant._site if isinstance(plant, Flowsheet) else None


def _model(site: Site) -> Component:
    m = pyo.ConcreteModel("flowsheet")
    add_variables(m, site)
    add_flow_balances(m, site)
    if m.component(ASSAY) is not None:
        AssayBalances(m, site).add()
    if site.quantity(ENTHALPY).places:
        add_enthalpies(m, site)
        add_heat_balances(m, site)
    return m
