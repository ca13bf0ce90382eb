"""Notices when a model's structure, and not just its numbers, has changed."""

from dr_opt._base.types import Component
from dr_opt._pyomo.naming import components


class Fingerprint:
    """Which variables are fixed, which constraints are active, and what the expressions are.

    The values of the `followed` Params count as structure: overwriting them ends their formula.
    """

    def __init__(self, model: Component, followed: list[Component]) -> None:
        self._states: list[object] = [member._value for member in followed]
        self._objects: list[Component] = []  # held, so that their ids are not reused
        for component in components(model, ("Var", "DerivativeVar", "Expression")):
            members = component._data.values()
            self._objects.append(component)
            if component.ctype.__name__ == "Expression":
                self._objects += [member.expr for member in members]
            else:
                self._states += [member.fixed for member in members]
                self._objects += [member._domain for member in members]
        for component in model.component_objects(active=True):
            if component.ctype.__name__ == "Constraint":
                self._objects += [one.expr for one in component._data.values() if one.active]
            self._objects.append(component)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Fingerprint)
            and self._states == other._states
            and list(map(id, self._objects)) == list(map(id, other._objects))
        )
