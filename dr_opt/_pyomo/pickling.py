"""Lets a `pyomo.dae` model be pickled.

A state keeps weak references to its derivatives, and Pyomo leaves those for pickle to fail on.
"""

import copyreg
import weakref
from typing import Any


def allow_derivatives() -> None:
    """Any other weak reference is refused as before."""
    if weakref.ReferenceType not in copyreg.dispatch_table:
        copyreg.pickle(weakref.ReferenceType, _reduce)


def _reduce(reference: "weakref.ReferenceType[Any]") -> tuple[Any, tuple[Any, ...]]:
    target = reference()
    if not hasattr(target, "get_state_var"):
        raise TypeError("cannot pickle 'weakref.ReferenceType' object")
    return weakref.ref, (target,)
