"""What the compiled equations ask of the model that they were read from.

`dr_opt._pyomo` implements these for a Pyomo model. A plant from anywhere else, such as a table of
streams, needs only its own `Labels` and `Source`.
"""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Protocol

from dr_opt._base.types import Component, Floats

if TYPE_CHECKING:
    from dr_opt._model.callbacks import BlackBox
    from dr_opt._model.compiled import Compiled


class Labels(Protocol):
    """The names in a model, and the extent of its time set."""

    @property
    def start(self) -> float:
        """The first time point, or zero at steady state."""

    @property
    def span(self) -> float | None:
        """The length of the time set, or None at steady state."""

    def expressions(self) -> Collection[str]:
        """Return the names of the named expressions, whether estimated or not."""

    def constraints(self) -> Collection[str]:
        """Return the names of the active constraints."""

    def aliases(self) -> dict[str, str]:
        """Return, for each second name of a quantity, the name that results use."""

    def names_of(self, of: Component) -> list[str] | None:
        """Return the names behind an object of the model, or its path; None for anything else."""


class Source(Protocol):
    """The numbers that a user may change between solves, and the way back to the model."""

    def constants(self) -> Floats:
        """Return the value of each constant that is not an input, or raise a `ModelError`."""

    def inputs(self) -> Floats:
        """Return the (inputs, 3) values, lower and upper bounds of the inputs; NaN for none."""

    def guesses(self) -> Floats:
        """Return the value of each of the model's own unknowns, or NaN."""

    def bounds(self) -> Floats:
        """Return the (unknowns, 2) bounds of the model's own unknowns; NaN for none."""

    def watch(self) -> Callable[[], bool]:
        """Return a quick test of whether a constant or a bound may have changed since now."""

    def restructured(self) -> bool:
        """Return whether the equations, or the choice of unknowns, have changed."""

    def export(self, compiled: "Compiled", data: object) -> Component:
        """Return the whole problem for these readings as a new Pyomo model."""


class External(Protocol):
    """A call, in the equations, of a function that is not one of the modelling language's."""

    @property
    def label(self) -> str:
        """The function's name in the model."""

    @property
    def in_python(self) -> bool:
        """Whether it is Python code, and not in a compiled library."""

    @property
    def box(self) -> "BlackBox":
        """The function of the call's arguments that are not literals."""

    @property
    def overshoot(self) -> "BlackBox | None":
        """For a property of a named phase, the kelvins by which its state is past saturation."""

    def complaint(self) -> str:
        """Return a sentence on the last error that it raised, or nothing."""
