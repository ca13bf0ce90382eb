"""Compiles a plain table of streams directly, and builds its Pyomo model only on demand.

Until the model exists nobody can have changed it, so its numbers are the table's. From then on,
they are read from the model, as any plant's are.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from dr_opt._base.interrupts import interruptibly
from dr_opt._base.types import Component, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.declaration import Declaration
from dr_opt._model.network import Network
from dr_opt._model.sensors import Sensors
from dr_opt._model.site import Site
from dr_opt._pyomo.compiler import compile_plant
from dr_opt._pyomo.deferred import Deferred
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.naming import Labeller
from dr_opt._pyomo.source import PyomoSource, pyomo_source

_WITHOUT_HELPERS = ("model", "meters", "correlations", "time_unit", "stand_ins")
"""The arguments of a plant that add no unknown or constant, and name none."""


class DeferredModel(Deferred):
    """The model of a site. The plants that `replace` makes share it, as they would the model."""

    def __init__(self, site: Site, build: Callable[[Site], Component], labeller: Labeller) -> None:
        self._site, self._build, self._labeller = site, build, labeller
        self._model: Component = None
        self.network = Network(site)
        self.source: PyomoSource | None = None
        """That of the model as it was built, against which a change is noticed."""

    def resolved(self) -> Component:
        with PYOMO_LOCK, PauseGC():
            if self._model is None:
                model = self._build(self._site)
                bare = Declaration(model, (), {}, {}, {}, {}, (), {}, None, (), {})
                self.source = pyomo_source(interruptibly(compile_plant, bare, self._labeller))
                self._model = model
        return self._model

    def compiled(self, declared: Declaration) -> Compiled | None:
        """Return the plant's compiled form, or None if that takes the model."""
        further = (given for name, given in vars(declared).items() if name not in _WITHOUT_HELPERS)
        if self._model is not None or any(further):
            return None
        unknowns, meters = self.network.unknowns, declared.meters
        read = [unknowns.get(m.of) if type(m.of) is str and not m.bias else None for m in meters]
        if None in read:
            return None
        equations, places = self.network.equations, np.array(read, dtype=np.intp)
        return Compiled(
            declared=declared,
            naming=_DirectLabels(self),
            source=_DirectSource(self),
            unknowns=unknowns,
            members=tuple(unknowns),
            timed=np.zeros(len(unknowns), dtype=bool),
            constants={},
            inputs={},
            reported=unknowns,
            equations=equations,
            initial=equations.take(places[:0]),
            sensors=Sensors.of(meters, declared.correlations, places, places),
            rates={},
            biases={},
            slacks={},
            errors={},
            drift={},
            jumps=[],
            prior={},
            externals=(),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "network": Network(self._site), "source": None}


class _DirectSource(Deferred):
    """The `Source` of a plant that was compiled directly."""

    def __init__(self, model: DeferredModel) -> None:
        self._model = model

    def resolved(self) -> PyomoSource:
        self._model.resolved()
        assert self._model.source is not None
        return self._model.source

    def constants(self) -> Floats:
        return np.zeros(0)

    def inputs(self) -> Floats:
        return np.zeros((0, 3))

    def guesses(self) -> Floats:
        source = self._model.source
        return source.guesses() if source else np.full(len(self._model.network.unknowns), np.nan)

    def bounds(self) -> Floats:
        return (self._model.source or self._model.network).bounds()

    def watch(self) -> Callable[[], bool]:
        source = self._model.source
        return source.watch() if source else lambda: self._model.source is not None

    def restructured(self) -> bool:
        return self._model.source is not None and self._model.source.restructured()

    def export(self, compiled: Compiled, data: object) -> Component:
        return self.resolved().export(compiled, data)


class _DirectLabels:
    """Its `Labels`. Only what is not one of the table's names needs the model."""

    start, span = 0.0, None

    def __init__(self, model: DeferredModel) -> None:
        self._source, self._network = _DirectSource(model), model.network

    def expressions(self) -> Collection[str]:
        return ()

    def constraints(self) -> Collection[str]:
        return dict.fromkeys(self._network.equations.names)

    def aliases(self) -> dict[str, str]:
        return self._source.resolved().naming.aliases()

    def names_of(self, of: Component) -> list[str] | None:
        return self._source.resolved().naming.names_of(of)
