"""Carries an estimator's state over to a form of its plant with more integrals for its means."""

from typing import Any

import numpy as np

from dr_opt._model.compiled import Compiled


def with_more_integrals(state: dict[str, Any], before: Compiled, after: Compiled) -> dict[str, Any]:
    """Return the state with each new integral idle, and otherwise like its meter's first.

    An idle integral restarts at every sample, so its values so far matter to no reading.
    """
    twins, idle, unread = dict[str, str](), list[str](), list[str]()
    rates = {integral: rate for rate, integral in after.rates.items()}
    for sensor, selectors in after.sensors.added.selectors.items():
        own, had = (
            after.sensors.added.integrals[sensor],
            len(before.sensors.added.selectors[sensor]),
        )
        for new, selector in zip(own[had:], selectors[had:], strict=True):
            twins[after.names[new]] = after.names[own[0]]
            twins[after.names[rates[new]]] = after.names[rates[own[0]]]
            idle.append(after.names[new])
            unread.append(list(after.constants)[selector])

    def extended(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(extended, part))
        if not isinstance(part, dict):
            return part
        part = {key: extended(value) for key, value in part.items()}
        part |= {new: part[old] for new, old in twins.items() if old in part}
        if "covariance_factor" in part:
            part["names"], part["mean"] = part["names"] + idle, part["mean"] + [0.0] * len(idle)
            part["covariance_factor"] = np.pad(part["covariance_factor"], (0, len(idle)))
        if "restarts" in part:
            part["restarts"] |= dict.fromkeys(idle, part["is_sample"])
            part["constants"] |= dict.fromkeys(unread, [0.0] * len(part["time"]))
        return part

    result: dict[str, Any] = extended(state)
    return result
