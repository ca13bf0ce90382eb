"""A worker process: a job a line on standard input, and its events on standard output."""

import importlib
import json
import os
import queue
import re
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dr_opt._base.errors import Error, ResultWarning

if TYPE_CHECKING:
    from dr_opt._app.tasks.task import Host, Task

_TASKS = {
    "balance": ("example", "open_workbook", "save_workbook", "draw", "balance"),
    "history": ("read", "estimate", "diagnose", "tune", "fit", "horizons", "train"),
    "loop": ("rig", "loop"),
    "live": ("source", "watch"),
    "outcome": ("export",),
}
_OPTION = re.compile(
    r"\b(\w+)=(?:'[^']*'|\"[^\"]*\"|\w+) \(--[\w-]+ ([^()]*(?:\([^()]*\)[^()]*)*)\)"
)
"""How a reader asks for an option: `dates='dmy' (--dates dmy)`."""


def work(make_host: Callable[[dict[str, Any]], "Host"]) -> None:
    """Do jobs until standard input ends. Its first line holds the settings for `make_host`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it is for the server, which ends its workers
    # Whatever a model or a solver prints or reads must stay out of these two pipes.
    source, events = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        for line in source:
            orders.put(json.loads(line))
        os._exit(0)  # the server is gone, so not even a job in hand is of use

    def post(event: dict[str, Any]) -> None:
        events.write(json.dumps(event, allow_nan=False).encode() + b"\n")
        events.flush()

    threading.Thread(target=listen, daemon=True).start()
    host = make_host(orders.get())
    while True:
        carry_out(orders.get(), host, post)


def carry_out(order: dict[str, Any], host: "Host", post: Callable[[dict[str, Any]], None]) -> None:
    """Do one job. Its last event is a result or an error."""
    from dr_opt._app.tasks.task import Mistake, Task

    files = {role: (Path(path), name) for role, (path, name) in order["files"].items()}
    task = Task(order["arguments"], files, Path(order["folder"]), host, post)
    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = task.note_warning
        try:
            module = next((m for m, names in _TASKS.items() if order["task"] in names), None)
            if module is None:
                raise Mistake("There is no such job.")
            tasks = importlib.import_module(f"dr_opt._app.tasks.{module}")
            result = getattr(tasks, order["task"])(task)
            post({"result": {"notes": task.notes} | result, "files": task.made})
        except Exception as error:
            post({"error": _explained(error, task)})


def _explained(error: Exception, task: "Task") -> dict[str, Any]:
    """The message, with the options that it asks for and the place that it blames."""
    if isinstance(error, Error | OSError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "Out of memory. Work on a shorter stretch of the data."
    else:
        traceback.print_exception(error, file=sys.stderr)
        message = (
            f"This failed unexpectedly ({type(error).__name__}: {error}). The terminal says where."
        )
    message = task.in_users_words(message)
    asks = list(dict.fromkeys(match[1] for match in _OPTION.finditer(message)))
    message = _OPTION.sub(lambda match: f"{match[1].replace('_', ' ')} “{match[2]}”", message)
    return {"message": message, "asks": asks, **getattr(error, "blamed", {})}
