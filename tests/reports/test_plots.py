import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pages import ODD, flowsheet, noisy, train

import dr_opt as dr
from dr_opt._results.plots.trends import TimeAxis


def test_a_bar_is_the_adjustment_in_sigmas_and_pyplot_can_show_it():
    before = dict(matplotlib.rcParams)
    figure = dr.reconcile(*flowsheet([("a", "", "U", 105, 2), ("b", "U", "", 100, 1)])).plot()
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    assert [bar.get_width() for bar in axes.containers[0]] == pytest.approx([-2, 1])
    assert pyplot.gcf() is figure
    assert {**matplotlib.rcParams, "backend": 0} == {**before, "backend": 0}


def test_a_diagnosis_shows_the_meter_that_it_set_aside():
    (axes,) = dr.diagnose(*train(2, {"S1": 12})).plot().axes
    assert axes.get_yticklabels()[0].get_text() == "S1"
    assert axes.containers[-1][0].get_width() == pytest.approx(-12)


def test_a_trend_has_the_readings_the_estimate_and_its_band():
    plant, truth = train(1, {})
    frame = noisy(truth, 20).reset_index(drop=True)
    history = dr.reconcile_history(plant, frame)
    (axes,) = history.plot("S0").axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert lines["readings"] == pytest.approx(frame["S0"])
    assert lines["estimate"] == pytest.approx(history.values["S0"])
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(history.values["S0"].max() + 1.96 * 0.75**0.5, abs=1e-3)
    with pytest.raises(dr.DataError, match="Did you mean 'feed 0'"):
        history.plot("fed 0")


def test_thinning_keeps_a_spike_and_leaves_a_gap_open():
    times = np.delete(np.arange(100_000.0), slice(40_000, 50_000))
    values = np.where(times == 77_777, 9.0, 1.0)
    axis = TimeAxis(pd.Index(times[::-1]))
    _, high = axis.span(values[::-1], values[::-1])
    assert len(high) <= 600 and np.nanmax(high) == 9
    assert axis.places[np.nanargmax(high)] == pytest.approx(77_777, abs=200)
    assert axis.places[np.isnan(axis.mean(values))] == pytest.approx([40_000], abs=200)


def test_labels_are_not_read_as_formulas():
    names = [ODD[2], "$x^$", "_y"]
    nodes = ["", "U", "V", ""]
    plant, readings = flowsheet([(s, *nodes[i : i + 2], 100, 1) for i, s in enumerate(names)])
    for result in dr.reconcile(plant, readings), dr.reconcile_history(plant, noisy(readings, 5)):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            result.plot().savefig(picture := io.StringIO(), format="svg")
        assert "$x^$</text>" in picture.getvalue() and "_y</text>" in picture.getvalue()


def test_matplotlib_is_not_imported_until_something_is_drawn():
    code = "import sys, dr_opt as dr; dr.History, dr.Diagnosis, dr.write_report; "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'matplotlib' not in sys.modules"], check=True
    )
