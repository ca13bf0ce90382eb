"""The state of a window estimator, by the names of variables and tags (docs/checkpoints.md).

Only what has a meaning of its own is stored. The rows of a window are built again from it, so
their layout is free to change.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Floats
from dr_opt._estimators.stored.checkpoint import VERSION
from dr_opt._estimators.stored.recovery_state import (
    described_divergence,
    described_nodes,
    restore_nodes,
    restored_divergence,
)
from dr_opt._estimators.stored.regimes import regime_cache, use_regime_cache
from dr_opt._estimators.stored.version_one import upgraded_window_state
from dr_opt._problem.columns import FRESH, LENGTH, SAMPLE, SPAN, TIME, UNSOLVED
from dr_opt._problem.sizes import Sizes
from dr_opt._problem.stage import Stage
from dr_opt._problem.window import Window, WindowBuilder

if TYPE_CHECKING:
    from dr_opt._estimators.windowed import WindowEstimator

State = dict[str, Any]

_ATTRIBUTES = {
    "samples": "_count",
    "first_time": "_first",
    "failures": "_failures",
    "readings_pending": "_pending",
    "rescale": "_grown",
}
"""For each plain number of the format, the estimator's attribute that holds it."""
_NODE_COLUMNS = {
    "time": TIME,
    "element_length": LENGTH,
    "is_sample": SAMPLE,
    "redrawn": FRESH,
    "drift_span": SPAN,
    "unsolved": UNSOLVED,
}


def window_state(estimator: "WindowEstimator") -> State:
    """Describe all that an estimator needs to go on with the same numbers."""
    named = NamedWindow(estimator._stage, estimator._solver.builder)
    sizes, frozen, newest = estimator._setting.sizes, estimator._frozen, estimator._newest
    scales = np.array([sizes.scale, sizes.reach, sizes.unobservable_sigma])
    repeats = zip(frozen.last, frozen.runs, frozen.limits, strict=True)
    history = estimator._grid.inputs
    probation = estimator._slider.weakly_identified
    return {
        "version": VERSION,
        "settings": estimator._settings(),
        **{key: getattr(estimator, attribute) for key, attribute in _ATTRIBUTES.items()},
        "time_origin": estimator._timebase.origin,
        "last_time_given": _storable(estimator._time),
        "last_sample": None if newest is None else named.last_sample(newest),
        "window": estimator._window and named.described(estimator._window),
        "next_arrival_cost": named.gaussian(estimator._arrival),
        "scales": _columns(named.unknowns, scales),
        "scales_interval": sizes.interval,
        "input_history": [
            [time, *both] for time, both in (history.samples if history else {}).items()
        ],
        "longest_element": estimator._grid.longest,
        "weakly_identified": {named.unknowns[i]: left for i, left in probation.items()},
        "repeats": dict(zip(named.tags, map(list, repeats), strict=True)),
        "meters": estimator._feeder.get_state(),
        "jumps_reported": [list(jump) for jump in estimator._findings.steps_found],
        "divergence": described_divergence(named, estimator._divergence),
        "past_nodes": described_nodes(estimator._compiled, estimator._solver.coordinates),
    }


