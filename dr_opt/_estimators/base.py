"""The interface that every estimator shares."""

import math
import os
import time as clock
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from dr_opt._base.parallel import Progress
from dr_opt._base.types import Component, Name
from dr_opt._estimators.stored.checkpoint import read_checkpoint, write_checkpoint
from dr_opt._model.compiled import Compiled
from dr_opt._model.readings import Readings
from dr_opt._model.samples import stated_sigmas
from dr_opt._model.screening import Screened
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._results.base import Displayed
from dr_opt._results.history import OK, History
from dr_opt._results.loading import load_row, no_estimate
from dr_opt._results.names import ByName, key_of, titled_parts

_COLUMNS = (
    *("status", "objective", "statistic", "redundancy", "p_value", "suspect"),
    *("seconds", "route", "iterations", "discounted", "frozen", "jumps", "message"),
    "log_likelihood",
)
_LISTS = ("discounted", "frozen", "jumps")


class _OfPlant(Displayed, ByName):
    """Knows its plant, which is no field: it is neither compared nor pickled."""

    __slots__ = ("_owner",)

    @property
    def _form(self) -> Compiled | None:
        return getattr(self, "_owner", None)

    def _of(self, form: Compiled) -> Self:
        self._owner = form
        return self

    def __getstate__(self) -> Any:
        own, slots = cast(Any, super().__getstate__())
        return own, {name: value for name, value in slots.items() if name != "_owner"}


@dataclass(slots=True, repr=False)
class Estimate(_OfPlant):
    """What is known at one time, after its readings.

    Attributes:
        time: As it was given.
        values: By name. NaN where unobservable.
        sigmas: Their standard deviations.
        status: "ok" for a converged solve. With "failed" or "timeout", the values are the model's
            prediction. With "lost", several samples running have contradicted them.
        message: Whatever else its user should know, or "".
        objective: The weighted sum of squares over the window.
        statistic: The chi-square of this sample's readings against their prediction.
        redundancy: Its degrees of freedom.
        p_value: The chance of one as large. NaN where there is nothing to test.
        suspect: The tag that best explains a failed test, or "".
        discounted: The tags whose readings a robust loss gave less than half their weight, and
            those that were set aside as wild.
        frozen: The tags that have stopped moving.
        jumps: The names in which a sudden step has just been found.
        route: How it was solved.
        iterations: The solver's iterations.
        seconds: The time taken.
        log_likelihood: The log of the density of this sample's readings, given the earlier ones.
            Readings that nothing predicted are left out. NaN if the step was not solved.
        innovations: By tag, the reading less its prediction, in sigmas of that difference.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> estimate = dr.MovingHorizon(plant).step(0, run.readings.loc[0])
        >>> estimate.status, round(estimate.values["T"], 2), round(estimate.sigmas["T"], 2)
        ('ok', 4.56, 0.05)
    """

    time: Any
    values: dict[str, float]
    sigmas: dict[str, float]
    status: str = OK
    message: str = ""
    objective: float = math.nan
    statistic: float = math.nan
    redundancy: int = 0
    p_value: float = math.nan
    suspect: str = ""
    discounted: tuple[str, ...] = ()
    frozen: tuple[str, ...] = ()
    jumps: tuple[str, ...] = ()
    route: str = ""
    iterations: int = 0
    seconds: float = math.nan
    log_likelihood: float = math.nan
    innovations: dict[str, float] = field(default_factory=dict)

    def __getitem__(self, name: Name) -> Any:
        """Look up an estimate, as `estimate[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            Its `value` and `sigma`; for several, a row for each.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> estimate["T"].round(2).to_dict()
            {'value': 4.56, 'sigma': 0.05}
        """
        return self._table().loc[key_of(name, self.values, self._form)]

    def load(self, model: Component = None) -> None:
        """Set the variables of the plant's model, or of a clone, to these values at all times.

        That includes a fixed first value, so the model then starts from this estimate. An
        unobservable variable keeps the value that it had, and a `ResultWarning` names it.

        Args:
            model: A clone of the plant's model; by default that model itself.

        Raises:
            SolveError: The `status` is not "ok". The model is left as it was.
            ModelError: `model` is no clone.

        Examples:
            >>> estimate.load()
            >>> round(plant.model.T[0].value, 2)
            4.56
        """
        if self.status != OK:
            raise no_estimate(self.time, self.status, self.message)
        load_row(self._form, model, self.values)

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.values, "sigma": self.sigmas}).rename_axis("name")

    def _sentences(self) -> list[str]:
        return [f"Status: {self.status}. {self.message}".strip()]

    def _shown(self) -> dict[str, pd.DataFrame]:
        return titled_parts(f"Estimate at {self.time}", self._table(), self._form)


