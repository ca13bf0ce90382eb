"""The page for a fit."""

from collections.abc import Sequence

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._fitting.cautions import MISFIT
from dr_opt._fitting.checked import Check, CheckedFit
from dr_opt._fitting.result import Fit
from dr_opt._reports import common
from dr_opt._reports.charts import chart
from dr_opt._reports.markup import Html
from dr_opt._reports.page import ALERT, CAUTION, GOOD, Page, counted, note
from dr_opt._reports.tables import by_sigma, decimals, table
from dr_opt._results.rounding import figures

_LARGEST = 10


def fit_page(fit: Fit, checks: Sequence[Check] = ()) -> Page:
    """How far to trust the fit, the estimates, and the residuals behind them."""
    page = Page(common.titled("Parameter fit", fit._plant), *_judgement(fit), fit.verdict())
    page.facts = {
        "Parameters": len(fit.parameters),
        "Readings": len(fit.residuals),
        "Objective": figures(fit.objective, 4),
        "Degrees of freedom": fit.degrees_of_freedom,
    }
    key = "Low and high bound a 95 % interval. A dash stands where a sigma would mean nothing."
    page.add("Parameters", note(key), _estimates(fit.parameters))
    if len(fit.others):
        key = "Initial states, biases and free constants. The sigmas above allow for them."
        page.add("Estimated with them", note(key), _estimates(fit.others))
    for check in checks:
        page.add(check.heading, note(*check.verdict), table(check.table))
    caption = "If the model and the sigmas are right, 95 % of the residuals lie in the grey band."
    page.add("Fit and residuals", chart(fit.plot, caption))
    page.add("Correlations", *_correlations(fit))
    meters = fit.meters.assign(autocorrelation=decimals(fit.meters["autocorrelation"], 2))
    meters = by_sigma(meters, "sigma", "mean", "rms")
    key = "A residual is the reading less the fitted value. Its rms should be about the sigma."
    page.add("Residuals by meter", note(key), table(meters))
    page.add("Largest residuals", _largest(fit.residuals))
    settings = fit.summary()
    shown = ("absolute_sigma", "loss", "starts", "route", "iterations")
    page.settings = common.plant_settings(fit._plant) | {name: settings[name] for name in shown}
    return page


def checked_fit_page(checked: CheckedFit) -> Page:
    return fit_page(checked.fit, checked.checks)


def _judgement(fit: Fit) -> tuple[str, str]:
    estimates = pd.concat([fit.parameters, fit.others])
    if len(open_ := estimates.index[~estimates["identifiable"]]):
        return ALERT, f"The data do not determine {listing(open_, 4)}"
    if any(warning.startswith(MISFIT) for warning in fit.warnings):
        return ALERT, "The model does not fit the readings"
    if fit.warnings:
        return CAUTION, f"Fitted, with {counted(len(fit.warnings), 'warning')}"
    if pd.isna(fit.p_value):
        return GOOD, "Fitted, with sigmas taken from the residuals"
    return GOOD, "The model fits the readings"


def _estimates(frame: pd.DataFrame) -> Html:
    marks = dict.fromkeys(frame.index[frame["at_bound"]], CAUTION)
    marks |= dict.fromkeys(frame.index[~frame["identifiable"]], ALERT)
    shown = by_sigma(frame, "sigma", "value", "low", "high")
    return table(shown.rename(columns={"at_bound": "at bound"}), marks)


def _correlations(fit: Fit) -> list[Html]:
    """The matrix if it is small, and else its strongest pairs."""
    matrix = fit.correlation().dropna(how="all").dropna(how="all", axis=1)
    if len(matrix) < 2:
        return []
    key = note("Near 1 or -1, the data fix a combination of the two far better than either.")
    if len(matrix) <= _LARGEST:
        return [key, table(matrix.apply(lambda column: decimals(column, 3)))]
    names, values = matrix.index.tolist(), matrix.to_numpy()
    pairs = pd.Series(
        {f"{a} and {b}": values[i, j] for i, b in enumerate(names) for j, a in enumerate(names[:i])}
    )
    strongest = pairs[pairs.abs().nlargest(_LARGEST).index].rename_axis("strongest pairs")
    return [key, table(pd.DataFrame({"correlation": decimals(strongest, 3)}, strongest.index))]


def _largest(residuals: pd.DataFrame) -> Html:
    scaled = residuals["residual"] / residuals["sigma"]
    worst = residuals.loc[scaled.abs().nlargest(_LARGEST).index]
    shown = by_sigma(worst, "sigma", "reading", "fitted", "residual")
    shown["in sigmas"] = decimals(scaled[worst.index], 1)
    shown["weight"] = decimals(worst["weight"], 2)
    alike = {"experiment": residuals["experiment"].nunique() == 1}
    alike["weight"] = bool((residuals["weight"] == 1).all())
    return table(shown.drop(columns=[name for name in alike if alike[name]]).set_index("tag"))
