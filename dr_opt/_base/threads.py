"""Keeps the BLAS to one thread while a job makes many calls on matrices of middling size.

NumPy and SciPy each bring a BLAS with its own threads, which spin while they wait. Where calls to
the two alternate, each pool then takes the cores from the other.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_inside = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the whole process within the block. The last thread to leave restores what it had."""
    global _inside
    with _lock:
        if not _inside:
            _limit.enter_context(_libraries().limit(limits=1))
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            if not _inside:
                _limit.close()


@cache
def _libraries() -> Any:
    """Finding them takes milliseconds, so it is done once, after SciPy has loaded its own."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
