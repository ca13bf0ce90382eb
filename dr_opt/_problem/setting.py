"""The numbers that a window takes from the model, read again only when one has changed."""

from operator import attrgetter

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats
from dr_opt._problem.sizes import Sizes, measure
from dr_opt._problem.stage import Stage
from dr_opt._pyomo.plant import Plant, compiled_form

_VALUE = attrgetter("_value")
_LIMITS = attrgetter("_lb", "_ub", "_domain", "_fixed")


class Setting:
    """Constants, guesses (by unknown), and bounds and sizes (by column of a point)."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.compiled = plant, compiled_form(plant)
        self.stage = self.compiled.part(Stage)
        from pyomo.core import Param

        parameters = plant.model.component_objects(Param, active=None)
        fixed = [one for series in self.compiled.sources for one in series.values()]
        self._values = fixed + [
            member for one in parameters if one.mutable for member in one._data.values()
        ]
        free = [one for series in self.compiled.members for one in series.values()]
        self._variables = [one for one in free + fixed if one.is_variable_type()]
        self.scale = np.ones(self.stage.width)
        """`sizes.scale`, in an array that stays the same."""
        self.sizes = Sizes(self.scale, self.scale, self.scale, np.nan)
        self._read()

    def refresh(self) -> bool:
        """Whether a constant or a bound has changed since the last call."""
        try:
            if self._seen == self._look():
                return False
        except Exception:  # Pyomo refuses to compare a bound that is an expression
            pass
        if compiled_form(self._plant) is not self.compiled:
            raise ModelError(
                "The model's structure has changed (a variable fixed or freed, or an equation "
                "changed) since this estimator was made. Make a new one."
            )
        self._read()
        return True

    def resize(self, point: Floats, data: Floats, interval: float) -> None:
        self.use(measure(self.stage, point, data, self.guesses, interval))

    def use(self, sizes: Sizes) -> None:
        self.sizes, self.scale[:] = sizes, sizes.scale

    def _look(self) -> tuple[list[object], list[object]]:
        return list(map(_VALUE, self._values)), list(map(_LIMITS, self._variables))

    def _read(self) -> None:
        self.constants, self.guesses = self.compiled.constant_values(), self.compiled.guesses()
        self.lower, self.upper = (bound[self.stage.source] for bound in self.compiled.bounds())
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self._seen = self._look()
