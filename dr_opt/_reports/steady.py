"""The pages for one set of readings: a reconciliation, and a diagnosis."""

import math

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA, critical_z
from dr_opt._faults.diagnosis import Diagnosis
from dr_opt._reports import common
from dr_opt._reports.charts import chart
from dr_opt._reports.flowsheet import Marks
from dr_opt._reports.page import ALERT, CAUTION, GOOD, Page, note
from dr_opt._reports.piping import add_drawing
from dr_opt._reports.site import add_imbalances, add_results
from dr_opt._reports.suspects import outlying
from dr_opt._reports.tables import WHOLE, by_sigma, decimals, table
from dr_opt._results.plots.adjustments import plot_adjustments
from dr_opt._results.rounding import figures
from dr_opt._steady.result import Result

_MEANING = {ALERT: "Most suspect", CAUTION: "Fails its test too: another fault, or a neighbour"}
_KINDS = {
    "redundant": "measured and checked by the balances",
    "nonredundant": "measured, but nothing checks it",
    "observable": "not measured, but follows from the balances",
    "unobservable": "the readings do not determine it",
}


def suspects_of(result: Result) -> dict[str, str]:
    """The tones of the meters and uncertain balances that fail their test, or were discounted."""
    meters = result.meters
    tones = outlying(pd.concat([meters["z"], result.balances["z"]]))
    if result.passed:
        tones = dict.fromkeys(tones, CAUTION)
    if "discounted" in meters and meters["discounted"].any():
        discounted = dict.fromkeys(meters.index[meters["discounted"]], ALERT)
        return discounted | {name: CAUTION for name in tones if name not in discounted}
    return tones


def result_page(result: Result) -> Page:
    """Without a diagnosis, the suspects are those of the measurement test."""
    tones = suspects_of(result)
    if math.isnan(result.p_value):
        tone, headline = CAUTION, "The readings cannot be checked"
    elif not result.passed:
        tone, headline = ALERT, "The readings contradict the balances"
    elif tones:
        tone, headline = CAUTION, f"The readings agree as a whole, but check {listing(tones, 4)}"
    else:
        tone, headline = GOOD, "The readings agree with the balances"
    page = Page(common.titled("Reconciliation", result.plant), tone, headline, result.verdict())
    if worst := [name for name in tones if tones[name] == ALERT]:
        page.verdict.append(f"Most suspect: {listing(worst)}.")
    meaning = {CAUTION: "Fails its own test"} if result.passed else _MEANING
    marks = common.marks_of(tones, result.plant, meaning)
    _add_outliers(page, result, marks)
    _add_values(page, result, marks)
    return page


def diagnosis_page(diagnosis: Diagnosis) -> Page:
    """The faults, and the reconciliation without them."""
    result, faults = diagnosis.result, diagnosis.faults
    if not diagnosis.explained:
        tone, headline = ALERT, common.unexplained_headline(diagnosis.misfits)
    elif len(faults):
        tone, headline = ALERT, common.fault_headline(faults)
    elif math.isnan(result.p_value):
        tone, headline = CAUTION, "The readings cannot be checked"
    else:
        tone, headline = CAUTION if diagnosis.doubts else GOOD, "No fault was found"
    verdict = diagnosis.verdict() + result._caveats()
    page = Page(common.titled("Diagnosis", result.plant), tone, headline, verdict)
    common.add_faults(page, faults, "None.")
    marks = common.fault_marks(faults, result.plant, [*diagnosis.doubts, *diagnosis.misfits])
    _add_values(page, result, marks, " with the faults taken out" * bool(len(faults)))
    failed = diagnosis.tests[~diagnosis.tests["passed"]].drop(columns="passed")
    if len(failed):
        shown = failed.assign(
            statistic=decimals(failed["statistic"], 2),
            critical=decimals(failed["critical"], 2),
            p_value=[figures(chance, 2) for chance in failed["p_value"]],
        )
        shown.index = pd.Index([f"{test}: {name}" for test, name in failed.index], name="test")
        lead = note("The tests that the readings fail as given, before any fault is taken out.")
        page.add("Failed tests", lead, table(shown.rename(columns={"p_value": "p"})))
    page.settings |= {"strategy": diagnosis.strategy, "level of the tests": diagnosis.alpha}
    return page


