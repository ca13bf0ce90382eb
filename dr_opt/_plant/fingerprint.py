"""Notices when a model's structure, and not just its numbers, has changed."""

from dr_opt._base.types import Component
from dr_opt._plant.naming import components


class Fingerprint:
    """Which variables are fixed, which constraints are active, and what the expressions are."""

    def __init__(self, model: Component) -> None:
        self._fixed: list[bool] = []
        self._expressions: list[Component] = []  # held, so that their ids are not reused
        for component in components(model, ("Var", "DerivativeVar", "Expression")):
            if component.ctype.__name__ == "Expression":
                self._expressions += [member.expr for member in component._data.values()]
            else:
                self._fixed += [member.fixed for member in component._data.values()]
        for component in components(model, ("Constraint",), active=True):
            self._expressions += [one.expr for one in component._data.values() if one.active]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Fingerprint)
            and self._fixed == other._fixed
            and list(map(id, self._expressions)) == list(map(id, other._expressions))
        )
