"""dr-opt train, against the library."""

import pandas as pd
import pytest

import dr_opt as dr
from dr_opt_models import cstr


@pytest.mark.slow
def test_training_on_files_gives_the_librarys_network(run):
    assert (
        run(
            "simulate cstr --every 2.5 --samples 300 --set A0=0:6.5,100:7.5 -o r.csv --truth t.csv"
        ).status
        == 0
    )
    done = run(
        "train cstr r.csv --truth t.csv --estimate A --estimate T --hidden 2 -o tank.network"
    )
    assert (done.status, "held-out" in done.out) == (0, True)
    frames = tuple(dr.read_history(name) for name in ("r.csv", "t.csv"))
    expected = dr.NeuralFilter.train(cstr.plant(), frames, names=["A", "T"], hidden=2)
    assert run("reconcile cstr r.csv --network tank.network -o e.csv").status == 0
    found = pd.read_csv("e.csv")["T"].tolist()
    assert found == pytest.approx(expected.run(frames[0]).values["T"].tolist(), rel=1e-9)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("train cstr -o n", "Give --vary and --every"),
        ("train cstr --vary A0=6:8 -o n", "Give --vary and --every"),
        ("train cstr --vary A0=6:x --every 1 -o n", "NAME=LOW:HIGH"),
        ("train cstr --vary A0=8:6 --every 1 -o n", "range of A0"),
        ("train cstr r.csv --truth t.csv --samples 9 -o n", "--samples cannot be used with DATA"),
        ("train cstr --truth t.csv -o n", "--truth cannot be used without DATA"),
        ("reconcile cstr --network n --horizon 3", "--horizon cannot be used with --network"),
        ("app missing.py", "neither a file nor a bundled plant"),
        ("stream cstr --port 0", "--port cannot be used without --view"),
    ],
)
def test_what_cannot_be_done_is_refused(run, words, said):
    done = run(words)
    assert (done.status, said in done.err) == (2, True), done.err
