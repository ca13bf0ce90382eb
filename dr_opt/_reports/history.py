"""The pages for a history, steady or dynamic, and for its diagnosis."""

from functools import partial

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._faults.history_diagnosis import HistoryDiagnosis
from dr_opt._reports import common
from dr_opt._reports.charts import chart
from dr_opt._reports.flowsheet import Marks
from dr_opt._reports.page import ALERT, CAUTION, GOOD, Page, counted, note
from dr_opt._reports.piping import add_drawing
from dr_opt._reports.site import add_totals
from dr_opt._reports.suspects import MeterRecord
from dr_opt._reports.tables import by_sigma, decimals, table
from dr_opt._results.history import OK, History
from dr_opt._results.names import parted
from dr_opt._results.plots.checks import plot_checks
from dr_opt._results.plots.trends import MOST_PANELS, MOST_POINTS
from dr_opt._results.rounding import figures
from dr_opt._steady.site.history import SiteHistory

_MEANING = {ALERT: "Most suspect", CAUTION: "Stands out, perhaps only as the neighbour of a fault"}
_MOST_TRENDS = 2 * MOST_PANELS
_MOST_MESSAGES = 20


def history_page(history: History) -> Page:
    """Without a diagnosis, the suspects are the meters that the rows' own tests point to."""
    plant = history.plant
    record = None if plant is None else MeterRecord(history, plant)
    tones = record.tones if record else {}
    tone, headline = _judge(history, tones)
    page = Page(common.titled("Reconciled history", plant), tone, headline, history.verdict())
    if worst := [name for name in tones if tones[name] == ALERT]:
        page.verdict.append(f"Most suspect: {listing(worst)}.")
    if record and tones:
        lead = note(
            "These meters stand out by more than chance explains. One fault shows in its "
            "neighbours too, and so does an error in the model, so they are leads.",
            ""
            if plant and plant.dynamic
            else "dr-opt reconcile --diagnose sizes and dates faults.",
            _key(record),
        )
        page.add("Suspect meters", lead, table(_meter_table(record).loc[list(tones)], tones))
    elif record:
        tested = record.table["mean z"].count()
        page.add("Suspect meters", note("None stands out." if tested else "None can be tested."))
    _add_rows(page, history, Marks(tones, meaning=_MEANING))
    if record and len(record.table):
        page.add("Meters", note(_key(record)), table(_meter_table(record), tones))
    return page


def history_diagnosis_page(diagnosis: HistoryDiagnosis) -> Page:
    """The lasting faults, and the history without them."""
    history, faults = diagnosis.result, diagnosis.faults
    plant = history.plant
    if not diagnosis.explained:
        tone, headline = ALERT, common.unexplained_headline(diagnosis.misfits)
    elif len(faults):
        tone, headline = ALERT, common.fault_headline(faults)
    else:
        sound = _judge(history, {})[0] == GOOD and diagnosis.inflation <= 1
        tone, headline = GOOD if sound else CAUTION, "No lasting fault was found"
    first, *rest = history.verdict()
    verdict = [*diagnosis.verdict(), f"{'With the faults taken out: ' * bool(len(faults))}{first}"]
    page = Page(common.titled("Diagnosis of a history", plant), tone, headline, verdict + rest)
    common.add_faults(page, faults, "None.")
    if len(diagnosis.changes) > len(faults):
        changes = by_sigma(diagnosis.changes.drop(columns="gain"), "sigma", "size")
        page.add("Changes in the faults", table(changes))
    marks = Marks() if plant is None else common.fault_marks(faults, plant, diagnosis.misfits)
    _add_rows(page, history, marks)
    if plant:  # z would be wrong for a meter that was set aside
        meters = _meter_table(MeterRecord(history, plant)).loc[plant.tags].iloc[:, :3]
        page.add("Meters", table(common.first(meters, marks.meters), marks.meters))
    return page


def _judge(history: History, tones: dict[str, str]) -> tuple[str, str]:
    facts = history.summary()
    unsolved = facts["rows"] - facts["solved"]
    if not facts["solved"]:
        return ALERT, "No row could be solved"
    if history._misfits():
        return ALERT, "The readings contradict the model"
    if unsolved:
        return CAUTION, f"{counted(unsolved, 'row')} could not be solved"
    if tones:
        rows = "Most rows agree with the model" if facts["tested"] else "No row was tested"
        return CAUTION, f"{rows}, but check {listing(tones, 4)}"
    if any(finding.overconfident for finding in history._findings()):
        return CAUTION, "Over the whole run, the readings stray from their predictions"
    if len(history._gross()):
        return (
            CAUTION,
            f"The readings contradict the model in {counted(len(history._gross()), 'row')}",
        )
    if not facts["tested"]:
        return CAUTION, "The readings were not tested"
    return GOOD, "The readings agree with the model"


