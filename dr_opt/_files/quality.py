"""A historian's quality flags, judged over the whole file."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Bools
from dr_opt._files.matching import without
from dr_opt._files.table import Table
from dr_opt._files.words import fold, keyword, option

QUALITY = (
    *("quality", "qual", "opcquality", "dataquality", "qualitycode", "qualityflag", "qualität"),
    *("status", "statuscode", "flag", "isgood", "good"),
    *("validity", "dataintegrity", "iptrendqstatus", "qstatus"),
)
_YES_OR_NO = ("isgood", "good", "validity")
_GOOD = re.compile(r"|good.*|g|ok|okay|valid|normal|true|wahr|gut|bon")
_CODE = re.compile(r"-?\d+([.,]0+)?|-?\d([.,]\d+)?[eE]\+?0?\d|0x[\da-fA-F]+")
_UA_NOT_GOOD = 1 << 30
_DA_GOOD = (0b110000, 0b110110)
"""The quality and substatus bits of Good and of Good with a local override. Two limit bits follow
them in the low byte of an OPC DA code; the other substatuses of Good are not defined."""


def flag_columns(table: Table, tags: Collection[str], ignore: Collection[str]) -> dict[int, int]:
    """For each column of readings that has one, its column of flags, such as 'FI-1 quality'."""
    names = [re.sub(r"(?<=[^\W\d])\.\d+$", "", name) for name in table.names]  # Quality.1
    folded = {fold(name): column for column, name in enumerate(table.names)}
    flags: dict[int, int] = {}
    plain = [column for column, name in enumerate(names) if fold(name) in QUALITY]
    for column in plain:
        if table.names[column] not in tags and without([table.names[column]], ignore):
            flags |= dict.fromkeys([column - 1] if len(plain) > 1 else range(len(names)), column)
    for column, name in enumerate(table.names):
        stem = keyword(name).removesuffix("value").removesuffix("pv")
        for word in QUALITY:
            own = folded.get(fold(name) + word, folded.get(stem + word, column))
            if own != column and stem and table.names[own] not in tags:
                flags[column] = own
    return flags


def good_rows(table: Table, columns: Collection[int], good: Collection[str]) -> dict[int, Bools]:
    """Which rows each of a file's columns of flags passes. `good` may list the flags that do."""
    found = {one: pd.factorize(np.array(table.labels(one), dtype=object)) for one in columns}
    flags = {flag for _, distinct in found.values() for flag in distinct.tolist()}
    if good:
        listed = set(map(_meaning, good))
        passed = {flag for flag in flags if not flag or _meaning(flag) in listed}
    else:
        passed = {flag for flag in flags if _GOOD.fullmatch(fold(flag)) and flag != "?"}
        passed |= _good_codes(table, columns, flags, worded=any(passed))
    return {
        column: np.array([flag in passed for flag in distinct], dtype=bool)[codes]
        for column, (codes, distinct) in found.items()
    }


def _meaning(flag: str) -> int | str:
    """A code as its number, however it is written, and a word without its case."""
    if not _CODE.fullmatch(flag):
        return fold(flag)
    return int(flag, 16) if "x" in flag else int(float(flag.replace(",", ".")))


def _good_codes(
    table: Table, columns: Collection[int], flags: set[str], *, worded: bool
) -> set[str]:
    """0 is bad in OPC DA and good in OPC UA, so the other codes must show the convention."""
    codes = {flag: code for flag in flags if isinstance(code := _meaning(flag), int)}
    if classic := {flag for flag, code in codes.items() if _is_good_in_da(code)}:
        return classic
    if any(abs(code) >= _UA_NOT_GOOD for code in codes.values()):
        return {flag for flag, code in codes.items() if 0 <= code < _UA_NOT_GOOD and _is_ua(code)}
    if max(codes.values(), default=0) == 100:
        return {flag for flag, code in codes.items() if code == 100}
    headings = [table.names[column] for column in sorted(columns)]
    if set(codes.values()) <= {0, 1, 2} and all(keyword(h).endswith(_YES_OR_NO) for h in headings):
        return {flag for flag, code in codes.items() if code == 1}
    alone = flags - {""} == set(codes) and set(codes.values()) in ({0}, {1})
    if not codes or (alone and not worded):
        return set(codes)
    raise DataError(
        f"{table.source}, column {listing(map(repr, headings), 3)} has the codes "
        f"{listing(sorted(codes))}. Say which mean a good reading, as in "
        f"{option('good', min(codes))}."
    )


def _is_good_in_da(code: int) -> bool:
    return 0 <= code < _UA_NOT_GOOD and (code & 0xFF) >> 2 in _DA_GOOD


def _is_ua(code: int) -> bool:
    """The ten information bits of an OPC UA code are zero unless bit 10 says what they hold."""
    return not code & 0x3FF or bool(code & 0x400)
