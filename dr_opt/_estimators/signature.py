"""Tells whether a stored state belongs to a plant.

Equations are compared by their residuals at stored points, not by their form, so a checkpoint
outlives a change in how Pyomo or CasADi hold them. Bounds, guesses and priors may differ.
"""

from typing import Any

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled


def signature(compiled: Compiled) -> dict[str, Any]:
    """What a checkpoint stores of its plant."""
    random = np.random.default_rng(0)
    guesses = np.nan_to_num(compiled.guesses())
    shares = random.uniform(0.9, 1.0, (2, len(guesses)))
    points = shares * [np.where(guesses != 0, guesses, 0.5), np.full(len(guesses), 300.0)]
    return {**_declared(compiled), "points": points, "residuals": _residuals(compiled, points)}


def difference(stored: dict[str, Any], compiled: Compiled) -> str:
    """How the plant differs from the one of this signature, or ""."""
    for what, ours in _declared(compiled).items():
        theirs = stored[what]
        if unlike := [
            key for key in {**theirs, **ours} if not _same(theirs.get(key), ours.get(key))
        ]:
            return f"its {what} differ ({listing(unlike)})"
    close = np.isclose(
        stored["residuals"], _residuals(compiled, stored["points"]), 1e-9, 0.0, equal_nan=True
    )
    if unlike := [compiled.equations.names[i] for i in np.flatnonzero(~close.all(axis=0))]:
        return f"its equations differ ({listing(unlike)})"
    return ""


def _declared(compiled: Compiled) -> dict[str, dict[str, list[float]]]:
    sensors, names = compiled.sensors, compiled.names
    constants = np.nan_to_num(compiled.constant_values()).tolist()
    weights = sensors.correlation @ np.sqrt(np.arange(len(sensors.read)) + 2.0)
    meters = np.column_stack([sensors.read, sensors.share, sensors.least, weights]).tolist()
    return {
        "variables": {name: [i] for i, name in enumerate(names)},
        "meters": dict(zip([*sensors.tags, *compiled.errors.values()], meters, strict=True)),
        "constraints": {name: [i] for i, name in enumerate(compiled.equations.names)},
        "constants": {name: [i, constants[i]] for name, i in compiled.constants.items()},
        "drifts": {names[i]: [d] for i, d in compiled.drift.items()},
        "jumps": {names[i]: [] for i in compiled.jumps},
        "units of time": {str(compiled.declared.time_unit): []},
    }


def _same(one: list[float] | None, other: list[float] | None) -> bool:
    return one is not None and other is not None and bool(np.allclose(one, other, 1e-12, 0.0))


def _residuals(compiled: Compiled, points: Floats) -> Floats:
    constants = np.nan_to_num(compiled.constant_values(), nan=0.75)
    return compiled.equations.linearise(points, np.tile(constants, (len(points), 1)), 0.37)[0]
