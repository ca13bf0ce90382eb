"""The one declaration that serves every job."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.interrupts import interruptibly
from dr_opt._base.types import Component, Name
from dr_opt._model.compiled import Compiled
from dr_opt._model.meter import Meter
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._model.readings import Readings
from dr_opt._pyomo.arguments import declare
from dr_opt._pyomo.compiler import compile_plant
from dr_opt._pyomo.deferred import resolved
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.lookup import by_name
from dr_opt._pyomo.pickling import allow_derivatives


class Plant:
    """A Pyomo model and its meters. The model is read, never changed.

    In place of a name, any argument takes the Pyomo object, a slice, a port's member or an IDAES
    `ModelTag`. Pyomo's variables cannot be the keys of a dict: use a `ComponentMap`.

    Args:
        model: A ConcreteModel; if dynamic, with a `pyomo.dae.ContinuousSet`, discretised or not.
        meters: The instruments.
        correlations: `{(tag, tag): r}` for meters whose errors are correlated.
        uncertain: `{constraint name: sigma}` for balances that hold only within that error.
        inputs: Names whose values the data give exactly, or `{name: column}`.
        drift: `{name: d}`, a random walk that adds the variance `d**2 * dt` in each interval.
        jumps: Names that may also change in a sudden step.
        prior: `{name: (value, sigma)}`, what is known before the first readings.
        time_unit: The model's unit of time, such as "min", for data with time stamps.
        outputs: Expressions to report, with their sigmas, though no meter reads them. A dict
            `{name: expression}` names those that are no components of the model.
        stand_ins: Numbers that mean "no reading" in the data, besides -9999, 3.4e38 and the like.
        ramps: Inputs and free signals that move linearly between samples, and are not held.
        dead_times: `{effect: (cause, dead time)}`, for a variable that equals another as it was so
            long before. The dead time is a number, or the name of a parameter that can be fitted.
        modes: `{constraint name: column}` for balances that hold only while that column is 1, True
            or Open; with "not column", only while it is 0, False or Closed.
        running: Such a column for the whole plant. Other samples get the status "stopped".
        persistence: `{constraint name: T}` for uncertain balances whose errors last: those of two
            samples dt apart have the correlation exp(-dt / T).

    Raises:
        ModelError: The model or an option cannot be used. The message names the culprit.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.F = pyo.Var([1, 2, 3], bounds=(0, None))
        >>> m.split = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
        >>> plant = dr.Plant(m, [dr.Meter("FI-1", m.F[1], 0.8), dr.Meter("FI-2", m.F[2], "1%")])
        >>> plant.tags, plant.names
        (['FI-1', 'FI-2'], ['F[1]', 'F[2]', 'F[3]'])
    """

    _freed: tuple[str, ...] = ()
    """Constants that this plant estimates, because a diagnosis blamed them."""

    def __init__(
        self,
        model: Component,
        meters: Iterable[Meter],
        *,
        correlations: Mapping[tuple[str, str], float] | None = None,
        uncertain: Mapping[Name, float] | None = None,
        inputs: Iterable[Name] | Mapping[Name, str] = (),
        drift: Mapping[Name, float] | None = None,
        jumps: Iterable[Name] = (),
        prior: Mapping[Name, tuple[float, float]] | None = None,
        time_unit: str | None = None,
        outputs: Iterable[Name] | Mapping[str, Name] = (),
        stand_ins: Iterable[float] = (),
        ramps: Iterable[Name] = (),
        dead_times: Mapping[Name, tuple[Name, Name | float]] | None = None,
        modes: Mapping[Name, str] | None = None,
        running: str | None = None,
        persistence: Mapping[Name, float] | None = None,
    ) -> None:
        self._declared = declare(
            model,
            meters,
            self._label,
            correlations=correlations,
            uncertain=uncertain,
            inputs=inputs,
            drift=drift,
            jumps=jumps,
            prior=prior,
            time_unit=time_unit,
            outputs=outputs,
            stand_ins=stand_ins,
            ramps=ramps,
            dead_times=dead_times,
            modes=modes,
            running=running,
            persistence=persistence,
        )
        self._translation: Compiled | None = None
        self._compiled()

    @property
    def model(self) -> Component:
        """The Pyomo model."""
        return resolved(self._declared.model)

    @property
    def meters(self) -> tuple[Meter, ...]:
        """The meters, in the order given."""
        return self._declared.meters

    @property
    def tags(self) -> list[str]:
        """The meters' tags."""
        return [meter.tag for meter in self.meters]

    @property
    def inputs(self) -> dict[str, str]:
        """For the name of each input, its column in the data."""
        return dict(self._compiled().inputs)

    @property
    def names(self) -> list[str]:
        """The names that a result reports."""
        return list(self._compiled().reported)

    @property
    def dynamic(self) -> bool:
        """Whether the model has a time set."""
        return self._compiled().dynamic

    @property
    def time_unit(self) -> str | None:
        """The model's unit of time."""
        return self._declared.time_unit

    def replace(self, **changes: Any) -> "Plant":
        """Make a plant like this one, with some of the constructor's arguments changed.

        Args:
            **changes: Any arguments of `Plant`, by keyword.

        Returns:
            A new plant. This one is not changed.

        Raises:
            ModelError: An argument is not known, or cannot be used.

        Examples:
            >>> plant.replace(meters=[*plant.meters, dr.Meter("FI-3", "F[3]", 0.5)]).tags
            ['FI-1', 'FI-2', 'FI-3']
        """
        arguments = vars(self._declared)
        if unknown := changes.keys() - arguments.keys():
            raise ModelError(
                f"A plant has no {listing(sorted(unknown))}. Choose from: {listing(arguments, 20)}."
            )
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        Plant.__init__(other, **{**arguments, **changes})
        return other

    def to_pyomo(self, data: "Readings | pd.DataFrame") -> Component:
        """State the whole problem as a new Pyomo model, objective included.

        Args:
            data: One set of readings at steady state, or a frame for a window in time.

        Returns:
            A model in your own units, to inspect, extend, or solve with any solver.

        Raises:
            DataError: The data cannot be used, or a dynamic plant is given no frame.
            ModelError: The plant has what cannot be exported, such as a ramp or a dead time.

        Examples:
            >>> plant.to_pyomo({"FI-1": 101.2, "FI-2": 60.8}).nobjectives()
            1
        """
        compiled = self._compiled()
        with PYOMO_LOCK:
            compiled.courses.refuse_export()
            return compiled.source.export(compiled, data)

    def __repr__(self) -> str:
        compiled = self._compiled()
        kind = "dynamic" if compiled.dynamic else "steady-state"
        return f"<Plant: {kind}, {len(compiled.reported)} variables, {len(self.meters)} meters>"

    def __getstate__(self) -> dict[str, Any]:
        allow_derivatives()
        return {**vars(self), "_translation": None}

    def _label(self, component: Component, index: Any) -> str | None:
        """Lets a subclass name a member otherwise than Pyomo does."""
        return None

    def _compiled(self) -> Compiled:
        """The translation, made again only if the model's structure has changed since."""
        known = self._translation
        if known is not None and not known.source.restructured():
            return known
        with PYOMO_LOCK:
            if self._translation is None or self._translation is known:  # else another thread has
                self._translation = self._compile()
            return self._translation

    def _compile(self, free: Sequence[str] = (), pooling: Pooling | None = None) -> Compiled:
        with PYOMO_LOCK:
            free = [*self._freed, *free]
            return interruptibly(compile_plant, self._declared, self._label, free, pooling)


