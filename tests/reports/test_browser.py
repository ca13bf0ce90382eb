"""The pages in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from pages import ODD, flowsheet, noisy, oddly_named, train

import dr_opt as dr
from dr_opt_models import cstr

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)

# Each page sits in a frame, under its own security policy, while this measures it.
PROBE = """
const inspect = (frame) => {
  const page = frame.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  const box = (element) => element.getBoundingClientRect();
  const spills = (inner, outer) =>
    box(inner).left < box(outer).left - 1 || box(inner).right > box(outer).right + 1;
  const found = {
    text: page.body.innerText,
    verdict: box(page.querySelector("#verdict")).top,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    scrolled: all(".scroll").filter((one) => one.scrollWidth > one.clientWidth + 1).length,
    loads: all("[src], link, [href]").map((one) => one.getAttribute("href") ?? "src")
      .filter((to) => !to.startsWith("data:"))
      .filter((to) => !(to[0] == "#" && page.getElementById(to.slice(1)))),
    figures: all("figure svg").map((one) => box(one).height),
    spilt: [
      ...all(".sheet text").filter((one) => spills(one, one.parentNode.querySelector("rect"))),
      ...all(".chart text").filter((one) => spills(one, one.ownerSVGElement)),
    ].map((one) => one.textContent),
    searches: [],
  };
  const input = page.querySelector("#meters input:not([hidden])");
  for (const wanted of input ? SEARCHES : []) {
    input.value = wanted;
    input.dispatchEvent(new Event("input"));
    found.searches.push(all("#meters tbody tr").map((row) => row.cells[0].innerText));
  }
  found.injected = all("b, i, main script").length;
  return found;
};
onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  const found = Object.fromEntries(frames.map((frame) => [frame.name, inspect(frame)]));
  document.body.textContent = JSON.stringify(found);
};
"""


def chromium(page, *arguments):
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*FLAGS.split(), f"--user-data-dir={page.with_suffix('')}", *["--no-sandbox"] * root]
    command = [CHROMIUM, *flags, *arguments, page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def _large():
    plant, readings = train(400, {"S7": 20})
    streams = [
        (s, *ends, readings[s], 1) for s, *ends in plant.streams[["from", "to"]].itertuples()
    ]
    return dr.reconcile(*flowsheet([*streams, (ODD[4], "", "X", 1, 1), ("y", "X", "", 1, 1)]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (plant, readings) = tmp_path_factory.mktemp("pages"), oddly_named()
    stirred, run = cstr.plant(), cstr.simulated(0)
    results = {
        "large": _large(),
        "diagnosis": dr.diagnose(plant, readings),
        "history": dr.reconcile_history(plant, noisy(readings, 2000)),
        "dynamic": dr.MovingHorizon(stirred, 2).run(run.readings),
        "horizons": dr.compare_horizons(
            stirred, run, horizons=[1, 3], others={ODD[0]: dr.Recursive}
        ),
    }
    for name, result in results.items():
        dr.write_report(result, folder / f"{name}.html")
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    frames = [
        f'<iframe name="{page.stem} {width}" width="{width}" height="700" '
        f'srcdoc="{html.escape(page.read_text(encoding="utf-8"))}"></iframe>'
        for page in sorted(folder.glob("*.html"))
        for width in (1100, 400)
    ]
    script = f"const SEARCHES = {json.dumps(['DRAW 39', 'pre>', 'absent', ''])};{PROBE}"
    probe = folder / "probe.htm"
    probe.write_text(f'<meta charset="utf-8"><script>{script}</script>{"".join(frames)}', "utf-8")
    return json.loads(
        html.unescape(re.search("<body>(.*)</body>", chromium(probe, "--dump-dom"))[1])
    )


def test_every_page_shows_its_verdict_at_once_and_loads_nothing(seen, folder):
    assert len(seen) == 2 * len(list(folder.glob("*.html")))
    for name, page in seen.items():
        assert 0 < page["verdict"] < 200, name
        assert page["loads"] == [], name
        assert page["figures"] and min(page["figures"]) > 15, name


def test_nothing_spills_out_of_its_box_or_the_window(seen):
    for name, page in seen.items():
        assert page["overflow"] == 0, name
        if name.endswith("1100"):
            assert (page["spilt"], page["scrolled"]) == ([], 0), name


def test_labels_are_shown_as_they_were_written(seen):
    assert all(
        label in seen[f"{name} 1100"]["text"] for label in ODD for name in ("diagnosis", "history")
    )
    assert not any(page["injected"] for page in seen.values())


def test_the_search_reaches_every_row_of_a_long_table(seen):
    draws, odd, absent, cleared = seen["large 1100"]["searches"]
    assert draws[0] == "draw 39"
    assert sorted(draws[1:]) == [f"draw {i}" for i in range(390, 400)]
    assert (odd, absent) == ([ODD[4]], [])
    assert len(cleared) == 30 and cleared[0] == "S7"


def test_a_large_plant_prints_on_a_few_sheets(folder):
    chromium(folder / "large.html", f"--print-to-pdf={folder / 'large.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (folder / "large.pdf").read_bytes())) <= 6
