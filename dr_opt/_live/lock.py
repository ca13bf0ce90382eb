"""Keeps a second stream away from a checkpoint that one is using."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dr_opt._base.atomic import cannot_write
from dr_opt._base.errors import DataError


@contextmanager
def locked(checkpoint: Path) -> Iterator[None]:
    """Hold the system's lock on a file beside the checkpoint, which is itself replaced each time.

    The lock ends with the process, however that ends, so a file that a kill leaves blocks nobody.
    """
    target = checkpoint.resolve()
    path = target.with_name(f".{target.name}.lock")
    try:
        descriptor = _acquire(path)
    except OSError as error:
        raise cannot_write(checkpoint, error) from error
    if descriptor is None:
        raise DataError(
            f"{checkpoint} is in use by another stream. Stop that one, or give another checkpoint."
        )
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps a file that is open
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int | None:
    """The descriptor of the locked file, or None if another process holds it."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            return None
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)  # its last holder removed it meanwhile


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
