"""The sections of a page that only a flowsheet has: results, totals and imbalances."""

import pandas as pd

from dr_opt._reports.page import Page, note
from dr_opt._reports.tables import by_sigma, decimals, table

_SHARES = "Low and high bound the 95 % interval. The main meters have these shares of the variance."


def add_results(page: Page, results: pd.DataFrame) -> None:
    """Add the figures that the workbook's formulas give."""
    if len(results):
        page.add("Results", note(_SHARES), table(_rounded(results)))


def add_totals(page: Page, totals: pd.DataFrame, subtotals: pd.DataFrame) -> None:
    """Add the totals over all periods, and those by day, week or month."""
    lead = note(
        "A systematic error does not average away, and a stock reading counts once.", _SHARES
    )
    page.add("Totals", lead, table(_rounded(totals)))
    if len(subtotals) > len(totals):
        page.add("Subtotals", table(_rounded(subtotals).reset_index("name")))


def add_imbalances(page: Page, imbalances: pd.DataFrame) -> None:
    """Add each unit's imbalance before and after reconciliation."""
    if not len(imbalances) or not imbalances["before"].count():
        return
    shown = by_sigma(imbalances, "sigma", "before", "after").assign(z=decimals(imbalances["z"], 2))
    lead = note(
        "What enters less what leaves: before, at the readings, and after, at the estimates. A "
        "balance that is needed to calculate a term that is not read has none before."
    )
    page.add("Imbalances", lead, table(shown))


def _rounded(figures: pd.DataFrame) -> pd.DataFrame:
    return by_sigma(figures, "sigma", "value", "low", "high")
