"""The page for a horizon study."""

import math

from dr_opt._reports import common
from dr_opt._reports.charts import chart
from dr_opt._reports.page import ALERT, CAUTION, GOOD, Page, note
from dr_opt._reports.tables import decimals, table
from dr_opt._results.rounding import figures
from dr_opt._studies.horizon_study import HorizonStudy
from dr_opt._studies.lag import COVERED


def horizons_page(study: HorizonStudy) -> Page:
    """The recommendation, and the figures behind it."""
    title = common.titled("Horizon study", study.plant)
    page = Page(title, ALERT, "No horizon can be recommended", study.verdict())
    marks = {}
    if study.recommended is not None:
        row = study._row(study.recommended)
        doubtful = row["cut"] < 0 or row["failed"] > 1 or math.isinf(row["lag"])
        page.tone = marks[study.recommended] = CAUTION if doubtful else GOOD
        page.headline = f"Use horizon {study.horizon}" + ", but read on" * doubtful
        cells = study._shown()["Scores"].loc[study.recommended]
        page.facts = {
            str(name).capitalize(): text for name, text in cells.items() if "least" not in str(name)
        }
    caption = "Means over the seeds; a vertical bar is the standard deviation among them."
    page.add("Accuracy against time", chart(study.plot, caption))
    (_, scores), *by_name = study._shown().items()
    lag = f"Lag counts the samples until an estimate has covered {COVERED:.0%} of a step."
    key = note(study._meaning(), lag * bool(study.scores["lag"].count()), "Times are per step.")
    page.add("Scores", key, table(scores, marks))
    if max((frame.shape[1] for _, frame in by_name), default=0) <= 6:
        for heading, frame in by_name:
            page.add(heading, table(frame, marks))
    else:
        errors = study.errors
        shown = errors.assign(**{c: decimals(errors[c], 1) for c in errors.columns if "cut" in c})
        shown = shown.assign(**{c: [figures(x, 3) for x in errors[c]] for c in ("rms", "raw")})
        page.add("Errors by name", note("Cuts are in per cent."), table(shown))
    scored = "held-out readings" if study.held_out else "the truth of simulated runs"
    page.settings = common.plant_settings(study.plant) | study.settings
    page.settings |= {"scored against": scored, "budget, s": study.budget}
    return page
