"""Each view, driven in headless Chromium from its start to a download."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._cli.app import workbench
from dr_opt_models import cstr, heater
from dr_opt_models.studies import batch_reactor

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(400),
    pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH"),
]
expect, PATIENCE = playwright.expect, 120_000
expect.set_options(timeout=PATIENCE)

ODD = "<img src=x onerror=alert(1)>"
PASTED = [
    ["stream", "from", "to", "value", "sigma"],
    ["feed", "", "mixer", "100.6", "1.5%"],
    ["charge", "mixer", "reactor", "139.2", "1.5%"],
    [ODD, "reactor", "column", "152.4", "1.5%"],
    ["product", "column", "", "99.5", "1%"],
    ["recycle", "column", "mixer", "39.7", "2%"],
]
COLOURED = """(canvas, colour) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return new Uint32Array(data.buffer).filter((pixel) => pixel === colour).length;
}"""
BAND = 0xFFEFDBC5


@pytest.fixture(scope="module")
def link():
    with workbench((), 0) as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        started = driver.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        yield started
        started.close()


@pytest.fixture
def page(browser):
    """A laptop's window. It must see no error, ask for nothing elsewhere, and fit its width."""
    context = browser.new_context(
        viewport={"width": 1366, "height": 650}, permissions=["clipboard-read", "clipboard-write"]
    )
    context.set_default_timeout(PATIENCE)
    opened, trouble = context.new_page(), []
    opened.on("pageerror", trouble.append)
    opened.on("console", lambda m: "ERR_CONNECTION" in m.text or trouble.append(m.text))
    opened.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or trouble.append(r.url))
    yield opened
    wide = opened.evaluate("""() => [...document.querySelectorAll("html, .pane, .fields")]
      .filter((one) => one.scrollWidth > one.clientWidth + 1).map((one) => one.className)""")
    context.close()
    assert (trouble, wide) == ([], [])


