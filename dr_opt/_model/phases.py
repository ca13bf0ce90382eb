"""Finds states of a fluid that lie further past saturation than noise can explain.

A named phase is kept whatever the temperature, so a wrong name or unit would otherwise give a
plausible enthalpy in silence.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._model.compiled import Compiled
from dr_opt._model.expression_graph import calls_in

_SIGMAS = 3.0
"""A state that is truly saturated lies this far on the wrong side in 0.13 % of rows."""


class PhaseCheck:
    """Get it with `compiled.part(PhaseCheck)`."""

    def __init__(self, compiled: Compiled) -> None:
        equations = compiled.equations
        found = list(_overshoots(compiled))
        self._owners = [owner for owner, _ in found]
        if found:
            past = ca.vertcat(*(overshoot for _, overshoot in found))
            sigmas = ca.SX.sym("sigmas", equations.x.numel())
            # The sum bounds the sigma of each overshoot, whatever the correlations.
            noise = ca.densify(ca.mtimes(ca.fabs(ca.jacobian(past, equations.x)), sigmas))
            arguments = [equations.x, equations.c, equations.t, sigmas]
            self._native = ThreadLocalNative(ca.Function("phases", arguments, [past, noise]))

    def notes(self, values: Floats, sigmas: Floats, unknowns: int) -> dict[int, str]:
        """Return a sentence for each row of steady `values` that has such a state."""
        if not self._owners:
            return {}
        x, c = np.hsplit(values, [unknowns])
        past, noise = self._native.rows(x, c, np.zeros((len(x), 1)), sigmas[:, :unknowns])
        wrong, notes = past > _SIGMAS * noise, {}
        for row in np.flatnonzero(wrong.any(axis=1)).tolist():
            owners = dict.fromkeys(self._owners[i] for i in np.flatnonzero(wrong[row]))
            notes[row] = (
                f"The fluid in {listing(owners)} is up to {past[row, wrong[row]].max():.3g} K on "
                "the wrong side of saturation for its phase, more than noise explains, so its "
                "properties are extrapolated. Check the phase, the units and the readings."
            )
        return notes


def _overshoots(compiled: Compiled) -> Iterator[tuple[str, Symbolic]]:
    """Yield the equation of each call that names a phase, and its distance past saturation."""
    phased = [call for call in compiled.externals if call.overshoot is not None]
    if not phased:
        return
    boxes = {call.box.name: call.overshoot for call in phased}
    equations = compiled.equations
    for row, residual in zip(equations.rest.row(), equations.rest.nonzeros(), strict=True):
        for name, arguments in calls_in(residual):
            if (box := boxes.get(name)) is not None:
                yield equations.names[row], box.symbolic(arguments)
