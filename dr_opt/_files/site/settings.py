"""The sheet Settings."""

import math
from dataclasses import dataclass
from typing import Any

from dr_opt._base.errors import DataError
from dr_opt._files import declarations
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import choice, numbers, texts

_SETTING, _VALUE = ("setting", "settings", "option"), ("value",)
_LAYOUT = declarations.layout("the columns setting and value", _SETTING, _VALUE)
SPANS = ("day", "week", "month", "year")
_CHOICES = {
    "forward only": {"yes": "yes", "true": "yes", "no": "", "false": ""},
    "basis": {"mass": "mass", "mole": "mole", "moles": "mole", "molar": "mole"},
    "totals by": {"all": ""} | {span: span for span in SPANS},
    "dates": {order: order for order in ("dmy", "mdy", "ymd", "serial")},
}
_NAMES = {name: name for name in (*_CHOICES, "period length", "timezone")}


@dataclass(frozen=True)
class Settings:
    """What holds for the whole workbook."""

    forward_only: str = ""
    basis: str = "mass"
    totals_by: str = ""
    dates: str | None = None
    period_length: float = math.nan
    timezone: str | None = None


def read_settings(book: Book, decimal: str | None) -> Settings:
    """Return the settings; a blank value leaves the default."""
    table = book.table("Settings", _LAYOUT)
    if table is None:
        return Settings()
    key, column = table.find(_SETTING), table.find(_VALUE)
    assert key is not None
    found: dict[str, Any] = {}
    given = zip(declarations.distinct_labels(table, key), texts(table, column), strict=True)
    for row, (label, text) in enumerate(given):
        name, where = choice(label, _NAMES, table.where(row, key)), table.where(row, column)
        if name in _CHOICES and text:
            found[name] = choice(text, _CHOICES[name], where)
        elif name == "period length" and text:
            found[name] = numbers(table.take(slice(row, row + 1)), column, decimal)[0]
            if not found[name] > 0:
                raise DataError(f"{where}: the length of a period must be above zero.")
        elif text:
            found[name] = text
    return Settings(**{name.replace(" ", "_"): value for name, value in found.items()})
