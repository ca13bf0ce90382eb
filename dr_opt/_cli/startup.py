"""Importing the numerical libraries, which is most of what a short command spends its time on."""

import gc
import importlib
import sys


def import_libraries() -> None:
    """Import what every plant needs, in about half the time that it would otherwise take."""
    if "pyomo" in sys.modules:
        return
    gc.disable()
    try:
        import pyomo.common.dependencies as deferred

        # This hook loads scipy.stats as soon as anyone imports SciPy. Without it, Pyomo still
        # loads an optional library when it first uses it.
        hook = getattr(deferred, "DeferredImportCallbackFinder", ())
        sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, hook)]
        importlib.import_module("dr_opt._pyomo.plant")
    finally:
        gc.freeze()  # modules stay for good, so no collection need look through them again
        gc.enable()
