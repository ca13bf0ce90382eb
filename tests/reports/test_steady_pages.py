import math

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pages import ODD, flowsheet, marked, oddly_named, reported, rows, section, text, train

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt._results.rounding import rounded
from dr_opt_models import cooling_water

COOLING = {"F1": 110.5, "F2": 60.8, "F3": 35.0, "F4": 68.9, "F5": 38.6, "F6": 101.4}


def test_the_verdict_comes_first_and_the_figures_are_the_published_ones(tmp_path):
    page = reported(dr.reconcile(cooling_water.plant(), COOLING), tmp_path, title="Unit <7>")
    order = [one.get("id") for one in page.iter("section")]
    assert order[:4] == ["verdict", "suspect-meters", "flowsheet", "adjustments"]
    assert order[-1] == "settings"
    verdict = section(page, "verdict")
    assert verdict.get("class") == "alert"
    assert "do not fit" in text(verdict) and "221.3 on 4" in text(verdict)
    values = rows(page, "reconciled-values")
    assert [values[name]["value"] for name in ("F1", "F2", "F3")] == ["103.24", "65.42", "37.82"]
    assert marked(page, "alert") == {"F2"}
    assert text(page.find(".//h1")) == "Unit <7>"
    assert f"dr_opt{dr.__version__}" in text(section(page, "settings"))


@pytest.mark.parametrize(
    ("values", "tone", "words", "suspects"),
    [
        ((100, 101), "good", "agree with", set()),
        ((100, 110), "alert", "contradict", {"a", "b"}),
        ((100, None), "caution", "cannot be checked", set()),
        ((None, None), "caution", "do not determine a, b", set()),
    ],
)
def test_the_tone_follows_the_test(tmp_path, values, tone, words, suspects):
    plant, _ = flowsheet([("a", "", "U", 1, 1), ("b", "U", "", 1, 1)])
    page = reported(dr.reconcile(plant, dict(zip("ab", values, strict=True))), tmp_path)
    assert section(page, "verdict").get("class") == tone
    assert words in text(section(page, "verdict"))
    assert marked(page, "alert") == suspects


def test_a_diagnosis_marks_the_fault_and_its_alternative(tmp_path):
    streams = [("a", "", "U", 110, 1), ("b", "U", "V", 60, 1), ("c", "U", "", 40, 1)]
    diagnosis = dr.diagnose(*flowsheet([*streams, ("d", "V", "", 60, 1)]))
    page = reported(diagnosis, tmp_path)
    assert text(section(page, "verdict").find("h2")) in ("Check a or c", "Check c or a")
    assert len(marked(page, "alert")) == 1
    assert marked(page, "alert") | marked(page, "caution") == {"a", "c"}


def test_a_leak_is_marked_at_its_unit(tmp_path):
    nodes, values = ["", "U", "V", "W", "X", "Y", ""], [100, 100, 100, 80, 80, 80]
    plant, readings = flowsheet([(f"s{i}", *nodes[i : i + 2], values[i], 1) for i in range(6)])
    assert marked(reported(dr.diagnose(plant, readings, leaks="all"), tmp_path), "alert") == {"W"}


def test_a_robust_loss_marks_what_it_discounted(tmp_path):
    page = reported(dr.reconcile(*train(3, {"S1": 30}), loss="biweight"), tmp_path)
    assert marked(page, "alert") == {"S1"}
    assert "losssquares" not in text(section(page, "settings"))


def test_a_suspect_on_no_stream_is_drawn_among_the_equations(tmp_path):
    m = pyo.ConcreteModel("Mill 3")
    m.F, m.P = pyo.Var([1, 2, 3], initialize=1), pyo.Var(initialize=1)
    m.split = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    m.pump = pyo.Constraint(expr=pyo.log(m.P) == m.F[1] / 10)
    meters = [dr.Meter(f"FI-{i}", m.F[i], 0.1) for i in m.F] + [dr.Meter("PI-1", m.P, 0.03)]
    readings = {"FI-1": 10, "FI-2": 6, "FI-3": 4, "PI-1": 3.3}
    page = reported(dr.reconcile(dr.Plant(m, meters), readings), tmp_path)
    assert marked(section(page, "flowsheet"), "alert") == set()
    assert marked(section(page, "equations"), "alert") == {"P"}
    assert text(page.find(".//h1")) == "Reconciliation: Mill 3"


def test_labels_stay_text_in_tables_drawings_and_charts(tmp_path):
    page = reported(dr.diagnose(*oddly_named()), tmp_path)
    assert not {"b", "i", "script"} & {element.tag for element in page.iter()}
    assert list(rows(page, "meters")) == ODD
    assert marked(page, "alert") == {ODD[0]}
    assert set(ODD) <= {text(one).strip() for one in section(page, "adjustments").iter("text")}


def test_ten_thousand_streams_make_a_small_page_that_shows_each_fault(tmp_path):
    faults = {"S100": 20, "S2000": -20, "S3001": 30}
    page = reported(dr.diagnose(*train(3333, faults)), tmp_path)
    assert marked(page, "alert") == set(faults)
    assert set(list(rows(page, "meters"))[:3]) == set(faults)
    assert len(list(page.iter())) < 3000
    assert (tmp_path / "report.html").stat().st_size < 1_200_000
    assert len(text(section(page, "meters").find(".//pre")).splitlines()) == 10_000


def test_a_header_with_thousands_of_branches_is_drawn_in_part(tmp_path):
    branches = [(f"b{i}", "header", "", 1, 0.01) for i in range(2000)]
    page = reported(dr.reconcile(*flowsheet([("in", "", "header", 2000, 1), *branches])), tmp_path)
    assert "+ 1,987 more" in text(section(page, "flowsheet"))


def test_what_cannot_be_reported_is_refused_and_leaves_no_file(tmp_path):
    result = dr.reconcile(cooling_water.plant(), COOLING)
    for what, name, words in [
        (COOLING, "r.html", "Cannot report a dict"),
        (result, "r.pdf", "must end in .html"),
        (result, "absent/r.html", "folder exists"),
    ]:
        with pytest.raises(dr.DataError, match=words):
            dr.write_report(what, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_command_line_writes_a_report(tmp_path, capsys):
    assert main(["reconcile", "cooling_water", "--report", str(tmp_path / "r.html")]) == 0
    assert "103.24" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Wrote" in capsys.readouterr().err


@given(st.floats(-1e15, 1e15), st.floats(1e-15, 1e12))
def test_rounding_moves_a_value_by_a_small_share_of_its_sigma(value, sigma):
    assert math.isclose(float(rounded(value, sigma)), value, rel_tol=0, abs_tol=0.051 * sigma) or (
        sigma <= 1e-9 * abs(value)
        and math.isclose(float(rounded(value, sigma)), value, rel_tol=1e-5)
    )
