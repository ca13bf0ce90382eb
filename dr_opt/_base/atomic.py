"""Writing a file so that a reader sees the old content or the new, never a part."""

import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dr_opt._base.errors import DataError

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)
"""Seconds between attempts. Windows refuses to replace a file while a virus scanner has it open."""
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once the block has ended without an error."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def cannot_write(path: str | os.PathLike[str], error: OSError) -> DataError:
    """The error for a file that the system would not write."""
    remedy = (
        "Make room on the disk, or write to another."
        if error.errno in _NO_ROOM
        else "Check that the folder exists and that the file is not open elsewhere."
    )
    return DataError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def _replace(draft: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            os.replace(draft, target)
            return
        time.sleep(pause)
    os.replace(draft, target)
