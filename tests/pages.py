"""Plants to report on, and a reader for the pages."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np
import pandas as pd

import dr_opt as dr

ODD = ["<b>x</b>", "=SUM(A1)", '$\\frac{a$ & "q"', "_流量 Ü", "</pre><script>x</script>"]


def flowsheet(rows):
    return dr.read_flowsheet(pd.DataFrame(rows, columns=["stream", "from", "to", "value", "sigma"]))


def oddly_named():
    """Five streams in a row, of which the first reads too high."""
    nodes = ["", "<i>", "$n^$", "a&b", "-->", ""]
    values = [110, 100, 100.5, 99.5, 100]
    return flowsheet([(s, *nodes[i : i + 2], values[i], 1) for i, s in enumerate(ODD)])


def train(units, faults):
    """Units in a row, each with a feed and a draw: 3 * units + 1 streams, read without noise."""
    rows = [(f"S{units}", f"U{units - 1}", "", 100.0, 1.0)]
    for i in range(units):
        rows.append((f"S{i}", f"U{i - 1}" if i else "", f"U{i}", 100.0, 1.0))
        rows += [(f"feed {i}", "", f"U{i}", 20.0, 1.0), (f"draw {i}", f"U{i}", "", 20.0, 1.0)]
    plant, readings = flowsheet(rows)
    return plant, {tag: value + faults.get(tag, 0) for tag, value in readings.items()}


def noisy(readings, rows, seed=0):
    """Minute data, with errors of sigma 1."""
    noise = np.random.default_rng(seed).normal(size=(rows, len(readings)))
    times = pd.date_range("2026-01-01", periods=rows, freq="min")
    return pd.DataFrame(noise + list(readings.values()), times, list(readings))


class _Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()
        self.handle_endtag, self.handle_data = self.tree.end, self.tree.data

    def handle_starttag(self, name, attributes):
        self.tree.start(name, dict(attributes))
        if name in ("meta", "input"):
            self.tree.end(name)


def reported(result, folder, **options):
    """The page of a result, as a tree of elements."""
    dr.write_report(result, folder / "report.html", **options)
    reader = _Reader()
    reader.feed((folder / "report.html").read_text(encoding="utf-8").strip())
    return reader.tree.close()


def text(element):
    return "".join(element.itertext())


def section(page, anchor):
    return page.find(f".//section[@id='{anchor}']")


def rows(page, anchor):
    """The first table of a section: by the first cell of each row, its cells by their headings."""
    table = section(page, anchor).find(".//table")
    headings = [text(cell) for cell in table.iter("th")]
    cells = [[text(cell) for cell in row] for row in table.find("tbody")]
    return {row[0]: dict(zip(headings, row, strict=True)) for row in cells}


def marked(page, tone):
    """The names of the boxes that the drawings mark in a tone."""
    boxes = (g for g in page.iter("g") if tone in g.get("class", "").split())
    return {box.find("title").text.split(";")[0] for box in boxes if box.find("title") is not None}
