"""Keeps Ctrl-C a `KeyboardInterrupt` across calls into CasADi.

CasADi runs Python's signal handler but mistreats what it raises. IPOPT turns it into a
`SystemError`, IDAS into a failed integration, and the conversion of an argument drops it. So the
handler is wrapped for the length of such a call, and what it raised is raised again afterwards.
"""

import io
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Value = TypeVar("Value")


def interruptibly(call: Callable[..., Value], *arguments: Any) -> Value:
    """Return `call(*arguments)`, or raise what the handler of SIGINT raised meanwhile.

    From the interrupt to the end of the call, a solver's complaints about it are discarded.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return call(*arguments)  # Python handles signals in the main thread alone
    raised: list[BaseException] = []
    streams = sys.stdout, sys.stderr

    def record(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            signal.signal(signal.SIGINT, handler)
            sys.stdout = sys.stderr = io.StringIO()
            raise

    try:
        try:
            signal.signal(signal.SIGINT, record)
            return call(*arguments)
        finally:
            signal.signal(signal.SIGINT, handler)
    finally:
        if raised:
            sys.stdout, sys.stderr = streams
            raise raised[0] from None