def _add_rows(page: Page, history: History, marks: Marks) -> None:
    facts, steps = history.summary(), history.steps
    solved = np.flatnonzero(steps["status"] == OK)
    if len(solved):
        estimates, when = history._estimates(solved[-1]), steps.index[solved[-1]]
        if history.plant and isinstance(history, SiteHistory):
            add_drawing(page, history.plant, history.totals, marks, "the totals of all periods")
            add_totals(page, history.totals, history.subtotals)
        elif history.plant:
            add_drawing(page, history.plant, estimates, marks, f"the estimates at {when}")
        _add_trends(page, history, marks)
        if facts["tested"]:
            caption = "Above 1, a row fails its test. By chance, one row in twenty does."
            page.add("The test over time", chart(lambda: plot_checks(steps), caption))
        lead = note(f"The value and sigma at {when}, and the range and mean over all rows.")
        shown = by_sigma(estimates, "sigma", "value", "min", "mean", "max")
        common.add_estimates(page, "Estimates", lead, shown, history.plant)
    _add_messages(page, steps)
    share = facts["failed_test"] / max(facts["tested"], 1)
    page.facts = {
        "Rows solved": f"{facts['solved']:,} of {facts['rows']:,}",
        "Rows that fail the test": f"{share:.1%}" if facts["tested"] else "not tested",
        "Readings missing": int(history.readings.isna().to_numpy().sum()),
        "Suspects": len(marks.meters) + len(marks.balances),
    }
    period = {"first row": steps.index[0], "last row": steps.index[-1]} if len(steps) else {}
    page.settings = common.plant_settings(history.plant) | history.settings | period
    page.settings["seconds"] = figures(facts["seconds"], 3)


def _add_trends(page: Page, history: History, marks: Marks) -> None:
    """The marked meters first, then the other meters, then the outputs and the rest."""
    tags = [tag for tag in [*marks.meters, *history.readings] if tag in history.readings]
    metered = [history.meters.get(tag, tag) for tag in tags]
    first, rest = parted(history.values.iloc[:0].T, history._form)
    names = list(dict.fromkeys([*metered, *first.index, *rest.index]))
    shown = names[:_MOST_TRENDS]
    size = -(-len(shown) // max(1, -(-len(shown) // 10)))
    grouped = f"The rows are drawn in {MOST_POINTS} groups, whose ranges keep every spike."
    lead = note(
        "Estimates in their 95 % bands, among the readings.",
        "They are smoothed: each uses later readings too." * bool(history.settings.get("smoothed")),
        grouped * (len(history.steps) > MOST_POINTS),
        f"These are {len(shown)} of {len(names):,} names, marked ones first." * (names != shown),
    )
    parts = [shown[start : start + size] for start in range(0, len(shown), size or 1)]
    charts = [
        chart(partial(history.plot, part), f"Trends of {listing(part, 4)}.") for part in parts
    ]
    page.add("Trends", lead, charts)


def _add_messages(page: Page, steps: pd.DataFrame) -> None:
    noted = steps.loc[(steps["status"] != OK) | (steps["message"] != ""), ["status", "message"]]
    if not len(noted):
        return
    times = pd.Series(np.arange(len(noted)))
    groups = times.groupby([noted[column].to_numpy() for column in noted], sort=False)
    found = groups.agg(["size", "min", "max"]).rename_axis(["status", "message"]).reset_index()
    found = found.assign(ok=found["status"] == OK).sort_values(
        ["ok", "size"], ascending=[True, False]
    )
    shown = found.head(_MOST_MESSAGES)
    columns = {
        "rows": shown["size"].to_numpy(),
        "first": noted.index[shown["min"].to_numpy()],
        "last": noted.index[shown["max"].to_numpy()],
        "message": shown["message"].to_numpy(),
    }
    rest = int(found["size"].iloc[len(shown) :].sum())
    more = note(f"Other messages stand in {counted(rest, 'row')}.") if rest else None
    listed = pd.DataFrame(columns, pd.Index(shown["status"], name="status"))
    page.add(
        "Messages", table(listed, {one: CAUTION for one in shown["status"] if one != OK}), more
    )


def _key(record: MeterRecord) -> str:
    return (
        "z is an adjustment over its own standard deviation. “Worst in” counts the rows in which a "
        f"meter had the largest |z| and that exceeded {record.critical:.2f}."
    )


def _meter_table(record: MeterRecord) -> pd.DataFrame:
    meters = record.table
    texts = {name: decimals(meters[name], 2) for name in ("mean z", "largest |z|")}
    texts["mean adjustment"] = [figures(mean, 3) for mean in meters["mean adjustment"]]
    return meters.assign(**texts).rename(columns={"worst": "worst in"})
