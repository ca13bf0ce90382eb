"""Loading DATA for a plant."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import dr_opt as dr
from dr_opt._base.errors import DataError, listing
from dr_opt._cli.model import ModelArgument
from dr_opt._cli.options import FileOptions, protect
from dr_opt._cli.output import if_slow, tell

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._pyomo.plant import Plant


def load_data(source: ModelArgument, data: Path | None, files: FileOptions) -> "pd.DataFrame":
    """DATA, or else the model's own readings, as a frame of the columns that the plant knows.

    One set of readings is a frame of one row.
    """
    periods: pd.DataFrame | None = getattr(source.plant, "periods", None)
    if data is None and periods is not None:
        from dr_opt._files.matching import without

        return _with_assumed(source.plant, periods[without(periods.columns, files.ignore)])
    if data is None and source.readings:
        return _own_readings(source, files)
    path = data or source.sample
    if path is None:
        raise DataError(f"{source.path} comes with no readings. Give a file of them as DATA.")
    if data is None:
        tell(f"No DATA given, so using the sample data {path.name}.")
    return _with_assumed(source.plant, read_data(path, files, source.plant))


def _with_assumed(plant: "Plant", frame: "pd.DataFrame") -> "pd.DataFrame":
    """A single row with a workbook's assumed values, which a history adds for itself."""
    from dr_opt._pyomo.flowsheet import site_of

    site = site_of(plant)
    if site is None or len(frame) > 1:
        return frame
    lacking = (tag for tag in plant.tags if tag in site.assumed and tag not in frame)
    return frame.assign(**{tag: site.assumed[tag] for tag in lacking})


def read_data(path: Path, files: FileOptions, plant: "Plant | None" = None) -> "pd.DataFrame":
    """A history, read as the options say and kept from being overwritten."""
    protect(path)
    chosen = {
        name: value for name, value in asdict(files).items() if name not in ("meters", "tuning")
    }
    with if_slow(f"Reading {path} ..."):
        return dr.read_history(path, plant=plant, **chosen)


def without_limits(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The frame with a gap for each limit, such as '<0.01', for work that needs plain numbers."""
    import pandas as pd

    return pd.DataFrame(frame.apply(pd.to_numeric, errors="coerce"))


def _own_readings(source: ModelArgument, files: FileOptions) -> "pd.DataFrame":
    """The values in a flowsheet, under the tags that `--meters` may have given to its streams."""
    import pandas as pd

    from dr_opt._files.matching import without

    values = dict(source.readings or {})
    readings = {}
    for meter in source.plant.meters:
        if isinstance(meter.of, str) and meter.of in values:
            readings[meter.tag] = values.pop(meter.of)
    if values:
        raise DataError(
            f"{source.path} has a value for {listing(values)}, but {files.meters} has no meter on "
            "it. Add one, or give the readings as DATA."
        )
    kept = without(readings, files.ignore)
    return pd.Series({tag: readings[tag] for tag in kept}, dtype=float).to_frame().T
