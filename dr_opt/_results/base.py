"""What every result has in common: a verdict, a summary, tables, and how they are shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dr_opt._results.text import sections_html, sections_text


@dataclass(frozen=True)
class SolverRecord:
    """How a result was obtained.

    Attributes:
        route: What found it, such as "projection", "linearisation", "ipopt" or "pyomo".
        iterations: The number of its iterations.
        seconds: The time taken.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> solver = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2}).solver
        >>> solver.route
        'projection'
    """

    route: str
    iterations: int
    seconds: float


class Displayed(ABC):
    """Shows itself as sentences followed by titled tables, in a terminal and in a notebook."""

    __slots__ = ()

    @abstractmethod
    def _sentences(self) -> list[str]:
        """Return the sentences that open the display."""

    @abstractmethod
    def _shown(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the display, by title. An empty one is left out."""

    def __repr__(self) -> str:
        return sections_text(self._sentences(), self._shown())

    def _repr_html_(self) -> str:
        return sections_html(self._sentences(), self._shown())


# A subclass defines the three public methods, and by default shows its verdict and its tables.
# One that is a dataclass needs `repr=False`.
class BaseResult(Displayed):
    """The base of what every job returns, and so of all that `write_result` stores.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> result = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2})
    """

    @abstractmethod
    def verdict(self) -> list[str]:
        """Say what matters most, in plain sentences.

        Returns:
            The sentences that open the printout and the report, the weightiest first.

        Examples:
            >>> result.verdict()[0]
            'The data fit the balances: the global test passed ...'
        """

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return the main figures and the settings, as plain values.

        Returns:
            Numbers, text and lists by name, as `write_result` stores them in JSON and xlsx.

        Examples:
            >>> result.summary()["redundancy"]
            1
        """

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables to store by name, the main one first.

        Returns:
            The tables that `write_result` stores. A CSV file holds only the first.

        Examples:
            >>> list(result.tables())
            ['variables', 'meters']
        """

    def _sentences(self) -> list[str]:
        return self.verdict()

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {name.capitalize(): table for name, table in self.tables().items()}