class Estimator(ABC):
    """Follows a plant through time. To write your own, subclass this and define `step`.

    Args:
        plant: The plant.

    Attributes:
        plant: As it was given.

    Raises:
        ModelError: `plant` is no `Plant`.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> class Raw(dr.Estimator):
        ...     def step(self, time, readings):
        ...         return dr.Estimate(time, dict(readings), dict.fromkeys(readings, 0.05))
        >>> raw = Raw(plant)
        >>> len(raw.run(run.readings).values)
        100
    """

    _takes_limits = False
    """Whether `run` hands `step` a limit as text, such as "<0.01", and not as NaN."""

    def __init__(self, plant: Plant) -> None:
        compiled_form(plant)
        self.plant = plant

    @abstractmethod
    def step(self, time: Any, readings: Readings) -> Estimate:
        """Take one sample, and estimate the plant at its time.

        Args:
            time: A number in the model's unit, or a time stamp if the plant has a `time_unit`.
            readings: Numbers by tag, and the inputs. NaN, None or an absent tag means not read.

        Returns:
            The estimate. A solve that fails raises nothing: it shows in the `status`.

        Raises:
            DataError: The time does not increase, a tag is not the plant's, or a reading cannot be
                used. The estimator is left as it was.

        Examples:
            >>> estimator = dr.MovingHorizon(plant)
            >>> for time, readings in run.readings.iloc[:5].iterrows():
            ...     estimate = estimator.step(time, readings)
            >>> estimate.status
            'ok'
        """

    def hold(self, inputs: Mapping[str, float]) -> None:  # noqa: B027
        """Replace the inputs that are held from the last sample on, as a controller's move does.

        Args:
            inputs: The new values, by the name of each input.

        Raises:
            DataError: A name is not among the plant's inputs, or its value is no number.

        Examples:
            >>> from dr_opt_models import heater
            >>> estimator = dr.MovingHorizon(heater.plant())
            >>> estimate = estimator.step(0, {"T1": 22.1, "Q1": 0})
            >>> estimator.hold({"Q1": 50})  # the power from time 0 on
        """

    def run(self, frame: pd.DataFrame, *, progress: Progress | None = None) -> History:
        """Step through the rows of a frame. All are checked before the first is used.

        Rows of the same time, where an estimator takes them, make one step and one row of results.

        Args:
            frame: Time as the index, and a column for each tag and input. NaN means not read.
            progress: Called with the number of samples done and their total.

        Returns:
            The estimate of each sample, with the meters' `innovations`.

        Raises:
            DataError: The times do not increase, or a column or a reading cannot be used.

        Examples:
            >>> history = dr.Recursive(plant).run(run.readings.iloc[:20])
            >>> history.values.tail(1).round(1)
                    A    T   A0   T0
            time
            47.5  0.2  4.6  6.5  3.5
        """
        estimates, samples = [], self._samples(frame)
        frame = stated_sigmas(compiled_form(self.plant).columns, frame)[0]
        total = frame.index.nunique()
        for time, readings in samples:
            started = clock.perf_counter()
            estimates.append(estimate := self.step(time, readings))
            if math.isnan(estimate.seconds):
                estimate.seconds = clock.perf_counter() - started
            if progress:
                progress(len(estimates), total)
        return history_of(self, estimates, frame)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. The file holds the old one or the new, never a part.

        Args:
            path: The file to write.

        Raises:
            DataError: The file cannot be written.

        Examples:
            >>> dr.MovingHorizon(plant).save("tank.checkpoint")
        """
        write_checkpoint(path, type(self).__name__, self.plant, self.get_state())

    def restore(self, path: str | os.PathLike[str]) -> Self:
        """Go on from a checkpoint that an estimator like this one wrote for the same plant.

        Args:
            path: A file that `save` wrote.

        Returns:
            This estimator.

        Raises:
            DataError: The file cannot be read, is damaged, or is of another plant or estimator.

        Examples:
            >>> estimator = dr.MovingHorizon(plant)
            >>> morning = estimator.run(run.readings.iloc[:10])
            >>> estimator.save("tank.checkpoint")
            >>> resumed = dr.MovingHorizon(plant).restore("tank.checkpoint")
            >>> afternoon = resumed.run(run.readings.iloc[10:20])
        """
        self.set_state(read_checkpoint(path, type(self).__name__, self.plant))
        return self

    def get_state(self) -> dict[str, Any]:
        """Describe all that is needed to go on, for `save` to store.

        Define it in your own estimator if its attributes are more than this can hold.

        Returns:
            Numbers, text, arrays, lists and dicts, by name. By default, the attributes.

        Examples:
            >>> raw.count = 3
            >>> raw.get_state()
            {'count': 3}
        """
        return {name: value for name, value in vars(self).items() if value is not self.plant}

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up what `get_state` gave, as `restore` does.

        Args:
            state: What `get_state` of an estimator like this one returned.

        Raises:
            DataError: A built-in estimator is given the state of one with other settings.

        Examples:
            >>> raw.set_state({"count": 4})
            >>> raw.count
            4
        """
        vars(self).update(state)

    def _settings(self) -> dict[str, Any]:
        return {}

    def _caveats(self) -> list[str]:
        """Say what is wrong with every estimate that this estimator makes of this plant."""
        return []

    def _samples(self, frame: pd.DataFrame) -> Iterator[tuple[Any, dict[str, Any]]]:
        compiled = compiled_form(self.plant)
        screened, tags = Screened(), compiled.sensors.tags
        rows = compiled.columns.rows(frame, screened)
        compiled.timebase().increasing(frame.index)
        labels = list(frame.columns)
        table = rows[:, [compiled.columns.places[label] for label in labels]]
        screened.warn(None if self._takes_limits else tags)
        if self._takes_limits and screened.limits:
            table = table.astype(object)
            for (k, sensor), limit in screened.limits.items():
                table[k, labels.index(tags[sensor])] = str(limit)
        return (
            (time, dict(zip(labels, row.tolist(), strict=True)))
            for time, row in zip(frame.index, table, strict=True)
        )


