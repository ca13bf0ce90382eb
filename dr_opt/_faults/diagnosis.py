"""What a search for faults found, and how it is put in words."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.types import Component, Name
from dr_opt._faults.candidates import BIAS, LEAK, PRIOR
from dr_opt._results.base import BaseResult
from dr_opt._results.names import ByName
from dr_opt._results.plots.adjustments import plot_adjustments
from dr_opt._steady.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPELLED_OUT = 12
SUSPECT_THE_MODEL = (
    "So suspect the model: check its balances and constants, the sigmas, and whether the plant "
    "was steady."
)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(BaseResult, ByName):
    """The faults in one set of readings.

    Attributes:
        faults: By tag, or by the name of the balance, prior or constant, the clearest first: `kind`
            ("bias", "leak", "prior" or "constant"), `size`, `sigma`, `alternatives` (a list of
            faults that would explain the data about as well) and, for the strategy "search",
            `probability`. Empty when nothing is found.
        result: The reconciliation with those faults taken out.
        tests: The global, nodal, measurement, leak, prior and constant tests of the readings as
            given.
        explained: Whether `result` passes the global test at the level `alpha`. False too if
            several faults use up all the redundancy, as so many would fit any readings, and if the
            best explanation is not credible: its faults are then not among `faults`.
        misfits: If not `explained`, the balances that fit worst, the worst first.
        doubts: The probabilities of further faults for which there are only weak signs.
        untestable: The candidates in which no fault could show.
        strategy: As it was given.
        alpha: As it was given.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> readings = {"F1": 101.9, "F2": 64.5, "F3": 36.2, "F4": 64.2, "F5": 36.9, "F6": 100.4}
        >>> diagnosis = dr.diagnose(plant, readings | {"F2": 70.0})
        >>> list(diagnosis.faults.index), diagnosis.explained
        (['F2'], True)
    """

    faults: pd.DataFrame
    result: Result
    tests: pd.DataFrame
    explained: bool
    doubts: dict[str, float]
    untestable: list[str]
    strategy: str
    alpha: float
    misfits: list[str] = field(default_factory=list)
    _objection: str = ""

    def __getitem__(self, name: Name) -> Any:
        """Look up a value with the faults taken out, as `diagnosis[name]`.

        Args:
            name: A name, a Pyomo object in its place, or a meter's tag; or a list of them.

        Returns:
            Its row of `result.variables`; for several, their rows.

        Raises:
            ModelError: A name is not in the model.

        Examples:
            >>> print(f"{diagnosis['F2']['value']:.1f}")
            64.5
        """
        return self.result[name]

    def load(self, model: Component = None) -> None:
        """Load `result`, which has the faults taken out: see `Result.load`.

        Args:
            model: A clone of the plant's model; by default that model itself.

        Raises:
            ModelError: `model` is no clone.

        Examples:
            >>> diagnosis.load()
        """
        self.result.load(model)

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        lines = [self._headline(), *misfit_sentence(self.misfits)]
        shown = self.faults.head(_SPELLED_OUT)
        lines += [fault_sentence(str(name), fault) for name, fault in shown.iterrows()]
        if len(self.faults) > len(shown):
            lines.append(f"The table has {len(self.faults) - len(shown)} more.")
        if self.faults["alternatives"].map(len).any():
            lines.append("The reconciled values and their sigmas hold only if no alternative does.")
        if self.doubts:
            signs = (f"{name} (probability {chance:.2f})" for name, chance in self.doubts.items())
            lines.append(f"There are weaker signs of a fault in {listing(signs)}.")
        if len(self.faults) == 1 and not self.result.redundancy:
            lines.append("No redundancy is left to confirm this, or to show a further fault.")
        return lines + untestable_sentence(self.untestable)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        return {"faults": flat(self.faults), **self.result.tables(), "tests": self.tests}

    def summary(self) -> dict[str, Any]:
        """The verdict and the settings as plain values, with the summary of `result`."""
        own = {
            name: getattr(self, name)
            for name in ("explained", "misfits", "untestable", "strategy", "alpha")
        }
        return {"faults": self.faults.index.tolist(), **own, **self.result.summary()}

    def plot(self) -> "Figure":
        """Draw each reading beside its reconciled value, with the faulty meters marked.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> diagnosis.plot().savefig("faults.png")
        """
        return plot_adjustments(self.result.meters, self.faults.index)

    def _headline(self) -> str:
        count, figures = len(self.faults), self.result._figures()
        if self._objection:
            return objection_sentence(self._objection)
        if not count and np.isnan(self.result.p_value):
            return "No reading is redundant, so no fault can be found."
        if not count and self.explained:
            return f"No fault was found, and the data fit the balances ({figures})."
        if self.explained:
            what = "One fault explains" if count == 1 else f"{count} faults explain"
            return f"{what} the data" + (f" (then {figures})." if self.result.redundancy else ".")
        advice = SUSPECT_THE_MODEL
        if count > 1 and not self.result.redundancy:
            return (
                f"No small set of faults explains the data: it takes {count}, and so many would "
                f"fit any readings. {advice} Take the suspects as leads only."
            )
        if self.result.p_value > self.alpha / 10:
            advice = "So slight a misfit may be chance: try again with other readings."
        elif count:
            advice += " Take the suspects as leads only."
        despite = "even without the suspects, " if count else ""
        return f"No small set of faults explains the data ({despite}{figures}). {advice}"

    def _shown(self) -> dict[str, pd.DataFrame]:
        failed = self.tests[~self.tests["passed"]].drop(columns="passed")
        failed = failed.set_axis([f"{test}: {name}" for test, name in failed.index])
        after = self.result._shown()
        if len(self.faults):
            after = {f"{title}, with the faults taken out": table for title, table in after.items()}
        return {"Faults": flat(self.faults), "Tests that the readings fail": failed, **after}

    def _sentences(self) -> list[str]:
        return self.verdict() + self.result._caveats()


def fault_sentence(name: str, fault: "pd.Series[Any]", when: str = "", unit: bool = False) -> str:
    """One row of a table of faults, never stated as certain if it has alternatives.

    With `unit`, a balance is known to read: what enters = what leaves.
    """
    size, rivals = fault["size"], fault["alternatives"]
    amount = f"{abs(size):.4g} ± {fault['sigma']:.2g}"
    if fault["kind"] == BIAS:
        what = f"{'may read' if rivals else 'reads'} {amount} too {'high' if size > 0 else 'low'}"
    elif fault["kind"] != LEAK:
        which = "a prior" if fault["kind"] == PRIOR else "a value in the model"
        side = "high" if size > 0 else "low"
        what = f"{'may have' if rivals else 'has'} {which} that is {amount} too {side}"
    else:
        sides = "left side exceeds its right" if size > 0 else "right side exceeds its left"
        how = f"its {sides} by {amount}"
        if unit:
            how = f"{amount} {'more' if size > 0 else 'less'} enters than is accounted for"
        what = f"{'may have' if rivals else 'has'} a leak: {how}"
    if "probability" in fault:
        when += f" (probability {min(fault['probability'], 0.99):.2f})"
    doubt = (
        f" The data cannot tell this from a fault in {listing(rivals)}: check each. The corrected "
        f"values assume that it is {name}."
    )
    return f"{name} {what}{when}." + doubt * bool(rivals)


def objection_sentence(objection: str) -> str:
    """Return the headline for an explanation that is not credible."""
    return f"No credible set of faults explains the data: {objection}. {SUSPECT_THE_MODEL}"


def misfit_sentence(balances: list[str]) -> list[str]:
    """Return the sentence, if one is due, that says where to look in the model."""
    return [
        f"The balances that misfit most: {listing(balances)}. To test them, name them as leaks, or "
        "their constants as doubtful."
    ] * bool(balances)


def untestable_sentence(names: list[str]) -> list[str]:
    """The warning, if one is due, that some faults would go unseen."""
    return [f"The balances cannot test {listing(names)}: a fault there would not show."] * bool(
        names
    )


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its lists of alternatives as text."""
    return table.assign(alternatives=[", ".join(names) for names in table["alternatives"]])
