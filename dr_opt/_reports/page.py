"""One page: the verdict, the sections, and how it was all obtained."""

import base64
import datetime
import hashlib
import platform
import re
from dataclasses import dataclass, field
from importlib import metadata, resources
from typing import Any

from dr_opt import __version__
from dr_opt._reports.markup import Html, join, tag
from dr_opt._reports.tables import cell

GOOD, CAUTION, ALERT, PLAIN = "good", "caution", "alert", "plain"
"""The tones of a verdict, a table's row or a part of a drawing, as the style sheet names them."""
_LIBRARIES = ("Pyomo", "CasADi", "NumPy", "SciPy", "pandas", "Matplotlib")


@dataclass
class Page:
    """What a report says. Every string in it is text; only `Html` is markup."""

    title: str
    tone: str
    headline: str
    verdict: list[str]
    facts: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    sections: dict[str, Html] = field(default_factory=dict)

    def add(self, heading: str, *parts: object) -> None:
        """Append a section, unless it has nothing in it."""
        if content := join(parts):
            self.sections[heading] = content


def note(*sentences: str) -> Html:
    """Small print that says how to read what stands next to it."""
    return tag("p", " ".join(filter(None, sentences)), class_="note")


def counted(count: int, noun: str) -> str:
    """`1 meter`, `1,200 meters`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def render(page: Page) -> str:
    """The page as one file that loads nothing from anywhere."""
    now = datetime.datetime.now().astimezone()
    sections = page.sections | {"Settings and versions": _settings(page.settings)}
    anchors = {heading: re.sub(r"\W+", "-", heading.lower()) for heading in sections}
    anchors["Settings and versions"] = "settings"
    body = tag(
        "main",
        tag("header", tag("h1", page.title), tag("p", f"{now:%Y-%m-%d %H:%M %Z}")),
        _verdict(page),
        _pairs(page.facts, "facts"),
        tag("nav", [tag("a", heading, href=f"#{anchors[heading]}") for heading in sections]),
        [tag("section", tag("h2", h), content, id=anchors[h]) for h, content in sections.items()],
    )
    script = _resource("search.js") if '<div class="long">' in body else None
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_policy(script)),
        tag("title", page.title),
        tag("style", _resource("report.css")),
    )
    whole = tag("html", head, tag("body", body, script and tag("script", script)), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"


def _verdict(page: Page) -> Html:
    lines = [tag("p", line) for line in page.verdict]
    return tag("section", tag("h2", page.headline), lines, id="verdict", class_=page.tone)


def _pairs(pairs: dict[str, Any], kind: str) -> Html | None:
    items = [tag("div", tag("dt", name), tag("dd", cell(value))) for name, value in pairs.items()]
    return tag("dl", items, class_=kind) if items else None


def _settings(settings: dict[str, Any]) -> Html:
    versions = {"dr_opt": __version__, "Python": platform.python_version()}
    versions |= {name: _version(name) for name in _LIBRARIES}
    named = {str(name).replace("_", " "): value for name, value in settings.items()}
    return join([_pairs(named, "settings"), tag("h3", "Versions"), _pairs(versions, "settings")])


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "unknown"


def _policy(script: str | None) -> str:
    """Has the browser refuse every request, and every script but the page's own."""
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    if script is None:
        return policy
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return f"{policy}; script-src 'sha256-{digest}'"


def _resource(name: str) -> Html:
    return Html(resources.files("dr_opt._reports").joinpath(name).read_text(encoding="utf-8"))
