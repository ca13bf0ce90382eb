"""Finds what the user means by a name or by a Pyomo object."""

from collections.abc import Collection

from dr_opt._base.errors import ModelError, listing, suggestion
from dr_opt._base.types import Component
from dr_opt._model.source import Labels


def resolve(
    name: object, known: Collection[str], role: str, naming: Labels | None = None
) -> list[str]:
    """The known names that `name` stands for: itself, or all members of an indexed component.

    `role` opens the message if there is none, as in "`drift` names". With `naming`, the name
    of a Reference stands for what it refers to.
    """
    if name in known:
        return [str(name)]
    found = _matches(str(name), known)
    if not found and naming is not None:
        aliases = naming.aliases()
        found = [aliases[one] for one in _matches(str(name), aliases) if aliases[one] in known]
    if not found:
        raise ModelError(f"{role} {name!r}, which is not in the model. {suggestion(name, known)}")
    return list(dict.fromkeys(found))


def resolve_one(of: Component, naming: Labels, known: Collection[str], role: str) -> str:
    """The single quantity that a name, a component, a member or a slice over time stands for."""
    names: list[str] | None
    if isinstance(of, str):
        names = resolve(of, known, role, naming)
    else:
        try:
            names = naming.names_of(of)
        except ModelError as error:
            raise ModelError(f"{role} what it cannot reach: {error}") from None
    if names is None:
        raise ModelError(
            f"{role} {of}, which is neither a variable nor a named Expression. "
            "Add it to the model as a pyo.Expression, and pass that."
        )
    if len(names) != 1:
        raise ModelError(f"{role} {len(names)} quantities at once ({listing(names)}). Choose one.")
    if names[0] not in known:
        raise ModelError(f"{role} {names[0]}, which is not a variable or a named Expression.")
    return names[0]


def _matches(name: str, known: Collection[str]) -> list[str]:
    plain = _plain(name)
    found = [one for one in known if _plain(one) == plain]
    return found or [one for one in known if _is_member(_plain(one), plain)]


def _plain(name: str) -> str:
    return name.replace(" ", "").replace("'", "").replace('"', "")


def _is_member(name: str, component: str) -> bool:
    return name.startswith(component + "[") and name.index("]", len(component)) == len(name) - 1
