"""A program written against the first release keeps working.

The JSON files here were recorded from that release, and must never be made again. Later releases
may add optional arguments, attributes, columns and flags.
"""

import html
import importlib
import json
from functools import reduce
from pathlib import Path

import pytest
import released

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt_models import heater

SIGNATURES, RESULTS, FLAGS = (
    json.loads((Path(__file__).parent / f"{name}.json").read_text("utf-8"))
    for name in ("signatures", "results", "flags")
)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_name_is_there_and_takes_the_same_calls(name):
    module, path = name.split(":")
    thing = reduce(getattr, path.split("."), importlib.import_module(module))
    if (before := SIGNATURES[name]) is None:
        return
    now, known = released.parameters(thing), {one[0] for one in before}
    assert [one for one in now if one[0] in known] == before
    positional = [one for one in before if one[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    added = [one for one in now if one[0] not in known and not one[1].startswith("VAR")]
    assert [one for one in added if one[2] is None] == []


def test_errors_and_estimators_keep_their_bases():
    assert all(issubclass(one, dr.Error) for one in (dr.DataError, dr.ModelError, dr.SolveError))
    assert issubclass(dr.ResultWarning, UserWarning)
    estimators = dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman, dr.NeuralFilter
    assert all(issubclass(one, dr.Estimator) for one in estimators)


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_keeps_its_attributes_and_columns(kind):
    result = released.results()[kind]
    assert [name for name in RESULTS[kind]["attributes"] if not hasattr(result, name)] == []
    frames = released.frames(result)
    for name, (index, columns) in RESULTS[kind]["tables"].items():
        assert list(frames[name].index.names) == index, name
        assert [one for one in map(str, frames[name].columns) if one in columns] == columns, name


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    now = released.flags(capsys.readouterr().out)
    assert {flag: now.get(flag) for flag in FLAGS[command]} == FLAGS[command]


@pytest.mark.parametrize("kind", [kind for kind in RESULTS if RESULTS[kind]["attributes"]])
def test_a_result_shows_its_verdict_first(kind):
    result = released.results()[kind]
    assert repr(result).startswith("\n".join(result.verdict()))
    assert result._repr_html_().startswith(f"<p>{html.escape(result.verdict()[0])}</p>")


def test_what_a_fit_derives_keeps_its_tables():
    fit = released.results()["Fit"]
    assert list(fit.profile())[:3] == ["value", "low", "high"]
    refits = fit.bootstrap(3)
    assert list(refits.parameters)[:4] == ["value", "sigma", "low", "high"]
    assert (len(refits.samples), refits.failed) == (3, 0)
    prediction = fit.predict(heater.simulated(1).readings.iloc[:20], initial={"Ta": 22.0})
    assert list(prediction.tables())[:4] == ["values", "sigmas", "meters", "residuals"]
