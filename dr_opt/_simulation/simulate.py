"""Simulated runs of a plant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Component, Name
from dr_opt._pyomo.plant import Plant, compiled_form, settings_by_name
from dr_opt._results.base import BaseResult
from dr_opt._results.loading import load_row, load_rows, row_at
from dr_opt._results.names import ByName, key_of, to_plot
from dr_opt._simulation.schedule import Schedule, schedule
from dr_opt._simulation.simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(BaseResult, ByName):
    """A simulated run.

    Attributes:
        readings: By time, the tags with their noise, and the inputs: a frame for any estimator.
        truth: By time, the true value of every name.
        meters: For each tag, the name of what it reads, where both are in the same unit.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> list(run.readings), len(run.readings)
        (['A', 'T', 'A0', 'T0'], 100)
    """

    readings: pd.DataFrame
    truth: pd.DataFrame
    meters: dict[str, str] = field(default_factory=dict)

    _form = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the plant out, since not every model can be pickled."""
        return {**vars(self), "_form": None}

    def __getitem__(self, name: Name) -> Any:
        """Look up a true value, as `run[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            Its column of `truth`; for several, their columns.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> run["A0"].unique().tolist()
            [6.5, 7.5]
        """
        return self.truth[key_of(name, self.truth.columns, self._form)]

    def load(self, model: Component = None, *, at: Any = None) -> None:
        """Set the model's variables to the `truth`, as `History.load` does to estimates.

        Args:
            model: A clone of the plant's model; by default that model itself.
            at: The time of one row, to be loaded at every time point.

        Raises:
            DataError: `at` is not the time of one row.
            ModelError: `model` is no clone.

        Examples:
            >>> run.load(plant.model, at=100)
            >>> plant.model.A0[0].value
            7.5
        """
        if at is None:
            load_rows(self._form, model, self.truth)
        else:
            load_row(self._form, model, self.truth.iloc[row_at(self.truth.index, at)].to_dict())

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store."""
        return {"readings": self.readings, "truth": self.truth}

    def summary(self) -> dict[str, Any]:
        """Counts, as plain values."""
        return {"simulated": True, "rows": len(self.truth)}

    def verdict(self) -> list[str]:
        """What it is, in a sentence."""
        times = self.truth.index
        return [f"{len(times)} simulated samples, from {times[0]} to {times[-1]}."]

    def plot(self, names: Name | Iterable[Name] | None = None) -> "Figure":
        """Draw the true values and the readings against time.

        Args:
            names: What to draw; by default what the meters read.

        Returns:
            A Matplotlib figure.

        Raises:
            DataError: A name is not in `truth`.

        Examples:
            >>> run.plot("A0").savefig("feed.png")
        """
        from dr_opt._results.plots.trends import plot_trends

        names = to_plot(names, self._form, self.truth, self.readings)
        return plot_trends(
            readings=self.readings, truth=self.truth, meters=self.meters, names=names
        )

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Readings": self.readings}


def simulate(
    plant: Plant,
    times: Iterable[Any],
    *,
    inputs: "Schedule | None" = None,
    start: Mapping[str, float] | str | None = None,
    seed: int | None = 0,
    noise: bool = True,
    drift: bool = False,
    progress: Progress | None = None,
) -> Simulation:
    """Run a plant from the first point of its time set, and read its meters at `times`.

    Args:
        plant: The plant.
        times: Numbers, or time stamps if the plant has a `time_unit`.
        inputs: By name, the course of inputs, feeds, parameters, biases and mutable Params: a
            number, a value for each time, a function of time, or `{time: value}`. Each is held
            from one sample to the next, unless the plant `ramps` it. What is not named
            keeps the value that the model holds.
        start: First values by name, or "steady". What is left open comes from the model's initial
            conditions, or else its initial values.
        seed: Of the noise; None for a new one each time.
        noise: Whether the meters have their errors, systematic and persistent ones included.
        drift: Whether the plant's `drift` moves it at random. What `inputs` names stays on course.
        progress: Called with the number of samples done and their total.

    Returns:
        The `readings`, which any estimator takes, and the `truth`.

    Raises:
        DataError: The times do not increase, or a name is unknown or lacks a value.
        SolveError: The plant's equations could not be solved or integrated.

    Examples:
        >>> from dr_opt_models import cstr
        >>> feeds = {"A0": {0: 6.5, 10: 7.5}, "T0": 3.5}
        >>> run = dr.simulate(cstr.plant(), [0, 10, 20], inputs=feeds, start="steady")
        >>> run.truth.round(3)
                  A      T   A0   T0
        time
        0     0.152  4.609  6.5  3.5
        10    0.152  4.609  7.5  3.5
        20    0.157  4.633  7.5  3.5
    """
    compiled = compiled_form(plant)
    index, numbers = sample_times(plant, times)
    courses = schedule(settings_by_name(plant, inputs, "inputs"), index)
    simulator = Simulator(
        plant,
        numbers[0],
        {name: values[0] for name, values in courses.items()},
        start=start,
        seed=seed,
        noise=noise,
        drift=drift,
        interval=float(np.median(np.diff(numbers))) if len(numbers) > 1 else 1.0,
    )
    rows = []
    for k, time in enumerate(numbers):
        if k:
            due = {name: values[k] for name, values in courses.items()}
            simulator.advance(time, due)
            simulator.set(due)
        rows.append(simulator.read())
        if progress:
            progress(k + 1, len(numbers))
    readings, truth = (pd.DataFrame(list(part), index) for part in zip(*rows, strict=True))
    run = Simulation(readings, truth, compiled.metered_names())
    vars(run)["_form"] = compiled
    return run


def sample_times(plant: Plant, times: Iterable[Any]) -> tuple["pd.Index[Any]", list[float]]:
    """The times as an index, and in the model's unit."""
    if not isinstance(times, Iterable) or isinstance(times, str | pd.DataFrame):
        raise DataError("Give the times of the samples as a list or an index, such as range(100).")
    index = pd.Index(list(times), name=getattr(times, "name", None) or "time")
    if len(index) == 0:
        raise DataError("There are no times to simulate. Give at least one.")
    return index, compiled_form(plant).timebase().increasing(index).tolist()
