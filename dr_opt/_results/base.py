"""What every result has in common: a verdict, a summary, tables, and how they are shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dr_opt._results.text import sections_html, sections_text


@dataclass(frozen=True)
class SolverRecord:
    """How a result was obtained. `route` is projection, linearisation, ipopt or pyomo."""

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


class BaseResult(Displayed):
    """The base of what every job returns, and so of all that `write_result` stores.

    A subclass defines the three public methods, and by default shows its verdict and its tables.
    One that is a dataclass needs `repr=False`.
    """

    @abstractmethod
    def verdict(self) -> list[str]:
        """Say what matters most, in plain sentences."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return the main figures and the settings, as plain values."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables to store by name, the main one first."""

    def _sentences(self) -> list[str]:
        return self.verdict()

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {name.capitalize(): table for name, table in self.tables().items()}
