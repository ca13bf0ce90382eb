"""Loading DATA, and matching its columns with what the plant reads."""

from pathlib import Path
from typing import TYPE_CHECKING

from dr_opt._cli.model import Source
from dr_opt._cli.options import FileOptions

if TYPE_CHECKING:
    import pandas as pd


def load_data(source: Source, data: Path | None, files: FileOptions) -> "pd.DataFrame":
    """DATA, or else the model's own readings, as a frame of the columns that the plant knows.

    One set of readings is a frame of one row.
    """
    import pandas as pd

    import dr_opt as dr

    if data is None and source.readings is not None:
        return pd.DataFrame([source.readings])
    return dr.read_history(data or source.sample)
