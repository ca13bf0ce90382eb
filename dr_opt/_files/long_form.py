"""The columns of an export that has a row for each reading, under each historian's headings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from dr_opt._base.errors import DataError, check_choice
from dr_opt._files.history_layout import TAG, VALUE
from dr_opt._files.quality import QUALITY
from dr_opt._files.table import Table

ROLES = ("time", "tag", "value", "quality", "unit")
_WINCC_EVENT = "$RT_"


@dataclass(frozen=True)
class LongForm:
    """Where the parts of a reading stand. `doubt` is PI's column Questionable."""

    tag: int
    value: int
    quality: int | None = None
    unit: int | None = None
    doubt: int | None = None

    @classmethod
    def of(cls, table: Table, named: Mapping[str, str], tags: Collection[str]) -> "LongForm | None":
        """The columns that the user named, or that have a usual heading; None for a wide table."""

        def find(role: str, usual: Collection[str]) -> int | None:
            return table.headed(named[role]) if role in named else table.find(usual)

        tag, value = find("tag", TAG), find("value", VALUE)
        if tag is None or value is None or (table.names[tag] in tags and "tag" not in named):
            if named.keys() - {"time"}:
                raise DataError(
                    f"Name the columns of tags and of values in {table.source}, as in "
                    "columns={'tag': 'Point', 'value': 'PV1'} (--columns tag=Point,value=PV1)."
                )
            return None
        unit = find("unit", ("unit", "units", "uom", "engunits", "unitsofmeasure"))
        return cls(tag, value, find("quality", QUALITY), unit, table.find(("questionable",)))

    def without_events(self, table: Table) -> Table:
        """The table without the rows in which WinCC notes that logging began or ended."""
        if table.names[self.tag].casefold() != "varname":
            return table
        events = np.array([tag.startswith(_WINCC_EVENT) for tag in table.labels(self.tag)])
        return table if events.all() else table.take(~events)


def checked_roles(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The option `columns`, once it is known to give a heading for some of the roles."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise DataError(
            "columns gives the heading for each role, as in {'tag': 'Point', 'value': 'Result'}. "
            "For a file with no header, give names."
        )
    for role in columns:
        check_choice("columns", role, ROLES)
    return {role: str(heading) for role, heading in columns.items()}
