"""Keeps Ctrl-C a `KeyboardInterrupt` across calls into CasADi.

CasADi runs Python's signal handler but mistreats what it raises. IPOPT turns it into a
`SystemError`, IDAS into a failed integration, and the conversion of an argument drops it. So the
handler is wrapped for the length of such a call, and what it raised is raised again afterwards.
"""

import _signal as signal  # `signal` spends longer on naming a handler than IDAS on a short interval
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Value = TypeVar("Value")


def interruptibly(call: Callable[..., Value], *arguments: Any) -> Value:
    """Return `call(*arguments)`, or raise what the handler of SIGINT raised meanwhile."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return call(*arguments)  # Python handles signals in the main thread alone
    raised: list[BaseException] = []

    def record(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            signal.signal(signal.SIGINT, handler)
            raise

    try:
        try:
            signal.signal(signal.SIGINT, record)
            return call(*arguments)
        finally:
            signal.signal(signal.SIGINT, handler)
    finally:
        if raised:
            raise raised[0] from None
