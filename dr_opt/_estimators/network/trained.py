"""A trained network with its scales and limits: how it is made, and how it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._estimators.network.companion import Network
from dr_opt._estimators.network.examples import Run, Scales, hold_out, joined, measure, stretches
from dr_opt._estimators.network.training import train, untrained
from dr_opt._estimators.network.trust import Trust, assess

_MOST_WEIGHTS = 5000
_PARTS = {"scales": Scales, "network": Network, "trust": Trust}


@dataclass(frozen=True, eq=False)
class Trained:
    """`interval` is the time between samples, and `names` what the network estimates."""

    names: list[str]
    interval: float
    scales: Scales
    network: Network
    trust: Trust

    def flat(self) -> dict[str, Any]:
        """As numbers, text and arrays."""
        state: dict[str, Any] = {"names": self.names, "interval": self.interval}
        for part, kind in _PARTS.items():
            state |= {one.name: getattr(getattr(self, part), one.name) for one in fields(kind)}
        return state

    @classmethod
    def of(cls, state: Mapping[str, Any]) -> "Trained":
        """The inverse of `flat`."""
        parts = {
            part: kind(**{one.name: state[one.name] for one in fields(kind)})
            for part, kind in _PARTS.items()
        }
        return cls(list(state["names"]), float(state["interval"]), **parts)


def learn(
    runs: list[Run],
    reads: list[int | None],
    delays: int,
    hidden: int,
    random: np.random.Generator,
    progress: Progress | None,
) -> tuple[Scales, Network, Trust]:
    """Train on most of the runs, and assess on the rest."""
    kept, held = hold_out(runs)
    scales, sight = measure(joined(runs), reads)
    kept, held = ([scales.scaled(run) for run in part] for part in (kept, held))
    _, u, x = joined(kept)
    complete = np.c_[x, u][~np.isnan(x).any(axis=1)]
    # One noise's worth for a name with a meter, and what is usual among those for the others.
    stride = 1 / np.abs(sight).max(axis=0).clip(1.0)
    metered = np.isin(range(len(stride)), [column for column in reads if column is not None])
    stride[~metered] = np.median(stride[metered]) if metered.any() else 0.3
    blank = np.zeros((0, 0))
    shape = Network(sight, stride, complete.T @ complete / len(complete), delays, blank, blank)
    network = untrained(shape, hidden, kept, random)
    if (size := network.inner.size + network.outer.size) > _MOST_WEIGHTS:
        raise DataError(
            f"The network would have {size:,} weights, and training stops at {_MOST_WEIGHTS:,}. "
            "Ask for fewer names, delays or hidden units, or use a plant with fewer meters."
        )
    draw = partial(stretches, kept, 12, 0.25, random)
    network = train(network, draw, 4 / len(complete), progress)
    return scales, network, assess(network, kept, held, random)