def compiled_form(plant: Plant, free: Iterable[str] = ()) -> Compiled:
    """A plant's translation. `free` names Params or fixed variables to treat as unknowns."""
    if not isinstance(plant, Plant):
        raise ModelError(
            f"Expected a Plant, not {type(plant).__name__}. Make one with dr.Plant(model, meters)."
        )
    free = list(free)
    return plant._compile(free) if free else plant._compiled()


def last_form(plant: Plant) -> Compiled:
    """The translation last made. It names a result, though the model may have changed since."""
    return plant._translation or plant._compiled()


def settings_by_name(plant: Plant, given: Any, argument: str) -> Any:
    """An argument that sets quantities or input columns, with the plant's own names as its keys."""
    form = compiled_form(plant)
    known = dict.fromkeys([*form.unknowns, *form.constants, *form.inputs.values()])
    return by_name(given, known, f"`{argument}` names", form.naming)


def pooled_form(plant: Plant, pooling: Pooling, free: Sequence[str] = ()) -> Compiled:
    """The translation for a job that pools readings, with the unknowns that its meters add."""
    base = compiled_form(plant)
    if not (free or base.sensors.needs_unknowns):
        return base
    return base.part(_recompiled, plant, pooling, tuple(free))


def _recompiled(_: Compiled, plant: Plant, pooling: Pooling, free: tuple[str, ...]) -> Compiled:
    return plant._compile(free, pooling)
