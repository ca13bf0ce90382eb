"""One job as a worker sees it: the page's fields, its files, and the way back."""

import math
import re
import shlex
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

from dr_opt._base.errors import DataError, ResultWarning
from dr_opt._base.parallel import Progress

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._app.feed import WatchedStream
    from dr_opt._pyomo.plant import Plant
    from dr_opt._simulation.simulate import Simulation

_Word = TypeVar("_Word", bound=str)
_PROGRESS_SECONDS = 0.1


@dataclass(frozen=True)
class Model:
    """A plant, as a command would take it.

    Attributes:
        word: What stands for it on a command line.
        sample: The data beside its file.
        read: Gives the readings in a file, or with None its own, without the tags that are listed.
        leaks: The balances in which a diagnosis looks for leaks, unless it is told otherwise.
    """

    word: str
    path: Path
    plant: "Plant"
    sample: Path | None
    read: Callable[[Path | None, list[str]], "pd.DataFrame"]
    leaks: list[str]


class Host(Protocol):
    """What the command line knows. The page names a model only by a key that it was given."""

    def path(self, key: str) -> Path:
        """Return the file of a model."""

    def load(self, key: str) -> Model:
        """Return a model, read afresh."""

    def flowsheet(self, path: Path) -> Model:
        """Return the plant in a workbook that a task has written."""

    def template(self, name: str) -> Path:
        """Return the folder of a bundled workbook."""

    def free(self, plant: "Plant") -> list[str]:
        """Return the variables that no equation determines."""

    def simulate(self, key: str, seed: int) -> "Simulation":
        """Return the run that `dr-opt simulate` would make."""

    def server(self) -> tuple[str, str, list[str]]:
        """Return the key of the model that has an OPC UA server, its address, and its options."""

    def follow(self, stream: "WatchedStream") -> None:
        """Feed the stream from that server, and write nothing to it."""


class Mistake(DataError):
    """An error with the `field` or the `cell` to mark on the page."""

    def __init__(self, message: str, **blamed: Any) -> None:
        super().__init__(message)
        self.blamed = blamed


@dataclass
class Task:
    """The arguments are the page's fields, mostly as they were typed.

    Attributes:
        files: By role, the path of a file that may be read, and the user's name for it.
        made: By role, the name of each file that has been written into `folder`.
        notes: The warnings so far.
    """

    arguments: dict[str, Any]
    files: dict[str, tuple[Path, str]]
    folder: Path
    host: Host
    post: Callable[[dict[str, Any]], None]
    made: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def text(self, name: str) -> str:
        """A field, or "" if it is empty or absent."""
        return str(self.arguments.get(name) or "").strip()

    def choice(self, name: str, choices: Collection[_Word]) -> _Word:
        """A field that holds one of these; the first if it is empty."""
        chosen = self.text(name) or next(iter(choices))
        if chosen not in choices:
            raise Mistake(f"{chosen!r} is not among the choices.", field=name)
        return cast(_Word, chosen)

    def number(self, name: str, default: float | None = None, text: str | None = None) -> float:
        """A field, or this part of its text, as a finite number."""
        text = self.text(name) if text is None else text.strip()
        if not text and default is not None:
            return default
        try:
            if math.isfinite(number := float(text.replace("−", "-"))):
                return number
        except ValueError:
            pass
        what = f"{text!r} is not a number" if text else "This needs a number"
        raise Mistake(f"{what}. Write it like 2.5 or 1e-4.", field=name)

    def count(self, name: str, default: int, least: int = 0, text: str | None = None) -> int:
        """The same for a whole number."""
        number = self.number(name, default, text)
        if number != int(number) or number < least:
            raise Mistake(f"Give a whole number from {least}, not {number:g}.", field=name)
        return int(number)

    def course(self, name: str) -> float | dict[float, float]:
        """A number, or steps that are written `0: 95, 60: 100`."""
        if ":" not in self.text(name):
            return self.number(name)
        steps = [part.partition(":") for part in re.split("[,;]", self.text(name)) if part.strip()]
        found = {self.number(name, text=at): self.number(name, text=to) for at, _, to in steps}
        if len(found) < len(steps):
            raise Mistake("A time stands twice among these steps.", field=name)
        return found

    def ticked(self, group: str) -> list[str]:
        """The names of the boxes `group:NAME` that are ticked."""
        given = (key.partition(":") for key, value in self.arguments.items() if value is True)
        return [name for kind, _, name in given if kind == group]

    def output(self, role: str, name: str) -> Path:
        """The place for a file that the page may download, or hand to a later job."""
        self.made[role] = name
        return self.folder / name

    def stage(self, label: str, *, exact: bool = True) -> Progress:
        """Say what is being done, and return its `progress`. A total may be only an upper limit."""
        self.post({"label": label})
        due = 0.0

        def advance(done: int, total: int) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _PROGRESS_SECONDS
                self.post({"label": label, "done": done, "total": total if exact else None})

        return advance

    def note_warning(self, message: Warning | str, category: type, *_: Any, **__: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        said = self.in_users_words(str(message))
        if issubclass(category, ResultWarning) and said not in self.notes:
            self.notes.append(said)

    def in_users_words(self, message: str) -> str:
        """The message with files under the names by which the user knows them."""
        for path, name in self.files.values():
            message = message.replace(str(path), name)
        grid = re.escape(str(self.folder)) + r".\w+\.xlsx"
        return re.sub(grid, "The grid", re.sub(f"{grid}, sheet", "Sheet", message))


def command(*words: str, **options: Any) -> str:
    """A command line. An option that is None, False or empty is left out, and a list repeats."""
    line = ["dr-opt", *words]
    for name, given in options.items():
        flag = "-o" if name == "output" else f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False and value != "":
                line += [flag] if value is True else [flag, str(value)]
    return shlex.join(line)
