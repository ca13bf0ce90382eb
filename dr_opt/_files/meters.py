"""Reading a meter list."""

from dr_opt._base.choices import DecimalMark
from dr_opt._base.errors import DataError, ModelError
from dr_opt._files import declarations
from dr_opt._files.declarations import CORRELATION, FLOOR, PARTNER, UNIT
from dr_opt._files.history_layout import is_summary
from dr_opt._files.meter_kinds import read_kinds
from dr_opt._files.ranges import read_ranges, without_spans
from dr_opt._files.sigmas import (
    HALF_WIDTH,
    SIGMA,
    as_sigmas,
    check_spread_unit,
    is_relative,
    read_amounts,
    spread_columns,
)
from dr_opt._files.table import Source, Table, read_table
from dr_opt._files.words import fold, note
from dr_opt._model.meter import Meter

_TAG = ("tag", "tagname", "meter", "instrument", "sensor")
_OF = ("of", "variable", "name", "variablename", "measures", "stream")
_LAYOUT = declarations.layout(
    "the columns tag, variable, and sigma or half-width", _TAG + _OF, SIGMA + HALF_WIDTH
)


def read_meters(
    path: Source,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    time_unit: str | None = None,
) -> tuple[list[Meter], dict[tuple[str, str], float]]:
    """A meter list from a table, as the `meters` and `correlations` of a `Plant`.

    A row is a meter: `tag`, `variable` (its name in the model, if that is not the tag), and `sigma`
    or a 95 % `half-width`, either of which may be a percentage. Each other argument of `Meter`
    may have a column of its name, and `correlated with` may stand beside `correlation`.

    Args:
        path: A CSV, TSV, xlsx or Parquet file, or a DataFrame.
        sheet: The sheet of a workbook.
        encoding: The code page of text that is neither Unicode nor Western.
        decimal: "." or ",", where the numbers do not show which is the decimal mark.
        time_unit: The model's unit of time, into which a delay such as "12 min" is converted.

    Returns:
        The meters, and `{(tag, tag): r}`.

    Raises:
        DataError: The file or one of its cells cannot be used.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"tag": ["FI-1"], "variable": ["feed"], "half-width": [1.96]})
        >>> meters, correlations = dr.read_meters(table)
        >>> meters[0].tag, meters[0].of, round(meters[0].sigma, 2)
        ('FI-1', 'feed', 1.0)
    """
    table = read_table(path, _LAYOUT, sheet, encoding)
    tag, of, floor, unit = map(table.find, (_TAG, _OF, FLOOR, UNIT))
    spans = spread_columns(table)
    tag = of if tag is None else tag
    assert tag is not None
    table = _only_meters(table, tag, of, list(spans))
    table, of_span = without_spans(table, list(spans))
    ranges, ends = read_ranges(table, decimal)
    numbers, percent = read_amounts(table, [] if floor is None else [floor], list(spans), decimal)
    relative = {column: percent[column] | is_relative(table, column) for column in spans}
    tags = declarations.distinct_labels(table, tag)
    blank = [""] * len(tags)
    names, units = (blank if c is None else table.labels(c) for c in (of, unit))
    kinds, of_kinds = read_kinds(table, decimal, time_unit)
    floors = declarations.optional(numbers, floor, len(tags))
    meters = []
    for row, sigma in enumerate(as_sigmas(table, spans, numbers, relative)):
        if sigma is None:
            raise DataError(f"{table.where(row)}: {tags[row]} needs a sigma or a half-width.")
        given = tags[row], names[row] or tags[row], f"{sigma} span" if row in of_span else sigma
        own = units[row].strip("-") or None
        for column in spans:
            if own and isinstance(sigma, float) and numbers[column][row] > 0:
                check_spread_unit(table, column, own, tags[row])
        try:
            meters.append(
                Meter(*given, floor=floors[row], unit=own, range=ranges[row], **kinds[row])
            )
        except ModelError as error:
            raise DataError(f"{table.where(row)}: {error}") from error
    pairing = table.find(CORRELATION), table.find(PARTNER)
    declarations.report_unused(table, {tag, of, floor, unit, *of_kinds, *pairing, *spans, *ends})
    return meters, declarations.read_correlations(table, tags)


def _only_meters(table: Table, tag: int, of: int | None, spreads: list[int]) -> Table:
    """The table without a row of units above or of totals below."""
    first, last = table.row(0), table.row(-1)
    if len(table.rows) > 1 and is_summary(last[tag]) and of is not None and not last[of]:
        note(f"{table.where(-1)} was left out: it is a summary, not a meter.")
        table = table.take(slice(-1))
    numbered = any(character.isdigit() for column in spreads for character in first[column])
    if len(table.rows) > 1 and not fold(first[tag]) and not numbered:
        return table.below_units()
    return table
