"""Ways to learn the screw's velocity from shot to shot, so that the front advances evenly."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

import dr_opt as dr
from dr_opt_models import injection as machine

Floats = NDArray[np.float64]
SPEED = machine.FLOW / machine.ENTRY
"""That wanted of the front, in mm/s: the one with which it arrives."""
LIMITS = 8.0, 60.0
"""Of the screw's velocity, in mm/s."""
RAMPS = 9


class Profile(Protocol):
    """The screw's velocity during a shot: a controller for `closed_loop`."""

    def step(self, time: float, estimate: dr.Estimate, setpoints: Any) -> dict[str, float]: ...

    def duration(self) -> float:
        """How long the screw takes for its stroke."""

    def learn(self, readings: pd.DataFrame) -> None:
        """Change the profile after a shot."""


class Ramps:
    """Nine ramps over the stroke, which start from the velocity before the transducer."""

    def __init__(self, last_stroke: float) -> None:
        self.strokes = np.linspace(machine.FIRST_STROKE, last_stroke, RAMPS + 1)
        self.velocities = np.full(RAMPS + 1, machine.VELOCITY)

    def step(self, time: float, estimate: dr.Estimate, setpoints: Any) -> dict[str, float]:
        stroke = estimate.values["stroke"]
        return {"velocity": float(np.interp(stroke, self.strokes, self.velocities))}

    def duration(self) -> float:
        return float(self._times(self.velocities, self.strokes[-1:])[0])

    def _times(self, velocities: Floats, strokes: Floats) -> Floats:
        """When the screw passes these strokes."""
        fine = np.linspace(self.strokes[0], self.strokes[-1], 20 * RAMPS + 1)
        times = cumulative_trapezoid(1 / np.interp(fine, self.strokes, velocities), fine, initial=0)
        return np.interp(strokes, fine, times)


class SlopeLaw(Ramps):
    """Yang and Gao's law 5: each ramp's slope learns from the front's speed one ramp later.

    The source does not say how the velocities are put together again from the slopes. If `carried`,
    each ramp starts where the new one before it ends, so that a change of slope moves all later
    velocities too. Otherwise it starts from the last shot's velocity, and moves only its own end.

    Args:
        gain: The change of slope, in 1/s, for an error of the whole wanted speed.
    """

    def __init__(self, last_stroke: float, gain: float, carried: bool) -> None:
        super().__init__(last_stroke)
        self._gain, self._carried = gain, carried

    def learn(self, readings: pd.DataFrame) -> None:
        stretches = (readings[readings["stroke"].between(*ends)] for ends in pairwise(self.strokes))
        speeds = np.array([np.polyfit(one.index, one["front"], 1)[0] for one in stretches])  # eq. 4
        rises = self._gain * (1 - speeds[1:] / SPEED) * np.diff(self.strokes)[:-1]
        self.velocities[1:-1] += np.cumsum(rises) if self._carried else rises
        self.velocities[-1] = self.velocities[-2]  # the last ramp comes too late for the front
        self.velocities = np.clip(self.velocities, *LIMITS)


@dataclass
class PointLaw:
    """Their law 2: the velocity at each time learns from the front's position a delay later.

    Attributes:
        gain: In mm/s for each mm.
        delay: In s; the melt's lag in mid-shot.
    """

    last_stroke: float
    gain: float
    delay: float = 0.09
    times: Floats = field(default_factory=lambda: np.arange(0, 3, machine.INTERVAL))
    velocities: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.velocities = np.full(len(self.times), machine.VELOCITY)

    def step(self, time: float, estimate: dr.Estimate, setpoints: Any) -> dict[str, float]:
        return {"velocity": float(np.interp(time, self.times, self.velocities))}

    def duration(self) -> float:
        strokes = machine.FIRST_STROKE + machine.INTERVAL * np.cumsum(self.velocities)
        return float(np.interp(self.last_stroke, strokes, self.times + machine.INTERVAL))

    def learn(self, readings: pd.DataFrame) -> None:
        behind = SPEED * readings.index.to_numpy() - readings["front"].to_numpy()
        change = self.gain * np.interp(self.times + self.delay, readings.index, behind)
        self.velocities = np.clip(self.velocities + change, *LIMITS)


class Inversion(Ramps):
    """Ours: reconcile a shot for the mould's cross-section, and work the ramps out from that."""

    def __init__(self, last_stroke: float, observer: dr.Plant) -> None:
        super().__init__(last_stroke)
        self._observer = observer
        self.histories: list[dr.History] = []

    def learn(self, readings: pd.DataFrame) -> None:
        self.histories.append(dr.MovingHorizon(self._observer).run(readings, smooth=True))
        found = self.histories[-1].values
        self.aim(found["front"].to_numpy(), found["area"].to_numpy())

    def aim(self, fronts: Floats, areas: Floats) -> None:
        """Choose the ramps for a mould of these cross-sections, of which the last goes on.

        An even front needs a flow, and so a pressure, at each place. The screw has then displaced
        what is filled and what is compressed. The ramps bring it there on time, by least squares.
        """
        front = np.linspace(0, 1.5 * fronts[-1], 200)
        area = np.interp(front, fronts, areas)
        growth = machine.GROWTH * cumulative_trapezoid(machine.ENTRY / area, front, initial=0)
        pressure = (machine.RESISTANCE + growth) * area * SPEED / machine.FLOW
        compressed = machine.COMPLIANCE * (pressure - machine.RESISTANCE)
        displaced = cumulative_trapezoid(area, front, initial=0) + compressed
        stroke = machine.FIRST_STROKE + displaced / machine.BARREL
        reached = stroke <= self.strokes[-1]

        def lateness(later: Floats) -> Floats:
            times = self._times(np.append(machine.VELOCITY, later), stroke[reached])
            return np.asarray(SPEED * times - front[reached])

        self.velocities[1:] = least_squares(lateness, self.velocities[1:], bounds=LIMITS).x
