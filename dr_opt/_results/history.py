"""Estimates over time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Component, Name
from dr_opt._model.compiled import Compiled
from dr_opt._model.operating import STOPPED
from dr_opt._pyomo.plant import Plant, compiled_form, last_form
from dr_opt._results.base import BaseResult
from dr_opt._results.innovations import Finding, judge_run
from dr_opt._results.loading import load_row, load_rows, no_estimate, row_at
from dr_opt._results.names import ByName, key_of, over_time, titled_parts, to_plot
from dr_opt._results.plots.trends import plot_trends

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OK = "ok"
_MOST_FINDINGS = 4
_RARE = 0.002
"""The chance below which a count of failed tests is not put down to chance."""


@dataclass(frozen=True, eq=False, repr=False)
class History(BaseResult, ByName):
    """What `reconcile_history` and an estimator's `run` return. Every table has the data's index.

    Attributes:
        values: The estimates, by name. NaN where unobservable, or where a row was not solved.
        sigmas: Their standard deviations.
        steps: `status` ("ok" for a converged solve), `objective`, `redundancy`, `p_value`,
            `seconds`, `route`, `message` and more.
        readings: The readings that were given, by tag.
        meters: For each tag, the name of what it reads, where both are in the same unit.
        settings: How the estimates were made.
        plant: The plant, from which a report draws its flowsheet and judges its meters.
        innovations: By tag, each reading less an estimator's prediction of it, in sigmas of that
            difference. NaN where it was missing, set aside or not predicted.
        notes: What was left out of the data, or read only as a limit, in sentences.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> history = dr.reconcile_history(plant, frame)
        >>> history.steps["status"].value_counts().to_dict()
        {'ok': 60}
    """

    values: pd.DataFrame
    sigmas: pd.DataFrame
    steps: pd.DataFrame
    readings: pd.DataFrame = field(default_factory=pd.DataFrame)
    meters: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    plant: Plant | None = None
    innovations: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, name: Name) -> pd.DataFrame:
        """Look up an estimate, as `history[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            The columns `value` and `sigma`, by row.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> history["F1"].tail(1).round(1)
                  value  sigma
            time
            59     99.7    0.4
        """
        return over_time(self.values, self.sigmas, key_of(name, self.values.columns, self._form))

    def load(self, model: Component = None, *, at: Any = None) -> None:
        """Set the variables of the plant's model, or of a clone, to the estimates.

        A steady model takes the last row. A dynamic one takes, at each of its time points, the
        estimate of that time; between two rows that is interpolated linearly. What has no estimate,
        in a row that was not solved or outside the run, keeps its value, with a `ResultWarning`.

        Args:
            model: A clone of the plant's model; by default that model itself.
            at: The label of one row, to be loaded at every time point.

        Raises:
            SolveError: The row to load was not solved. The model is left as it was.
            DataError: `at` is not the label of one row.
            ModelError: `model` is no clone.

        Examples:
            >>> history.load(at=59)
            >>> round(plant.model.F1.value, 1)
            99.7
        """
        steps, solved = self.steps, (self.steps["status"] == OK).to_numpy()
        if at is None and self._form and self._form.dynamic and solved.any():
            load_rows(self._form, model, self.values.mul(np.where(solved, 1, np.nan), axis=0))
            return
        row = -1 if at is None else row_at(steps.index, at)
        if not solved[row]:
            raise no_estimate(steps.index[row], *steps[["status", "message"]].iloc[row])
        load_row(self._form, model, self.values.iloc[row].to_dict())

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store; the first has values, sigmas, status and p-value side by side."""
        sigmas = self.sigmas.add_suffix(" sigma")
        paired = [label for pair in zip(self.values, sigmas, strict=True) for label in pair]
        both = pd.concat([self.values, sigmas], axis=1)[paired]
        main = pd.concat([both, self.steps[["status", "p_value"]]], axis=1)
        name = str(self.values.index.name or "time")
        return {"estimates": main.rename_axis(name), "steps": self.steps.rename_axis(name)}

    def summary(self) -> dict[str, Any]:
        """Counts and settings, as plain values."""
        steps = self.steps.get("log_likelihood", pd.Series()).dropna()
        return {
            **({"log_likelihood": float(steps.sum())} if len(steps) else {}),
            "rows": len(self.steps),
            "solved": int((self.steps["status"] == OK).sum()),
            "tested": int(self.steps["p_value"].notna().sum()),
            "failed_test": int((self.steps["p_value"] < ALPHA).sum()),
            "seconds": float(self.steps["seconds"].sum()),
            **self.settings,
        }

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        facts = self.summary()
        stopped = int((self.steps["status"] == STOPPED).sum())
        lines = [f"{facts['solved']} of {facts['rows'] - stopped} rows were solved."]
        lines += [f"In {stopped} more the plant was stopped; they are left out."] * bool(stopped)
        unsolved = self.steps[~self.steps["status"].isin([OK, STOPPED])]
        if len(unsolved):
            lines.append(
                f"The first that was not, {unsolved.index[0]}: {unsolved['message'].iloc[0]}"
            )
        untested = int(((self.steps["status"] == OK) & self.steps["p_value"].isna()).sum())
        if 2 * untested > facts["solved"]:
            lines.insert(0, self._untested(untested))
        elif untested and self.innovations.empty:
            lines.append(self._untested(untested))
        if facts["tested"]:
            share = facts["failed_test"] / facts["tested"]
            judged = (
                "more than chance explains, so the data DO NOT FIT the model and the stated sigmas"
                if self._misfits()
                else "which chance explains"
            )
            lines.append(
                f"{facts['failed_test']} of {facts['tested']} tested rows ({share:.0%}) fail the "
                f"{ALPHA:.0%} test, {judged}."
            )
        if not self._misfits() and len(gross := self._gross()):
            lines.append(f"But these fail it by far, so do not rely on them: {listing(gross, 4)}.")
        findings = self._findings()
        lines += [finding.sentence for finding in findings[:_MOST_FINDINGS]]
        if more := len(findings[_MOST_FINDINGS:]):
            lines.append(f"The innovations of {more} more meter(s) look wrong too.")
        lines += self.notes
        noted = self.steps[(self.steps["status"] == OK) & (self.steps["message"] != "")]
        if len(noted):
            which = f"{len(noted)} solved rows carry a message. The last"
            which = which if len(noted) > 1 else "1 solved row carries a message"
            lines.append(f"{which}, at {noted.index[-1]}: {noted['message'].iloc[-1]}")
        return lines

    def plot(
        self, names: Name | Iterable[Name] | None = None, *, truth: pd.DataFrame | None = None
    ) -> "Figure":
        """Draw the estimates in their 95 % bands, among the readings.

        Args:
            names: What to draw; by default what the meters read.
            truth: A simulation's `truth`, to be drawn too.

        Returns:
            A Matplotlib figure.

        Raises:
            DataError: A name is not among the estimates.

        Examples:
            >>> history.plot(["F1", "F2"]).savefig("trends.png")
        """
        return plot_trends(
            self.values,
            sigmas=self.sigmas,
            readings=self.readings,
            truth=truth,
            meters=self.meters,
            names=to_plot(names, self._form, self.values, self.readings),
            unsolved=~self.steps["status"].isin([OK, STOPPED]),
        )

    @property
    def _form(self) -> Compiled | None:
        return None if self.plant is None else last_form(self.plant)

    def _findings(self) -> list[Finding]:
        """What the innovations of the whole run show to be wrong, the most harmful first."""
        if self.plant is None or self.innovations.empty:
            return []
        return judge_run(self.innovations, self.readings, self.values, compiled_form(self.plant))

    def _untested(self, count: int) -> str:
        """The sentence for rows that have no test, with the remedy if their readings lie apart."""
        sentence = f"{count} of {len(self.steps)} rows could NOT be tested"
        read = self.readings.dropna(axis=1, how="all")
        if not read.isna().to_numpy().any():
            return f"{sentence}, so a faulty meter would go unnoticed."
        return (
            f"{sentence}: too few meters were read at the same time. If the tags are logged apart, "
            "put them on one grid with read_history(..., every='1min') (--every 1min)."
        )

    def _misfits(self) -> bool:
        """Whether more rows fail the test than chance explains."""
        from scipy.special import bdtrc

        chances = self.steps["p_value"].dropna()
        return bool(bdtrc((chances < ALPHA).sum() - 1, len(chances), ALPHA) < _RARE)

    def _gross(self) -> "pd.Index[Any]":
        """The rows that chance does not explain, however many rows there are."""
        chances = self.steps["p_value"]
        return self.steps.index[chances * chances.count() < _RARE]

    def _estimates(self, row: int) -> pd.DataFrame:
        """By name: the `value` and `sigma` in one row, and the `min`, `mean` and `max` of all."""
        values = self.values
        latest = {"value": values.iloc[row], "sigma": self.sigmas.iloc[row]}
        spans = {"min": values.min(), "mean": values.mean(), "max": values.max()}
        return pd.DataFrame(latest | spans).rename_axis("name")

    def _shown(self) -> dict[str, pd.DataFrame]:
        if not len(self.values):
            return {}
        title = f"Estimates at {self.values.index[-1]}, and over all rows"
        return titled_parts(title, self._estimates(-1), self._form)
