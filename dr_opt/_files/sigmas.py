"""The uncertainty columns of a flowsheet or a meter list."""

import math
import re
from dataclasses import replace

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Bools, Floats
from dr_opt._files.numbers import means_no_reading, read_numbers
from dr_opt._files.table import Cells, Table, as_label, filled
from dr_opt._files.words import fold
from dr_opt._files.workbook import Percent

SIGMA = ("sigma", "σ", "sd", "std", "stdev", "stddev", "standarddeviation")
HALF_WIDTH = (
    *("halfwidth", "halfwidth95", "95halfwidth", "hw95", "ci95", "95ci", "u95"),
    *("halfwidthconfidenceinterval", "95confidenceinterval"),
)
COVERAGE = 1.96
"""Sigmas in a 95 % half-width, rounded as VDI 2048 rounds it."""
_OF_READING = re.compile(
    r"(rel\w*\.?,? ?)?(in )?(%|percent) ?((of )?(the )?(reading|value|rate|flow|rdg|rel\w*)\.?)?"
)
_LEVEL = re.compile(r"\d[\d.]* ?(%|σ|sigma|sd\b)|k ?= ?[\d.]+", re.IGNORECASE)
_PLAIN = re.compile(r"\b(abs(olute)?|conf(idence)?|ci|level)\b\.?|±|\+/-", re.IGNORECASE)


def read_amounts(
    table: Table, plain: list[int], spreads: list[int], decimal: str | None
) -> tuple[dict[int, Floats], dict[int, Bools]]:
    """The numbers in both kinds of column, and which of the spreads carry a percent sign."""
    columns, percent = list(table.columns), {}
    for column in spreads:
        columns[column], percent[column] = _without_signs(columns[column])
    wanted = plain + spreads
    parsed = read_numbers(replace(table, columns=columns), wanted, decimal)
    for column, values in zip(wanted, parsed, strict=True):
        for position in np.flatnonzero(np.isnan(values) & filled(table.columns[column])).tolist():
            if not means_no_reading(text := as_label(table.columns[column][position])):
                raise DataError(
                    f"{table.where(position, column)}: {text!r} is not a finite number. "
                    "Correct it, or leave the cell blank."
                )
    return dict(zip(wanted, parsed, strict=True)), percent


def _without_signs(cells: Cells) -> tuple[Cells, Bools]:
    percent = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind == "f":
        return cells, percent
    bare = cells.astype(object)
    for position, cell in enumerate(cells.tolist()):
        if isinstance(cell, Percent):
            bare[position], percent[position] = float(as_label(cell)[:-1]), True
        elif isinstance(cell, str) and cell:
            percent[position] = cell.endswith(("%", "％"))
            bare[position] = cell.rstrip("%％ \xa0\u202f").removeprefix("+/-").lstrip("± ")
    return bare, percent


def spread_columns(table: Table) -> dict[int, float]:
    """The sigma and half-width columns of a meter list, each with the sigmas that it spans."""
    found = {}
    for words, span in ((SIGMA, 1.0), (HALF_WIDTH, COVERAGE)):
        if (column := table.find(words)) is not None:
            check_heading(table, column, span)
            found[column] = span
    return found


def is_relative(table: Table, column: int) -> bool:
    """Whether a heading makes a whole column percentages; the % of '95 %' does not."""
    level = re.search(r"95\s*%$", table.names[column]) and column not in table.units
    return _OF_READING.fullmatch(spread_unit(table, column).lower()) is not None and not level


def spread_unit(table: Table, column: int) -> str:
    """The unit in a spread's heading, without any words on its confidence."""
    return _PLAIN.sub("", _LEVEL.sub("", table.unit(column))).strip(" ,;")


def check_spread_unit(table: Table, column: int, unit: str, what: str) -> None:
    """Refuse a column of spreads whose heading gives another unit than that of the readings."""
    own = spread_unit(table, column)
    if unit and fold(own) and not is_relative(table, column) and fold(own) != fold(unit):
        raise DataError(
            f"{table.heading(column)}: the table has {what} in {unit} and this column in {own}. "
            "Give both in one unit."
        )


def check_heading(table: Table, column: int, span: float) -> None:
    """Words in brackets may change what the numbers mean, so they are not passed over."""
    unit = spread_unit(table, column).lower()
    level = _LEVEL.search(table.unit(column))
    if level and re.sub(r"[^\d.]", "", level[0]) not in (("1",) if span == 1 else ("95", "1.96")):
        raise DataError(
            f"{table.heading(column)}: {level[0]!r} does not go with that heading. Give "
            "one standard deviation under 'sigma', or a 95 % half-width under 'half-width'."
        )
    if re.search(r"%|percent|\brel|span|range|scale", unit) and not _OF_READING.fullmatch(unit):
        raise DataError(
            f"{table.heading(column)}: {unit!r} is not understood. Give the numbers in "
            "the unit of the reading, or as percentages of the reading, such as 2%."
        )


def as_sigmas(
    table: Table, spans: dict[int, float], numbers: dict[int, Floats], relative: dict[int, Bools]
) -> list[float | str | None]:
    """Each row's sigma as a `Meter` takes it, or None."""
    sigmas: list[float | str | None] = [None] * len(table.rows)
    for column, span in spans.items():
        spreads = zip(numbers[column].tolist(), relative[column].tolist(), strict=True)
        for position, (spread, percent) in enumerate(spreads):
            if math.isnan(spread):
                continue
            if spread <= 0:
                raise DataError(f"{table.where(position, column)}: {spread:g} must be above zero.")
            if sigmas[position] is not None:
                raise DataError(f"{table.where(position)} has a sigma and a half-width. Give one.")
            sigmas[position] = (
                f"{spread / span!r}%".replace(".0%", "%") if percent else spread / span
            )
    return sigmas
