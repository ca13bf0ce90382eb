"""Reading a flowsheet: a table of streams, or a site's workbook, from which the balances follow."""

from dr_opt._base.choices import DecimalMark
from dr_opt._base.memory import collection_paused
from dr_opt._files.site.assemble import describe
from dr_opt._files.site.book import Book, Sheets
from dr_opt._files.site.periods import read_periods
from dr_opt._files.table import Source
from dr_opt._pyomo.flowsheet import Flowsheet


def read_flowsheet(
    path: Source | Sheets,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    forward_only: bool = False,
) -> tuple[Flowsheet, dict[str, float]]:
    """Read a plant and its readings from a table with a row for each stream, or from a workbook.

    The columns are `stream`, `from`, `to`, `value` and `sigma`. A blank `from` or `to` is the
    outside, a blank `value` is not measured, and a sigma of 0 means that the value is exact. Names
    and tags are the stream labels, and each balance is named after its node. A pair of columns such
    as `Cu` and `Cu sigma` adds the variables `Cu[stream]` and the balances `Cu[node]`. A workbook
    may also have the sheets Units, Components, Reactions, Results, Periods and Settings.

    Args:
        path: A file, a DataFrame, or a dict from the name of each sheet to its rows of cells.
        sheet: The sheet that holds the streams.
        encoding: The code page of text that is neither Unicode nor Western.
        decimal: "." or ",".
        forward_only: Keep every flow that has no least of its own from being negative.

    Returns:
        The plant, and the readings of one period by tag. `plant.periods` has the sheet Periods.

    Raises:
        DataError: There is a mistake in the table. Its `sheet`, `row` and `column` say where.

    Examples:
        >>> rows = [
        ...     ["stream", "from", "to", "value", "sigma"],
        ...     ["feed", "", "cell", 100, 2],
        ...     ["product", "cell", "", 98, "1%"],
        ... ]
        >>> plant, readings = dr.read_flowsheet({"Streams": rows})  # or "site.xlsx"
        >>> dr.reconcile(plant, readings).variables["value"].round(1).to_dict()
        {'feed': 98.4, 'product': 98.4}
    """
    book = Book(path, sheet, encoding)
    with book.locating(), collection_paused():
        found = describe(book, decimal, forward_only)
        plant = Flowsheet(found.site, found.meters, found.correlations, found.prior)
        plant.periods = read_periods(book, plant, found, decimal)
    return plant, found.readings