def restore_window_state(estimator: "WindowEstimator", state: State) -> None:
    """Take up a state of any version. One that does not fit leaves the estimator as it was."""
    check_settings(state["settings"], estimator._settings())
    if "version" not in state:
        state = upgraded_window_state(state, estimator._compiled)
    named = NamedWindow(estimator._stage, estimator._solver.builder)
    window = state["window"] and named.window(state["window"])
    arrival = named.mean_and_factor(state["next_arrival_cost"])
    newest = state["last_sample"] and named.sample(state["last_sample"])
    scale, reach, unobservable = named.points(state["scales"])
    divergence = restored_divergence(named, state.get("divergence"))

    estimator.reset()
    estimator._divergence = divergence
    restore_nodes(estimator._compiled, estimator._solver.coordinates, state.get("past_nodes"))
    for key, attribute in _ATTRIBUTES.items():
        setattr(estimator, attribute, state[key])
    estimator._window, estimator._arrival, estimator._newest = window, arrival, newest
    estimator._timebase.origin, estimator._time = state["time_origin"], state["last_time_given"]
    estimator._setting.use(Sizes(scale, reach, unobservable, state["scales_interval"]))
    if window:  # the noise that stands for no knowledge follows from the scales
        estimator._solver.builder.renew_noise(window.data)
    estimator._grid.longest = state["longest_element"]
    if history := estimator._grid.inputs:
        history.samples = {time: both for time, *both in state["input_history"]}
    estimator._feeder.set_state(state.get("meters", {}))
    earliest = estimator._feeder.intake.earliest(np.inf if newest is None else newest[TIME])
    estimator._slider.keep_from = estimator._slider.kept_from = earliest
    estimator._slider.weakly_identified.update(
        {named.unknowns.index(name): left for name, left in state["weakly_identified"].items()}
    )
    frozen = estimator._frozen
    for i, tag in enumerate(named.tags):
        frozen.last[i], frozen.runs[i], frozen.limits[i] = state["repeats"][tag]
    estimator._findings.steps_found = [(name, time) for name, time in state["jumps_reported"]]


