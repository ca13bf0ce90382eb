"""Bitzer, Graichen and Zeitz's control of the purity: feedforward by shooting, and PID feedback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import dr_opt as dr
from dr_opt_models import psa

State = dict[str, float]
SHARES = np.diff([*psa.SAMPLES, 1.0])
"""Of a cycle, for each interval between samples."""
HORIZON = 2
LIMITS = 25.0, 70.0
"""Of the cycle, in s. Below the first, a shorter cycle no longer raises the purity."""
GAINS = 1.2, 1.1, 0.1
"""Proportional, integral and derivative, in s for a point of purity, with time in cycles."""
_TOLERANCE = 0.01
"""Of the shooting, in points: a sixth of the analyser's noise in a cycle's mean."""


def cycle_means(means: ArrayLike) -> NDArray[np.float64]:
    """Each cycle's mean, from the means over its intervals."""
    return np.asarray(np.reshape(means, (-1, len(SHARES))) @ SHARES)


def state_at(truth: pd.DataFrame, time: float) -> State:
    """The states of a simulated run at a time, as a `start`."""
    names = [name for name in truth if str(name).partition("[")[0] in psa.STATES]
    return {str(name): float(truth[name].loc[time]) for name in names}


def run_cycles(plant: dr.Plant, start: State | None, cycles: Sequence[float]) -> "dr.Simulation":
    """Cycles of these lengths at the usual take-off, without noise."""
    inputs = psa.timetable(cycles)
    return dr.simulate(plant, inputs.index, inputs=inputs, start=start, noise=False)


def cyclic_steady_state(plant: dr.Plant, cycle: float, within: float) -> State:
    """Repeat a cycle until it changes no state by more than the share `within`."""
    state = None
    for _ in range(50):
        truth = run_cycles(plant, state, [cycle] * 2).truth
        before, state = state_at(truth, 1), state_at(truth, 2)
        if all(abs(state[name] / before[name] - 1) < within for name in state):
            return state
    raise dr.SolveError(f"Cycles of {cycle:g} s have not settled after a hundred.")


def feedforward(
    model: dr.Plant, state: State, cycle: float, wanted: Sequence[float]
) -> list[float]:
    """The cycles that give the `wanted` purities, from a state that `cycle` led to (equation 4).

    Each is the first of two that change evenly, such that the second ends with its wanted purity.
    The change is found by the secant method, from the last change and slope.
    """
    cycles, change, slope = [cycle], 0.0, np.nan
    for k in range(len(wanted)):
        aim, last = wanted[min(k + HORIZON - 1, len(wanted) - 1)], None
        for _ in range(12):
            tried = [cycles[-1] + change * (j + 1) / HORIZON for j in range(HORIZON)]
            shot = run_cycles(model, state, np.clip(tried, *LIMITS).tolist())
            miss = cycle_means(shot.readings["AI"].iloc[1:])[-1] - aim
            if abs(miss) < _TOLERANCE or not LIMITS[0] <= tried[-1] <= LIMITS[1]:
                break
            if last:
                slope = (miss - last[1]) / (change - last[0])
            last = change, miss
            change -= 1.0 if np.isnan(slope) else miss / slope
        if abs(miss) >= _TOLERANCE or not LIMITS[0] <= tried[-1] <= LIMITS[1]:
            raise dr.SolveError(
                f"Shooting found no cycles of {LIMITS[0]:g} to {LIMITS[1]:g} s that reach a purity "
                f"of {aim:.2f} % from cycle {k + 1}. Ask for a smaller or slower change."
            )
        cycles.append(tried[0])
        state = state_at(shot.truth, 1)
    return cycles[1:]


@dataclass
class PurityController:
    """At the start of each cycle: the planned length, corrected by a PID law on the last purity.

    It takes the analyser's reading from the estimate, and the set point "purity" as it stood during
    the cycle. A longer cycle lets the front break through, so too low a purity shortens it.
    """

    planned: Sequence[float]
    gains: tuple[float, float, float] = GAINS
    _errors: list[float] = field(default_factory=lambda: [0.0, 0.0])
    _means: list[float] = field(default_factory=list)
    _correction: float = 0.0
    _aim: float = np.nan

    def step(self, time: float, estimate: dr.Estimate, setpoints: Mapping[str, Any]) -> State:
        self._means.append(estimate.values["AI"])
        if time % 1:
            return {}
        if time:
            self._errors.append(self._aim - cycle_means(self._means[-len(SHARES) :])[0])
            oldest, last, error = self._errors[-3:]
            self._correction -= np.dot(self.gains, [error - last, error, error - 2 * last + oldest])
        planned = self.planned[min(int(time), len(self.planned) - 1)]
        cycle = float(np.clip(planned + self._correction, *LIMITS))
        self._aim, self._correction = setpoints["purity"], cycle - planned
        return {"cycle": cycle}
