"""What a controller knows of the plant: its model's values, overlaid with the last estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._control.pairing import Pairing
from dr_opt._model.compiled import Compiled
from dr_opt._results.history import OK

_ROUND_OFF = 1e-12
"""The least relative sigma of a state, so that a gain made of round-off has no known sign."""


class Feedback:
    """Keeps `point`, as `ExplicitModel` lays it out, and the `sigmas` of the states.

    `needs` says, for each loop, which entries of a point its law uses.
    """

    def __init__(self, compiled: Compiled, pairing: Pairing, needs: Bools) -> None:
        self.point = pairing.first_point()
        self.sigmas = np.zeros(len(pairing.model.states))
        self._pairing, self._manipulated = pairing, pairing.places(pairing.inputs)
        needs = needs.copy()
        for loop, _, place in pairing.limits.ties:
            needs[loop, place] = True
        needs[:, [*self._manipulated, *compiled.errors, -1]] = False
        self._places = np.flatnonzero(needs.any(axis=0))
        self._names = [pairing.names[i] for i in self._places]
        guessed = pairing.model.iterated[self._places]
        constant = self._places >= len(compiled.unknowns) + len(compiled.inputs)
        self._needs = needs[:, self._places] & ~guessed
        self._required = [n for n, x in zip(self._names, guessed | constant, strict=True) if not x]
        self._states = [pairing.names[i] for i in pairing.model.states]

    def read(self, time: float, estimate: Any, first: bool) -> Bools:
        """Take in an estimate, and return the loops for which it will not do."""
        values, sigmas, usable = _parts(estimate)
        missing = [name for name in self._required if name not in values]
        if missing and usable:
            raise DataError(
                f"The control law needs {listing(missing)}, which the estimate lacks. Give GMC the "
                "estimator's plant, or one whose states, unknowns and inputs that estimates."
            )
        if first:
            self._take(values, self._pairing.inputs, self._manipulated)
        known = self._take(values, self._names, self._places)
        self.point[-1] = time
        stated = _numbers([sigmas.get(name, 0.0) for name in self._states])
        self.sigmas = np.fmax(stated, _ROUND_OFF * np.abs(self.point[self._pairing.model.states]))
        return np.asarray(self._needs[:, ~known].any(axis=1) | (not usable))

    def _take(self, values: Mapping[str, float], names: list[str], places: Any) -> Bools:
        """Copy the finite values into the point, and say which they were."""
        old = self.point[places]
        new = _numbers([values.get(name, x) for name, x in zip(names, old.tolist(), strict=True)])
        known: Bools = np.isfinite(new)
        self.point[places] = np.where(known, new, old)
        return known


def _parts(estimate: Any) -> tuple[Mapping[str, float], Mapping[str, float], bool]:
    if hasattr(estimate, "items"):
        return estimate, {}, True
    if not hasattr(estimate, "sigmas"):
        raise DataError(f"Give an Estimate or {{name: value}}, not {type(estimate).__name__}.")
    return estimate.values, estimate.sigmas, estimate.status == OK


def _numbers(values: list[Any]) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"An estimate must hold numbers alone: {error}.") from None
