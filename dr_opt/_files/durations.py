"""Lengths of time in the readers' options: a number, or text such as '30s' or '5 min'."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from numbers import Real

from dr_opt._base.errors import DataError
from dr_opt._files.times import SECONDS
from dr_opt._files.words import option

Span = float | str | dt.timedelta
_WRITTEN = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)?\s*([a-z]*)")


@dataclass(frozen=True)
class Duration:
    """A length of time, given as the option `name`. Its unit is '' where none is known."""

    name: str
    size: float
    unit: str

    @classmethod
    def of(cls, name: str, given: Span, unit: str | None) -> "Duration":
        """Read an option. A plain number is in `unit`, which is the plant's."""
        size, own = math.nan, ""
        if isinstance(given, dt.timedelta):
            size, own = given.total_seconds(), "s"
        elif isinstance(given, Real) and not isinstance(given, bool):
            size = float(given)
        elif isinstance(given, str) and (match := _WRITTEN.fullmatch(given.strip().lower())):
            size, own = float(match[1] or (1 if match[2] else 0)), match[2]
        if not 0 < size < math.inf or (own and own not in SECONDS):
            raise DataError(
                f"{name}={given!r} is not a length of time. Give a number above zero with ms, s, "
                f"min, h or d, as in {option(name, '30s')}."
            )
        return cls(name, size, own or (unit or "").strip().lower())

    def measured_in(self, unit: str) -> float:
        """The length in the unit of a file's times, which is '' where that is not known."""
        if not unit and self.unit:
            raise DataError(
                f"The times are numbers of no stated unit, so give {self.name} as a plain number, "
                "or head their column as in 'time (min)'."
            )
        return self.size * SECONDS[self.unit] / SECONDS[unit] if self.unit else self.size

    def microseconds(self) -> float:
        """The length in the ticks of time stamps."""
        if not self.unit:
            example = option(self.name, f"{self.size:g}s")
            raise DataError(f"The times are stamps, so {self.name} needs a unit, as in {example}.")
        return max(round(self.size * SECONDS[self.unit] * 1e6), 1)
