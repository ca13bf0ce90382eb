"""The newest samples of a stream, as the live view shows them."""

import threading
from collections import Counter, deque
from datetime import UTC, datetime
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dr_opt._app.trends import TEST, TEST_TITLE, Trends, estimated, tested
from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_SAMPLES, _MOST_NUMBERS = 10_000, 5_000_000


class _WatchedRow(NamedTuple):
    time: float
    written: Any
    status: str
    suspect: str
    p_value: float
    values: Floats
    sigmas: Floats
    readings: Floats


class Watch:
    """Takes the events of `feed.py` on one thread, and is read on others."""

    def __init__(self) -> None:
        self._lock, self._version = threading.Lock(), 0
        self._begin({"names": [], "columns": [], "meters": {}, "unit": ""})

    def take(self, event: dict[str, Any]) -> None:
        """Take in the start of a stream, an answer with its readings, or a notice."""
        with self._lock:
            self._version += 1
            if "begin" in event:
                self._begin(event["begin"])
            elif "notice" in event:
                self._notice = event["notice"]
            else:
                self._add(event["answer"], event["readings"])

    def state(self) -> dict[str, Any]:
        """The newest answer and the counts so far."""
        with self._lock:
            return {
                **self._about,
                "version": self._version,
                "latest": self._latest,
                "readings": self._readings,
                "notice": self._notice,
                "counts": dict(self._counts),
                "suspects": self._suspects.most_common(5),
                "began": self._began,
                "age": self._latest and monotonic() - self._came,
                "room": self._rows.maxlen,
                "alpha": ALPHA,
                "test": TEST,
            }

    def trends(self, wanted: list[str]) -> Trends:
        """These panels, over the samples that are kept."""
        with self._lock:
            rows, about, zone = sorted(self._rows, key=lambda r: r.time), self._about, self._zone
        trends = Trends(np.array([row.time for row in rows]), zone, about["unit"])
        solved = np.array([row.status == "ok" for row in rows], dtype=bool)
        trends.add(TEST, tested(np.array([row.p_value for row in rows])), TEST_TITLE)

        def column(part: str, names: list[str], name: str) -> Floats:
            place = names.index(name)
            return np.array([getattr(row, part)[place] for row in rows])

        for name in wanted:
            series = [
                ("reading", tag, column("readings", about["columns"], tag))
                for tag in about["columns"]
                if about["meters"].get(tag, tag) == name
            ]
            if name in about["names"]:
                both = (column(part, about["names"], name) for part in ("values", "sigmas"))
                series += estimated(next(both), next(both), solved)
            trends.add(name, series)
        return trends

    def table(self, which: str) -> "pd.DataFrame":
        """The `readings` or the `estimates` that are kept, by time."""
        import pandas as pd

        with self._lock:
            rows, about = list(self._rows), self._about
        index = pd.Index([row.written for row in rows], name="time")
        if which == "readings":
            return pd.DataFrame([row.readings for row in rows], index, about["columns"])
        labels = [name + ending for name in about["names"] for ending in ("", " sigma")]
        paired = [np.column_stack([row.values, row.sigmas]).ravel() for row in rows]
        parts = ("status", "p_value", "suspect")
        rest = pd.DataFrame({part: [getattr(row, part) for row in rows] for part in parts}, index)
        return pd.concat([pd.DataFrame(paired, index, labels), rest], axis=1)

    def _begin(self, about: dict[str, Any]) -> None:
        width = 2 * len(about["names"]) + len(about["columns"]) + 1
        self._rows: deque[_WatchedRow] = deque(
            maxlen=min(_MOST_SAMPLES, _MOST_NUMBERS // width + 2)
        )
        self._about, self._notice = about, ""
        self._began, self._came = self._version, monotonic()
        self._zone: str | None = None
        self._latest: dict[str, Any] | None = None
        self._readings: dict[str, Any] = {}
        self._counts: Counter[str] = Counter()
        self._suspects: Counter[str] = Counter()

    def _add(self, answer: dict[str, Any], readings: dict[str, Any]) -> None:
        """Only a new sample joins the trends. A late or a refused one is counted and told."""
        if answer["status"] in ("skipped", "bad data") or "late" in answer or "repeated" in answer:
            self._counts["late or unusable"] += 1
            when = answer.get("late", answer["time"])
            place = f"Line {answer['line']}" if "line" in answer else f"At {when}"
            self._notice = f"{place}: {answer['message'] or 'A late or repeated sample came.'}"
            return
        self._latest, self._readings, self._came = answer, readings, monotonic()
        chance = np.nan if answer.get("p_value") is None else answer["p_value"]
        self._counts["samples"] += 1
        self._counts["not solved"] += answer["status"] != "ok"
        self._counts["tested"] += answer.get("p_value") is not None
        self._counts["failed the test"] += chance < ALPHA
        if suspect := answer.get("suspect", ""):
            self._suspects[suspect] += 1
        values, sigmas = (
            _numbers(answer.get(part, {}), self._about["names"]) for part in ("values", "sigmas")
        )
        written = self._counts["samples"] if answer["time"] is None else answer["time"]
        read = _numbers(readings, self._about["columns"])
        facts = answer["status"], suspect, chance
        self._rows.append(
            _WatchedRow(self._ordinal(written), written, *facts, values, sigmas, read)
        )

    def _ordinal(self, time: float | str) -> float:
        if not isinstance(time, str):
            return time
        stamp = datetime.fromisoformat(time)
        self._zone = "local" if stamp.tzinfo else "UTC"
        return (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).timestamp()


def _numbers(given: dict[str, Any], names: list[str]) -> Floats:
    found = (given.get(name) for name in names)
    return np.array([one if isinstance(one, int | float) else np.nan for one in found], dtype=float)
