"""The sheet Periods: a history of the site's meters."""

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._files.history import read_history
from dr_opt._files.site.assemble import Described
from dr_opt._files.site.book import Book
from dr_opt._files.table import filled
from dr_opt._files.words import note
from dr_opt._pyomo.plant import Plant


def read_periods(
    book: Book, plant: Plant, described: Described, decimal: str | None
) -> pd.DataFrame | None:
    """Return the readings by period and tag. The opening stocks are those of the first period."""
    sheet, settings = book.sheet("Periods"), described.settings
    if sheet is None or filled(sheet.cells).any(axis=1).sum() < 2:
        return None
    options = {"dates": settings.dates, "timezone": settings.timezone, "decimal": decimal}
    try:
        frame = read_history(sheet, plant=plant, **options)  # type: ignore[arg-type]
    except DataError as error:
        if "--dates" in str(error) or "--timezone" in str(error):
            raise DataError(f"{error} In a workbook, put that on the sheet Settings.") from None
        raise
    openings = {meter.tag for meter in plant.meters if meter.of in described.site.carried}
    unused = []
    for tag, value in described.readings.items():
        if tag in frame or tag in described.site.assumed:
            continue
        if tag in openings:
            frame[tag] = np.where(np.arange(len(frame)) == 0, value, np.nan)
        else:
            unused.append(tag)
    if unused:
        note(
            f"{sheet.source} has no column for {listing(unused)}. The values on the other sheets "
            "are of one period alone, and are not used for these."
        )
    return frame
