"""The unknowns that meters add to a plant when many of their readings are pooled.

One row of readings needs none of them: there, a systematic error only widens a sigma. Over many
rows it is one constant, with a prior, that all of a meter's readings share.

A window carries the rest from node to node, where each becomes `retention * arriving + noise * v`
with v standard normal:

| Unknown | Retention | Noise |
|---|---|---|
| A persistent error, in sigmas | exp(-dt / T) | sqrt(1 - retention²) |
| The integral behind a mean | 0 where its period starts, else 1 | 0 |
| A counter | 0 where it restarts, else 1 | where it restarts, too wide to matter |

A fit has all its nodes at once, so it takes differences instead (`_fitting/combinations.py`).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

LEAST_INTEGRALS = 2
"""One period may end at the node where the next starts, so a mean needs two integrals in turn."""


@dataclass(frozen=True)
class Pooling:
    """The job for which a plant is compiled with these unknowns."""

    window: bool
    integrals: tuple[int, ...] = ()
    """In a window, for each meter, how many periods of its means can be open at once."""


@dataclass(frozen=True, eq=False)
class MeterUnknowns:
    """Positions among the unknowns, by sensor."""

    systematic: dict[int, int] = field(default_factory=dict)
    persistent: dict[int, int] = field(default_factory=dict)
    integrands: dict[int, int] = field(default_factory=dict)
    """What a mean or a counter integrates: the quantity in the meter's unit, errors included."""
    integrals: dict[int, list[int]] = field(default_factory=dict)
    selectors: dict[int, list[int]] = field(default_factory=dict)
    """Among the constants. In a window, a mean is the sum of its integrals, each times one of
    these: 1 / period for the integral that is read at a node, and zero for the others."""

    @property
    def errors(self) -> list[int]:
        """The systematic and the persistent errors, whose priors hold at any time."""
        return [*self.systematic.values(), *self.persistent.values()]

    @property
    def states(self) -> list[int]:
        """All the integrals."""
        return [position for own in self.integrals.values() for position in own]

    @property
    def selector_count(self) -> int:
        """How many constants follow the model's own."""
        return sum(map(len, self.selectors.values()))


def gauss_markov(elapsed: Any, persistence: Any, maths: Any = np) -> tuple[Any, Any]:
    """Return the retention and the noise of a first-order Gauss-Markov process of unit variance.

    `maths` is NumPy for numbers, and CasADi for symbols.
    """
    ratio = elapsed / persistence
    return maths.exp(-ratio), maths.sqrt(-maths.expm1(-2 * ratio))