def tab_to(page, target):
    """Press Tab until the target has the focus."""
    expect(target).to_be_visible()
    for _ in range(80):
        if target.evaluate("(one) => one === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"The keyboard does not reach {target}.")


def press(page, name, role="button"):
    tab_to(page, page.get_by_role(role, name=name, exact=True))
    page.keyboard.press("Enter")


def download(page, name, folder, role="button"):
    with page.expect_download() as started:
        press(page, name, role)
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def drop(page, name, text):
    files = page.evaluate_handle("() => new DataTransfer()")
    files.evaluate("(one, [name, text]) => one.items.add(new File([text], name))", [name, text])
    page.get_by_role("tabpanel").dispatch_event("drop", {"dataTransfer": files})


def headline(page):
    return page.locator(".verdict h2").filter(visible=True)


def test_balance_by_keyboard_alone(page, link, tmp_path):
    page.goto(link)
    expect(headline(page)).to_have_text("6 readings, not yet reconciled")
    page.evaluate(
        "(text) => navigator.clipboard.writeText(text)", "\r\n".join(map("\t".join, PASTED))
    )
    tab_to(page, page.get_by_role("grid"))
    for key in ("Control+a", "Delete", "Control+v"):
        page.keyboard.press(key)
    expect(page.locator("svg.sheet")).to_contain_text(ODD)

    for key in ("Control+Home", "ArrowDown", *["ArrowRight"] * 4):
        page.keyboard.press(key)
    page.keyboard.type("two")
    expect(page.locator("#cell-E2")).to_have_attribute("aria-invalid", "true")
    page.reload()  # in the middle of the edit
    expect(page.locator("#cell-E2")).to_have_text("two")
    press(page, "Go there")
    page.keyboard.type("2\n")
    expect(page.locator("[aria-invalid]")).to_have_count(0)

    press(page, "Diagnose")
    expect(headline(page)).to_have_text(f"Check {ODD}")
    expect(page.locator("svg.sheet g.alert.clickable")).to_contain_text(ODD)
    press(page, f"Take out {ODD}")
    expect(headline(page)).to_have_text("No fault was found")
    expect(page.get_by_role("region", name="What changed")).to_contain_text("with every meter")

    plant, readings = dr.read_flowsheet(download(page, "Download workbook", tmp_path))
    assert readings == {row[0]: float(row[3]) for row in PASTED[1:]}
    assert plant.meters[0].sigma == 2
    del readings[ODD]
    expected = dr.reconcile(plant, readings).variables
    found = pd.read_csv(download(page, "Result (csv)", tmp_path), index_col=0)
    np.testing.assert_allclose(found[["value", "sigma"]], expected[["value", "sigma"]], rtol=1e-12)
    assert "No fault was found" in download(page, "Report", tmp_path, "link").read_text("utf-8")
    assert page.locator("main img").count() == 0


def test_balance_from_a_dropped_file_with_the_mouse(page, link):
    page.goto(link)
    expect(page.locator("svg.sheet")).to_be_visible()
    drop(page, "split.csv", "stream;from;to;value;sigma\nA;;N;13;1\nB;N;;6;1\nC;N;;4;1\n")
    expect(headline(page)).to_have_text("3 readings, not yet reconciled")
    page.locator("#cell-D3").dblclick()
    page.keyboard.type(".6\n")
    page.get_by_role("button", name="Reconcile").click()
    first = page.locator("svg.sheet .clickable", has_text="take out A").or_(page.locator(".out"))
    expect(first).to_contain_text("12.20 ± 0.82")
    first.click()
    expect(first).to_contain_text("10.6 ± 1.4")
    for _ in range(2):
        page.get_by_role("button", name="Undo").click()
    expect(page.locator("#cell-A2")).to_have_text("feed")


def test_history(page, link, tmp_path):
    frame = pd.read_csv(Path(heater.__file__).with_suffix(".csv")).head(80)
    stamps = pd.Timestamp("2026-04-03 10:00") + pd.to_timedelta(frame["time"], "s")
    frame.assign(time=stamps.dt.strftime("%d/%m/%Y %H:%M:%S")).to_csv(
        tmp_path / "x.csv", index=False
    )
    page.goto(link + "#history")
    expect(headline(page)).to_contain_text("Read 100 rows")
    page.get_by_label("Plant").select_option("heater")
    drop(page, "export.csv", (tmp_path / "x.csv").read_text())
    expect(page.get_by_label("Dates")).to_be_focused()
    page.keyboard.type("dmy\n")
    expect(headline(page)).to_contain_text("from 2026-04-03 10:00:00")

    horizon = page.get_by_label("Horizon, intervals")
    horizon.fill("many")
    page.keyboard.press("Enter")
    expect(horizon).to_have_attribute("aria-invalid", "true")
    horizon.fill("4")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("80 of 80 rows were solved")

    tab_to(page, page.locator(".charts"))
    expect(page.locator(".place")).to_contain_text("2026-04-03 10:00:00 to 2026-04-03 10:02:38")
    page.keyboard.press("+")
    expect(page.locator(".place")).to_contain_text("10:00:39 to 2026-04-03 10:01:58")
    assert page.get_by_role("img", name="Trend of Ta").evaluate(COLOURED, BAND) > 100

    page.reload()
    data = dr.read_history(tmp_path / "x.csv", plant=heater.plant(), dates="dmy")
    expected = dr.MovingHorizon(heater.plant(), 4).run(data)
    found = pd.read_excel(download(page, "Result (xlsx)", tmp_path))
    np.testing.assert_allclose(found["TH"], expected.values["TH"], rtol=1e-9)
    np.testing.assert_allclose(found["TH sigma"], expected.sigmas["TH"], rtol=1e-9)
    expect(page.locator(".repeat pre")).to_contain_text("heater export.csv --dates dmy --horizon 4")


def test_closed_loop(page, link, tmp_path, monkeypatch):
    page.goto(link + "#closed-loop")
    page.get_by_label("Estimator").select_option("MovingHorizon")
    page.get_by_role("button", name="Run the loop").click()
    expect(page.locator(".count")).to_contain_text("of 1,201")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Stopped.")).to_be_visible()

    page.get_by_label("Estimator").select_option("Recursive")
    typed = {
        "Tr: reactor": "0: 60, 10: 70",
        "k1 of Tr": "0.3",
        "Heat transfer": "-30",
        "Noise": "2",
    }
    for label, text in (typed | {"Until": "20"}).items():
        page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")
    knobs = {"tuning": {"Tr": {"k1": 0.3}}, "mismatch": {"U": -30}, "noise": 2, "until": 20}
    expected = batch_reactor.RIG.run(setpoints={"Tr": {0: 60, 10: 70}}, **knobs).scores
    expect(page.locator(".facts dd").first).to_have_text(f"{expected['IAE']['Tr']:.4g}")
    found = pd.read_excel(download(page, "Result (xlsx)", tmp_path), index_col=0)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert page.get_by_role("img", name="Trend of Q").evaluate(COLOURED, BAND) > 100

    monkeypatch.chdir(tmp_path)
    exec(page.locator(".repeat pre").inner_text(), shown := {})
    np.testing.assert_allclose(shown["run"].scores, expected, rtol=1e-9)
    page.get_by_label("Noise").fill("3")
    expect(page.get_by_text("from before your last change")).to_be_visible()


def test_live(page, link, tmp_path):
    page.goto(link + "#live")
    page.get_by_label("A meter that goes wrong").select_option("T")
    for label, text in {"By, in": "0.4", "From sample": "98", "Samples a second": "100"}.items():
        page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("The simulation has ended")
    expect(headline(page)).to_have_text("This sample fails its test: suspect T")
    readings = cstr.simulated(0).readings
    readings.loc[readings.index[97:], "T"] += 0.4
    expected = dr.MovingHorizon(cstr.plant(), 10).run(readings)
    found = pd.read_csv(download(page, "Estimates (csv)", tmp_path, "link"))
    np.testing.assert_allclose(found[expected.values.columns], expected.values, rtol=1e-9)
    np.testing.assert_allclose(found["p_value"], expected.steps["p_value"], rtol=1e-6)


def test_the_view_of_a_stream_is_read_only(page, tmp_path):
    model = tmp_path / "split.csv"
    model.write_text("stream,from,to,value,sigma\nA,,N,10,1\nB,N,,6,1\nC,N,,4,1\n")
    words = [sys.executable, "-m", "dr_opt", "stream", model, "--view", "--port", "0"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(words, text=True, **pipes) as stream:
        try:
            page.goto(stream.stderr.readline().split()[-1])
            expect(headline(page)).to_have_text("Waiting for the first sample")
            print(
                "nonsense",
                json.dumps({"A": 19, "B": 6, "C": 4}),
                sep="\n",
                file=stream.stdin,
                flush=True,
            )
            expect(headline(page)).to_have_text("This sample fails its test: suspect A, B, C")
            expect(page.locator(".facts")).to_contain_text("Late or unusable1")
            assert page.locator("form, [role=tab]").all_inner_texts() == ["Live"]
            found = pd.read_csv(download(page, "Estimates (csv)", tmp_path, "link"))
            answers, _ = stream.communicate(timeout=60)
        finally:
            stream.kill()
    assert found["A"][0] == json.loads(answers.splitlines()[1])["values"]["A"] == pytest.approx(16)
    expect(page.get_by_role("alert")).to_contain_text("The stream has ended")
    assert stream.returncode == 0
