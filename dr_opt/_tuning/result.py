"""The result of tuning."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dr_opt._pyomo.plant import Plant
from dr_opt._results.base import BaseResult
from dr_opt._results.plots.tuning import plot_levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(BaseResult):
    """The noise levels that make a history likeliest, and the plant that has them.

    Attributes:
        plant: A new plant, with the levels in the column `used`.
        parameters: By `drift[NAME]`, `sigma[TAG]` and `uncertain[BALANCE]`: the likeliest `value`,
            its 95 % range from `low` to `high`, the level `used` in `plant`, the one `declared`
            before, and the `unit`, which is "%" for a sigma that is a percentage.
        log_likelihood: Of the history, at the likeliest values.
        readings: The number of readings that others predict, from which the levels were learnt.
        warnings: Every reason for doubt, as sentences.
        seconds: The time taken.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> tuning = dr.tune(plant, frame, sigmas=["F6"])
        >>> history = dr.reconcile_history(tuning.plant, frame)
    """

    plant: Plant
    parameters: pd.DataFrame
    log_likelihood: float
    readings: int
    warnings: list[str]
    seconds: float

    def verdict(self) -> list[str]:
        """Say what matters most, in plain sentences."""
        count = len(self.parameters)
        headline = (
            f"Tuned {count} noise level{'s' * (count != 1)} to {self.readings} predicted readings: "
            f"log-likelihood {self.log_likelihood:.6g}."
        )
        return [headline, *self.warnings]

    def summary(self) -> dict[str, Any]:
        """Return the main figures, as plain values."""
        names = ("log_likelihood", "readings", "warnings", "seconds")
        return {name: getattr(self, name) for name in names}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the one table to store, which `--tuning` reads."""
        return {"parameters": self.parameters}

    def plot(self) -> "Figure":
        """Draw each level in its range, beside what was declared.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> tuning.plot().savefig("levels.png")
        """
        return plot_levels(self.parameters)

    def _shown(self) -> dict[str, pd.DataFrame]:
        plain = [] if self.parameters["unit"].any() else ["unit"]
        return {"Noise levels, with 95 % ranges": self.parameters.drop(columns=plain)}
