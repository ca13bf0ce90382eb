"""Time stamps in their usual spellings, taken apart into a wall-clock time and an offset."""

import datetime as dt
import re
import unicodedata
from functools import cache

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats
from dr_opt._files.words import option

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan ene|feb fév fev|mar mär mrz maa|apr avr abr|may mai mei mag|jun juin giu"
    "|jul juil lug|aug aoû ago|sep set|oct okt out ott|nov|dec dez déc dic"
)
_MONTH = {name: n for n, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_ZONES = {
    **dict.fromkeys(("", "Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("WEST", "BST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    "EEST": 3,
    "JST": 9,
    "KST": 9,
    "SGT": 8,
    "AEST": 10,
    "AEDT": 11,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "CST": -6,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
}
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}\.?|(?:19|20)\d{{6}}|\d{{4}}年\d\d?月\d\d?日"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_WORD}[-/, ]*(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+(?:\d{{4}}|\d\d)"
)
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?(?:(?:^|[T_:, -]+)"
    r"(?P<clock>\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|(?<=\d[T_ ])\d{6}(?:\.\d+)?)"
    r" ?(?P<zone>[a-z]{0,4} ?(?:[+-]\d\d?(?::?\d\d)?)?)(?:\[[\w/]+\])?)?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")
_EPOCH = dt.date(1970, 1, 1).toordinal()


class Unreadable(Exception):
    """A text, given as the first argument, is not a time stamp; the second says why."""


def is_stamp(text: str) -> bool:
    """Whether `text` has the form of a date, a time of day or both."""
    match = _STAMP.fullmatch(_tidy(text)) if text else None
    return match is not None and not text.isdigit() and (not match["date"] or _has_month(match))


def has_date(text: str) -> bool:
    """Whether `text` is a stamp that names a day."""
    match = _STAMP.fullmatch(_tidy(text))
    return bool(match and match["date"])


def parse_stamps(texts: list[str], order: str | None) -> tuple[pd.DatetimeIndex, Floats]:
    """The wall-clock times, and each one's offset from UTC in seconds, NaN where it has none."""
    if all(map(_PLAIN.fullmatch, texts)):
        plain = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not plain.hasnans:
            return plain.as_unit("us"), np.full(len(texts), np.nan)
    parts = [_parts(text) for text in texts]
    days = _days({date: text for (date, _, _), text in zip(parts, texts, strict=True)}, order)
    micros = np.array([days[date] * 86_400_000_000 + clock for date, clock, _ in parts])
    return pd.DatetimeIndex(micros.astype("datetime64[us]")), np.array([part[2] for part in parts])


def _tidy(text: str) -> str:
    return " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text)).split())


def _has_month(match: re.Match[str]) -> bool:
    word = re.search(_WORD, re.sub(r"(?<=\d)(st|nd|rd|th)", "", match["date"]))
    return word is None or _month(word[0]) is not None


def _month(word: str) -> int | None:
    return _MONTH.get(word[:4].lower()) or _MONTH.get(word[:3].lower())


def _parts(text: str) -> tuple[str, int, float]:
    match = _STAMP.fullmatch(_tidy(text))
    if not match or not text:
        raise Unreadable(text, "is not a time")
    clock = _microseconds(match["clock"] or "0:00")
    if clock is None or (match["date"] and clock > 86_400_000_000):
        raise Unreadable(text, "has no such time of day")
    offset = _offset(match["zone"] or "")
    if offset is None:
        raise Unreadable(text, "has an unknown zone; write it as an offset, such as +05:30")
    return match["date"] or "", clock, offset


def _microseconds(clock: str) -> int | None:
    half = clock.lower().rstrip("m.")[-1]
    digits = clock.rstrip("apmAPM. ").replace(",", ".")
    fields = digits.split(":") if ":" in digits else [digits[:2], digits[2:4], digits[4:]]
    hour, minute, second = int(fields[0]), int(fields[1]), float(fields[2]) if fields[2:] else 0
    if minute > 59 or second >= 61 or (half in "ap" and hour > 12):
        return None
    if half in "ap":
        hour = hour % 12 + 12 * (half == "p")
    return round((hour * 3600 + minute * 60 + second) * 1e6)


@cache
def _offset(zone: str) -> float | None:
    match = re.fullmatch(r"([A-Z]*) ?(?:([+-])(\d\d?):?(\d\d)?)?", zone.upper())
    if not zone:
        return np.nan
    if not match or match[1] not in _ZONES:
        return None
    if not match[2]:
        return _ZONES[match[1]] * 3600.0
    seconds = int(match[3]) * 3600 + int(match[4] or 0) * 60
    return float(f"{match[2]}{seconds}") if seconds <= 14 * 3600 else None


def _days(dates: dict[str, str], order: str | None) -> dict[str, int]:
    """Days since 1970 for each date, by the one order of day and month that suits them all."""
    readings = {
        each: {date: _day(date, each, forced=order is not None) for date in dates}
        for each in ([order] if order else ORDERS)
    }
    failures = {each: [d for d in days if days[d] is None] for each, days in readings.items()}
    fitting = [each for each in readings if not failures[each]]
    if not fitting:
        why = f"is not a date in the order {order}" if order else "is no date, or unlike the others"
        raise Unreadable(dates[min(failures.values(), key=len)[0]], why)
    for date, day in readings[fitting[0]].items():
        if any(readings[each][date] != day for each in fitting):
            choices = " or ".join(option("dates", each) for each in fitting)
            raise Unreadable(dates[date], f"does not show which is the day. Give {choices}")
    return {date: day for date, day in readings[fitting[0]].items() if day is not None}


def _day(date: str, order: str, *, forced: bool) -> int | None:
    if not date:
        return 0
    fields = re.findall(r"\d+|[^\W\d_]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", " ", date))
    if len(fields) == 1:
        fields = [date[:4], date[4:6], date[6:]]
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not forced and (not fields[1].isdigit() or "." in date):
        order = "dmy"
    elif order == "ymd" and (len(fields[2]) == 4 or (not forced and "/" in date)):
        return None
    named = dict(zip(order, fields, strict=True))
    try:
        year, month = int(named["y"]), _month(named["m"]) or int(named["m"])
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        return dt.date(year, month, int(named["d"])).toordinal() - _EPOCH if year > 1800 else None
    except ValueError:
        return None


def check_order(order: str | None) -> str | None:
    """The `dates` option, if it is an order of day, month and year."""
    if order not in (None, *ORDERS, "serial", "number"):
        raise DataError(
            f"dates={order!r} is not known. Choose from: dmy, mdy, ymd, serial, number; or give "
            "a pattern such as %d/%m/%y."
        )
    return order if order in ORDERS else None
