"""A Pyomo model that is built only when something asks for it."""

from abc import ABC, abstractmethod

from dr_opt._base.types import Component


class Deferred(ABC):
    """Stands for the model in a declaration, or for its source in a compiled plant."""

    @abstractmethod
    def resolved(self) -> Component:
        """Return what it stands for, which is the same at every call."""


def resolved(given: Component) -> Component:
    """Return what a `Deferred` stands for, and anything else as it is."""
    return given.resolved() if isinstance(given, Deferred) else given
