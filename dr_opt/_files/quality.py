"""A historian's quality flags."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Bools
from dr_opt._files.table import Table
from dr_opt._files.words import fold, option

QUALITY = (
    *("quality", "qual", "opcquality", "dataquality", "qualitycode", "qualityflag", "qualität"),
    *("status", "statuscode", "flag", "isgood", "good"),
)
_GOOD = re.compile(r"|good.*|g|ok|okay|valid|normal|true|gut|bon")
_UA_NOT_GOOD = 1 << 30


def is_good(table: Table, column: int, good: Collection[str]) -> Bools:
    """Which rows a column of flags passes. `good`, if any are given, lists the flags that do."""
    codes, flags = pd.factorize(np.array(table.labels(column), dtype=object))
    if good:
        passed = {flag for flag in flags if not flag or fold(flag) in map(fold, good)}
    else:
        passed = {flag for flag in flags if _GOOD.fullmatch(fold(flag)) and flag != "?"}
        passed |= _good_codes(table, column, flags.tolist(), worded=any(passed))
    return np.array([flag in passed for flag in flags], dtype=bool)[codes]


def _good_codes(table: Table, column: int, flags: list[str], *, worded: bool) -> set[str]:
    """0 is bad in OPC DA and good in OPC UA, so the other codes must show the convention."""
    codes = {
        flag: int(flag, 16) if "x" in flag else int(float(flag))
        for flag in flags
        if re.fullmatch(r"-?\d+(\.0)?|0x[\da-fA-F]+", flag)
    }
    if any(192 <= code <= 219 for code in codes.values()):
        return {flag for flag, code in codes.items() if code & 192 == 192}
    if any(abs(code) >= _UA_NOT_GOOD for code in codes.values()):
        return {flag for flag, code in codes.items() if 0 <= code < _UA_NOT_GOOD}
    if max(codes.values(), default=0) == 100:
        return {flag for flag, code in codes.items() if code == 100}
    alone = len(flags) == 1 and set(codes.values()) <= {0, 1}
    if not codes or (alone and not worded):
        return set(codes)
    raise DataError(
        f"{table.source}, column {table.names[column]!r} has the codes {listing(sorted(codes))}. "
        f"Say which mean a good reading, as in {option('good', min(codes))}."
    )
