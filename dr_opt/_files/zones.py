"""Placing wall-clock times on one time line, across a change to or from daylight saving."""

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, suggestion
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._files.table import Table
from dr_opt._files.words import note, option

_HOUR = 3600.0
_NAME_THE_ZONE = (
    f"Name the plant's zone, as in {option('timezone', 'Europe/Berlin')}, "
    "or UTC if its clock never changes."
)


def place(
    table: Table, wall: pd.DatetimeIndex, offsets: Floats, timezone: str | None, tags: Ints
) -> pd.DatetimeIndex:
    """The instants meant. `tags` tells apart the series that share a long table."""
    zone = None if timezone is None else _zone(timezone)
    bare = np.isnan(offsets)
    if bare.all():
        if zone is None:
            _look_for_clock_change(table, wall, tags)
        return wall if zone is None else _localise(table, wall, zone, tags)
    if bare.any():
        raise DataError(
            f"{table.where(int(bare.argmax()))} has a time without a zone, though other rows "
            "have one. Write all the times in one way."
        )
    instants = (wall - pd.to_timedelta(offsets, unit="s")).as_unit("us").tz_localize("UTC")
    own = dt.timezone(dt.timedelta(seconds=0 if np.ptp(offsets) else offsets[0]))
    return instants.tz_convert(zone or own)


def _zone(name: str) -> dt.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        known = sorted(zoneinfo.available_timezones())
        raise DataError(f"timezone={name!r} is not known. {suggestion(name, known)}") from None


def _seconds(wall: pd.DatetimeIndex) -> Floats:
    return np.asarray((wall - wall[0]).total_seconds(), dtype=float)


def _look_for_clock_change(table: Table, wall: pd.DatetimeIndex, tags: Ints) -> None:
    """Sorting a repeated hour would shuffle it, and a skipped hour would pass for a gap."""
    order = np.argsort(tags, kind="stable")
    wall = wall[order]
    steps = np.where(np.diff(tags[order]) == 0, np.diff(_seconds(wall)), np.nan)
    if (steps < 0).sum() > (steps > 0).sum():
        order, wall, steps = order[::-1], wall[::-1], -steps[::-1]
    if not (steps > 0).any() or (steps < 0).mean() > 0.25:
        return
    usual = np.median(steps[steps > 0])
    night = ((wall.day_of_week == 6) & (wall.hour <= 4) & wall.month.isin([3, 4, 9, 10, 11]))[1:]
    back = night & (steps < 0) & (np.abs(steps + _HOUR) <= max(2 * usual, 600))
    if back.any():
        raise DataError(
            f"{table.where(int(order[back.argmax() + 1]))}: the clock goes back, as at the end of "
            f"daylight saving. {_NAME_THE_ZONE}"
        )
    forward = night & (np.abs(steps - usual - _HOUR) < min(usual, _HOUR) / 2)
    if forward.any() and usual <= _HOUR:
        note(
            f"{table.where(int(order[forward.argmax() + 1]))}: an hour is missing, as at the start "
            f"of daylight saving; it was taken as a gap. {_NAME_THE_ZONE}"
        )


def _localise(
    table: Table, wall: pd.DatetimeIndex, zone: dt.tzinfo, tags: Ints
) -> pd.DatetimeIndex:
    first_pass = np.ones(len(wall), dtype=bool)
    early = wall.tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    if early.hasnans:
        position = int(early.isna().argmax())
        raise DataError(
            f"{table.where(position)}: clocks in {zone} skipped {wall[position]}. "
            "Check the zone; give UTC if the plant's clock never changes."
        )
    twice = np.flatnonzero(early != wall.tz_localize(zone, ambiguous=~first_pass))
    seconds = _seconds(wall)
    if (np.diff(seconds) < 0).sum() > (np.diff(seconds) > 0).sum():
        twice = twice[::-1]
    for year in wall[twice].year.unique():
        night = twice[wall[twice].year == year]
        first_pass[night] = _before_the_change(table, seconds, night, tags)
    return wall.tz_localize(zone, ambiguous=first_pass)


def _before_the_change(table: Table, seconds: Floats, night: Ints, tags: Ints) -> Bools:
    """Which rows of the hour that comes twice belong to its first pass, by the file's order."""
    back = np.diff(seconds[night]) < 0
    if back.sum() == 1 and np.ptp(night) == len(night) - 1:
        return np.arange(len(night)) <= back.argmax()
    before = np.ones(len(night), dtype=bool)
    for tag in np.unique(tags[night]):
        own = tags[night] == tag
        times = seconds[night[own]]
        turns = np.flatnonzero(np.diff(times) < 0)
        turns = turns if len(turns) else np.flatnonzero(np.diff(times) == 0)
        if len(turns) == 1:
            before[own] = np.arange(len(times)) <= turns[0]
        elif len(turns) == 0 and seconds.max() == seconds[night].max():
            before[own] = True
        elif len(turns) == 0 and seconds.min() == seconds[night].min():
            before[own] = False
        else:
            raise DataError(
                f"{table.where(int(night[own][0]))} lies in the hour that comes twice when "
                "daylight saving ends, and the order of the rows does not show which is meant. "
                "Export the times in UTC, or with their offsets."
            )
    return before
