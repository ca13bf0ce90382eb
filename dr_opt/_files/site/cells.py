"""Single cells of a sheet: words from a list, plain numbers, and the units in headings."""

import math
import re
from collections.abc import Mapping, Sequence

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Floats
from dr_opt._files.sigmas import read_amounts
from dr_opt._files.table import Table
from dr_opt._files.words import fold
from dr_opt._pyomo.units import scale_between


def texts(table: Table, column: int | None) -> list[str]:
    """Return a column as text, or blanks if the table lacks it."""
    return [""] * len(table.rows) if column is None else table.labels(column)


def numbers(table: Table, column: int | None, decimal: str | None) -> list[float]:
    """Return a column as numbers, with NaN for a blank or if the table lacks it."""
    if column is None:
        return [math.nan] * len(table.rows)
    values: Floats = read_amounts(table, [column], [], decimal)[0][column]
    return list(values.tolist())


def choice(text: str, meanings: Mapping[str, str], where: str) -> str:
    """Return the meaning of a word, which may be in any case."""
    for word, meaning in meanings.items():
        if fold(word) == fold(text):
            return meaning
    raise DataError(
        f"{where}: {text!r} is not known. Choose from: {listing(filter(None, meanings), 20)}."
    )


def scale(units: Sequence[str], wanted: str, where: str) -> tuple[float, float]:
    """Return the factor and offset that take a product of numbers in these units to `wanted`."""
    found = (1.0, 0.0) if list(units) == [wanted] else scale_between(units, wanted)
    if found is None:
        raise DataError(
            f"{where}: {' times '.join(units)} cannot be converted to {wanted}. Check the units in "
            "the headings, and write them as in t/h, m3, kg/m3, °C, barg or MW."
        )
    return found


def factor(units: Sequence[str], wanted: str, where: str) -> float:
    """Return the same for units that share their zero."""
    return scale(units, wanted, where)[0]


def specific_energy(molar: bool) -> str:
    """Return the unit of enthalpies."""
    return "kJ/kmol" if molar else "kJ/kg"


def is_rate(unit: str) -> bool:
    """Return whether a unit is an amount for each unit of time, as t/h and tph are."""
    return re.search(r"/|\bper\b|^[a-z]{1,3}p[smhd]$|[-⁻][1¹]", unit.lower()) is not None
