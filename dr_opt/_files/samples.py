"""Readings set out in a frame in the order of time. Only replicates give a time several rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats, Ints
from dr_opt._files.guard import check_size
from dr_opt._files.table import Table
from dr_opt._files.words import note, option

Tell = Callable[[str], None]


def arrange_wide(
    table: Table,
    times: "pd.Index[Any]",
    readings: dict[str, Floats],
    duplicates: str | None,
    tell: Tell = note,
) -> pd.DataFrame:
    """The frame of a table with a column for each tag."""
    frame = pd.DataFrame(readings, index=times)
    if not times.is_monotonic_increasing:
        tell(f"{table.source}: the rows were out of order, and have been sorted by time.")
    if times.is_unique or duplicates == "all":
        return frame.sort_index(kind="stable")
    return _merge(table, frame, times, duplicates, tell)


def arrange_long(
    table: Table,
    times: "pd.Index[Any]",
    tags: Ints,
    names: list[str],
    values: Floats,
    duplicates: str | None,
    tell: Tell = note,
) -> pd.DataFrame:
    """The frame of a table with a row for each reading; `tags` points into `names`."""
    rows, index = times.factorize(sort=True)
    if duplicates == "all":
        turn = pd.Series(tags).groupby([rows, tags]).cumcount().to_numpy()
        depth = int(turn.max(initial=0)) + 1
        kept, rows = np.unique(rows * depth + turn, return_inverse=True)
        index = index[kept // depth]
    check_size(f"{table.source}, with a row for each time,", cells=len(index) * len(names))
    cells = pd.DataFrame({"": values}, index=rows * len(names) + tags)
    if not cells.index.is_unique:
        cells = _merge(table, cells, times, duplicates, tell, np.array(names, dtype=object)[tags])
    grid = np.full((len(index), len(names)), np.nan)
    grid.flat[cells.index.to_numpy()] = cells[""].to_numpy()
    return pd.DataFrame(grid, index=pd.Index(index, name=times.name), columns=names)


def _merge(
    table: Table,
    frame: pd.DataFrame,
    times: "pd.Index[Any]",
    duplicates: str | None,
    tell: Tell,
    tags: Any = None,
) -> pd.DataFrame:
    """Join the rows that share an index. Readings that disagree need a rule."""
    groups = frame.groupby(level=0)
    merged: pd.DataFrame = groups.agg(duplicates or "first")
    if duplicates is None:
        differs = ((frame != groups.transform("first")) & frame.notna()).to_numpy()
        if differs.any():
            position, column = np.argwhere(differs)[0]
            tag = frame.columns[column] if tags is None else tags[position]
            raise _conflict(table, position, tag, times)
        tell(f"{table.source}: {len(frame) - len(merged):,} repeated row(s) were counted once.")
    return merged


def _conflict(table: Table, position: int, tag: str, times: "pd.Index[Any]") -> DataError:
    when = f" for the time {times[position]}" if times.name == "time" else ""
    zone = ""
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and times[position].hour <= 3:
        zone = f" If daylight saving ended then, give {option('timezone', 'Europe/Berlin')}."
    return DataError(
        f"{table.where(position)} has a second, different reading of {tag}{when}.{zone} "
        f"To choose among duplicates, give {option('duplicates', 'last')}, first or mean; for "
        "replicates that each count, all."
    )
