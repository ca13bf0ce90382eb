"""Writing any result as one HTML page."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dr_opt._base.atomic import atomic_write
from dr_opt._base.errors import DataError
from dr_opt._faults.diagnosis import Diagnosis
from dr_opt._faults.history_diagnosis import HistoryDiagnosis
from dr_opt._files.guard import claim_output
from dr_opt._files.write import Tabular
from dr_opt._fitting.checked import CheckedFit
from dr_opt._fitting.result import Fit
from dr_opt._reports.common import plain_page
from dr_opt._reports.fit import checked_fit_page, fit_page
from dr_opt._reports.history import history_diagnosis_page, history_page
from dr_opt._reports.horizons import horizons_page
from dr_opt._reports.markup import join, tag
from dr_opt._reports.page import Page, render
from dr_opt._reports.steady import diagnosis_page, result_page
from dr_opt._results.history import History
from dr_opt._steady.result import Result
from dr_opt._studies.horizon_study import HorizonStudy

_PAGES: dict[type, Any] = {
    Result: result_page,
    Diagnosis: diagnosis_page,
    History: history_page,
    HistoryDiagnosis: history_diagnosis_page,
    HorizonStudy: horizons_page,
    Fit: fit_page,
    CheckedFit: checked_fit_page,
}


def write_report(
    result: Tabular,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write a result as one HTML page that opens offline, prints well and starts with the verdict.

    The file is replaced whole or not at all, and never if it was read as an input.

    Args:
        result: What `reconcile`, `diagnose`, an estimator's `run`, `fit`, `compare_horizons` or
            another job returned.
        path: A file that ends in .html.
        title: The heading; by default the kind of result and the Pyomo model's name.
        notes: Sentences to show under the verdict, such as the warnings of the file readers.

    Raises:
        DataError: `result` is not that of a job, or the file cannot or must not be written.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> result = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2})
        >>> dr.write_report(result, "water.html", title="Cooling water")
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"Cannot write {path}: the name of a report must end in .html.")
    claim_output(path)
    page = page_of(result)
    page.title = page.title if title is None else title
    if remarks := [notes] if isinstance(notes, str) else list(notes):
        page.sections = {"Notes": join(tag("p", str(one)) for one in remarks)} | page.sections
    content = render(page).encode()
    with atomic_write(path) as file:
        file.write(content)


def page_of(result: Any) -> Page:
    """What the report of a result says."""
    if not callable(getattr(type(result), "tables", None)):
        raise DataError(
            f"Cannot report a {type(result).__name__}. Give the result of a job, such as "
            "dr.reconcile(plant, readings)."
        )
    build = next((page for kind, page in _PAGES.items() if isinstance(result, kind)), plain_page)
    page: Page = build(result)
    return page
