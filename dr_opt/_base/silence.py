"""Discards what a solver writes to standard error, while other threads go on writing.

No option stops IDAS from reporting a failure, or CasADi an interrupt. Both use `sys.stderr`.
"""

import sys
import threading
from collections.abc import Callable
from typing import Any, TextIO

_lock = threading.Lock()
_silenced: set[int] = set()


class _FilteredStream:
    """A stream that ignores the silenced threads."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in _silenced else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def silently(call: Callable[[], object]) -> object:
    """Return `call()`, and discard what this thread writes to `sys.stderr` meanwhile."""
    try:
        with _lock:
            _silenced.add(threading.get_ident())
            if sys.stderr is not None and not isinstance(sys.stderr, _FilteredStream):
                sys.stderr = _FilteredStream(sys.stderr)
        return call()
    finally:
        with _lock:
            _silenced.discard(threading.get_ident())
            if not _silenced and isinstance(sys.stderr, _FilteredStream):
                sys.stderr = sys.stderr.stream
