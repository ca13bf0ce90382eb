"""The numbers that a window takes from the model, read again only when one has changed."""

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._problem.sizes import Sizes, measure
from dr_opt._problem.stage import Stage
from dr_opt._pyomo.plant import Plant, pooled_form


class Setting:
    """Constants, guesses (by unknown), and bounds and sizes (by column of a point)."""

    def __init__(self, plant: Plant, pooling: Pooling | None = None) -> None:
        self.compiled = pooled_form(plant, pooling or Pooling(window=True))
        self.stage = self.compiled.part(Stage)
        self.scale = np.ones(self.stage.width)
        """`sizes.scale`, in an array that stays the same."""
        self.sizes = Sizes(self.scale, self.scale, self.scale, np.nan)
        self._read()

    def refresh(self) -> bool:
        """Whether a constant or a bound has changed since the last call."""
        if not self._changed():
            return False
        if self.compiled.source.restructured():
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

    def _read(self) -> None:
        self.constants, self.guesses = self.compiled.constant_values(), self.compiled.guesses()
        self.lower, self.upper = (bound[self.stage.source] for bound in self.compiled.bounds())
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self._changed = self.compiled.source.watch()
