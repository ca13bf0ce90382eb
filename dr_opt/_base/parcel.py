"""Work packed for another process, and what comes back from there."""

import pickle
import secrets
import threading
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dr_opt import __version__
from dr_opt._base.errors import Error, ModelError

# A Dask worker may have several threads, but `warnings.catch_warnings` acts on the whole process:
# tasks that overlapped would take each other's warnings, or lose them.
_one_at_a_time = threading.Lock()
_thread = threading.local()
_unpacked: dict[str, Callable[[Any], Any]] = {}


class Parcel(NamedTuple):
    """A function with all that it refers to. Dask never moves a tuple out of its task."""

    key: str
    version: str
    content: bytes

    @classmethod
    def of(cls, work: Callable[[Any], Any]) -> "Parcel":
        import cloudpickle

        try:
            return cls(secrets.token_hex(16), __version__, cloudpickle.dumps(work))
        except Exception as error:  # pickling runs the user's code, which may fail in any way
            raise ModelError(
                f"The plant cannot be sent to other processes ({error}). Keep open files and "
                "connections out of the model and its rules, or work in one process."
            ) from error

    def unpack(self) -> Callable[[Any], Any]:
        """The function, the same one for each task, so that its plant is translated once."""
        if self.version != __version__:
            raise Error(
                f"A worker has dr_opt {__version__}, but the work comes from {self.version}. "
                "Install the same version everywhere."
            )
        if self.key not in _unpacked:
            _unpacked.clear()
            try:
                _unpacked[self.key] = pickle.loads(self.content)
            except ImportError as error:
                raise ModelError(
                    f"A worker cannot load the plant ({error}). Install what the model imports "
                    "on every worker."
                ) from error
        return _unpacked[self.key]


@dataclass(frozen=True)
class TaskOutcome:
    """A task's answer or error, and its warnings."""

    answer: Any
    error: Exception | None
    caveats: list[tuple[str, type[Warning]]]

    def unwrap(self) -> Any:
        """Behave as the task would have in this process."""
        for message, category in self.caveats:
            warnings.warn(message, category, stacklevel=2)
        if self.error:
            raise self.error
        return self.answer


def in_task() -> bool:
    """Whether this is a worker at work, which must not spread its task any further."""
    return getattr(_thread, "busy", False)


def carry_out(parcel: Parcel, task: tuple[Any]) -> TaskOutcome:
    """Run one task in a worker."""
    answer, failure = None, None
    with _one_at_a_time, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _thread.busy = True
        try:
            answer = parcel.unpack()(*task)
        except Exception as error:  # raised by `unwrap`, in the order of the tasks
            if not isinstance(error, Error):
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
            failure = error
        finally:
            _thread.busy = False
    caveats = [(str(one.message), one.category) for one in caught]
    return TaskOutcome(answer, failure, list(dict.fromkeys(caveats)))
