"""Reductions for the short arrays of a step, where NumPy's own spend microseconds on dispatch."""

from typing import Any

from numpy.typing import NDArray

from dr_opt._base.types import Floats


def largest(values: Floats) -> float:
    """`values.max()`, which is NaN if any value is."""
    return float(values.item(values.argmax()))


def some(values: NDArray[Any]) -> bool:
    """`values.any()`."""
    return values.ravel().nonzero()[0].size > 0
