"""Tells whether a stored state belongs to a plant.

Equations are compared by their residuals at stored points, not by their form, so a checkpoint
outlives a change in how Pyomo or CasADi hold them. Bounds, guesses and priors may differ.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled

_PROBE_TIME, _PROBE_INPUT = 0.37, 0.75
"""The time, and the value of every input, at which the format takes the residuals."""
_DECLARED, _COMPUTED = 1e-12, 1e-9
"""The relative round-off allowed in a declared number, and in a residual that sums many terms."""


def signature(compiled: Compiled) -> dict[str, Any]:
    """Describe a plant by name: what it declares, and its residuals at two arbitrary points."""
    random = np.random.default_rng(0)
    guesses = np.nan_to_num(compiled.guesses())
    shares = random.uniform(0.9, 1.0, (2, len(guesses)))
    points = shares * [np.where(guesses != 0, guesses, 0.5), np.full(len(guesses), 300.0)]
    return {
        "variables": dict(zip(compiled.names, points.T.tolist(), strict=True)),
        "equations": _residuals(compiled, points),
        **declarations(compiled),
    }


def declarations(compiled: Compiled) -> dict[str, dict[str, Any]]:
    """List what the plant declares besides its equations. An empty part equals an absent one."""
    sensors, names, tags = compiled.sensors, compiled.names, compiled.sensors.tags
    errors = [
        {"reads": names[read], "relative_sigma": share, "least_sigma": least}
        for read, share, least in zip(
            sensors.read.tolist(), sensors.share.tolist(), sensors.least.tolist(), strict=True
        )
    ]
    kinds = {
        "systematic_share": sensors.gain_sigma,
        "systematic_sigma": sensors.offset_sigma,
        "persistence": sensors.persistence,
        "delay": sensors.delay,
        "average": np.where(np.isinf(sensors.period), -1.0, sensors.period),  # since the last row
        "total": sensors.total,
        "held": sensors.held,
    }
    for kind, values in kinds.items():
        for i in np.flatnonzero(values):
            errors[i][kind] = float(values[i])
    pairs = sensors.correlation.tocoo()
    constants = dict(zip(compiled.constants, compiled.constant_values().tolist(), strict=True))
    return {
        "meters": dict(zip(tags, errors, strict=False)),
        "uncertain balances": dict(zip(compiled.errors.values(), errors[len(tags) :], strict=True)),
        "correlations": {
            f"{tags[i]} with {tags[j]}": r
            for i, j, r in zip(pairs.row, pairs.col, pairs.data.tolist(), strict=True)
            if i < j and r
        },
        "inputs": {name: i for i, name in enumerate(compiled.inputs)},
        "constants": {name: v for name, v in constants.items() if name not in compiled.inputs},
        "drifts": {names[i]: drift for i, drift in compiled.drift.items()},
        "jumps": {names[i]: True for i in compiled.jumps},
        "units of time": {str(compiled.declared.time_unit): True},
    }


def difference(stored: Mapping[str, Any], compiled: Compiled) -> str:
    """Say how the plant differs from the one of this signature, or return "" if it does not."""
    variables = stored["variables"]
    if unlike := sorted(variables.keys() ^ set(compiled.names)):
        return f"its variables differ ({listing(unlike)})"
    for what, ours in declarations(compiled).items():
        if unlike := _unlike(stored.get(what, {}), ours, _DECLARED):
            return f"its {what} differ ({listing(unlike)})"
    # A network, or an estimator of the user's own, may hold arrays in the plant's order.
    if list(stored["meters"]) != compiled.sensors.tags:
        return "its meters are in another order"
    if [n for n in variables if n in compiled.reported] != [
        n for n in compiled.names if n in compiled.reported
    ]:
        return "its variables are in another order"
    points = np.array([variables[name] for name in compiled.names]).T
    if unlike := _unlike(stored["equations"], _residuals(compiled, points), _COMPUTED):
        return f"its equations differ ({listing(unlike)})"
    return ""


def by_equation(names: Iterable[str], residuals: Floats) -> dict[str, list[float]]:
    """Group the columns of (points, equations) by name. A two-sided constraint has two."""
    grouped: dict[str, list[float]] = {}
    for name, column in zip(names, residuals.T.tolist(), strict=True):
        grouped.setdefault(name, []).extend(column)
    return grouped


def _unlike(theirs: Mapping[str, Any], ours: Mapping[str, Any], tolerance: float) -> list[str]:
    return [
        key for key in {**theirs, **ours} if not _same(theirs.get(key), ours.get(key), tolerance)
    ]


def _same(one: Any, other: Any, tolerance: float) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return not _unlike(one, other, tolerance)
    if one is None or other is None or isinstance(one, str):
        return bool(one == other)
    alike = np.shape(one) == np.shape(other)
    return alike and bool(np.allclose(one, other, tolerance, 0.0, equal_nan=True))


def _residuals(compiled: Compiled, points: Floats) -> dict[str, list[float]]:
    constants = np.nan_to_num(compiled.constant_values(), nan=_PROBE_INPUT)
    equations, rows = compiled.equations, np.tile(constants, (len(points), 1))
    return by_equation(equations.names, equations.linearise(points, rows, _PROBE_TIME)[0])
