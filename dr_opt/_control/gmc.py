"""Generic model control (Lee and Sullivan 1988), with its law derived from the plant's model."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dr_opt._base.errors import DataError, ModelError, ResultWarning, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._control.feedback import Feedback
from dr_opt._control.inversion import ControlMove, InputLimits, invert
from dr_opt._control.lie_derivatives import LieDerivatives
from dr_opt._control.loop import Loop
from dr_opt._control.pairing import Pairing
from dr_opt._model.meter import is_number
from dr_opt._model.timebase import backwards
from dr_opt._pyomo.lookup import by_name
from dr_opt._pyomo.plant import Plant, compiled_form

if TYPE_CHECKING:
    from dr_opt._estimators.base import Estimate


class GMC:
    """A controller that solves the model for the inputs that give each output its wanted rate.

    The loops are solved together, so each allows for the others. The model's constants and bounds
    are read when the controller is made.

    Args:
        plant: A dynamic plant whose `inputs` include those of the loops.
        loops: One `Loop`, or several.

    Attributes:
        status: For each input, how the last step went: "ok"; "limit"; or, if the input was left
            where it was, "singular", "no estimate" or "unsolved".
        plant: As it was given.
        loops: The loops, as a tuple.

    Raises:
        ModelError: A loop names what the plant lacks, or its input does not act on its output.

    Examples:
        >>> from dr_opt_models import batch_reactor as reactor
        >>> observer = reactor.observer()
        >>> controller = dr.GMC(observer, dr.Loop("Tr", "Tjsp", k1=0.25, k2=1e-4, via="Tj"))
    """

    def __init__(self, plant: Plant, loops: Loop | Iterable[Loop]) -> None:
        self.plant = plant
        self.loops = tuple(loops) if isinstance(loops, Iterable) else (loops,)
        if not self.loops or not all(isinstance(loop, Loop) for loop in self.loops):
            raise ModelError("GMC needs loops: give it a list of dr.Loop(output, input, ...).")
        compiled = compiled_form(plant)
        self._pairing = pairing = Pairing(compiled, self.loops)
        self._cascaded: Bools = np.array([via is not None for via in pairing.vias])
        self._inner = self._lie_derivatives(self._via_or(pairing.outputs), pairing.inputs)
        self._outer = self._inner
        if self._cascaded.any():
            self._outer = self._lie_derivatives(pairing.outputs, self._via_or(pairing.inputs))
            self._outer_limits = self._limits_of_vias(*compiled.bounds())
        self._feedback = Feedback(compiled, pairing, self._inner.needs | self._outer.needs)
        self._naming = compiled.naming
        self._k1, self._k2 = np.array([loop.gains for loop in self.loops]).T
        self._lag = np.array([loop.lag or math.inf for loop in self.loops], dtype=float)
        self._lagging: Bools = np.isfinite(self._lag)
        self._within = np.array([loop.within or 0.0 for loop in self.loops], dtype=float)
        self._timebase = compiled.timebase()
        self._time: tuple[float, Any] | None = None
        self._error, self._command, self._integral = np.zeros((3, len(self.loops)))
        """`_integral` is the term k2 ∫e dt of each rate that is asked for."""
        self._warned = False
        self.status: dict[str, str] = {}

    def step(
        self, time: Any, estimate: "Estimate | Mapping[str, float]", setpoints: Mapping[str, float]
    ) -> dict[str, float]:
        """Compute the inputs to hold from `time` to the next sample.

        Args:
            time: Later than at the last step.
            estimate: An `Estimate`, or values by name. It must hold the states, unknown parameters
                and other inputs that the law uses; a constant in it replaces the model's.
            setpoints: For the output of each loop, its set point.

        Returns:
            The value of each loop's input, by name. `status` says how each came about.

        Raises:
            DataError: The time does not increase, or a set point or a needed estimate is missing.

        Examples:
            >>> estimator = dr.Recursive(observer)
            >>> history = estimator.run(reactor.simulated(seed=0).readings.iloc[:5])
            >>> moves = controller.step(2.0, history.values.iloc[-1].to_dict(), {"Tr": 95})
            >>> estimator.hold(moves)
            >>> list(moves), controller.status
            (['Tjsp'], {'Tjsp': 'limit'})
        """
        target, now = self._targets(setpoints), self._timebase(time)
        if self._time and now <= self._time[0]:
            raise backwards(time, self._time[1])
        idle = self._feedback.read(now, estimate, first=self._time is None)
        interval = now - self._time[0] if self._time else 0.0
        self._time = now, time
        self._advance(interval)
        within = np.maximum(np.where(self._within, self._within, 0.25 / self._k1), interval)
        outer, inner = self._solve(target, within, idle)
        self._command, cut = self._compensate(inner.value, interval)
        short = self._shortfall(outer, inner, cut, within)
        singular, unsolved = outer.singular | inner.singular, outer.unsolved | inner.unsolved
        self._anti_windup(target - outer.output, short, idle | singular | unsolved)
        flags = zip(self._pairing.inputs, idle, singular, unsolved, short != 0, strict=True)
        self.status = {name: _status(*rest) for name, *rest in flags}
        return dict(zip(self._pairing.inputs, self._command.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<GMC: {listing(f'{loop.output} by {loop.input}' for loop in self.loops)}>"

    def _via_or(self, names: list[str]) -> list[str]:
        return [via or name for via, name in zip(self._pairing.vias, names, strict=True)]

    def _lie_derivatives(self, outputs: list[str], manipulated: list[str]) -> LieDerivatives:
        pairing = self._pairing
        return LieDerivatives(pairing.model, pairing.places(outputs), pairing.places(manipulated))

    def _limits_of_vias(self, lower: Floats, upper: Floats) -> InputLimits:
        low, high, ties = self._pairing.limits
        low, high, states = low.copy(), high.copy(), self._outer.manipulated[self._cascaded]
        low[self._cascaded], high[self._cascaded] = lower[states], upper[states]
        return InputLimits(low, high, tuple(tie for tie in ties if not self._cascaded[tie[0]]))

    def _targets(self, setpoints: Mapping[str, float]) -> Floats:
        if not hasattr(setpoints, "items"):
            raise DataError(f"Give set points as {{name: value}}, not {type(setpoints).__name__}.")
        targets, outputs = [], self._pairing.outputs
        if not all(name in setpoints for name in outputs):
            setpoints = by_name(setpoints, outputs, "A set point names", self._naming)
        for name in outputs:
            target = setpoints.get(name)
            if not is_number(target):
                raise DataError(f"The set point of {name} is {target!r}. Give a finite number.")
            targets.append(target)
        return np.array(targets, dtype=float)

    def _advance(self, interval: float) -> None:
        """Bring the integrals and the actuators up to the present."""
        if interval == 0:
            return
        self._integral += self._k2 * self._error * interval
        point, manipulated = self._feedback.point, self._inner.manipulated
        left = self._lagging * np.exp(-interval / self._lag)
        point[manipulated] = self._command + left * (point[manipulated] - self._command)
        if not self._warned and self._k1.max() * interval >= 2:
            self._warned = True
            warnings.warn(
                f"The loop on {self.loops[self._k1.argmax()].output} is unstable with samples "
                f"{interval:g} apart. Sample faster, or keep k1 below {1 / interval:g}.",
                ResultWarning,
                stacklevel=3,
            )

    def _solve(
        self, target: Floats, within: Floats, idle: Bools
    ) -> tuple[ControlMove, ControlMove]:
        """Solve the cascade: for the `via` states first, and then for the inputs that move them."""
        point, sigmas, limits = self._feedback.point, self._feedback.sigmas, self._pairing.limits
        demand = self._k1 * target + self._integral, self._k1
        if self._outer is self._inner:
            return (invert(self._inner, point, sigmas, demand, limits, idle),) * 2
        outer = invert(self._outer, point, sigmas, demand, self._outer_limits, idle)
        demand = (
            np.where(self._cascaded, outer.value / within, demand[0]),
            np.where(self._cascaded, 1 / within, demand[1]),
        )
        idle = idle | outer.singular | outer.unsolved
        return outer, invert(self._inner, point, sigmas, demand, limits, idle)

    def _compensate(self, needed: Floats, interval: float) -> tuple[Floats, Floats]:
        """Add lead to the commands of lagging actuators; also return what their limits cut off."""
        if interval == 0 or not self._lagging.any():
            return needed, np.zeros(len(needed))
        point, manipulated = self._feedback.point, self._inner.manipulated
        share = interval / np.maximum(self._within, interval)
        lead = -share / np.expm1(-interval / np.where(self._lagging, self._lag, 1))
        wanted = np.where(
            self._lagging, point[manipulated] + lead * (needed - point[manipulated]), needed
        )
        command = self._pairing.limits.clip(point, manipulated, wanted)
        return command, (wanted - command) / lead

    def _shortfall(
        self, outer: ControlMove, inner: ControlMove, cut: Floats, within: Floats
    ) -> Floats:
        """Compute the rate asked of each output, less the rate that the limits allow."""
        short = inner.shortfall + cut * inner.gain
        if outer is inner:
            return short
        through = outer.shortfall + short * within * outer.gain
        return np.where(self._cascaded, through, short)

    def _anti_windup(self, error: Floats, short: Floats, held: Bools) -> None:
        """Stop an integral that a limit defeats, and cut one that alone would reach the limit."""
        side, error = np.where(held, 0.0, np.sign(short)), np.where(held, 0.0, error)
        self._error = np.where(side * error > 0, 0.0, error)
        excess = np.minimum(side * (short - self._k1 * error), side * self._integral)
        self._integral -= side * np.maximum(excess, 0)


def _status(idle: bool, singular: bool, unsolved: bool, limited: bool) -> str:
    if idle or singular or unsolved:
        return "no estimate" if idle else "singular" if singular else "unsolved"
    return "limit" if limited else "ok"
