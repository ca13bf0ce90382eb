"""Which executable the `pyomo` route runs, and what it says when there is none."""

import os
import shutil

import pandas as pd
import pyomo.environ as pyo
import pytest

import dr_opt as dr

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are shell scripts")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts an `ipopt` in a folder; it notes that it ran, and hands over to the real solver."""
    solver = shutil.which(os.environ["DR_OPT_IPOPT"])
    for name in ("DR_OPT_IPOPT", "IDAES_DATA", "LD_LIBRARY_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))

    def install(folder, then=f'exec "{solver}" "$@"'):
        path = tmp_path / folder / "ipopt"
        path.parent.mkdir(parents=True)
        path.write_text(f'#!/bin/sh\necho "{folder} $LD_LIBRARY_PATH" > "{tmp_path}/ran"\n{then}\n')
        path.chmod(0o755)
        return str(path)

    return install


def reconcile():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    plant = dr.Plant(m, [dr.Meter("a", m.x, 1.0), dr.Meter("b", m.x, 1.0)])
    return dr.reconcile(plant, {"a": 1.0, "b": 2.0}, method="pyomo")


def test_the_order_of_the_search(install, tmp_path, monkeypatch):
    def ran():
        assert reconcile().variables.loc["x", "value"] == pytest.approx(1.5)
        return (tmp_path / "ran").read_text().split()

    install("path")
    assert ran() == ["path"]
    install("home/.idaes/bin")
    assert ran() == ["home/.idaes/bin", str(tmp_path / "home/.idaes/bin")]
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "data"))
    assert ran() == ["path"]
    install("data/bin")
    assert ran() == ["data/bin", str(tmp_path / "data/bin")]
    monkeypatch.setenv("DR_OPT_IPOPT", install("my solver"))
    assert ran() == ["my", "solver"]


def test_no_executable(install):
    with pytest.raises(dr.Error, match=r"needs an IPOPT executable.*idaes get-extensions"):
        reconcile()


def test_a_wrong_setting_is_not_passed_over(install, monkeypatch):
    install("path")
    monkeypatch.setenv("DR_OPT_IPOPT", "/nowhere/ipopt")
    with pytest.raises(dr.Error, match="DR_OPT_IPOPT is '/nowhere/ipopt', which is not"):
        reconcile()


@pytest.mark.parametrize("status", [0, 127])
def test_an_executable_that_gives_no_answer(install, status, capsys):
    install("path", then=f"echo libgfortran.so.5 is missing; exit {status}")
    with pytest.raises(dr.Error, match=r"stopped without an answer \(.*libgfortran"):
        reconcile()
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("ending", ["echo 'EXIT: Some new trouble.'; exit 1", "exit 139", "exit 0"])
def test_a_row_that_the_executable_fails_does_not_end_the_history(install, ending):
    install("path", then=f"echo 'iter    objective    inf_pr'; {ending}")
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    plant = dr.Plant(m, [dr.Meter("a", m.x, 1.0), dr.Meter("b", m.x, 1.0)])
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": 2.0})
    history = dr.reconcile_history(plant, frame, method="pyomo")
    assert history.steps["status"].tolist() == ["failed"] * 2
    assert history.values["x"].isna().all()
