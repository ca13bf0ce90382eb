"""The record of a closed-loop run, and its scores."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.types import Floats
from dr_opt._results.base import BaseResult
from dr_opt._results.history import OK, History
from dr_opt._results.names import to_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATES = {
    "limit": "was at a limit",
    "singular": "was left as it was because its law was singular",
    "no estimate": "was left as it was for want of an estimate",
    "unsolved": "was left as it was because its law had no solution",
}


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop(BaseResult):
    """What `closed_loop` returns. Every frame has the run's times as its index.

    Attributes:
        truth: The simulated plant, by name, as it was when the meters were read.
        readings: The readings by tag, and the inputs as held from each sample to the next.
        estimates: What the estimator made of them.
        setpoints: By name.
        inputs: The controller's moves, by input.
        status: By input, what the controller said of each move; no columns if it said nothing.

    Examples:
        >>> from dr_opt_models import batch_reactor as reactor
        >>> observer = reactor.observer()
        >>> controller = dr.GMC(observer, dr.Loop("Tr", "Tjsp", k1=0.25, k2=1e-4, via="Tj"))
        >>> loop = dr.closed_loop(
        ...     reactor.plant(), dr.Recursive(observer), controller, reactor.TIMES[:30],
        ...     setpoints={"Tr": 95}, inputs={"Tjsp": 20},
        ... )
        >>> len(loop.truth), list(loop.inputs)
        (30, ['Tjsp'])
    """

    truth: pd.DataFrame
    readings: pd.DataFrame
    estimates: History
    setpoints: pd.DataFrame
    inputs: pd.DataFrame
    status: pd.DataFrame
    _intervals: Floats

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`IAE` and `ISE` of the true value about its set point, by name.

        They are integrals in the model's time, by the trapezoid rule. A set point holds from its
        sample to the next.
        """
        truth, held = self.truth[self.setpoints.columns], self.setpoints.to_numpy()[:-1]
        return self._integrals(truth.iloc[:-1] - held, truth.iloc[1:] - held)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """`IAE` and `ISE` of the estimate about the true value; NaN if a sample has no estimate."""
        values = self.estimates.values
        names = [name for name in values if name in self.truth and name not in self.inputs]
        error = values[names] - self.truth[names]
        return self._integrals(error.iloc[:-1], error.iloc[1:])

    def plot(self, names: str | Iterable[str] | None = None) -> "Figure":
        """Draw each controlled quantity beside the inputs.

        Args:
            names: Draw these instead, true and estimated.

        Returns:
            A Matplotlib figure.

        Raises:
            DataError: A name is not in the record.

        Examples:
            >>> loop.plot().savefig("loop.png")
        """
        from dr_opt._results.plots.loop import plot_loop

        names = to_plot(names, self.estimates._form, self.truth, self.estimates.values)
        return plot_loop(self.truth, self.estimates.values, self.setpoints, self.inputs, names)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store; the first holds the scores."""
        moves = pd.concat([self.inputs, self.status.add_suffix(" status")], axis=1)
        return {
            "scores": self.scores,
            "errors": self.errors,
            "truth": self.truth,
            "setpoints": self.setpoints,
            "inputs": moves,
            "readings": self.readings,
            **self.estimates.tables(),
        }

    def summary(self) -> dict[str, Any]:
        """Counts, as plain values."""
        estimated = int((self.estimates.steps["status"] == OK).sum())
        return {"data": "simulated", "samples": len(self.truth), "estimated": estimated}

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        facts = self.summary()
        lines = [f"A simulated closed loop of {facts['samples']} samples."]
        if failed := facts["samples"] - facts["estimated"]:
            lines.append(f"The estimator failed at {failed} of them; see estimates.steps.")
        for name, column in self.status.items():
            counts = column[column != OK].value_counts()
            said = [f"{_STATES.get(str(s), f'was {s!r}')} at {n}" for s, n in counts.items()]
            if said:
                lines.append(f"{name} {', and '.join(said)} of them.")
        return lines

    def _integrals(self, start: pd.DataFrame, end: pd.DataFrame) -> pd.DataFrame:
        ends = np.abs([start.to_numpy(dtype=float), end.to_numpy(dtype=float)])
        sums = {"IAE": self._intervals @ ends.mean(0), "ISE": self._intervals @ (ends**2).mean(0)}
        return pd.DataFrame(sums, index=pd.Index(start.columns, name="name"))

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"True value less set point": self.scores, "Estimate less true value": self.errors}
