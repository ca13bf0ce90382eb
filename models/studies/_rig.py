"""A plant of the thesis under its controller, with the knobs of the thesis's own program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, Literal

import dr_opt as dr
from dr_opt_models.studies import _thesis
from dr_opt_models.studies._drifts import Drifts


@dataclass(frozen=True)
class Rig:
    """A study's closed loop, to be run with other set points, tuning, noise and mismatch.

    Attributes:
        module: The bundled plant.
        estimator: The one that the study uses.
        setpoints: The study's own, by name.
        inputs: The inputs before the first move. Those that no loop moves are disturbances.
        constants: For each thing that the model may have wrong, the nominal values that it scales.
        shown: A title for each name that is worth a chart.

    Examples:
        >>> from dr_opt_models.studies import batch_reactor
        >>> rig = batch_reactor.RIG
        >>> [loop.output for loop in rig.loops]
        ['Tr']
    """

    module: ModuleType
    estimator: str
    _drifts: Drifts
    setpoints: Mapping[str, Any]
    inputs: Mapping[str, Any]
    constants: Mapping[str, Mapping[str, float]]
    shown: Mapping[str, str] = field(default_factory=dict)

    @property
    def loops(self) -> tuple[dr.Loop, ...]:
        """The loops, as the study tunes them."""
        loops: tuple[dr.Loop, ...] = self.module.controller().loops
        return loops

    def run(
        self,
        *,
        setpoints: Mapping[str, Any] | None = None,
        tuning: Mapping[str, Mapping[str, float]] | None = None,
        noise: float = 1.0,
        mismatch: Mapping[str, float] | None = None,
        inputs: Mapping[str, Any] | None = None,
        estimator: Literal["Recursive", "MovingHorizon"] | None = None,
        until: float | None = None,
        seed: int = 0,
        progress: Callable[[int, int], None] | None = None,
    ) -> dr.ClosedLoop:
        """Run the loop. Whatever is not given is as in the study's nominal case.

        Args:
            setpoints: By name, a number or `{time: value}`.
            tuning: By a loop's output, the arguments of its `dr.Loop` to change.
            noise: A factor on every meter's sigma, which the estimator is told. 0 is no noise.
            mismatch: By a key of `constants`, how many per cent the process is off its model.
            inputs: Schedules of disturbances.
            estimator: "Recursive" or "MovingHorizon".
            until: The time at which to stop, if before the end of the study's run.
            seed: Of the noise.
            progress: Called with the number of samples done and their total.

        Returns:
            The record of the run, with its IAE and ISE.

        Raises:
            DataError: An argument cannot be used.

        Examples:
            >>> loop = rig.run(setpoints={"Tr": 90}, mismatch={"U": -30}, until=2)
            >>> list(loop.scores)
            ['IAE', 'ISE']
        """
        loops, tuning, mismatch = self.loops, tuning or {}, mismatch or {}
        _known("loop on", tuning, [loop.output for loop in loops])
        _known("mismatch in", mismatch, list(self.constants))
        _known("estimator", [estimator or self.estimator], ["Recursive", "MovingHorizon"])
        if not noise >= 0:
            raise dr.DataError(f"The noise cannot be {noise:g} times the usual. Give 0 or more.")
        samples = None if until is None else int((until >= self.module.TIMES).sum())
        if samples is not None and samples < 2:
            raise dr.DataError(f"A run until {until:g} has no interval in it. Give a later end.")
        wrong = {
            name: nominal * (1 + percent / 100)
            for key, percent in mismatch.items()
            for name, nominal in self.constants[key].items()
        }
        changes: Mapping[str, Any] = tuning
        return _thesis.close(
            self.module,
            estimator or self.estimator,
            samples,
            observer=self._drifts.plant,
            loops=[replace(loop, **changes.get(loop.output, {})) for loop in loops],
            sigmas=noise or 1.0,
            noise=noise > 0,
            setpoints={**self.setpoints, **(setpoints or {})},
            inputs={**self.inputs, **wrong, **(inputs or {})},
            seed=seed,
            progress=progress,
        )


def _known(kind: str, given: Any, known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise dr.DataError(f"There is no {kind} {name!r}. Choose from: {', '.join(known)}.")
