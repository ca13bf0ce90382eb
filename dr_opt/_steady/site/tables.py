"""The tables that an engineer reads first: a site's streams, imbalances and results."""

from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA, critical_z
from dr_opt._base.tolerances import CLOSED
from dr_opt._base.types import Floats
from dr_opt._inference.derived import Derived, Linearised
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._linalg.dual import Dual
from dr_opt._linalg.whitening import covariance_matrix
from dr_opt._model.site import Site
from dr_opt._steady.site.totals import estimates, results

_FLAGS = {"nonredundant": "unchecked", "observable": "calculated", "unobservable": "not determined"}


def with_interval(values: Floats, sigmas: Floats) -> pd.DataFrame:
    """Return a table of `value`, `sigma`, and the 95 % interval from `low` to `high`."""
    reach = critical_z(ALPHA, 1) * sigmas
    return pd.DataFrame(
        {"value": values, "sigma": sigmas, "low": values - reach, "high": values + reach}
    )


def reversed_streams(site: Site, values: pd.DataFrame, sigmas: pd.DataFrame) -> pd.DataFrame:
    """Return, by row and stream, whether a flow runs backwards though no least allows for that.

    In a history, an idle line is below zero half the time. So there it must be so by more than
    chance explains among all the rows.
    """
    flow = site.quantities[0]
    names = [
        one for one, free in zip(flow.places, ~(flow.least < 0) & ~flow.exact, strict=True) if free
    ]
    noise = critical_z(ALPHA, len(values)) * sigmas[names] if len(values) > 1 else 0.0
    return (values[names] + noise).lt(-CLOSED * values[flow.places].abs().max(axis=1), axis=0)


def reversals(site: Site, values: pd.DataFrame, sigmas: pd.DataFrame) -> list[str]:
    """Return the sentence that names the streams that run backwards, if any do."""
    backwards = reversed_streams(site, values, sigmas)
    named = [
        f"{name} (in {count} of {len(values)} periods)"
        if len(values) > 1
        else f"{name} ({values[name].iloc[0]:.3g} ± {sigmas[name].iloc[0]:.2g})"
        for name, count in backwards.sum().items()
        if count
    ]
    remedy = "If that cannot be, check the readings, or use forward_only=True (--forward-only)."
    return [f"Negative, so running backwards: {listing(named)}. {remedy}"] * bool(named)


def as_rows(variables: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the values and the sigmas of one period as tables of one row."""
    return variables[["value"]].T.reset_index(drop=True), variables[["sigma"]].T.reset_index(
        drop=True
    )


def stream_table(
    site: Site,
    variables: pd.DataFrame,
    meters: pd.DataFrame,
    reads: dict[str, str],
    tested: int,
    backwards: "pd.Series[bool]",
) -> pd.DataFrame:
    """Return each quantity of each stream and unit, with its reading, estimate, sigma and flag.

    `reads` has the name for each tag, `tested` is the number of readings among which one may be
    suspect, and `backwards` says which streams are reversed.
    """
    suspects = {
        reads.get(str(tag)) for tag in meters.index[meters["z"].abs() > critical_z(ALPHA, tested)]
    }
    order = {place: i for i, place in enumerate(site.paths.index)}
    rows = [
        (
            place,
            one.label or ("stock" if place in site.weights else one.kind),
            name,
            place in one.known,
        )
        for one in site.quantities
        for place, name in zip(one.places, one.names, strict=True)
    ]
    rows.sort(key=lambda row: order.get(row[0], len(order)))
    places, labels, names, exact = map(list, zip(*rows, strict=True))
    own = meters.rename_axis("meter").reset_index().set_axis([reads.get(t) for t in meters.index])
    own, found = own[~own.index.duplicated()].reindex(names), variables.reindex(names)
    flags = {
        "suspect": [name in suspects for name in names],
        "reversed": backwards.reindex(names, fill_value=False),
        "at a limit": found["at_bound"],
        "exact": exact,
    }
    flags |= {text: (found["kind"] == kind) & ~np.array(exact) for kind, text in _FLAGS.items()}
    raised = np.array([np.asarray(one, dtype=bool) for one in flags.values()]).T
    ends, words = site.paths.reindex(places, fill_value=""), np.array(list(flags))
    columns: dict[str, Any] = {
        "quantity": labels,
        "from": ends["from"],
        "to": ends["to"],
        "meter": own["meter"].fillna(""),
        "reading": own["reading"],
        "reading sigma": own["sigma"],
        "estimate": found["value"],
        "sigma": found["sigma"],
        "z": own["z"],
        "flag": [", ".join(words[one]) for one in raised],
    }
    return pd.DataFrame(
        {k: np.asarray(one) for k, one in columns.items()}, pd.Index(places, name="stream")
    )


def result_table(site: Site, analysis: Analysis) -> pd.DataFrame:
    """Return each formula's value, sigma, interval and unit, and the meters that count most."""
    problem, x = analysis.problem, analysis.x[0]
    compiled, (residuals, slopes) = problem.compiled, problem.linearise(x[None])
    labels = [*compiled.sensors.tags, *compiled.errors.values()]
    linear = Linearised(
        compiled.equations.pattern.sparse(slopes[0]),
        problem.read,
        covariance_matrix(problem.correlation, problem.sigma[0]),
        problem.scale(x[None], residuals, slopes)[0],
        [*(labels[i] for i in problem.used), *(compiled.names[i] for i in compiled.prior)],
    )
    lookup = estimates(compiled, x, np.arange(len(x))[None], problem.constants)
    derived = Derived(linear, Dual.stacked(list(results(site, lookup, (1, len(x))).values())))
    table = with_interval(derived.values, derived.sigmas)
    table["unit"] = list(site.result_units.values())
    table["main meters"] = derived.main_meters(np.arange(len(table)))
    return table.set_axis(pd.Index(list(site.results), name="result"))
