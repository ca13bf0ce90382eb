"""Entries that stand where a reading would, but are only a limit, or nothing at all."""

import math
import re
from typing import NamedTuple

AT_MOST, AT_LEAST = -1, 1
STAND_INS = (-9999.0, -99999.0, -999999.0)
"""What loggers commonly write for no reading."""
OVERLOAD = 9.9e37
"""Nor is anything so large a reading: SCPI's code for an overload is this number, and the largest
floating-point numbers, such as 3.4e38, lie above it."""

_SIGNED = re.compile(r"\s*(?:(<=?|≤)|>=?|≥)\s*(.+)")


class Limit(NamedTuple):
    """What was read is `AT_MOST` or `AT_LEAST` this value. Frames and dicts hold it as text."""

    side: int
    value: float

    def __str__(self) -> str:
        return f"{'<' if self.side == AT_MOST else '>'}{self.value!r}"


def split_limit(cell: object) -> tuple[int, str] | None:
    """Split text such as "<0.01" into its side and the rest; give None for anything else."""
    match = _SIGNED.fullmatch(cell) if isinstance(cell, str) else None
    return (AT_MOST if match[1] else AT_LEAST, match[2]) if match else None


def parse_limit(cell: object) -> Limit | None:
    """Read text such as "<0.01" or ">= 500"; give None for anything else."""
    if not (parts := split_limit(cell)):
        return None
    try:
        value = float(parts[1])
    except ValueError:
        return None
    return Limit(parts[0], value) if math.isfinite(value) else None
