"""Finds what a controller's loops name in a plant, and refuses loops that cannot work."""

import graphlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Floats
from dr_opt._control.inversion import InputLimits
from dr_opt._control.lie_derivatives import ExplicitModel
from dr_opt._control.loop import Loop
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.lookup import resolve_one
from dr_opt._pyomo.objects import is_object


class Pairing:
    """Pairs each controlled variable with its manipulated one, as entries of `ExplicitModel`."""

    def __init__(self, compiled: Compiled, loops: Sequence[Loop]) -> None:
        if not compiled.rates:
            raise ModelError("GMC needs a dynamic model, and this plant has no time derivative.")
        self._compiled, self.model = compiled, compiled.part(ExplicitModel)
        self.names = [*compiled.unknowns, *compiled.constants]
        self.place = {name: i for i, name in enumerate(self.names)}
        self.outputs = [self._output(loop) for loop in loops]
        self.inputs = [self._input(loop.input, loop) for loop in loops]
        self.vias = [self._via(loop) for loop in loops]
        for names in (self.outputs, self.inputs, [via for via in self.vias if via]):
            if twice := sorted({name for name in names if names.count(name) > 1}):
                raise ModelError(f"{listing(twice)} is in more than one loop. Keep one of them.")
        for output, input, via in zip(self.outputs, self.inputs, self.vias, strict=True):
            self._check_path(output, via or input, advise=via is None)
            if via:
                self._check_path(via, input, advise=False)
        self.limits = self._limits(loops)

    def places(self, names: Sequence[str]) -> list[int]:
        return [self.place[name] for name in names]

    def _output(self, loop: Loop) -> str:
        compiled = self._compiled
        expressions = compiled.naming.expressions()
        known = [*compiled.unknowns, *expressions]
        name = resolve_one(loop.output, compiled.naming, known, "A loop controls")
        if name not in compiled.unknowns:
            raise ModelError(f"A loop controls the Expression {name}. Add it to Plant's `outputs`.")
        return name

    def _input(self, given: Any, loop: Loop) -> str:
        role = f"The loop on {loop.output} names"
        name = resolve_one(given, self._compiled.naming, self.names, role)
        if name not in self._compiled.inputs:
            raise ModelError(f"{role} {name}, which is not an input. Add it to Plant's `inputs`.")
        return name

    def _via(self, loop: Loop) -> str | None:
        if loop.via is None:
            return None
        role = f"The loop on {loop.output} acts via"
        name = resolve_one(loop.via, self._compiled.naming, self.names, role)
        if self.place[name] not in self.model.states:
            raise ModelError(f"{role} {name}, which has no time derivative. Name a state.")
        return name

    def _check_path(self, output: str, manipulated: str, advise: bool) -> None:
        """Refuse a pair whose relative degree is not one."""
        model, place = self.model, self.place[manipulated]
        if model.uses(model.values[self.place[output]])[place]:
            raise ModelError(
                f"{output} follows {manipulated} without delay, so GMC has no rate to set. "
                f"Control a quantity whose time derivative depends on {manipulated}."
            )
        used = model.uses(model.rate(self.place[output]))
        if used[place]:
            return
        between = [i for i in model.states if used[i] and model.uses(model.rate(i))[place]]
        advice = "Pair it with something that does."
        if advise and between:
            advice = f"It acts through a state: add via={self.names[between[0]]!r} to the loop."
        raise ModelError(f"{manipulated} does not act on the rate of {output} directly. {advice}")

    def _limits(self, loops: Sequence[Loop]) -> InputLimits:
        pairs = np.array([self._bounds(name) for name in self.inputs])
        ties = []
        for i, loop in enumerate(loops):
            for side, limit in enumerate(loop.limits):
                if isinstance(limit, str) or is_object(limit):
                    ties.append((i, side, self.place[self._input(limit, loop)]))
                elif limit is not None:
                    pairs[i, side] = (max, min)[side](pairs[i, side], limit)
            if not pairs[i, 0] < pairs[i, 1]:
                raise ModelError(
                    f"The limits of {loop.input}, with its bounds in the model, are "
                    f"{pairs[i, 0]:g} and {pairs[i, 1]:g}, which leaves it no room. Correct them."
                )
        return InputLimits(pairs[:, 0].copy(), pairs[:, 1].copy(), self._in_order(ties))

    def _in_order(self, ties: list[tuple[int, int, int]]) -> tuple[tuple[int, int, int], ...]:
        manipulated = self.places(self.inputs)
        depends = {
            tie: [other for other in ties if manipulated[other[0]] == tie[2]] for tie in ties
        }
        try:
            return tuple(graphlib.TopologicalSorter(depends).static_order())
        except graphlib.CycleError as error:
            circle = listing(dict.fromkeys(self.inputs[tie[0]] for tie in error.args[1]))
            raise ModelError(f"The limits of {circle} lean on each other. Remove one.") from None

    def _bounds(self, name: str) -> Floats:
        pair = self._compiled.source.inputs()[self._compiled.constants[name], 1:]
        return np.where(np.isnan(pair), [-np.inf, np.inf], pair)

    def first_point(self) -> Floats:
        """Make a point of the model's own values, with 1 wherever it has none."""
        compiled = self._compiled
        point = np.concatenate([compiled.guesses(), compiled.constant_values(), [0.0]])
        point[[*compiled.errors]] = 0.0
        held = np.nan_to_num(compiled.source.inputs()[:, 0])
        for name in self.inputs:
            point[self.place[name]] = held[compiled.constants[name]]
        return np.where(np.isnan(point), 1.0, point)