def history_of(estimator: Estimator, estimates: list[Estimate], frame: pd.DataFrame) -> History:
    """The estimates for the rows of a frame, as tables."""
    compiled, index = (
        compiled_form(estimator.plant),
        frame.index.unique() if frame.index.has_duplicates else frame.index,
    )
    steps = {name: [getattr(one, name) for one in estimates] for name in _COLUMNS}
    for name in _LISTS:
        steps[name] = [", ".join(labels) for labels in steps[name]]
    tags = compiled.sensors.tags
    screened = Screened()
    readings: np.ndarray[Any, Any] = compiled.columns.rows(frame, screened)[:, : len(tags)]
    if len(index) < len(frame):
        readings = (
            pd.DataFrame(readings, frame.index).groupby(level=0, sort=False).mean().to_numpy()
        )
    values = pd.DataFrame([dict(one.values) for one in estimates], index=index, dtype=float)
    sigmas = pd.DataFrame([dict(one.sigmas) for one in estimates], index=index, dtype=float)
    return History(
        values=values,
        sigmas=sigmas.reindex(columns=values.columns),
        steps=pd.DataFrame(steps, index=index),
        readings=pd.DataFrame(readings, index=index, columns=tags),
        meters=compiled.metered_names(),
        settings={"estimator": type(estimator).__name__, **estimator._settings()},
        plant=estimator.plant,
        notes=[*estimator._caveats(), *screened.notes(tags)],
        innovations=pd.DataFrame([one.innovations for one in estimates], index, tags, float),
    )