def _add_outliers(page: Page, result: Result, marks: Marks) -> None:
    tested = int(result.meters["z"].count() + result.balances["z"].count())
    limit = f"{critical_z(ALPHA, tested):.2f}"
    if not marks.meters and not marks.balances:
        none = f"No meter fails its own test, |z| ≤ {limit}." if tested else "None can be tested."
        spread = "The misfit is spread out: check the sigmas and the balances." * (
            not result.passed
        )
        page.add("Suspect meters", note(none, spread))
        return
    key = note(
        f"z is an adjustment over its own standard deviation; beyond ±{limit} it fails the test. "
        "One fault raises the z of its neighbours too, so these are leads. To find which are at "
        "fault and by how much, run a diagnosis: dr-opt reconcile --diagnose."
    )
    meters = _meter_table(result).loc[list(marks.meters)]
    balances = _balance_table(result).loc[list(marks.balances)]
    parts = (meters, marks.meters), (balances, marks.balances)
    page.add("Suspect meters", key, [table(*part) for part in parts if len(part[0])])


def _add_values(page: Page, result: Result, marks: Marks, how: str = "") -> None:
    meters, variables = result.meters, result.variables
    add_results(page, result.results)
    add_drawing(page, result.plant, variables, marks, f"reconciled values{how}")
    add_imbalances(page, result.imbalances)
    if meters["adjustment"].count():
        worst = [name for name, tone in marks.meters.items() if tone == ALERT]
        caption = f"How far each reading was moved{how}."
        page.add("Adjustments", chart(lambda: plot_adjustments(meters, worst), caption))
    listed = _meter_table(result)
    if len(listed) > WHOLE:
        by_z = meters["z"].abs().sort_values(ascending=False, kind="stable").index
        listed = common.first(listed, [*marks.meters, *by_z])
    page.add("Meters", table(listed, marks.meters) if len(listed) else None)
    shown = by_sigma(variables, "sigma", "value").rename(columns={"at_bound": "at a bound"})
    if not variables["at_bound"].any():
        shown = shown.drop(columns="at a bound")
    kinds = set(variables["kind"])
    key = [f"{kind.capitalize()}: {text}." for kind, text in _KINDS.items() if kind in kinds]
    common.add_estimates(page, "Reconciled values", note(*key), shown, result.plant)
    if len(result.balances):
        page.add("Uncertain balances", table(_balance_table(result), marks.balances))
    page.facts = {
        "Meters read": f"{meters['reading'].count():,} of {len(meters):,}",
        "Checked by a balance": int(_checked(meters).sum()),
        "Suspects": len(marks.meters) + len(marks.balances),
        f"Global test{', without faults' * bool(how)}": _test(result),
        "Values not determined": int(variables["value"].isna().sum()),
    }
    page.settings = common.plant_settings(result.plant) | {
        "loss": result.summary().get("loss", "robust" if result._analysis.plain else "squares"),
        "level of the tests": ALPHA,
        "objective": result.objective,
        "redundancy": result.redundancy,
        "solver route": result.solver.route,
        "iterations": result.solver.iterations,
        "seconds": figures(result.solver.seconds, 2),
    }


def _checked(meters: pd.DataFrame) -> "pd.Series[bool]":
    aside = meters["weight"] == 0 if "weight" in meters else False
    return meters["z"].notna() | aside


def _test(result: Result) -> str:
    if math.isnan(result.p_value):
        return "not possible"
    return "p < 0.001" if result.p_value < 0.001 else f"p = {result.p_value:.2g}"


def _meter_table(result: Result) -> pd.DataFrame:
    meters = result.meters
    shown = by_sigma(by_sigma(meters, "reconciled_sigma", "reconciled"), "sigma", "adjustment")
    shown["z"] = decimals(meters["z"], 2)
    if "weight" in meters:
        shown = shown.drop(columns="discounted").assign(weight=decimals(meters["weight"], 2))
    units = ["" if meter.unit is None else str(meter.unit) for meter in result.plant.meters]
    if any(units):
        shown.insert(0, "unit", units)
    return shown.rename(columns={"reconciled_sigma": "its sigma"})


def _balance_table(result: Result) -> pd.DataFrame:
    balances = result.balances.rename_axis("balance")
    return by_sigma(balances, "sigma", "error").assign(z=decimals(balances["z"], 2))
