"""The points in time of a window, and pyomo.dae's collocation equations between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import replace_expressions
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from dr_opt._base.errors import DataError
from dr_opt._base.tolerances import SQRT_EPSILON
from dr_opt._base.types import Component, Floats

_SHORTEST = 1e-5
"""pyomo.dae rounds its points to six decimals."""


@dataclass(frozen=True)
class Instant:
    """A point at which the equations hold.

    Inputs, feeds and drifting states step at a sample, so each sample but the first is two
    instants: the end of the interval `before` it, and the sample itself.
    """

    label: float
    """The point of the time set."""
    time: float
    sample: int
    """The latest sample whose step has been taken."""
    is_sample: bool = False
    before: bool = False


class TimeGrid:
    """The samples and, if `collocated`, three Radau points in each interval.

    The time set counts in `unit`s.
    """

    def __init__(self, times: Floats, collocated: bool, unit: float = 1.0) -> None:
        self._unit = unit
        self.samples = [Instant(t / unit, t, k, True) for k, t in enumerate(times.tolist())]
        self.intervals: list[list[Instant]] = []
        """The instants after each sample, up to the one before the next."""
        self._model = pyo.ConcreteModel()
        if collocated and len(times) > 1:
            self._collocate()

    @property
    def instants(self) -> list[Instant]:
        """All of them, in order."""
        later = [*self.intervals, *[[]] * (len(self.samples) - len(self.intervals))]
        return [one for k, sample in enumerate(self.samples) for one in (sample, *later[k])]

    def time_set(self) -> Component:
        """A new set of all the points; if collocated, a ContinuousSet that says how."""
        if not self.intervals:
            return pyo.Set(initialize=[sample.label for sample in self.samples])
        time = ContinuousSet(initialize=list(self._model.t))
        time.construct()
        time._fe = list(self._model.t.get_finite_elements())
        time.get_discretization_info().update(self._model.t.get_discretization_info())
        return time

    def collocation(
        self, label: float, state: dict[float, Component], rate: Component
    ) -> Component:
        """The residual of pyomo.dae's equation at a point, for a state's values in the interval."""
        model = self._model
        twins = {id(model.state[point]): value for point, value in state.items()}
        twins[id(model.rate[label])] = self._unit * rate
        left, right = model.rate_disc_eq[label].expr.args
        return replace_expressions(left - right, twins)

    def _collocate(self) -> None:
        """Lets pyomo.dae discretise one stand-in state, whose equations serve for all."""
        model, edges = self._model, [sample.label for sample in self.samples]
        if np.diff(edges).min() < _SHORTEST:
            raise DataError(
                f"pyomo.dae cannot divide intervals shorter than {_SHORTEST:g}. "
                "Write the model in a smaller unit of time."
            )
        model.t = ContinuousSet(initialize=edges)
        model.state = pyo.Var(model.t)
        model.rate = DerivativeVar(model.state, wrt=model.t)
        Collocation_Discretization_Transformation().apply_to(
            model, wrt=model.t, nfe=len(model.t) - 1, ncp=3, scheme="LAGRANGE-RADAU"
        )
        shares = model.t.get_discretization_info()["tau_points"][1:]
        labels = iter(list(model.t)[1:])
        for k, (one, other) in enumerate(pairwise(self.samples)):
            # The last point lies just inside, so that a switch at the sample does not reach back.
            span = (other.time - one.time) * (1 - SQRT_EPSILON)
            times = [one.time + float(share) * span for share in shares]
            self.intervals.append(
                [Instant(next(labels), t, k, before=i == 2) for i, t in enumerate(times)]
            )
