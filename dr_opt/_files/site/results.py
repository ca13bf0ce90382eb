"""The sheet Results: the figures to report, as formulas."""

from dataclasses import replace

from dr_opt._base.errors import DataError
from dr_opt._files import declarations
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import texts
from dr_opt._model.formula import Formula, parse
from dr_opt._model.site import FLOW, Site, name_at

_NAME, _FORMULA = ("result", "results", "name", "kpi"), ("formula", "expression")
_LAYOUT = declarations.layout("the columns result and formula", _NAME, _FORMULA)


def with_results(site: Site, book: Book) -> Site:
    """Return the site with its formulas. Each may use the results above it."""
    table = book.table("Results", _LAYOUT)
    if table is None:
        return site
    columns = key, column, unit = [table.find(one) for one in (_NAME, _FORMULA, declarations.UNIT)]
    assert key is not None
    declarations.report_unused(table, columns)
    known: dict[str, Formula] = {name: name for one in site.quantities for name in one.names}
    known = {name_at(FLOW, label): label for label in site.paths.index} | known
    labels, results = declarations.distinct_labels(table, key), {}
    for row, (label, text) in enumerate(zip(labels, texts(table, column), strict=True)):
        if label in known:
            raise DataError(
                f"{table.where(row, key)}: a stream or a quantity is named {label!r} too."
            )
        try:
            known[label] = results[label] = parse(text, known)
        except DataError as error:
            raise DataError(f"{table.where(row, column)}: {error}") from None
    units = dict(zip(labels, texts(table, unit), strict=True))
    return replace(site, results=results, result_units=units)
