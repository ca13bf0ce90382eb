"""A column of numbers with those that go with it: its sigma, its bounds and its meter's tag."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._files.declarations import FLOOR, optional
from dr_opt._files.sigmas import (
    COVERAGE,
    HALF_WIDTH,
    SIGMA,
    as_sigmas,
    check_heading,
    check_spread_unit,
    is_relative,
    read_amounts,
)
from dr_opt._files.table import Table, as_label, filled
from dr_opt._files.words import fold, keyword, note, split_unit
from dr_opt._files.workbook import Percent
from dr_opt._model.meter import Meter, plain_meters
from dr_opt._model.site import ASSAY, HEAT_CAPACITY, Quantity, name_at

_ASPECTS = {
    "sigma": SIGMA,
    "half_width": HALF_WIDTH,
    "floor": FLOOR,
    "systematic": ("systematic", "systematicsigma", "systematicerror"),
    "least": ("least", "lowerbound"),
    "most": ("most", "upperbound"),
    "tag": ("metertag",),
}
_SPREAD = re.compile("|".join(f".+{word}|{word}.+" for word in ("sigma", "halfwidth")))


@dataclass(frozen=True)
class QuantityColumns:
    """Where one quantity stands in a table: its values, and by aspect the columns beside them."""

    kind: str
    label: str
    value: int
    beside: dict[str, int]

    @property
    def spreads(self) -> dict[int, float]:
        """The columns of sigmas and half-widths, each with the sigmas that it spans."""
        spans = {"sigma": 1.0, "half_width": COVERAGE}
        return {self.beside[one]: span for one, span in spans.items() if one in self.beside}

    @property
    def all(self) -> list[int]:
        return [self.value, *self.beside.values()]

    def given(self, table: Table) -> Bools:
        """Return the rows in which any of its cells is filled."""
        return np.asarray(np.any([filled(table.columns[one]) for one in self.all], axis=0))


def beside(table: Table, label: str) -> dict[str, int]:
    """Return the columns such as 'Cu sigma' or 'sigma Cu', by aspect; without a label, 'sigma'.

    Case and punctuation count only where they tell two labels apart, as in CO and Co.
    """
    key, labels = fold(label), [split_unit(name)[0] for name in table.names]
    keys = list(map(fold, labels))
    rivals = {one for one, other in zip(labels, keys, strict=True) if key and other == key}
    found = {}
    for aspect, words in _ASPECTS.items():
        for spelling in [key + word for word in words] + [word + key for word in words]:
            columns = [i for i, other in enumerate(keys) if other == spelling]
            if len(rivals) > 1:
                columns = [i for i in columns if _owner(table, i, rivals) == label]
            if len(columns) > 1:
                raise repeated(table, columns[1])
            if columns:
                found[aspect] = columns[0]
                break
    for aspect, span in (("sigma", 1.0), ("half_width", COVERAGE)):
        if aspect in found:
            check_heading(table, found[aspect], span)
    return found


def repeated(table: Table, column: int) -> DataError:
    """Return the error for the second of two columns of one name."""
    return DataError(f"{table.heading(column)}: there is more than one column of this name.")


def _owner(table: Table, column: int, rivals: Collection[str]) -> str:
    heading = split_unit(table.names[column])[0]
    fitting = [one for one in rivals if heading.startswith(one) or heading.endswith(one)]
    if not fitting:
        raise DataError(
            f"{table.heading(column)} may belong to any of {listing(sorted(rivals))}. "
            "Spell it as that column is spelt."
        )
    return max(fitting, key=len)


def named(table: Table, kind: str, words: Sequence[str]) -> QuantityColumns | None:
    """Return the columns of a quantity that is headed by one of these keywords."""
    value = table.find(words)
    if value is None:
        return None
    return QuantityColumns(kind, kind, value, beside(table, split_unit(table.names[value])[0]))


def assay_columns(
    table: Table, taken: set[int], declared: Collection[str]
) -> list[QuantityColumns]:
    """Return every other column that has a sigma beside it, or whose label is `declared`."""
    found: dict[str, QuantityColumns] = {}
    for column, heading in enumerate(table.names):
        label = split_unit(heading)[0]
        if column in taken or not fold(label):
            continue
        one = QuantityColumns(ASSAY, label, column, beside(table, label))
        if one.spreads or label in declared:
            if label in found:
                raise repeated(table, column)
            found[label] = one
            taken.update(one.all)
    for column, key in enumerate(map(keyword, table.names)):
        if column not in taken and _SPREAD.fullmatch(key) and not key.endswith(FLOOR):
            raise DataError(
                f"{table.heading(column)} has no assay that goes with it. Name them in pairs, "
                "such as 'Cu' and 'Cu sigma'."
            )
    return list(found.values())


def without(table: Table, columns: Collection[int]) -> Table:
    """Return the table with these headings blank, so that no keyword finds them."""
    return replace(table, names=["" if i in columns else n for i, n in enumerate(table.names)])


def refuse_percent_format(table: Table, columns: QuantityColumns) -> None:
    """A cell that shows 8% holds 0.08, where the balances would need 8."""
    for row, cell in enumerate(table.columns[columns.value].tolist()):
        if isinstance(cell, Percent):
            raise DataError(
                f"{table.where(row, columns.value)}: write {as_label(cell)} as the plain number "
                f"{as_label(cell)[:-1]}, in a cell that is not formatted as a percentage."
            )


@dataclass
class DeclaredMeters:
    """The meters that the sheets declare, their readings by tag, and where each is declared."""

    meters: dict[str, Meter] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    sources: list[tuple[Table, QuantityColumns, list[str], Bools]] = field(default_factory=list)
    """The columns that were read, with the name in each row, and whether it may have a meter."""

    def add_plain(self, names: list[str], sigmas: list[float | str | None], values: Floats) -> bool:
        """Add a whole column at once, unless a row has a percentage, a mistake or a taken tag."""
        if str in set(map(type, sigmas)):
            return False
        spreads, read = np.array(sigmas, dtype=float), ~np.isnan(values)
        metered = ~np.isnan(spreads)
        tags = list(compress(names, metered.tolist()))
        taken = self.meters and not self.meters.keys().isdisjoint(tags)
        if taken or (read & ~metered).any() or np.isinf(spreads).any():
            return False
        self.meters.update(zip(tags, plain_meters(tags, spreads[metered].tolist()), strict=True))
        self.readings.update(
            zip(compress(names, read.tolist()), values[read].tolist(), strict=True)
        )
        return True

    def where(self, name: str, aspect: str = "") -> str:
        """Return the cell of a metered value, or of one of its aspects, for a message."""
        return next(
            table.where(row, columns.beside.get(aspect, columns.value))
            for table, columns, names, wanted in reversed(self.sources)
            for row in np.flatnonzero(wanted).tolist()
            if names[row] == name
        )


class Numbers:
    """The numbers of a table's quantities, which are read together for their one decimal mark."""

    def __init__(
        self, table: Table, quantities: Sequence[QuantityColumns], decimal: str | None
    ) -> None:
        def of(*aspects: str) -> list[int]:
            return [q.beside[one] for q in quantities for one in aspects if one in q.beside]

        self._table = table = _exact_as_zero(table, of("sigma", "half_width"))
        plain = [one.value for one in quantities] + of("floor", "least", "most")
        spreads = of("sigma", "half_width", "systematic")
        self._numbers, self._percent = read_amounts(table, plain, spreads, decimal)

    def read(
        self, columns: QuantityColumns, places: list[str], keep: Bools, into: DeclaredMeters
    ) -> Quantity:
        """Return a quantity in the rows to `keep`, and add its meters and their readings."""
        table, values = self._table, self._numbers[columns.value]
        names = [name_at(columns.label, one) for one in places] if columns.label else places
        sigmas, exact = self._sigmas(columns, columns.spreads)
        if columns.kind == HEAT_CAPACITY:
            exact |= ~np.isnan(values) & np.array([one is None for one in sigmas])
        for row in np.flatnonzero(keep & exact & np.isnan(values)).tolist():
            raise DataError(
                f"{table.where(row, columns.value)}: {names[row]} has a sigma of 0, which means "
                "that it is known exactly. Give its value."
            )
        self._add_meters(columns, names, sigmas, keep & ~exact, into)
        self._report_missing(columns, names, keep)
        least, most = (self._aspect(columns, one) for one in ("least", "most"))
        barred = (least > most) | exact & ((values < least) | (values > most))
        for row in np.flatnonzero(barred).tolist():
            wrong = "is above its most" if least[row] > most[row] else "or most shuts out its value"
            cell = table.where(
                row,
                columns.beside["most" if most[row] < np.fmax(least[row], values[row]) else "least"],
            )
            raise DataError(f"{cell}: the least of {names[row]} {wrong}.")
        whole = Quantity(columns.kind, columns.label, places, values, exact, least, most)
        return whole if keep.all() else whole.take(keep)

    def _add_meters(
        self,
        columns: QuantityColumns,
        names: list[str],
        sigmas: list[float | str | None],
        wanted: Bools,
        into: DeclaredMeters,
    ) -> None:
        table, count, aspects = self._table, len(names), columns.beside
        into.sources.append((table, columns, names, wanted))
        plain = wanted.all() and not aspects.keys() & {"floor", "systematic", "tag"}
        if plain and into.add_plain(names, sigmas, self._numbers[columns.value]):
            return
        values = self._numbers[columns.value].tolist()
        floors = optional(self._numbers, aspects.get("floor"), count)
        tags = table.labels(aspects["tag"]) if "tag" in aspects else [""] * count
        spans = {aspects["systematic"]: 1.0} if "systematic" in aspects else {}
        systematic = self._sigmas(columns, spans)[0]
        for row in np.flatnonzero(wanted).tolist():
            name, sigma, tag = names[row], sigmas[row], tags[row] or names[row]
            if sigma is None:
                if not math.isnan(values[row]) or tags[row] or systematic[row]:
                    cell = table.where(row, next(iter(columns.spreads), columns.value))
                    given = "a meter" if math.isnan(values[row]) else "a value"
                    raise DataError(
                        f"{cell}: {name} has {given} but no sigma. Give it one, or 0 if the value "
                        "is known exactly."
                    )
                continue
            if tag in into.meters:
                raise DataError(
                    f"{table.where(row, aspects.get('tag'))}: {tag!r} is also the tag of "
                    f"{into.meters[tag].of}. Give each meter a tag of its own."
                )
            try:
                meter = Meter(tag, name, sigma, floor=floors[row], systematic=systematic[row])
            except ModelError as error:
                raise DataError(f"{table.where(row, aspects.get('floor'))}: {error}") from error
            into.meters[tag] = meter
            if not math.isnan(values[row]):
                into.readings[tag] = values[row]

    def _aspect(self, columns: QuantityColumns, aspect: str) -> Floats:
        if aspect in columns.beside:
            return self._numbers[columns.beside[aspect]]
        return np.full(len(self._table.rows), np.nan)

    def _sigmas(
        self, columns: QuantityColumns, spans: dict[int, float]
    ) -> tuple[list[float | str | None], Bools]:
        """Return each row's sigma as a `Meter` takes it, and where that is zero."""
        given = {column: self._numbers[column] for column in spans}
        numbers = {column: np.where(one == 0, np.nan, one) for column, one in given.items()}
        relative = {column: self._relative(columns, column) for column in spans}
        sigmas = as_sigmas(self._table, spans, numbers, relative)
        zero = np.zeros(len(sigmas), dtype=bool)
        for column, one in given.items():
            for row in np.flatnonzero(one == 0).tolist():
                if sigmas[row] is not None:
                    cell = self._table.where(row, column)
                    raise DataError(f"{cell} has a sigma and a half-width. Give one.")
                zero[row] = True
        return sigmas, zero

    def _relative(self, columns: QuantityColumns, column: int) -> Bools:
        """Return which spreads are percentages of their reading, and not in the reading's unit."""
        table, signed, unit = self._table, self._percent[column], self._table.unit(columns.value)
        headed = is_relative(table, column) and not is_relative(table, columns.value)
        cells = table.columns[columns.value].tolist()
        shown = np.array([isinstance(cell, Percent) for cell in cells])
        in_percent = columns.kind in (ASSAY, "moisture")
        if (shown & (signed | headed)).any() or (headed and in_percent and not unit):
            raise DataError(
                f"{table.heading(column)} may hold percentage points or percentages of the "
                "reading. Write the readings and their sigmas as plain numbers, with a % sign only "
                "on a sigma that is relative."
            )
        check_spread_unit(table, column, unit, repr(table.names[columns.value]))
        return signed | headed

    def _report_missing(self, columns: QuantityColumns, names: list[str], keep: Bools) -> None:
        cells = self._table.columns[columns.value]
        rows = np.flatnonzero(keep & np.isnan(self._numbers[columns.value]) & filled(cells))
        worded = ((row, as_label(cells[row])) for row in rows.tolist())
        if lost := [f"{names[row]} ({text})" for row, text in worded if fold(text)]:
            source = self._table.source
            note(f"{source}: {len(lost):,} reading(s) count as missing: {listing(lost)}.")


def _exact_as_zero(table: Table, spreads: list[int]) -> Table:
    """The word 'exact' may stand for a sigma of 0."""
    columns = list(table.columns)
    for column in spreads:
        if columns[column].dtype.kind != "f":
            said = np.isin(columns[column].astype(object), ["exact", "Exact", "EXACT"])
            if said.any():
                columns[column] = columns[column].copy()
                columns[column][said] = "0"
    return replace(table, columns=columns)
