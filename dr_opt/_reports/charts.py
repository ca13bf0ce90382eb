"""Matplotlib figures as part of a page, with their labels still text."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from dr_opt._reports.markup import Html, tag
from dr_opt._results.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKS = 2500
"""A line or a cloud of more points becomes a picture, whose size does not grow with them."""


@style.styled
def chart(draw: "Callable[[], Figure]", caption: str) -> Html:
    """The figure that `draw` makes, above its caption."""
    import matplotlib

    text = io.StringIO()
    with style.detached(), warnings.catch_warnings():
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        _rasterise_crowds(figure)
        with matplotlib.rc_context({"svg.hashsalt": caption, "svg.image_inline": True}):
            figure.savefig(text, format="svg", dpi=160)
    root = ElementTree.fromstring(text.getvalue())
    parts = [_inline(child) for child in root]
    drawing = tag(
        "svg", parts, viewBox=root.get("viewBox"), class_="chart", role="img", aria_label=caption
    )
    return tag("figure", tag("div", drawing), tag("figcaption", caption))


def _rasterise_crowds(figure: "Figure") -> None:
    for axes in figure.axes:
        for line in axes.lines:
            line.set_rasterized(len(line.get_path()) > _MOST_MARKS)
        for cloud in axes.collections:
            points = sum(map(len, cloud.get_paths())) + len(cloud.get_offsets())  # type: ignore[arg-type]
            cloud.set_rasterized(points > _MOST_MARKS)


def _inline(element: ElementTree.Element) -> Html | None:
    """Without what belongs to a file of its own, or would clash with the page's other figures."""
    name = element.tag.rpartition("}")[2]
    if name in ("metadata", "style"):
        return None
    attributes = {key.rpartition("}")[2]: value for key, value in element.items()}
    if name == "g":
        attributes.pop("id", None)
    if "d" in attributes:
        attributes["d"] = " ".join(map(_brief, attributes["d"].split()))
    words = element.text if name in ("text", "tspan") and not len(element) else None
    return tag(name, words, [_inline(child) for child in element], **attributes)


def _brief(word: str) -> str:
    """A coordinate to a hundredth of a point."""
    point = word.find(".")
    return word if point < 0 else word[: point + 3]
