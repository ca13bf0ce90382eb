"""One JSON object a line."""

import json
import math
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO

from dr_opt._base.errors import DataError, listing
from dr_opt._base.limits import parse_limit
from dr_opt._files.matching import without
from dr_opt._files.states import state_of
from dr_opt._live.engines import BAD_DATA, Answer
from dr_opt._live.stream import Incoming, Stream

LONGEST_LINE = 1 << 24


def answers(stream: Stream, source: BinaryIO, ignore: Collection[str]) -> Iterator[Answer]:
    """An answer for each line that is not blank, as soon as the line is complete."""
    for number, line in enumerate(_lines(source), 1):
        if not line.strip():
            continue
        try:
            sample = parse(line, ignore, stream.inputs)
        except DataError as error:
            yield {"line": number, "time": None, "status": BAD_DATA, "message": str(error)}
        else:
            yield {"line": number} | stream.answer(sample)


def _lines(source: BinaryIO) -> Iterator[bytes]:
    while line := source.readline(LONGEST_LINE):
        rest = line
        while len(rest) == LONGEST_LINE and not rest.endswith(b"\n"):
            rest = source.readline(LONGEST_LINE)
        yield line


def parse(line: bytes, ignore: Collection[str] = (), inputs: Collection[str] = ()) -> Incoming:
    """The readings stand beside "time", or in an object "readings". null means not read.

    A reading may be a limit such as "<0.01", and an input a state such as true or "Open". A list
    holds replicates.
    """
    if len(line) >= LONGEST_LINE:
        raise DataError(f"The line is longer than {LONGEST_LINE >> 20} MB. Send one sample a line.")
    try:
        given = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise DataError(f"The line is not JSON in UTF-8: {error}.") from error
    if not isinstance(given, dict):
        raise DataError('The line must hold an object, such as {"time": 0, "FI-1": 101.2}.')
    time = _time(given.pop("time", None))
    if isinstance(given.get("readings"), dict):
        nested = given.pop("readings")
        given = _without_repeats([*given.items(), *nested.items()])
    kept = without(given, ignore) if ignore else given
    return Incoming(time, {tag: _reading(tag, given[tag], tag in inputs) for tag in kept})


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise DataError(f"{listing(repeated)} is in the line twice. Keep one.")
    return found


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _reading(tag: str, value: Any, is_input: bool) -> float | str | list[Any]:
    if isinstance(value, list) and not is_input and not any(type(one) is list for one in value):
        return [None if one is None else _reading(tag, one, is_input) for one in value]
    if is_input and isinstance(value, bool | str) and (state := state_of(str(value))) is not None:
        return state
    if limit := parse_limit(value):
        return str(limit)
    if value is None or value != value:
        return math.nan
    if not _is_number(value):
        raise DataError(
            f"{tag} reads {json.dumps(value):.40}, which is not a finite number. Send null for a "
            "missing reading, and leave other fields out with --ignore."
        )
    return float(value)


def _time(value: Any) -> float | datetime | None:
    if value is None or _is_number(value):
        return value  # type: ignore[no-any-return]
    if isinstance(value, str):
        with suppress(ValueError):
            return datetime.fromisoformat(value)
    raise DataError(
        f"The time {json.dumps(value):.40} is neither a number nor a stamp such as "
        '"2026-03-04T12:00:00Z".'
    )
