"""Reading the table of noise levels that `dr-opt tune` writes."""

import json
from pathlib import Path

import pandas as pd

from dr_opt._base.errors import DataError, ModelError
from dr_opt._files import declarations
from dr_opt._files.numbers import read_numbers
from dr_opt._files.table import Source, read_table
from dr_opt._pyomo.plant import Plant
from dr_opt._tuning.levels import stated_sigma, with_levels

_NAME, _USED, _VALUE = ("name",), ("used",), ("value",)
_LAYOUT = declarations.layout("the columns name and used", _NAME, _USED + _VALUE)


def with_tuning(plant: Plant, path: Path, encoding: str | None, decimal: str | None) -> Plant:
    """Return the plant with the levels in a table's column `used`, or without one, in `value`."""
    table = read_table(_source(path), _LAYOUT, None, encoding)
    name, used, unit = table.find(_NAME), table.find(_USED), table.find(declarations.UNIT)
    used = table.find(_VALUE) if used is None else used
    assert name is not None and used is not None
    labels = declarations.distinct_labels(table, name)
    units = {f"sigma[{meter.tag}]": stated_sigma(meter)[1] for meter in plant.meters}
    for label, given in zip(labels, [] if unit is None else table.labels(unit), strict=False):
        if units.get(label, given) != given:
            raise DataError(
                f"{path}: {label} is a percentage in only one of the table and the plant. "
                "Tune again with the meters as they are now."
            )
    levels = dict(zip(labels, read_numbers(table, [used], decimal)[0].tolist(), strict=True))
    try:
        return with_levels(plant, levels)
    except (DataError, ModelError) as error:
        raise DataError(f"{path}: {error}") from None


def _source(path: Path) -> Source:
    if path.suffix.lower() != ".json":
        return path
    try:
        return pd.DataFrame(json.loads(path.read_bytes())["tables"]["parameters"])
    except (ValueError, KeyError, TypeError):
        raise DataError(f"{path} is not a file that `dr-opt tune` wrote.") from None
