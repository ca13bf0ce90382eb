"""A fit together with its profile, bootstrap or prediction, to be printed and stored as one."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dr_opt._fitting.result import Fit
from dr_opt._results.text import sections_text


@dataclass(frozen=True, eq=False)
class Check:
    heading: str
    verdict: list[str]
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class CheckedFit:
    fit: Fit
    checks: list[Check]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The fit's, and one for each check. The first also has their intervals, for a CSV file."""
        tables = self.fit.tables()
        for check in self.checks:
            name = check.heading.lower()
            tables[name] = check.table
            if "low" in check.table:
                ends = check.table[["low", "high"]].add_prefix(f"{name}_")
                tables["parameters"] = tables["parameters"].join(ends)
        return tables

    def summary(self) -> dict[str, Any]:
        return self.fit.summary() | {one.heading.lower(): one.verdict for one in self.checks}

    def __str__(self) -> str:
        parts = (sections_text(one.verdict, {one.heading: one.table}) for one in self.checks)
        return "\n\n".join([str(self.fit), *parts])
