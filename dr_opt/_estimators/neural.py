"""A filter that is learnt from examples, and needs no solve while it runs."""

import math
import os
import time as clock
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate, Estimator
from dr_opt._estimators.network import frames
from dr_opt._estimators.network.examples import LONGEST_GAP
from dr_opt._estimators.network.running import RunningNetwork
from dr_opt._estimators.network.trained import TrainedNetwork, learn
from dr_opt._estimators.stored.checkpoint import VERSION, read_checkpoint
from dr_opt._estimators.stored.network_state import (
    network_state,
    recent_state,
    restore_recent,
    restored_network,
)
from dr_opt._estimators.stored.version_one import upgraded_network_state
from dr_opt._model.hold import held, moved_inputs
from dr_opt._model.readings import Readings
from dr_opt._model.timebase import backwards
from dr_opt._pyomo.plant import Plant, compiled_form, last_form, settings_by_name
from dr_opt._results.base import Displayed
from dr_opt._results.history import OK

EXTRAPOLATED = "extrapolated"


class NeuralFilter(Estimator, Displayed):
    """The network of Farzi et al. Get one from `train`, `train_on_simulation` or `load`.

    Its sigma is its error on held-out data, and more after a start or a gap. On anything that
    training did not cover, the status is "extrapolated" and the sigmas are NaN.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant = cstr.plant()
        >>> runs = [cstr.simulated(seed) for seed in range(5)]  # take far more in earnest
        >>> network = dr.NeuralFilter.train(plant, runs, names=["A", "T"], hidden=2)
        >>> list(network.validation.index)
        ['A', 'T']
    """

    def __init__(self, plant: Plant, _trained: TrainedNetwork | None = None) -> None:
        super().__init__(plant)
        if not isinstance(_trained, TrainedNetwork):
            raise DataError(
                "A neural filter must be trained. Use NeuralFilter.train(plant, runs), "
                "NeuralFilter.train_on_simulation(plant, ranges, interval) or NeuralFilter.load."
            )
        self._trained = _trained
        self.reset()

    @classmethod
    def train(
        cls,
        plant: Plant,
        runs: Any,
        *,
        names: Iterable[str] | None = None,
        delays: int = 1,
        hidden: int = 8,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from evenly sampled runs whose true values are known. A fifth is held out.

        Args:
            plant: The plant.
            runs: A Simulation, a pair of frames (readings and inputs, truth by name), or a list.
            names: What to estimate; by default, what the meters read.
            delays: How many earlier samples the network sees.
            hidden: The number of its tanh units.
            seed: For the first weights and the order of training.
            progress: Called with the rounds of training done and their total.

        Returns:
            The trained filter.

        Raises:
            DataError: The runs are too short or unevenly sampled, or an option cannot be used.
            ModelError: A name is not in the model.

        Examples:
            >>> pairs = [(run.readings, run.truth) for run in runs]
            >>> thermometer = dr.NeuralFilter.train(plant, pairs, names=["T"], hidden=2)
        """
        for argument, value, least in (
            ("delays", delays, 1),
            ("hidden", hidden, 1),
            ("seed", seed, 0),
        ):
            frames.check_count(argument, value, least)
        compiled = compiled_form(plant)
        chosen = frames.chosen_names(compiled, names)
        examples, interval = frames.as_runs(compiled, frames.as_pairs(runs), chosen)
        metered = map(compiled.metered_names().get, plant.tags)
        reads = [chosen.index(name) if name in chosen else None for name in metered]
        parts = learn(examples, reads, int(delays), hidden, np.random.default_rng(seed), progress)
        return cls(plant, TrainedNetwork(chosen, interval, *parts))

    @classmethod
    def train_on_simulation(
        cls,
        plant: Plant,
        ranges: Mapping[str, tuple[float, float] | float],
        interval: float,
        *,
        samples: int = 4000,
        hold: int = 50,
        start: Mapping[str, float] | str | None = None,
        seed: int = 0,
        **options: Any,
    ) -> Self:
        """Simulate the plant under random steps, and learn from that.

        Args:
            plant: The plant.
            ranges: `(low, high)` for each input, feed or parameter that is to step, or one number.
            interval: The time between samples.
            samples: How many to simulate.
            hold: The mean number of samples between steps; long enough for the plant to settle.
            start: As in `simulate`.
            seed: Of the steps, the noise and the training.
            **options: These go to `train`.

        Returns:
            The trained filter.

        Raises:
            DataError: A range names what cannot be set, or an option cannot be used.
            SolveError: The plant could not be simulated.

        Examples:
            >>> ranges = {"A0": (6, 8), "T0": (3.4, 3.6)}
            >>> network = dr.NeuralFilter.train_on_simulation(
            ...     plant, ranges, 2.5, samples=400, start="steady", hidden=2
            ... )
        """
        from dr_opt._simulation.simulate import simulate

        for argument, value, least in (
            ("samples", samples, 1),
            ("hold", hold, 1),
            ("seed", seed, 0),
        ):
            frames.check_count(argument, value, least)
        if not isinstance(interval, Real) or not 0 < interval < math.inf:
            raise DataError(f"interval={interval!r} cannot be used: give a positive time.")
        ranges = settings_by_name(plant, ranges, "ranges")
        inputs = frames.random_steps(ranges, samples, hold, np.random.default_rng([seed, 1]))
        times = compiled_form(plant).naming.start + interval * np.arange(samples)
        run = simulate(plant, times, inputs=inputs, start=start, seed=seed)
        return cls.train(plant, run, seed=seed, **options)

    @classmethod
    def load(cls, plant: Plant, path: str | os.PathLike[str]) -> Self:
        """Read the network that `save` stored, at a cold start. `restore` goes on where it was.

        Args:
            plant: The plant for which it was trained.
            path: A file that `save` wrote.

        Returns:
            The filter, which has seen no sample.

        Raises:
            DataError: The file cannot be read, is damaged, or is of another plant.

        Examples:
            >>> network.save("tank.network")
            >>> again = dr.NeuralFilter.load(plant, "tank.network")
        """
        state = _current(read_checkpoint(path, cls.__name__, plant), plant)
        return cls(plant, restored_network(state["network"]))

    @property
    def validation(self) -> "pd.Series[float]":
        """By name, the rms error on the held-out data, of the filter feeding on its own output."""
        trained = self._trained
        errors = np.sqrt(trained.validity.variance) * trained.scales.x_unit
        return pd.Series(errors, index=pd.Index(trained.names, name="name"), name="sigma")

    def reset(self) -> None:
        """Forget the samples so far, and keep the network.

        Examples:
            >>> network.reset()
        """
        compiled = compiled_form(self.plant)
        self._columns, self._timebase = compiled.columns, compiled.timebase()
        self._tags, self._inputs = self.plant.tags, list(compiled.inputs)
        self._labels = self._tags + self._columns.inputs
        limits = dict(zip(compiled.names, zip(*compiled.bounds(), strict=True), strict=True))
        pairs = [limits.get(name, (-math.inf, math.inf)) for name in self._trained.names]
        self._lower, self._upper = np.array(pairs).T
        self._running = RunningNetwork(self._trained)
        self._first = self._time = -math.inf
        self._held = [math.nan] * len(self._inputs)

    def step(self, time: Any, readings: Readings) -> Estimate:
        """Estimate the plant at `time`, after these readings. An input not given is held."""
        began = clock.perf_counter()
        row = self._columns.row(readings, f" at {time}")
        inputs = held(row[self._columns.split :], self._held)
        if any(map(math.isnan, inputs)):
            raise self._columns.missing_inputs(inputs, f"at {time}")
        now = self._timebase(time)
        if now <= self._time:
            raise backwards(time, self._time)
        caveat = self._catch_up((now - self._time) / self._trained.interval)
        caveat += self._running.advance(np.array(row[: len(self._tags)] + inputs), self._labels)
        self._first = now if self._time == -math.inf else self._first
        self._time, self._held = now, inputs
        values, sigmas = self._running.estimate()
        values = np.minimum(np.maximum(values, self._lower), self._upper)
        estimate = Estimate(
            time,
            self._by_name(values, inputs),
            self._by_name(sigmas * math.nan if caveat else sigmas, [0.0] * len(inputs)),
            EXTRAPOLATED if caveat else OK,
            caveat and f"{caveat.strip()} The error is unknown: train on data like these.",
            route="network",
            seconds=clock.perf_counter() - began,
        )
        return estimate._of(last_form(self.plant))

    def hold(self, inputs: Mapping[str, float]) -> None:
        """Replace the inputs that are held from the last sample on."""
        self._held = held(moved_inputs(self._columns, inputs), self._held)
        self._running.hold(np.array(self._held))

    def get_state(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "network": network_state(self._trained),
            "recent": recent_state(self._running),
            "first_time": self._first,
            "last_time": self._time,
            "time_origin": self._timebase.origin,
            "held_inputs": dict(zip(self._inputs, self._held, strict=True)),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        state = _current(state, self.plant)
        self._trained = restored_network(state["network"])
        self.reset()
        restore_recent(self._running, state["recent"])
        self._first, self._time = state["first_time"], state["last_time"]
        self._timebase.origin = state["time_origin"]
        self._held = [state["held_inputs"][name] for name in self._inputs]

    def _samples(self, frame: pd.DataFrame) -> Iterator[tuple[Any, dict[str, float]]]:
        """A frame that begins where this filter began, or earlier, starts it afresh."""
        samples = super()._samples(frame)
        if self._time > -math.inf and self._timebase(frame.index[0]) <= self._first:
            self.reset()
        return samples

    def _by_name(self, estimated: Floats, inputs: list[float]) -> dict[str, float]:
        return dict(
            zip(self._trained.names + self._inputs, estimated.tolist() + inputs, strict=True)
        )

    def _catch_up(self, intervals: float) -> str:
        """Predict over skipped samples, or start afresh after many. Says if the time is uneven."""
        if intervals > LONGEST_GAP + 1:
            self._running = RunningNetwork(self._trained)
            return ""
        whole = max(1, round(intervals))
        for _ in range(whole - 1):
            self._running.advance(np.array([math.nan] * len(self._tags) + self._held), self._labels)
        if abs(intervals - whole) <= frames.JITTER:
            return ""
        interval = self._trained.interval
        return (
            f"The sample comes after {intervals * interval:g}, but in training after {interval:g}. "
        )

    def _settings(self) -> dict[str, Any]:
        network = self._trained.network
        return {"delays": network.delays, "hidden": len(network.inner)}

    def _sentences(self) -> list[str]:
        return [f"A neural filter for samples {self._trained.interval:g} apart."]

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Error on held-out data": self.validation.to_frame()}


def _current(state: dict[str, Any], plant: Plant) -> dict[str, Any]:
    """Upgrade a stored state of an earlier version."""
    return state if "version" in state else upgraded_network_state(state, compiled_form(plant))
