"""The lasting faults found in a history, and how they are put in words."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.types import Component, Name
from dr_opt._faults.diagnosis import (
    SUSPECT_THE_MODEL,
    fault_sentence,
    flat,
    misfit_sentence,
    objection_sentence,
    untestable_sentence,
)
from dr_opt._faults.onsets import DRIFTING
from dr_opt._results.base import BaseResult
from dr_opt._results.history import History
from dr_opt._results.names import ByName
from dr_opt._results.text import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class HistoryDiagnosis(BaseResult, ByName):
    """The lasting faults in a history.

    Attributes:
        faults: By tag, or by the name of the balance, prior or constant: `kind`; `size` and `sigma`
            at the end of the history; `alternatives`; the `onset`, with a 95 % range from
            `earliest` to `latest`; the `shape`, which is "step", "ramp", "gain" or "several"; and
            for an error of `gain`, its share of the true value.
        changes: The same for each change: a fault that ends or changes course has several.
        explained: False if more changes would be needed than are looked for, or if the best
            explanation is not credible: its faults are then not among `faults`.
        misfits: If not `explained`, the balances that fit worst, the worst first.
        inflation: The largest factor put on a variance because the errors are larger or more
            persistent than declared; 1 if they are not.
        left_out: The rows not pooled: isolated outliers, and those that cannot be reconciled.
        untestable: The candidates in which no fault could show.
        z: By row and candidate, the fault that the row alone suggests, over its sigma.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> frame.loc[30:, "F2"] += 2
        >>> diagnosis = dr.diagnose_history(plant, frame)
        >>> list(diagnosis.faults.index), diagnosis.explained
        (['F2'], True)
    """

    faults: pd.DataFrame
    changes: pd.DataFrame
    explained: bool
    inflation: float
    left_out: "pd.Index[Any]"
    untestable: list[str]
    z: pd.DataFrame
    _reconcile: Callable[[], History] = field(compare=False)
    misfits: list[str] = field(default_factory=list)
    _objection: str = ""
    _widened: list[str] = field(default_factory=list)
    _remarks: list[str] = field(default_factory=list)
    _of_site: bool = False

    @cached_property
    def result(self) -> History:
        """The history reconciled with each faulty meter set aside from its `earliest` onset, and
        each leak, wrong prior or wrong constant estimated row by row."""
        return self._reconcile()

    def __getitem__(self, name: Name) -> pd.DataFrame:
        """Look up an estimate with the faults taken out, as `diagnosis[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            The columns `value` and `sigma`, by row.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> diagnosis["F2"].tail(1).round(1)
                  value  sigma
            time
            59     63.8    0.5
        """
        return self.result[name]

    def load(self, model: Component = None, *, at: Any = None) -> None:
        """Load `result`, which has the faults taken out: see `History.load`.

        Args:
            model: A clone of the plant's model; by default that model itself.
            at: The label of the row; by default the last.

        Raises:
            SolveError: That row was not solved.
            DataError: `at` is not the label of one row.
            ModelError: `model` is no clone.

        Examples:
            >>> diagnosis.load(at=45)
        """
        self.result.load(model, at=at)

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        count, pooled = len(self.faults), len(self.z.index) - len(self.left_out)
        found = {0: "No lasting fault was", 1: "One lasting fault was"}.get(
            count, f"{count} lasting faults were"
        )
        lines = [f"{found} found in {pooled} rows."]
        if self._objection:
            lines = [objection_sentence(self._objection)]
        elif not self.explained:
            lines = [
                f"No small set of lasting faults explains the data. {SUSPECT_THE_MODEL} Take the "
                "suspects as leads only."
            ]
        lines += misfit_sentence(self.misfits)
        lines += [self._sentence(str(name), fault) for name, fault in self.faults.iterrows()]
        if self.inflation > 1:
            lines.append(
                "The errors are larger or more persistent than declared, most in the tests of "
                f"{listing(self._widened, 4)}, so the sigmas here are widened up to "
                f"{self.inflation**0.5:.1f} times. See estimate_sigmas."
            )
        if len(self.left_out):
            lines.append(
                f"{len(self.left_out)} rows hold an outlier or cannot be reconciled, and were left "
                f"out: {listing(self.left_out, 4)}."
            )
        return lines + self._remarks + untestable_sentence(self.untestable)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        return {"faults": flat(self.faults), "changes": flat(self.changes)}

    def summary(self) -> dict[str, Any]:
        """The verdict as plain values."""
        own = {
            name: getattr(self, name)
            for name in ("explained", "misfits", "inflation", "untestable")
        }
        counts = {"rows": len(self.z.index), "left_out": len(self.left_out)}
        return {"faults": self.faults.index.tolist(), **own, **counts}

    def plot(self) -> "Figure":
        """Draw the readings of the faulty meters, or else of all, beside their estimates.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> diagnosis.plot().savefig("faults.png")
        """
        history = self.result
        faulty = [
            history.meters.get(tag, tag) for tag in self.faults.index if tag in history.readings
        ]
        return history.plot(faulty or None)

    def _sentence(self, name: str, fault: "pd.Series[Any]") -> str:
        sentence = partial(fault_sentence, unit=self._of_site)
        steps, when = self.changes.loc[[name]], " from the start"
        if fault["onset"] != self.z.index[0]:
            onset, earliest, latest = map(shown, fault[["onset", "earliest", "latest"]])
            when = f" from {onset} (between {earliest} and {latest})"
        if fault["shape"] == "ramp":
            return sentence(name, fault, f" by the end: it has kept changing, as a ramp{when}")
        if fault["shape"] == "gain":
            share = f"{100 * fault['gain']:+.3g} %"
            return sentence(name, fault, f" at the last load: its gain is off by {share}{when}")
        if len(steps) == 1:
            return sentence(name, fault, when)
        if abs(fault["size"]) < 3 * fault["sigma"]:
            ended = f", until {steps['onset'].iloc[-1]}, and is sound since"
            return sentence(name, steps.iloc[0], when + ended)
        how = "and has kept changing" if len(steps) >= DRIFTING else f"after {len(steps)} changes"
        return sentence(name, fault, f" by the end, {how}{when}")

    def _shown(self) -> dict[str, pd.DataFrame]:
        more = {"Changes": _brief(self.changes)} if len(self.changes) > len(self.faults) else {}
        totals = self.result._shown() if self._of_site else {}
        return {"Faults": _brief(self.faults), **more, **totals}


def _brief(table: pd.DataFrame) -> pd.DataFrame:
    return flat(table if table["gain"].notna().any() else table.drop(columns="gain"))
