"""A trained network with its scales and limits, and how it is made."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._estimators.network.companion import CompanionNetwork
from dr_opt._estimators.network.examples import (
    Normalisation,
    TrainingRun,
    hold_out,
    joined,
    measure,
    stretches,
)
from dr_opt._estimators.network.training import train, untrained
from dr_opt._estimators.network.validity import Validity, assess

_MOST_WEIGHTS = 5000


@dataclass(frozen=True, eq=False)
class TrainedNetwork:
    """A network that estimates `names` from samples `interval` apart, and where it is valid."""

    names: list[str]
    interval: float
    scales: Normalisation
    network: CompanionNetwork
    validity: Validity


def learn(
    runs: list[TrainingRun],
    reads: list[int | None],
    delays: int,
    hidden: int,
    random: np.random.Generator,
    progress: Progress | None,
) -> tuple[Normalisation, CompanionNetwork, Validity]:
    """Train on most of the runs, and assess on the rest."""
    kept, held = hold_out(runs)
    scales, observation = measure(joined(runs), reads)
    kept, held = ([scales.scaled(run) for run in part] for part in (kept, held))
    _, u, x = joined(kept)
    complete = np.c_[x, u][~np.isnan(x).any(axis=1)]
    # One noise's worth for a name with a meter, and what is usual among those for the others.
    step_size = 1 / np.abs(observation).max(axis=0).clip(1.0)
    metered = np.isin(range(len(step_size)), [column for column in reads if column is not None])
    step_size[~metered] = np.median(step_size[metered]) if metered.any() else 0.3
    blank = np.zeros((0, 0))
    shape = CompanionNetwork(
        observation, step_size, complete.T @ complete / len(complete), delays, blank, blank
    )
    network = untrained(shape, hidden, kept, random)
    if (size := network.inner.size + network.outer.size) > _MOST_WEIGHTS:
        raise DataError(
            f"The network would have {size:,} weights, and training stops at {_MOST_WEIGHTS:,}. "
            "Ask for fewer names, delays or hidden units, or use a plant with fewer meters."
        )
    draw = partial(stretches, kept, 12, 0.25, random)
    network = train(network, draw, 4 / len(complete), progress)
    return scales, network, assess(network, kept, held, random)
