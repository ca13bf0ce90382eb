"""Sections and wording that several kinds of page share."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._pyomo.plant import Plant, last_form
from dr_opt._reports.charts import chart
from dr_opt._reports.flowsheet import Marks
from dr_opt._reports.markup import Html
from dr_opt._reports.page import ALERT, CAUTION, PLAIN, Page, note
from dr_opt._reports.tables import NOTHING, by_sigma, decimals, table
from dr_opt._results.names import parted

_MEANING = {ALERT: "Suspect", CAUTION: "Could be at fault instead, or as well"}


def titled(kind: str, plant: Plant | None) -> str:
    """The kind of page, with the model's name if the user gave it one."""
    name = "unknown" if plant is None else str(plant.model.local_name)
    return kind if name in ("unknown", "flowsheet") else f"{kind}: {name}"


def plant_settings(plant: Plant | None) -> dict[str, Any]:
    """What the plant declares beside its equations."""
    if plant is None:
        return {}
    declared = plant._declared
    pairs = (f"{one} and {other}: {r:g}" for (one, other), r in declared.correlations.items())
    stated = {
        "plant": "dynamic" if plant.dynamic else "steady state",
        "variables": len(plant.names),
        "meters": len(plant.meters),
        "inputs": listing(plant.inputs),
        "correlations": listing(pairs),
        "uncertain balances": listing(f"{k} ± {v:g}" for k, v in declared.uncertain.items()),
        "drift": listing(f"{name}: {size:g}" for name, size in declared.drift.items()),
        "jumps": listing(declared.jumps),
        "prior": listing(f"{k} = {v:g} ± {s:g}" for k, (v, s) in declared.prior.items()),
        "time unit": plant.time_unit,
    }
    return {name: value for name, value in stated.items() if value}


def first(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The table with these rows moved to its top."""
    leading = [name for name in names if name in frame.index]
    return frame.loc[list(dict.fromkeys([*leading, *frame.index]))]


def marks_of(tones: Mapping[str, str], plant: Plant, meaning: Mapping[str, str]) -> Marks:
    """Tones by name, parted into those of meters and those of balances."""
    tags = set(plant.tags)
    meters = {name: tone for name, tone in tones.items() if name in tags}
    return Marks(meters, {k: v for k, v in tones.items() if k not in tags}, meaning)


def fault_marks(faults: pd.DataFrame, plant: Plant, doubts: Iterable[str] = ()) -> Marks:
    """The faults, and after them their alternatives and the doubts."""
    tones = dict.fromkeys(faults.index, ALERT)
    for name in [*(one for some in faults["alternatives"] for one in some), *doubts]:
        tones.setdefault(name, CAUTION)
    return marks_of(tones, plant, _MEANING)


def fault_headline(faults: pd.DataFrame) -> str:
    """What to do about the faults of a diagnosis."""
    if len(faults) > 4:
        return f"Check {len(faults):,} suspects"
    sets = [[str(name), *others] for name, others in faults["alternatives"].items()]
    if sum(map(len, sets)) > 6:
        return f"Check {listing(faults.index)} and the alternatives below"
    return "Check " + ("; " if max(map(len, sets)) > 1 else ", ").join(map(" or ".join, sets))


def unexplained_headline(misfits: list[str]) -> str:
    """Where to look when no credible set of faults explains the readings."""
    where = f"suspect the model at {listing(misfits, 3)}" if misfits else "the cause is not clear"
    return f"The readings contradict the balances{':' if misfits else ', and'} {where}"


def add_faults(page: Page, faults: pd.DataFrame, none: str) -> None:
    """The table of a diagnosis, or the sentence `none`."""
    if not len(faults):
        page.add("Suspect meters", note(none))
        return
    shown = by_sigma(faults, "sigma", "size")
    if "probability" in faults:
        shown["probability"] = decimals(faults["probability"].clip(upper=0.99), 2)
    key = note(
        "The size of a bias is the reading less the truth; that of a leak, the left side of the "
        "balance less its right; that of a prior or a constant, the stated value less the truth. "
        "An alternative would explain the data about as well."
    )
    if "gain" in faults:
        shown["gain"] = [
            "" if pd.isna(share) else f"{100 * share:+.3g} %" for share in faults["gain"]
        ]
    title = "Suspect meters" if faults["kind"].isin(["bias", "leak"]).all() else "Suspects"
    page.add(title, key, table(shown, dict.fromkeys(faults.index, ALERT)))


def add_estimates(
    page: Page, title: str, lead: Html, estimates: pd.DataFrame, plant: Plant | None
) -> None:
    """A table by name. Of a long one, the meters' rows and the outputs have a table before it."""
    foremost, rest = parted(estimates, None if plant is None else last_form(plant))
    if plant and len(rest):
        form = last_form(plant)
        tags: dict[int, list[str]] = {}
        for tag, target in zip(plant.tags, form.sensors.target.tolist(), strict=False):
            tags.setdefault(target, []).append(tag)
        read_by = [tags.get(form.reported[name], []) for name in foremost.index]
        foremost = foremost.assign(meters=[", ".join(some) or NOTHING for some in read_by])[
            ["meters", *foremost.columns]
        ]
    page.add(title, lead, table(foremost))
    if len(rest):
        page.add("Other variables", table(rest))


def add_tables(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    """A section for each table that has rows."""
    for name, frame in tables.items():
        if len(frame):
            page.add(str(name).replace("_", " ").capitalize(), table(frame))


def plain_page(result: Any) -> Page:
    """For a result without a page of its own: its verdict, figure and tables as they are."""
    kind = "".join(f" {c.lower()}" if c.isupper() else c for c in type(result).__name__)
    lines = result.verdict() if hasattr(result, "verdict") else []
    page = Page(kind.strip().capitalize(), PLAIN, "Summary", lines)
    page.settings = result.summary() if hasattr(result, "summary") else {}
    if hasattr(result, "plot"):
        page.add("Figure", chart(result.plot, page.title))
    add_tables(page, result.tables())
    return page