class NamedWindow:
    """Translates between the rows of a window and series by name, which have an entry a node."""

    def __init__(self, stage: Stage, builder: WindowBuilder) -> None:
        self._stage, self._builder, compiled = stage, builder, stage.compiled
        names = [compiled.names[i] for i in stage.source.tolist()]
        self.unknowns, self._carried = names[: stage.size], names[: stage.carried]
        self._inner = [self.unknowns[i] for i in stage.inner.tolist()]
        self._integrals = [self.unknowns[i] for i in stage.integrals.tolist()]
        self.tags, self._balances = compiled.sensors.tags, list(compiled.errors.values())
        self._inputs, self._constants = list(compiled.inputs), list(compiled.constants)

    def described(self, window: Window) -> State:
        """Name every part of a window that cannot be worked out from the others."""
        stage, data, tags = self._stage, window.data, len(self.tags)
        readings = self._builder.readings(data)
        readings = np.where(np.isnan(readings), None, readings)  # type: ignore[call-overload]
        sigmas = np.where(data[:, stage.sigma] > 0, data[:, stage.sigma], None)  # type: ignore[call-overload]
        interior = window.points[:, stage.size :].reshape(3 * len(data), -1)
        jumps = _columns(self._carried, data[:, stage.jump])
        return {
            **{key: data[:, column].tolist() for key, column in _NODE_COLUMNS.items()},
            "constants": _columns(self._constants, data[:, stage.constants]),
            "held_inputs": _columns(self._inputs, data[:, stage.held]),
            "readings": _columns(self.tags, readings),
            "balance_errors": _columns(self._balances, readings[:, tags:]),
            "limits": [
                [k, self.tags[i], *(float(data[k, part][i]) for part in stage.censored)]
                for k, i in np.argwhere(data[:, stage.side]).tolist()
            ],
            "sigmas": _columns(self.tags, sigmas),
            "restarts": _columns(self._integrals, data[:, stage.restarts]),
            "weights": _columns(self.tags, data[:, stage.robust]),
            "jumps": {name: sigmas for name, sigmas in jumps.items() if any(sigmas)},
            "values": _columns(self.unknowns, window.points),
            "collocation_values": _columns(self._inner, interior),
            "variances": dict(zip(self.unknowns, window.variances.tolist(), strict=True)),
            "starts_at_first_sample": window.opening,
            "arrival_cost": self.gaussian(window.prior),
            "regime_cache": regime_cache(stage, data),
        }

    def window(self, stored: State) -> Window:
        """Build the window that `described` gave, but for the noise at its nodes."""
        stage, builder, count = self._stage, self._builder, len(stored["time"])

        def table(part: str, names: Sequence[str], absent: float = np.nan) -> Floats:
            series = [stored[part].get(name, [absent] * count) for name in names]
            return np.array(series, dtype=float).reshape(len(names), count).T

        constants, tags = table("constants", self._constants), len(self.tags)
        readings = [table("readings", self.tags), table("balance_errors", self._balances)]
        rows = np.hstack([*readings, constants[:, : len(self._inputs)]]).tolist()
        data = np.array([builder.sample(0.0, row, None) for row in rows])
        for key, column in _NODE_COLUMNS.items():
            data[:, column] = stored[key]
        data[:, stage.constants] = constants
        data[:, stage.held] = table("held_inputs", self._inputs)
        data[:, stage.jump] = table("jumps", self._carried, 0.0)
        for k, tag, *numbers in stored.get("limits", []):
            data[k, [part.start + self.tags.index(tag) for part in stage.censored]] = numbers
        if "sigmas" in stored:
            data[:, stage.sigma][:, :tags] = table("sigmas", self.tags)
            data[:, stage.restarts] = table("restarts", self._integrals)
            for node in data:
                builder.renew(node)
        use_regime_cache(stage, data, stored.get("regime_cache"))
        weights = np.ones((count, len(stage.read)))
        weights[:, :tags] = table("weights", self.tags)
        if (weights != 1).any():
            with np.errstate(divide="ignore"):
                builder.weigh(data, weights)

        points = self.points(stored["values"])
        for i, name in enumerate(self._inner):
            values = np.reshape(stored["collocation_values"][name], (count, 3))
            points[:, stage.size + i :: len(self._inner)] = values
        variances = np.array([stored["variances"][name] for name in self.unknowns])
        prior = self.mean_and_factor(stored["arrival_cost"])
        return Window(points, data, prior, stored["starts_at_first_sample"], variances)

    def points(self, series: Mapping[str, Sequence[float]]) -> Floats:
        """Lay series by name out as points, whose elements are at rest."""
        names = self._stage.compiled.names
        return np.array([series[names[i]] for i in self._stage.source.tolist()]).T.copy()

    def last_sample(self, data: Floats) -> State:
        """Give the time of a sample, and the inputs that are held from then on."""
        held = dict(zip(self._inputs, data[self._stage.held].tolist(), strict=True))
        return {"time": float(data[TIME]), "held_inputs": held}

    def sample(self, stored: State) -> Floats:
        """Build the data of `last_sample`, without its readings, which have been used."""
        held = [stored["held_inputs"][name] for name in self._inputs]
        unread = self._stage.compiled.sensors.unread.tolist()
        return self._builder.sample(stored["time"], unread + held, None)

    def gaussian(self, prior: Floats | None) -> State | None:
        """Name the mean m and the factor S of an arrival cost, whose covariance is S S'."""
        if prior is None:
            return None
        mean, factor = prior[:, 0].tolist(), prior[:, 1:].copy()
        return {"names": list(self._carried), "mean": mean, "covariance_factor": factor}

    def mean_and_factor(self, stored: State | None) -> Floats | None:
        """Build [m, S] from what `gaussian` gave."""
        if stored is None:
            return None
        if unlike := sorted(set(stored["names"]) ^ set(self._carried)):
            raise DataError(
                "The checkpoint carries other variables through time than this estimator does "
                f"({listing(unlike)}). Declare the plant's priors as they were, or start afresh."
            )
        rows = [stored["names"].index(name) for name in self._carried]
        return np.column_stack([stored["mean"], stored["covariance_factor"]])[rows]


def _columns(names: Sequence[str], table: Floats) -> dict[str, list[Any]]:
    """Name the leading columns of a table."""
    return dict(zip(names, table[:, : len(names)].T.tolist(), strict=True))


def check_settings(stored: State, ours: State) -> None:
    """Refuse a state that an estimator with other settings stored."""
    for name in ("horizon", "arrival", "loss"):
        if stored.get(name) != ours.get(name):
            raise DataError(
                f"The checkpoint was saved with {name}={stored.get(name)!r}, and "
                f"this estimator has {name}={ours.get(name)!r}. Make it with the same."
            )


def _storable(time: Any) -> Any:
    return time if time is None or isinstance(time, int | float | pd.Timestamp) else str(time)
