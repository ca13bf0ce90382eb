"""The order of the sheets in the result workbook of a flowsheet."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dr_opt._pyomo.flowsheet import site_of
from dr_opt._steady.site.stocks import tied_site

VERDICT = "verdict"
_LEADING = (VERDICT, "streams", "imbalances", "results", "totals", "subtotals", "faults")


def arranged(result: Any, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    """Return the sheets: the verdict, the streams and the imbalances, and then the other tables.

    Programs read the first sheet of a plain table's result, so there the new ones come last.
    """
    values = getattr(result, "result", result)  # a diagnosis has its values apart
    plant = getattr(values, "plant", None)
    if plant is None or site_of(plant) is None or not hasattr(values, "imbalances"):
        return tables
    lines = result.verdict() + ([] if values is result else values.verdict())
    own = {
        VERDICT: pd.DataFrame({VERDICT: list(dict.fromkeys(lines))}),
        "streams": values.streams,
        "imbalances": values.imbalances,
    }
    if tied_site(plant) is None:
        return {**tables, **own}
    sheets = {**values.tables(), **tables, **own}
    return {name: sheets[name] for name in (*_LEADING, *sheets) if name in sheets}
