"""HTML in which every string is text, unless it was built here."""

import html
import re
from collections.abc import Iterable

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_VOID = ("meta", "input")


class Html(str):
    """Markup that is safe as it stands."""

    __slots__ = ()


def printable(content: object) -> str:
    """Text on one line, without the codes that would hide or reorder what follows."""
    return _UNPRINTABLE.sub(" ", str(content))


def join(parts: Iterable[object]) -> Html:
    """The parts in a row. Lists are flattened, None is left out, and the rest is escaped."""
    return Html("".join(map(_markup, parts)))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. Write `class_` for `class`, and `aria_label` for `aria-label`."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    closing = "" if name in _VOID else f"{join(children)}</{name}>"
    return Html(f"<{name}{listed}>{closing}")


def _markup(part: object) -> str:
    if part is None or isinstance(part, Html):
        return part or ""
    return join(part) if isinstance(part, list) else html.escape(printable(part), quote=False)
