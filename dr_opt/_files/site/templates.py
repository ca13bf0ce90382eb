"""The commented workbooks of `dr-opt examples`, built from a folder with a CSV file a sheet."""

import csv
import datetime as dt
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from dr_opt._files.words import split_unit

_ORDER = ("About", "Streams", "Units", "Components", "Reactions", "Results", "Periods", "Settings")
_BESIDE = {
    "sigma": "The standard deviation of the reading, or a share of it such as 2%. 0 means that the "
    "value is exact.",
    "systematic": "The sigma of the meter's calibration error, which is the same in every period "
    "and so does not average away in the totals.",
    "floor": "The least that a sigma in percent may be, as when the meter reads 0.",
    "least": "The estimate is kept from falling below this.",
    "most": "The estimate is kept from rising above this.",
    "meter tag": "The heading of this meter's column on the sheet Periods, if it is not the name.",
}
_HELP = {
    "stream": "A label of your choice. Formulas and results use it.",
    "from": "The unit that the stream leaves. Blank is the outside.",
    "to": "The unit that the stream enters. Blank is the outside.",
    "value": "The reading of the flow, with all flows in one unit. Blank if it is not measured.",
    "volume": "In place of the flow, or as well: a volume, which needs a density.",
    "density": "Turns the volume into a flow. With no column on Periods it holds throughout.",
    "wet mass": "In place of the dry flow, or as well: a wet mass, which needs a moisture.",
    "moisture": "In % of the wet mass, as a plain number.",
    "temperature": "In °C, unless the heading has another unit. Blank if it is not measured.",
    "pressure": "In bar absolute, unless the heading has another unit, such as barg or kPa.",
    "heat capacity": "In kJ/kg/K, for a stream that has no fluid and phase. Exact without a sigma.",
    "fluid": "Water, or another pure fluid, whose enthalpy comes from tables.",
    "phase": "liquid, vapour, saturated liquid, saturated vapour or wet.",
    "unit": "The unit's name, as it stands under 'from' and 'to'.",
    "type": "tank, splitter, reactor, exchanger or mill. Blank for a unit that only adds up.",
    "opening": "A tank's stock when the first period begins.",
    "closing": "Its stock at the end. With the sheet Periods, give it there instead.",
    "loss": "What the unit is thought to lose in each period. Put ? to have it estimated.",
    "duty": "The heat or work that is put in, or that an exchanger passes. Put ? to estimate it.",
    "power": "The work that is taken out, as from a turbine.",
    "heat loss": "The heat that is thought to be lost.",
    "component": "The label of an assay, as it heads a column of the sheet Streams.",
    "group": "The components of one group add up to 100. A mill changes the group 'size'.",
    "within": "The fraction of which this is a percentage. Blank for the whole stream.",
    "part of": "The assay of the whole stream that this adds up to, with those of other fractions.",
    "result": "The name of a figure to report with its sigma.",
    "formula": "Names such as feed and Cu[feed], numbers, + - * / ^ and brackets. Do not begin "
    "with =, which the spreadsheet would take for a formula of its own.",
    "time": "The period's date. Each other column is a meter, and a blank cell is no reading.",
    "setting": "forward only, basis, period length, totals by, dates or timezone.",
}
_ELSEWHERE = {("Results", "unit"): "Only a label.", ("Settings", "value"): "Blank for the default."}
_ASSAY = "An assay, as a plain number. Any label will do, with a column for its sigma beside it."
_WIDEST = 100


def build_template(folder: Path) -> bytes:
    """Return the xlsx file of these sheets, in which each heading has a comment."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in read_template(folder).items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        _dress(page)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def read_template(folder: Path) -> dict[str, list[list[object]]]:
    """Return the rows of each sheet, with numbers and dates as such."""
    paths = (folder / f"{title}.csv" for title in _ORDER)
    return {
        path.stem: [
            list(map(_typed, row)) for row in csv.reader(path.read_text("utf-8").splitlines())
        ]
        for path in paths
        if path.exists()
    }


def is_template(path: Path, folder: Path) -> bool:
    """Return whether a file has the cells of this template, and so nothing of its owner's."""
    import openpyxl

    def cells(content: bytes) -> dict[str, list[Any]]:
        return {
            page.title: list(page.values) for page in openpyxl.load_workbook(io.BytesIO(content))
        }

    with suppress(Exception):  # another kind of file fails in any number of ways
        return cells(path.read_bytes()) == cells(build_template(folder))
    return False


def _typed(text: str) -> object:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return dt.date.fromisoformat(text)
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text or None


def _dress(page: Any) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Alignment, Font, PatternFill

    for heading, *cells in page.columns:
        heading.font = Font(bold=True)
        widest = max(len(str(one.value or "")) for one in (heading, *cells))
        page.column_dimensions[heading.column_letter].width = min(widest, _WIDEST) + 3
        for cell in cells if widest > _WIDEST else ():
            cell.alignment = Alignment(wrap_text=True, vertical="top")
        if page.title != "About":
            heading.fill = PatternFill("solid", fgColor="DDE5EE")
            if text := column_help(page.title, heading.value):
                heading.comment = Comment(text, "dr_opt", height=110, width=300)
    page.freeze_panes = None if page.title == "About" else "B2"


def column_help(title: str, heading: str) -> str:
    """Return what a column of a template's sheet holds, or nothing."""
    label = split_unit(heading)[0]
    if title == "Periods" and label != "time":
        return "A meter's reading in each period. A tank's is its closing stock."
    beside = next((text for word, text in _BESIDE.items() if label.endswith(word)), "")
    assay = _ASSAY * (title == "Streams" and label != "note")
    return _ELSEWHERE.get((title, label)) or _HELP.get(label) or beside or assay
