"""Answers samples one by one, counts none twice, and keeps a checkpoint."""

import glob
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dr_opt._base.errors import DataError, listing
from dr_opt._estimators.stored.checkpoint import VERSION, read_checkpoint, write_checkpoint
from dr_opt._estimators.stored.version_one import upgraded_stream_state
from dr_opt._live.engines import BAD_DATA, SKIPPED, Answer, Engine, Time
from dr_opt._live.memory import Memory
from dr_opt._model.samples import read_sample
from dr_opt._model.screening import Screened

_KIND = "stream"


@dataclass(frozen=True)
class Incoming:
    """Readings and inputs; the stamps to remember with them; and a note for the answer."""

    time: Time
    readings: dict[str, Any]
    marks: dict[str, float] = field(default_factory=dict)
    note: str = ""


class Stream:
    """The checkpoint is written before an answer is given, and holds that answer.

    So after a kill a sample was either never counted, or is known and its answer can be repeated.
    """

    def __init__(self, engine: Engine, checkpoint: Path | None = None) -> None:
        self.engine, self.checkpoint = engine, checkpoint
        self.inputs = set(engine.plant.inputs.values())
        self.memory = Memory()
        self._ordered = engine.in_time or checkpoint is not None
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)
        self._save()

    def answer(self, sample: Incoming) -> Answer:
        """The estimate for a sample, or why there is none."""
        memory, leap = self.memory, self.memory.leap
        try:
            answer = self._dispatch(sample)
        except DataError as error:
            answer = {"status": BAD_DATA, "message": str(error)}
        message = f"{answer['message']} {sample.note}".strip()
        memory.marks |= sample.marks
        idle = answer.get("repeated") or (answer["status"] == SKIPPED and "late" not in answer)
        if not idle or sample.marks or leap != memory.leap:
            self._save()
        return {"time": _written(sample.time), **answer, "message": message}

    def room_near(self, time: float, tags: Iterable[str], within: float) -> float:
        """The time of the nearest sample, if that is near enough and lacks these tags."""
        recent = self.memory.recent
        nearest = min(recent, key=lambda one: abs(one - time), default=math.inf)
        fits = abs(nearest - time) <= within and recent[nearest].keys().isdisjoint(tags)
        return nearest if fits else time

    def _dispatch(self, sample: Incoming) -> Answer:
        # This refuses an unknown tag, whatever the time.
        read_sample(self.engine.columns, sample.readings, Screened())
        readings = {tag: value for tag, value in sample.readings.items() if value == value}
        if sample.time is None:
            if self._ordered:
                why = "A plant that is followed in time" if self.engine.in_time else "A checkpoint"
                raise DataError(f'{why} needs the "time" of every sample.')
            return self.engine.step(None, readings)
        memory, (kind, time) = self.memory, _ordinal(sample.time)
        if memory.kind not in (None, kind):
            raise DataError(f"The time is a {kind}, but each so far was a {memory.kind}.")
        if memory.last is not None and time <= memory.last:
            memory.leap = None
            adds = time in memory.recent and memory.recent[time].keys().isdisjoint(readings)
            if self._ordered or adds:
                return self._earlier(sample.time, time, readings)
        elif self._ordered and memory.is_leap(time):
            memory.leap = time
            memory.count(time, readings, self.engine.capacity)
            raise DataError(
                "The time leaps far ahead, so this sample was not used. If the next sample is "
                "later still, the stream follows."
            )
        answer = self.engine.step(sample.time, readings)
        memory.kind, memory.last, memory.written, memory.leap = (
            kind,
            time,
            _written(sample.time),
            None,
        )
        memory.recent.pop(time, None)
        memory.count(time, readings, self.engine.capacity)
        memory.question, memory.answer = [time, readings], answer
        return answer

    def _earlier(self, given: Time, time: float, readings: dict[str, float]) -> Answer:
        """A time that has passed: a late result, or something sent again."""
        memory, known = self.memory, self.memory.recent.get(time, {})
        if [time, readings] == memory.question:
            return memory.answer | {"repeated": True}
        if time <= memory.floor and not known:
            message = "Not used: it is older than the stream remembers, or was counted before."
            return {"status": SKIPPED, "message": message}
        changed = [tag for tag, value in readings.items() if known.get(tag, value) != value]
        note = f" {listing(changed)} had another value then, which stands." if changed else ""
        new = {tag: value for tag, value in readings.items() if tag not in known}
        if not new:
            return {"status": SKIPPED, "repeated": True, "message": f"Counted before.{note}"}
        try:
            answer = self.engine.late(given, new, known)
        except DataError as error:
            return {"status": SKIPPED, "late": _written(given), "message": f"Not used. {error}"}
        answer |= {"late": _written(given), "message": (answer["message"] + note).strip()}
        if self.engine.in_time and "values" in answer:
            answer["time"] = memory.written
        memory.count(time, new, self.engine.capacity)
        memory.question, memory.answer = [time, readings], answer
        return answer

    def _save(self) -> None:
        if self.checkpoint:
            state = {
                "version": VERSION,
                "settings": self.engine.settings,
                "estimator": self.engine.get_state(),
                **self.memory.stored(),
            }
            write_checkpoint(self.checkpoint, _KIND, self.engine.plant, state)

    def _resume(self, path: Path) -> None:
        state = read_checkpoint(path, _KIND, self.engine.plant)
        if "version" not in state:
            state = upgraded_stream_state(state)
        if state["settings"] != self.engine.settings:
            raise DataError(
                f"{path} was written with {_worded(state['settings'])}, not with "
                f"{_worded(self.engine.settings)}. Use the same options, or another checkpoint."
            )
        self.engine.set_state(state["estimator"])
        self.memory = Memory.restored(state)
        target = path.resolve()
        for draft in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"):
            draft.unlink()  # left by a kill in the middle of a write


def _written(time: Time) -> float | str | None:
    return time.isoformat() if isinstance(time, datetime) else time


def _worded(settings: dict[str, Any]) -> str:
    return listing(f"{name} {value}" for name, value in settings.items())


def _ordinal(time: float | datetime) -> tuple[str, float]:
    """How a time is written, and a number by which to order it."""
    if not isinstance(time, datetime):
        return "number", float(time)
    if time.tzinfo is None:
        return "time stamp without a zone", time.replace(tzinfo=UTC).timestamp()
    return "time stamp with a zone", time.timestamp()
