"""A stream that tells a `Watch` what it is given and what it answers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from dr_opt._live.engines import Answer, Engine
from dr_opt._live.stream import Incoming, Stream
from dr_opt._pyomo.plant import compiled_form


class WatchedStream(Stream):
    """Pass each answer to `show`, whether it came from the stream or from a line that was refused.

    Args:
        post: Takes each event to the watch.
        about: What else the view says: its `source`, and how to `repeat` it.
    """

    def __init__(
        self,
        engine: Engine,
        checkpoint: Path | None,
        post: Callable[[dict[str, Any]], None],
        **about: str,
    ) -> None:
        super().__init__(engine, checkpoint)
        plant, self._post = engine.plant, post
        self._readings: dict[str, Any] = {}
        meters = compiled_form(plant).metered_names()
        described = {
            "names": plant.names,
            "columns": list(dict.fromkeys([*plant.tags, *plant.inputs.values()])),
            "meters": meters | {column: name for name, column in plant.inputs.items()},
            "unit": plant.time_unit or "",
        }
        post({"begin": described | about})

    def answer(self, sample: Incoming) -> Answer:
        self._readings = {tag: one for tag, one in sample.readings.items() if one == one}
        return super().answer(sample)

    def show(self, answer: Answer) -> None:
        """Post an answer, with the readings that it was given."""
        self._post({"answer": answer, "readings": self._readings})
        self._readings = {}

    def notice(self, message: str) -> None:
        """Post what has become of the source."""
        self._post({"notice": message})
