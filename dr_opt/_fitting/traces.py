"""What a fit or a prediction says of each sample and each meter."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.types import Floats, Ints
from dr_opt._fitting.request import Request, conditions
from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._problem.collocation import POINTS
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._results.base import BaseResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dr_opt._results.plots.fit import Trace

_METER_COLUMNS = ["readings", "mean", "rms", "sigma", "autocorrelation"]


def fitted_readings(request: Request, problem: FitProblem, z: Floats) -> Floats:
    """Return (rows, sensors) what each sensor would read without noise.

    For a counter that was not read, that is NaN.
    """
    layout, sensors, runs = problem.layout, request.compiled.sensors, request.experiments
    at = np.vstack([k + one.at for k, one in zip(layout.first, runs, strict=True)])
    since = np.vstack([one.since - one.at for one in runs]) + at
    fitted = z[layout.nodes[at, sensors.read]]
    for i, (integral,) in sensors.added.integrals.items():
        if sensors.total[i]:
            fitted[:, i] = np.nan
            continue
        rows = np.concatenate([one.since[:, i] >= 0 for one in runs])
        ends = np.array([since[rows, i], at[rows, i]])
        fitted[rows, i] = np.diff(z[layout.nodes[ends, integral]], axis=0) / np.diff(
            layout.times[ends], axis=0
        )
    own = np.flatnonzero(problem.metered)
    places = problem.sensors.row[own], problem.sensor[own]
    given, counted = np.vstack([one.readings for one in runs])[places], problem.sensors.value[own]
    fitted[places] = z[problem.sensors.entry[own]] + np.nan_to_num(given - counted)
    return np.asarray(fitted)


class Traces(BaseResult):
    """With several experiments, an index starts with the experiment's label."""

    _curve_name = "fit"

    def __init__(self, request: Request, uncertainty: Uncertainty, variance_factor: float) -> None:
        self._request, self._uncertainty, self._factor = request, uncertainty, variance_factor
        self._solution = uncertainty.solution
        self._layout = layout = self._solution.problem.layout
        runs = zip(layout.first, request.experiments, strict=True)
        self._samples = np.concatenate([first + one.samples for first, one in runs])
        """The node of each row."""

    @cached_property
    def values(self) -> pd.DataFrame:
        """The model's variables at each sample, by name. NaN where the data leave them open."""
        return self._by_name(self._known, self._layout.constants[self._samples])

    @cached_property
    def sigmas(self) -> pd.DataFrame:
        """The standard deviations of `values`."""
        entries = self._layout.nodes[self._samples]
        variance = self._factor * self._uncertainty.variance(entries.ravel())
        sigmas = np.sqrt(np.maximum(variance, 0)).reshape(entries.shape) + 0 * self._known
        return self._by_name(sigmas, 0 * self._layout.constants[self._samples])

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A row for each reading: `experiment`, `time` (or `row`), `tag`, `reading`, `sigma`,
        `fitted`, `residual` (reading - fitted), and its `weight` under a robust loss."""
        sensors, experiments = self._request.compiled.sensors, self._request.experiments
        tags, (rows, columns) = np.array(sensors.tags, dtype=object), np.nonzero(self._taken)
        index = experiments[0].index.append([one.index for one in experiments[1:]])
        labels = pd.Index([one.label for one in experiments], tupleize_cols=False)
        readings, fitted = self._readings[rows, columns], self._fitted[rows, columns]
        return pd.DataFrame(
            {
                "experiment": labels[self._layout.experiment[self._samples[rows]]],
                self._axis: index[rows],
                "tag": tags[columns],
                "reading": readings,
                "sigma": self._sigma[rows, columns],
                "fitted": fitted,
                "residual": readings - fitted,
                "weight": self._weights[rows, columns],
            }
        )

    @cached_property
    def meters(self) -> pd.DataFrame:
        """By tag: the number of `readings`, the `mean` and `rms` of their residuals, the stated
        `sigma`, and the `autocorrelation` of each residual with the next, beyond any that the
        meter's `persistence` declares."""
        sensors, found = self._request.compiled.sensors, {}
        errors, sigma = self._readings - self._fitted, self._sigma
        experiment, problem = self._layout.experiment[self._samples], self._solution.problem
        innovations = (problem.readings - self._solution.z[problem.read]) / problem.stated
        white = self._by_row(np.zeros_like(errors), innovations)
        for i in np.flatnonzero(self._taken.any(axis=0)):
            rows = self._taken[:, i]
            own, stated = errors[rows, i], sigma[rows, i]
            scaled = white[rows, i] if sensors.persistence[i] else own / stated
            scaled = scaled * self._weights[rows, i]
            lagged = (scaled[1:] * scaled[:-1])[np.diff(experiment[rows]) == 0].sum()
            found[sensors.tags[i]] = {
                "readings": len(own),
                "mean": own.mean(),
                "rms": np.mean(own**2) ** 0.5,
                "sigma": np.mean(stated**2) ** 0.5,
                "autocorrelation": lagged / (scaled @ scaled) if scaled.any() else np.nan,
            }
        return pd.DataFrame(found.values(), pd.Index(found, name="tag"), _METER_COLUMNS)

    def plot(self, tags: str | Iterable[str] | None = None) -> "Figure":
        """Draw each meter's readings with the model's values, and the residuals beside them.

        Args:
            tags: The meters to draw; by default all.

        Returns:
            A Matplotlib figure.

        Raises:
            DataError: A tag is not the plant's.

        Examples:
            >>> fit.plot("T1").savefig("fit.png")
        """
        from dr_opt._results.plots.fit import plot_fit

        return plot_fit(self._traces(), tags, self._curve_name)

    @property
    def _axis(self) -> str:
        return "time" if self._request.form.dynamic else "row"

    @cached_property
    def _known(self) -> Floats:
        """(samples, unknowns)"""
        entries, problem = self._layout.nodes[self._samples], self._solution.problem
        determined = self._uncertainty.determined(entries.ravel()).reshape(entries.shape)
        values = np.clip(self._solution.z[entries], problem.lower[entries], problem.upper[entries])
        return np.where(determined, values, np.nan)

    @cached_property
    def _readings(self) -> Floats:
        return np.vstack([one.readings for one in self._request.experiments])

    @cached_property
    def _fitted(self) -> Floats:
        return fitted_readings(self._request, self._solution.problem, self._solution.z)

    @cached_property
    def _sigma(self) -> Floats:
        declared = self._request.compiled.sensors.sigma(self._readings)
        return self._by_row(declared, self._solution.problem.sensors.sigma) + 0 * self._readings

    @cached_property
    def _taken(self) -> Any:
        taken = ~np.isnan(self._readings)
        taken[:, len(self._request.compiled.sensors.tags) :] = False
        taken[:, self._request.exact] = False
        return taken

    @cached_property
    def _weights(self) -> Floats:
        return self._by_row(np.ones_like(self._readings), self._solution.problem.weight)

    def _by_row(self, table: Floats, values: Floats) -> Floats:
        """Fill a table (rows, sensors) with a value for each of the problem's meter readings."""
        problem = self._solution.problem
        own = np.flatnonzero(problem.metered)
        table[problem.sensors.row[own], problem.sensor[own]] = values[own]
        return table

    def _by_name(self, unknowns: Floats, constants: Floats) -> pd.DataFrame:
        reported, experiments = self._request.compiled.reported, self._request.experiments
        table = np.hstack([unknowns, constants])[:, list(reported.values())]
        parts = np.split(table, np.cumsum([len(one.index) for one in experiments])[:-1])
        frames = {
            one.label: pd.DataFrame(part, one.index, list(reported))
            for one, part in zip(experiments, parts, strict=True)
        }
        return pd.concat(frames, names=["experiment"]) if len(frames) > 1 else frames.popitem()[1]

    def _traces(self) -> list["Trace"]:
        from dr_opt._results.plots.fit import Trace

        sensors, found = self._request.compiled.sensors, []
        sigma, experiment = self._sigma, self._layout.experiment[self._samples]
        for k, one in enumerate(self._request.experiments):
            rows = np.flatnonzero(experiment == k)
            for i in np.flatnonzero(self._taken[rows].any(axis=0)).tolist():
                places, ordered = self._places(k, rows, i)
                fitted = pd.Series(self._fitted[rows, i], places)
                curve = self._curve(k, sensors.read[i], fitted) if ordered else None
                if ordered and i in sensors.timed:  # the model at a stamp is not what it read
                    curve = fitted[self._taken[rows, i]].sort_index()
                parts = self._readings[rows, i], sigma[rows, i], self._weights[rows, i]
                found.append(Trace(sensors.tags[i], str(one.label), fitted, *parts, curve))
        return found

    def _places(self, experiment: int, rows: Ints, sensor: int) -> tuple["pd.Index[Any]", bool]:
        """What to plot against, and whether the model is a curve in it."""
        request, compiled = self._request, self._request.compiled
        one, measured = request.experiments[experiment], conditions(compiled, request.form)
        if request.form.dynamic:
            return one.index.rename(one.index.name or "time"), True
        options = dict(zip(compiled.inputs.values(), one.inputs.T, strict=True))
        options |= {compiled.sensors.tags[i]: self._fitted[rows, i] for i in measured}
        varied = {name: column for name, column in options.items() if np.ptp(column) > 0}
        if len(varied) != 1 or sensor in measured:
            return one.index.rename(one.index.name or "row"), False
        name, column = varied.popitem()
        return pd.Index(column, name=name), True

    def _curve(self, experiment: int, unknown: int, fitted: "pd.Series[Any]") -> "pd.Series[Any]":
        """The model between sparse samples too."""
        system, inner = self._solution.space.system, self._request.form.inner
        if system.grid is None or unknown not in inner or fitted.index.dtype.kind not in "fiu":
            return fitted.sort_index()
        own, first = self._layout.experiment[system.grid.node] == experiment, self._layout.first
        times = system.grid.time[own, None] + system.grid.length[own, None] * POINTS
        entries = system.interior[own, :, np.flatnonzero(inner == unknown)[0]]
        start = first[experiment]
        values = self._solution.z[np.append(self._layout.nodes[start, unknown], entries)]
        return pd.Series(values, np.append(self._layout.times[start], times))
