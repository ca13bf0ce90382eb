"""What protects the user around a file: limits on its size, and never writing over an input."""

import os
from pathlib import Path

from dr_opt._base.errors import DataError

MAX_BYTES = 1_000_000_000
MAX_CELLS = 100_000_000

_inputs: set[Path] = set()
_outputs: set[Path] = set()


def check_size(source: object, *, size: int = 0, cells: int = 0) -> None:
    """Refuse a table beyond the limits, before the time and memory are spent."""
    for count, limit, unit in ((size, MAX_BYTES, "bytes"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise DataError(
                f"{source} is too large: {count:,} {unit}, and the limit is {limit:,}. "
                "Split it, or export fewer tags or a shorter time."
            )


def note_input(path: Path) -> None:
    """Remember a file that was read, unless it is a result that this process wrote."""
    if path.resolve() not in _outputs:
        _inputs.add(path.resolve())


def claim_output(path: str | os.PathLike[str]) -> None:
    """Refuse to write over a file that this process has read as an input."""
    target = Path(path).resolve()
    if target.exists() and any(read.exists() and target.samefile(read) for read in _inputs):
        raise DataError(f"{path} was read as an input. Write to another file.")
    _outputs.add(target)
