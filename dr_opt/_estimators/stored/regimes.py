"""The sides of its switches on which a stored window lies.

They follow from the window's values, but finding them again moves the mesh a little. So they are
stored as a cache, with a digest of what their numbers mean. If that has changed, as it may between
releases, they are left at zero, and the next step locates the events again.
"""

import hashlib
from typing import Any

from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.switches import Switches
from dr_opt._problem.stage import Stage

_PARTS = ("node_regime", "element_regime", "saltation")
_MEANING = 2
"""Raise this when the numbers in a regime take another meaning."""


def regime_cache(stage: Stage, data: Floats) -> dict[str, Any] | None:
    """Copy the regimes of a window's nodes, if the plant has switches."""
    if not stage.switching:
        return None
    parts = {name: data[:, getattr(stage, name)].copy() for name in _PARTS}
    return {"digest": stage.compiled.part(_digest), **parts}


def use_regime_cache(stage: Stage, data: Floats, cache: dict[str, Any] | None) -> None:
    """Put stored regimes into a window's data, if they still mean the same."""
    if cache and cache["digest"] == stage.compiled.part(_digest):
        for name in _PARTS:
            data[:, getattr(stage, name)] = cache[name]


def _digest(compiled: Compiled) -> str:
    switches, stage = compiled.part(Switches), compiled.part(Stage)
    guards = [(guard.operation, str(guard.function)) for guard in switches.guards]
    widths = [getattr(stage, name).stop - getattr(stage, name).start for name in _PARTS]
    order = [compiled.names[i] for i in stage.source[: stage.size].tolist()]
    meaning = _MEANING, guards, switches.root_owners, widths, order
    return hashlib.sha256(repr(meaning).encode()).hexdigest()
