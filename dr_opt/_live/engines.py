"""What works out a stream's answers: reconciliation sample by sample, or an estimator."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import datetime
from typing import Any

from dr_opt._base.errors import DataError, ResultWarning, SolveError, listing
from dr_opt._estimators.base import Estimate, Estimator
from dr_opt._model.intake import Intake
from dr_opt._model.operating import STOPPED, Stopped
from dr_opt._model.samples import Sample, read_sample
from dr_opt._model.screening import Screened
from dr_opt._model.steady_rows import keep_current
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._steady.reconcile import reconcile_sample, steady_form

Answer = dict[str, Any]
"""Ready for JSON: an unknown number is None."""
Time = float | datetime | None
BAD_DATA, SKIPPED = "bad data", "skipped"


class Engine(ABC):
    """`settings` must be the same for a checkpoint to be taken up. `capacity` is how many times
    the stream should remember."""

    in_time: bool

    def __init__(self, plant: Plant, settings: dict[str, Any], capacity: int) -> None:
        self.plant, self.settings, self.capacity = plant, settings, capacity
        self.columns = compiled_form(plant).columns

    @abstractmethod
    def step(self, time: Time, readings: dict[str, float]) -> Answer:
        """For a new sample."""

    @abstractmethod
    def late(self, time: Time, new: dict[str, float], known: dict[str, float]) -> Answer:
        """For `new` readings at a time that has passed, when the `known` ones were counted."""

    def get_state(self) -> dict[str, Any]:
        return {}

    def set_state(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take up what `get_state` gave."""


class EachAlone(Engine):
    """Reconciles each sample of a steady-state plant."""

    in_time = False

    def __init__(self, plant: Plant, method: str, loss: str) -> None:
        steady_form(plant, method, loss)
        capacity = max(2, min(200, 5000 // max(len(plant.meters), 1)))
        super().__init__(plant, {"estimator": "none", "loss": loss}, capacity)
        self.method, self.loss = method, loss
        self._sensors = self.columns.sensors
        self._intake = Intake(self._sensors, rates=True)
        self._clock = compiled_form(plant).timebase()

    def step(self, time: Time, readings: dict[str, float]) -> Answer:
        return _answer(lambda: self._reconcile(self._intake, time, readings))

    def late(self, time: Time, new: dict[str, float], known: dict[str, float]) -> Answer:
        # What was known may have been a repeat, and a count out of order gives no rate.
        intake, sensors = Intake(self._sensors, rates=True), self._sensors
        stale = {sensors.tags[i] for i in sensors.timed if sensors.held[i] or sensors.total[i]}
        kept = {label: one for label, one in known.items() if label not in stale}
        answer = _answer(lambda: self._reconcile(intake, time, kept | new))
        counters = [tag for tag in new if tag in stale and sensors.total[sensors.position[tag]]]
        if left := [*(known.keys() & stale), *counters]:
            answer["message"] += f" Not used in a late sample: {listing(sorted(left))}."
        return answer

    def get_state(self) -> dict[str, Any]:
        if not self._sensors.timed:
            return {}
        return {"time_origin": self._clock.origin, **self._intake.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        self._clock.origin = state.get("time_origin")
        self._intake.set_state(state)

    def _reconcile(self, intake: Intake, time: Time, readings: dict[str, float]) -> Estimate:
        sensors, screened = self._sensors, Screened()
        sample = read_sample(self.columns, readings, screened)
        if sensors.timed:
            if time is None and sensors.total.any():
                raise DataError('A counter needs the "time" of every sample.')
            sample = sample if isinstance(sample, Sample) else Sample(sample, sensors)
            stamp = self._clock(time) if sensors.total.any() else 0.0
            if earlier := keep_current(intake, stamp, sample, screened):
                warnings.warn(
                    f"Not used, as it speaks of an earlier sample: "
                    f"{listing(sensors.tags[i] for i in earlier)}. An estimator can place it.",
                    ResultWarning,
                    stacklevel=1,
                )
        result = reconcile_sample(self.plant, sample, screened, self.method, self.loss)
        values, sigmas = (result.variables[column].to_dict() for column in ("value", "sigma"))
        estimate = Estimate(None, values, sigmas, statistic=result.objective)  # type: ignore[arg-type]
        estimate.redundancy, estimate.p_value = result.redundancy, result.p_value
        estimate.message = " ".join(result.verdict()[1 if result.passed else 0 :])
        if not result.passed:
            size = result.meters["z"].abs()
            estimate.suspect = ", ".join(size.index[size >= size.max() * (1 - 1e-6)])
        if self.loss != "squares":
            estimate.discounted = tuple(result.meters.index[result.meters["discounted"]])
        return estimate


class InTime(Engine):
    """Steps an estimator."""

    in_time = True

    def __init__(self, estimator: Estimator) -> None:
        settings = {"estimator": type(estimator).__name__, **estimator._settings()}
        settings.pop("method", None)  # every route gives the same answer
        super().__init__(estimator.plant, settings, 20 + 2 * settings.get("horizon", 0))
        self.estimator = estimator

    def step(self, time: Time, readings: dict[str, float]) -> Answer:
        return _answer(lambda: self.estimator.step(time, readings))

    def late(self, time: Time, new: dict[str, float], known: dict[str, float]) -> Answer:
        place = getattr(self.estimator, "late", None)
        if place is None:
            raise DataError("Only the moving horizon can place a late reading.")
        answer = _answer(lambda: place(time, new))
        if "not used" in answer["message"]:
            return {"status": SKIPPED, "message": answer["message"]}
        return answer

    def get_state(self) -> dict[str, Any]:
        return self.estimator.get_state()

    def set_state(self, state: dict[str, Any]) -> None:
        self.estimator.set_state(state)


def _answer(solve: Callable[[], Estimate]) -> Answer:
    """The estimate, with its warnings in its message."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        try:
            estimate = solve()
        except Stopped as stop:
            return {"status": STOPPED, "message": str(stop)}
        except SolveError as error:
            return {"status": "failed", "message": str(error)}
    caveats = [str(one.message) for one in caught if str(one.message) not in estimate.message]
    flags = {name: list(getattr(estimate, name)) for name in ("discounted", "frozen", "jumps")}
    return {
        "status": estimate.status,
        "values": {name: _plain(value) for name, value in estimate.values.items()},
        "sigmas": {name: _plain(sigma) for name, sigma in estimate.sigmas.items()},
        "statistic": _plain(estimate.statistic),
        "redundancy": int(estimate.redundancy),
        "p_value": _plain(estimate.p_value),
        "suspect": estimate.suspect,
        **{name: labels for name, labels in flags.items() if labels},
        "message": " ".join([estimate.message, *caveats]).strip(),
    }


def _plain(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
