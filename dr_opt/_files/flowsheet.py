"""Reading a flowsheet: a table of streams, from which the balances follow."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._files import declarations
from dr_opt._files.declarations import CORRELATION, FLOOR, PARTNER, UNIT
from dr_opt._files.history_layout import VALUE
from dr_opt._files.sigmas import (
    as_sigmas,
    check_spread_unit,
    is_relative,
    read_amounts,
    spread_columns,
)
from dr_opt._files.site.book import Book, Sheets
from dr_opt._files.table import Source, Table, as_label, filled
from dr_opt._files.topology import FROM, STREAM, TO, only_streams, read_streams
from dr_opt._files.words import fold, keyword, note, split_unit
from dr_opt._files.workbook import Percent
from dr_opt._model.meter import Meter
from dr_opt._pyomo.flowsheet import Flowsheet, assay_name

_FLOW = (*VALUE, "flow", "flowrate", "massflow")
_LAYOUT = declarations.layout("the columns stream, from, to, value and sigma", STREAM, FROM, TO)
_SPREAD = re.compile("|".join(f".+{word}|{word}.+" for word in ("sigma", "halfwidth")))


@dataclass(frozen=True)
class _Quantity:
    """The columns of the flow, or of one assay."""

    assay: str
    value: int
    spreads: dict[int, float]
    floor: int | None


def read_flowsheet(
    path: Source | Sheets,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Flowsheet, dict[str, float]]:
    """A plant and its readings from a table with a row for each stream.

    The columns are `stream`, `from`, `to`, `value` and `sigma`. A blank `from` or `to` is the
    outside, and a blank `value` is not measured. Names and tags are the stream labels, and each
    balance is named after its node. A pair of columns such as `Cu` and `Cu sigma` adds the
    variables `Cu[stream]` and the balances `Cu[node]`. The options are those of `read_history`.
    """
    book = Book(path, sheet, encoding)
    with book.locating():
        return _read(only_streams(book.main(_LAYOUT)), decimal)


def _read(table: Table, decimal: str | None) -> tuple[Flowsheet, dict[str, float]]:
    if len(table.names) == 3:  # the topology alone, for use with a meter list
        blank = np.full(len(table.rows), np.nan)
        table = replace(table, names=[*table.names, "value"], columns=[*table.columns, blank])
    streams = read_streams(table)
    labels = streams.index.tolist()
    quantities = _quantities(table)
    plain = [c for each in quantities for c in (each.value, each.floor) if c is not None]
    spreads = [column for each in quantities for column in each.spreads]
    numbers, percent = read_amounts(table, plain, spreads, decimal)
    meters: list[Meter] = []
    readings: dict[str, float] = {}
    for quantity in quantities:
        names = [assay_name(quantity.assay, s) for s in labels] if quantity.assay else labels
        meters += _meters(table, quantity, names, numbers, percent)
        readings |= _readings(table, quantity.value, names, numbers[quantity.value])
    _check_one_unit(table)
    known = map(table.find, (STREAM, FROM, TO, UNIT, CORRELATION, PARTNER))
    declarations.report_unused(table, {*known, *plain, *spreads})
    correlations = declarations.read_correlations(table, labels)
    assays = [quantity.assay for quantity in quantities[1:]]
    return Flowsheet(streams, assays, meters, correlations), readings


def _quantities(table: Table) -> list[_Quantity]:
    value = table.find(_FLOW)
    if value is None:
        raise DataError(f"{table.source} needs a column 'value'. It has {listing(table.names)}.")
    spreads = spread_columns(table) or spread_columns(table, keyword(table.names[value]))
    if not spreads and filled(table.columns[value]).any():
        raise DataError(f"{table.source} needs a column 'sigma'. It has {listing(table.names)}.")
    quantities = [_Quantity("", value, spreads, table.find(FLOOR))]
    taken = {value, *spreads, *map(table.find, (STREAM, FROM, TO))}
    for column, key in enumerate(map(keyword, table.names)):
        if key and column not in taken and (own := spread_columns(table, key)):
            table.find([key])  # refuses a second column of this name
            floor = table.find([key + word for word in FLOOR])
            quantities.append(_Quantity(split_unit(table.names[column])[0], column, own, floor))
            taken.update(own)
    for column, key in enumerate(map(keyword, table.names)):
        if column not in taken and _SPREAD.fullmatch(key) and not key.endswith(FLOOR):
            raise DataError(
                f"{table.source} has the column {table.names[column]!r} but no assay that goes "
                "with it. Name them in pairs, such as 'Cu' and 'Cu sigma'."
            )
    return quantities


def _meters(
    table: Table,
    quantity: _Quantity,
    names: list[str],
    numbers: dict[int, Floats],
    percent: dict[int, Bools],
) -> Iterator[Meter]:
    relative = {c: _relative(table, quantity, c, percent[c]) for c in quantity.spreads}
    sigmas = as_sigmas(table, quantity.spreads, numbers, relative)
    floors = declarations.optional(numbers, quantity.floor, len(names))
    for row, (name, value) in enumerate(zip(names, numbers[quantity.value].tolist(), strict=True)):
        if (sigma := sigmas[row]) is not None:
            try:
                yield Meter(name, name, sigma, floor=floors[row])
            except ModelError as error:
                raise DataError(f"{table.where(row)}: {error}") from error
        elif not math.isnan(value):
            raise DataError(f"{table.where(row)}: {name} has a value but no sigma. Give it one.")


def _relative(table: Table, quantity: _Quantity, column: int, signed: Bools) -> Bools:
    """Which spreads are percentages of their reading, rather than in the reading's unit."""
    unit = table.unit(quantity.value)
    headed = is_relative(table, column) and not is_relative(table, quantity.value)
    shown = np.array([isinstance(cell, Percent) for cell in table.columns[quantity.value].tolist()])
    if (shown & (signed | headed)).any() or (headed and quantity.assay and not unit):
        raise DataError(
            f"{table.source}, column {table.names[column]!r} may hold percentage points or "
            "percentages of the reading. Write the readings and their sigmas as plain numbers, "
            "with a % sign only on a sigma that is relative."
        )
    check_spread_unit(table, column, unit, repr(table.names[quantity.value]))
    return signed | headed


def _readings(table: Table, column: int, names: list[str], values: Floats) -> dict[str, float]:
    cells = table.columns[column]
    worded = np.flatnonzero(np.isnan(values) & filled(cells)).tolist()
    if lost := [f"{names[row]} ({text})" for row in worded if fold(text := as_label(cells[row]))]:
        note(f"{table.source}: {len(lost):,} reading(s) count as missing: {listing(lost)}.")
    pairs = zip(names, values.tolist(), strict=True)
    return {name: value for name, value in pairs if not math.isnan(value)}


def _check_one_unit(table: Table) -> None:
    column = table.find(UNIT)
    units = {} if column is None else {fold(unit): unit for unit in table.labels(column)}
    if len(units.keys() - {""}) > 1:
        raise DataError(
            f"{table.source} has flows in several units ({listing(filter(None, units.values()))}), "
            "which cannot be added. Give all of them in one."
        )
