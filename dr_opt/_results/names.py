"""Looks a result up by anything that stands for a name, and puts what matters first."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from dr_opt._base.types import Name
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.lookup import resolve, spelled
from dr_opt._pyomo.objects import is_object, listed
from dr_opt._results.text import MOST_ROWS


class ByName:
    """The base of what `result[name]` looks up. That does not make it a sequence."""

    __slots__ = ()
    __iter__ = None


def key_of(given: Name, known: Collection[str], form: Compiled | None) -> Any:
    """Return the label, or the list of labels, that a key of a result stands for.

    A tag stands for what its meter reads, if that is in the same unit.
    """
    tags = {} if form is None else form.metered_names()
    names = []
    for one in listed(given):
        is_tag = isinstance(one, str) and one in tags and one not in known
        role = "The result is asked for"
        names += resolve(tags[one] if is_tag else one, known, role, form.naming if form else None)
    single = isinstance(given, str) or is_object(given)
    return names[0] if single and len(names) == 1 else names


def over_time(values: pd.DataFrame, sigmas: pd.DataFrame, key: Any) -> pd.DataFrame:
    """Return `value` and `sigma` by row; for a list of names, each with a column for each name."""
    return pd.concat({"value": values[key], "sigma": sigmas[key]}, axis=1)


def to_plot(names: Any, form: Compiled | None, *frames: pd.DataFrame) -> list[str] | None:
    """Return the names of a plot as the columns of these frames spell them."""
    known = [str(label) for frame in frames for label in frame]
    return (
        None
        if names is None
        else spelled(names, known, "The plot names", form.naming if form else None)
    )


def parted(table: pd.DataFrame, form: Compiled | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the meters and outputs, and the rest. A short table is not parted."""
    foremost = [] if form is None or len(table) <= MOST_ROWS else form.foremost()
    foremost = [name for name in foremost if name in table.index]
    if 0 < len(foremost) < len(table):
        return table.loc[foremost], table.drop(foremost)
    return table, table.iloc[:0]


def titled_parts(title: str, table: pd.DataFrame, form: Compiled | None) -> dict[str, pd.DataFrame]:
    """Return the same two parts, by their titles in a printout."""
    first, rest = parted(table, form)
    if not len(rest):
        return {title: table}
    return {f"{title}: metered, and outputs": first, f"{title}: the others": rest}
