"""Finds what the user means by a name, or by a Pyomo object in its place."""

from collections.abc import Collection, Iterable
from typing import Any

from dr_opt._base.errors import ModelError, listing, suggestion
from dr_opt._base.types import Name
from dr_opt._model.source import Labels
from dr_opt._pyomo.naming import Naming
from dr_opt._pyomo.objects import is_object, is_unnamed, listed, untagged


def resolve(
    given: Name, known: Collection[str], role: str, naming: Labels | None, any_time: bool = False
) -> list[str]:
    """Return the known names that `given` stands for: one, or the members of something indexed.

    `role` opens the message if there is none, as in "`drift` names". A member at the first time
    point stands for its quantity at all times; with `any_time`, so does one at a later point.
    """
    given = untagged(given)
    if isinstance(given, str) and (found := _matches(given, known)):
        return found
    meant = _meant(given, role, naming, any_time)
    if isinstance(naming, Naming) and not all(name in known for name in meant):
        same = naming.repeaters()
        meant = [same[n] if n not in known and same.get(n) in known else n for n in meant]
    if found := [name for name in dict.fromkeys(meant) if name in known]:
        return found
    if meant and naming is not None:
        raise ModelError(f"{role} {listing(meant, 3)}, {_unsuited(meant[0], known, naming)}")
    raise ModelError(
        f"{role} {given!r}, which is not in the model. {suggestion(given, known)}"
        + (_ON_DEMAND if isinstance(naming, Naming) and naming.builds_on_demand(given) else "")
    )


_ON_DEMAND = (
    " If it is a property that IDAES has yet to build, give the object and not its name: "
    "asking for the object builds it."
)


def resolve_all(given: Any, known: Collection[str], role: str, naming: Labels | None) -> list[str]:
    """Return the same for one name or a list of them."""
    return [name for one in listed(given) for name in resolve(one, known, role, naming)]


def resolve_one(given: Name, naming: Labels, known: Collection[str], role: str) -> str:
    """Return the single quantity that `given` stands for, at whichever time point."""
    names = resolve(given, known, role, naming, any_time=True)
    if len(names) != 1:
        raise ModelError(f"{role} {len(names)} quantities at once ({listing(names)}). Choose one.")
    return names[0]


def spelled(given: Any, known: Collection[str], role: str, naming: Labels | None) -> list[str]:
    """Return one name or a list in the plant's own spelling, for a caller that judges them itself.

    Text that is `known`, such as a column's label, or that means nothing, stays as it is.
    """
    found: list[str] = []
    for one in map(untagged, listed(given)):
        names = _matches(one, known) if isinstance(one, str) else []
        if not names and (isinstance(one, str) or is_object(one)):
            names = _meant(one, role, naming, False)
        found += names or [one]
    return found


def by_name(given: Any, known: Collection[str], role: str, naming: Labels | None) -> Any:
    """Return a dict or a `ComponentMap` with its keys `spelled`, and anything else as it is.

    A member's own entry overrides that of its component.
    """
    if not hasattr(given, "items") or is_object(given):
        return given
    entries = [(spelled([key], known, role, naming), value) for key, value in given.items()]
    found = {name: value for names, value in entries for name in names}
    return found | {names[0]: value for names, value in entries if len(names) == 1}


def _meant(given: Name, role: str, naming: Labels | None, any_time: bool) -> list[str]:
    """Return the names behind an object or a second name. Only text may stand for nothing."""
    text = isinstance(given, str)
    if not text and not is_object(given):
        raise ModelError(
            f"{role} {given!r}, which is neither a name nor a variable, Expression or constraint."
        )
    if naming is None:
        if text:
            return []
        raise ModelError(f"{role} {given}, but only names as text are known without the plant.")
    try:
        names = naming.names_of(given)
    except ModelError as error:
        raise ModelError(f"{role} what it cannot reach: {error}") from None
    if names and not any_time and isinstance(naming, Naming) and naming.is_later(given):
        raise ModelError(
            f"{role} {given}, which is one point in time. Leave the time out: {names[0]!r}."
        )
    if names:
        return names
    if text:
        aliases = naming.aliases()
        return list(dict.fromkeys(aliases[one] for one in _matches(given, aliases)))
    if is_unnamed(given):
        raise ModelError(
            f"{role} {given}, which is not estimated. Add the expression to Plant's `outputs`."
        )
    raise ModelError(f"{role} {given}, which holds nothing. Give a variable or an Expression.")


def _unsuited(name: str, known: Collection[str], naming: Labels) -> str:
    """Say why something that the model has is not among the names that may be given."""
    constraints = set(naming.constraints())
    if name in constraints and constraints.isdisjoint(known):
        return "which is not a variable or an Expression, but a constraint."
    if name in naming.expressions():
        return "an Expression. It cannot be set, and is estimated if Plant's `outputs` lists it."
    return f"which cannot be used here. {suggestion(name, known)}"


def _matches(name: str, known: Collection[str]) -> list[str]:
    if name in known:
        return [name]
    plain = _plain(name)
    found: Iterable[str] = [one for one in known if _plain(one) == plain]
    return list(dict.fromkeys(found or (one for one in known if _is_member(_plain(one), plain))))


def _plain(name: str) -> str:
    return name.replace(" ", "").replace("'", "").replace('"', "")


def _is_member(name: str, component: str) -> bool:
    return name.startswith(component + "[") and name.find("]", len(component)) == len(name) - 1
