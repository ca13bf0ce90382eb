"""A part of a network as SVG: dark boxes for balances, light ones for the quantities in them."""

import json
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from dr_opt._reports.layout import Edge, Layers, Placed, Point, recycles
from dr_opt._reports.markup import Html, tag
from dr_opt._reports.network import IN, OUT, BalanceGraph
from dr_opt._reports.page import ALERT, CAUTION
from dr_opt._results.plots.style import shortened

_ROOM = 912.0, 1300.0
_MARGIN, _LINE = 4.0, 14.0
SIGNS = {ALERT: "▲ ", CAUTION: "△ "}
"""So that a mark survives a black-and-white printer."""

TANK = "unit tank"
"""The kind of a box that is drawn as a drum."""
_DOME = 7.0


@dataclass(frozen=True)
class Box:
    """What is written in a box, and how it is marked."""

    name: str
    details: tuple[str, ...] = ()
    tone: str = ""
    kind: str = ""
    meters: tuple[str, ...] = ()
    """The tags at this place, the most suspect first, by which a page can act on a click."""

    @property
    def lines(self) -> list[str]:
        first = SIGNS.get(self.tone, "") + shortened(self.name, 22)
        return [first, *(shortened(line, 30) for line in self.details)]

    @property
    def size(self) -> Point:
        first, *rest = map(_width, self.lines)
        height = 10 + _LINE * len(self.lines) + 2 * _DOME * (self.kind == TANK)
        return max(44.0, 16 + first * 1.15, *(12 + width for width in rest)), height


class Drawing:
    """The quantities in `boxes` and the balances in `units`, turned whichever way fits a page."""

    def __init__(
        self, network: BalanceGraph, boxes: Mapping[str, Box], units: Mapping[str, Box]
    ) -> None:
        self.flows = network.flows
        self.boxes = [*boxes.values(), *units.values()]
        unit = {name: len(boxes) + i for i, name in enumerate(units)}
        sides = [
            {
                unit[name]: network.balances[name][quantity]
                for name in network.quantities[quantity]
                if name in unit
            }
            for quantity in boxes
        ]
        self.edges, self.backward = _streams(sides) if self.flows else _outwards(sides)
        layers = Layers(len(self.boxes), self.edges)
        sizes = [box.size for box in self.boxes]
        wide, tall = layers.place(sizes), layers.place([(h, w) for w, h in sizes])
        self.upright = _scale(wide.extent) < min(0.8, _scale(tall.extent[::-1]))
        self.placed: Placed = tall if self.upright else wide
        self.scale = _scale(self._turned(self.placed.extent))

    def svg(self, description: str) -> Html:
        """The drawing, at its natural size where the page has room."""
        width, height = (side + 2 * _MARGIN for side in self._turned(self.placed.extent))
        zoom = min(1.15, _ROOM[0] / width)
        return tag(
            "svg",
            [self._edge(i) for i in range(len(self.edges))],
            [self._box(*pair) for pair in zip(self.boxes, self.placed.centres, strict=True)],
            viewBox=f"{-_MARGIN} {-_MARGIN} {width:.0f} {height:.0f}",
            width=f"{width * zoom:.0f}",
            class_="sheet wide" if width > 640 else "sheet",
            role="img",
            aria_label=description,
        )

    def _turned(self, point: Point) -> Point:
        return (point[1], point[0]) if self.upright else point

    def _at(self, *points: Point) -> str:
        return " ".join("{:.1f},{:.1f}".format(*self._turned(point)) for point in points)

    def _edge(self, number: int) -> Html:
        route, ends = self.placed.routes[number], self.edges[number]
        backward = min(ends) in self.backward
        route = route[::-1] if backward else route
        path = f"M{self._at(*route[:2])}"
        for start, end, onward in zip(route[1::2], route[2::2], route[3::2], strict=False):
            middle = (start[0] + end[0]) / 2
            path += f"C{self._at((middle, start[1]), (middle, end[1]), end)}L{self._at(onward)}"
        parts = [tag("path", d=path, class_="line")]
        if self.flows:
            tip, level = route[-1]
            base = tip + (7 if backward else -7)
            corners = self._at((tip, level), (base, level - 3.5), (base, level + 3.5))
            parts.append(tag("polygon", points=corners, class_="head"))
        stream = self.boxes[min(ends)]
        return tag("g", parts, class_=stream.tone or ("loss" if "loss" in stream.kind else None))

    def _box(self, box: Box, centre: Point) -> Html:
        (x, y), (width, height) = self._turned(centre), box.size
        top = y - height / 2
        shape = {"x": x - width / 2, "y": top, "width": width, "height": height}
        corners = {"rx": 2 if box.kind == "unit" else 9}
        if box.kind == TANK:
            corners, top = {"rx": round(width / 2), "ry": round(1.5 * _DOME)}, top + _DOME
        frame = tag("rect", **corners, **{k: f"{v:.1f}" for k, v in shape.items()})
        lines = [
            tag(
                "text",
                line,
                x=f"{x:.1f}",
                y=f"{top + 16 + _LINE * i:.1f}",
                class_="detail" if i else "name",
            )
            for i, line in enumerate(box.lines)
        ]
        hint = tag("title", "; ".join([box.name, *box.details]))
        kinds, meters = f"{box.kind} {box.tone}".strip(), box.meters and json.dumps(box.meters)
        return tag("g", hint, frame, lines, class_=kinds or None, data_meters=meters or None)


def _width(line: str) -> float:
    """Of 11 px text in a common sans-serif font, erring on the wide side."""
    return sum(
        11.0
        if unicodedata.east_asian_width(c) in "WF" or c in "MWmw@▲△…"
        else 7.4
        if c.isupper()
        else 3.6
        if c in " .,:il[]()"
        else 6.2
        for c in line
    )


def _scale(extent: Point) -> float:
    return min(_ROOM[0] / extent[0], _ROOM[1] / extent[1])


def _streams(sides: list[dict[int, int]]) -> tuple[list[Edge], set[int]]:
    """Edges along the flow, but against it for the streams that close a recycle; and those."""
    ends = [{side: unit for unit, side in one.items()} for one in sides]
    pipes = {s: (end[OUT], end[IN]) for s, end in enumerate(ends) if len(end) == 2}
    backward = recycles(pipes, [end[IN] for end in ends if OUT not in end])
    edges = [
        (stream, unit) if (side == IN) != (stream in backward) else (unit, stream)
        for stream, units in enumerate(sides)
        for unit, side in units.items()
    ]
    return edges, backward


def _outwards(sides: list[dict[int, int]]) -> tuple[list[Edge], set[int]]:
    """Edges that have no direction, drawn away from a quantity at the rim."""
    pairs = [(quantity, unit) for quantity, ends in enumerate(sides) for unit in ends]
    near: dict[int, list[int]] = {}
    for a, b in pairs + [pair[::-1] for pair in pairs]:
        near.setdefault(a, []).append(b)
    depth: dict[int, int] = {}
    for start in sorted(range(len(sides)), key=lambda quantity: len(sides[quantity])):
        queue = [] if start in depth else [start]
        depth.setdefault(start, 0)
        for node in queue:
            fresh = [other for other in near.get(node, []) if other not in depth]
            depth.update(dict.fromkeys(fresh, depth[node] + 1))
            queue += fresh
    return [(a, b) if depth[a] < depth[b] else (b, a) for a, b in pairs], set()
