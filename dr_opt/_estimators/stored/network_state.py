"""The stored form of a neural filter (docs/checkpoints.md), which no attribute's name affects."""

from typing import Any

import numpy as np

from dr_opt._estimators.network.companion import CompanionNetwork
from dr_opt._estimators.network.examples import Normalisation
from dr_opt._estimators.network.running import RunningNetwork
from dr_opt._estimators.network.trained import TrainedNetwork
from dr_opt._estimators.network.validity import CoverageMonitor, Validity

State = dict[str, Any]

# Each table gives, for a key of the format, the attribute that holds its value.
_NORMALISATION = {
    "reading_centres": "y_centre",
    "reading_units": "y_unit",
    "input_centres": "u_centre",
    "input_units": "u_unit",
    "estimate_centres": "x_centre",
    "estimate_units": "x_unit",
}
_WEIGHTS = {
    "delays": "delays",
    "hidden_weights": "inner",
    "output_weights": "outer",
    "observation_matrix": "observation",
    "step_sizes": "step_size",
    "training_covariance": "covariance",
}
_VALIDITY = {
    "error_variances": "variance",
    "variance_per_trace": "growth",
    "lowest": "low",
    "highest": "high",
    "longest_gaps": "gap",
    "largest_misfits": "misfit",
}
_PAST = {"samples": "count", "readings": "y", "inputs": "u", "estimates": "past"}
_MONITOR = {"traces": "traces", "gaps": "unread", "misfits": "misfit"}


def network_state(trained: TrainedNetwork) -> State:
    """Describe what training found."""
    return {
        "names": list(trained.names),
        "interval": trained.interval,
        **_stored(trained.scales, _NORMALISATION),
        **_stored(trained.network, _WEIGHTS),
        **_stored(trained.validity, _VALIDITY),
    }


def restored_network(state: State) -> TrainedNetwork:
    """Build the network that `network_state` described."""
    return TrainedNetwork(
        list(state["names"]),
        float(state["interval"]),
        Normalisation(**_attributes(state, _NORMALISATION)),
        CompanionNetwork(**_attributes(state, _WEIGHTS)),
        Validity(**_attributes(state, _VALIDITY)),
    )


def recent_state(running: RunningNetwork) -> State:
    """Describe what a running network remembers of the last samples."""
    return _stored(running, _PAST) | _stored(running.monitor, _MONITOR)


def restore_recent(running: RunningNetwork, state: State) -> None:
    """Take up what `recent_state` described."""
    vars(running).update(_attributes(state, _PAST))
    running.monitor = CoverageMonitor(**_attributes(state, _MONITOR))


def _stored(holder: object, table: dict[str, str]) -> State:
    return {key: _copied(getattr(holder, attribute)) for key, attribute in table.items()}


def _attributes(state: State, table: dict[str, str]) -> State:
    return {attribute: _copied(state[key]) for key, attribute in table.items()}


def _copied(value: Any) -> Any:
    return value.copy(order="K") if isinstance(value, np.ndarray) else value
