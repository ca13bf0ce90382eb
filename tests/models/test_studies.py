"""Every study's short version, and the command that runs it."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt_models import studies
from dr_opt_models.studies import Outcome, Row, Study, _study


@pytest.mark.parametrize("name", studies.names())
def test_the_short_version_gives_figures_and_a_plot(name):
    findings = studies.rerun(name, short=True)
    assert np.isfinite(findings.table["ours"]).all()
    assert "do not quote" in str(findings)
    figure = findings.figure()
    figure.savefig(io.BytesIO(), dpi=20)
    assert any(axes.has_data() for axes in figure.axes)


def play(run, seed, short):
    return Outcome(
        [Row(run, "error", 10.0 + 2 * seed, 20), Row(run, "gap", 1 / seed if seed else np.nan)],
        seed,
    )


@pytest.fixture
def toy(monkeypatch):
    study = Study(
        ["a", "b"], play, lambda figure, traces: figure.subplots().plot([*traces.values()])
    )
    monkeypatch.setattr(_study, "_load", lambda name: ("A toy.", study))
    return study


def test_the_table_holds_the_mean_and_spread_over_seeds(toy):
    findings = studies.rerun("toy")
    assert findings.table.iloc[0].tolist() == ["a", "error", 12, 20, 2]
    assert np.isnan(findings.table["ours"][1])
    assert findings.traces == {"a": 0, "b": 0}
    assert str(findings).splitlines()[4].split() == ["a", "error", "12", "2", "20"]
    assert "<td>error</td>" in findings._repr_html_()


def test_a_run_that_is_made_once_has_no_spread(toy, monkeypatch):
    monkeypatch.setattr(_study, "_load", lambda name: ("A toy.", replace(toy, once=["a"])))
    findings = studies.rerun("toy")
    errors = findings.table.query("metric == 'error'")
    assert errors["ours"].tolist() == [10, 12]
    assert errors["spread"].isna().tolist() == [True, False]
    assert "without a spread is of the first seed" in str(findings)
    assert studies.rerun("toy", seeds=3).table["ours"][0] == 12


def test_a_figure_given_twice_is_refused(toy):
    toy.runs.append("a")
    with pytest.raises(dr.ModelError, match="'error' of the case 'a' twice"):
        studies.rerun("toy")


def test_the_command_writes_the_table_and_the_plot(toy, tmp_path, capsys):
    table, plot = tmp_path / "out.csv", tmp_path / "out.png"
    assert (
        main(["study", "toy", "--jobs", "1", "--seeds", "5", "-o", str(table), "--plot", str(plot)])
        == 0
    )
    written = pd.read_csv(table)
    assert list(written)[:4] == ["case", "metric", "ours", "published"]
    assert written["ours"][0] == 14
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "over 5 seeds" in capsys.readouterr().out
    assert main(["study", "toy", "--jobs", "1", "-o", str(tmp_path / "out.json")]) == 0
    assert "simulated" in json.dumps(json.loads((tmp_path / "out.json").read_text()))


def test_the_command_lists_the_studies_and_names_a_misspelt_one(capsys):
    assert main(["study"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == studies.names()
    assert main(["study", "pickeling"]) == 2
    assert "Did you mean 'pickling'?" in capsys.readouterr().err
