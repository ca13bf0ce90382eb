"""Each public name describes its arguments, result, errors and attributes, and its examples run.

A method that overrides another may leave to it what they have in common. The example of a method
goes on from that of its class.
"""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
import typing
import warnings
from functools import cached_property
from importlib import import_module

import pyomo.environ as pyo
import pytest
from examples import LOOSELY, isolate
from matplotlib.figure import Figure

import dr_opt as dr
import dr_opt_models
from dr_opt._cli.bundled import bundled
from dr_opt._results.base import BaseResult
from dr_opt_models import studies

EXPORTED = {name: getattr(module, name) for module in (dr, studies) for name in module.__all__}
PUBLIC = {"BaseResult": BaseResult, **EXPORTED}
MADE_BY_US = (BaseResult, dr.Flowsheet, dr.NeuralFilter, dr.SolverRecord, studies.Findings)
"""Classes whose constructors are not public."""
RECORDS = (
    dr.Estimate,
    dr.Error,
    dr.ResultWarning,
    studies.Outcome,
    studies.Row,
    studies.Study,
    studies.Rig,
)
"""Classes that only keep what they are given, and so may describe it as attributes."""
CHOICES = "method loss arrival arrivals strategy duplicates rule decimal phase"
SLOW = {"cluster", "Fluid", "NeuralFilter", "Findings", "rerun"}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("dr_opt")


def definitions(cls, name):
    """A method or a property, and those that it overrides."""
    found = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
    return [getattr(one, "__func__", one) for one in found]


def members(cls, kind):
    names = [name for name in dir(cls) if not name.startswith("_") or name == "__getitem__"]
    return [name for name in names if isinstance(definitions(cls, name)[0], kind)]


def methods(cls):
    names = members(cls, type(is_ours)) if inspect.isclass(cls) else []
    return {name: definitions(cls, name) for name in names if is_ours(definitions(cls, name)[0])}


CALLABLES = {name: [thing] for name, thing in PUBLIC.items()} | {
    f"{name}.{method}": chain
    for name, thing in PUBLIC.items()
    for method, chain in methods(thing).items()
}


def sections(*things):
    """The sections of these docstrings by heading, the first that has each."""
    found = {}
    for thing in reversed(things):
        text = inspect.cleandoc(thing.__doc__ or "")
        found |= re.findall(r"(?m)^(\w+):\n((?:(?: +.*)?(?:\n|\Z))+)", text)
    return found


def entries(section):
    return re.findall(r"(?m)^    \**(\w+): \S", section or "")


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, MADE_BY_US):
        return {}
    if inspect.isclass(thing) and issubclass(thing, Exception) and not is_ours(thing.__init__):
        return {}
    given = inspect.signature(thing).parameters
    return {name: one for name, one in given.items() if not re.match(r"_|self$|cls$", name)}


def errors_raised_in(function):
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    called = {getattr(one.func, "id", "") for one in ast.walk(tree) if isinstance(one, ast.Call)}
    direct = {"DataError", "ModelError", "SolveError"} & called
    return direct | ({"DataError"} if "check_choice" in called else set())


def types_in(hint):
    inner = hint if isinstance(hint, list) else typing.get_args(hint)
    return [hint, *(one for part in inner for one in types_in(part))]


def returned(function):
    hint = inspect.get_annotations(function)["return"]
    known = inspect.unwrap(function).__globals__ | EXPORTED | {"Figure": Figure}
    return eval(hint.replace("Series[float]", "Series"), known) if isinstance(hint, str) else hint


def foreign(types):
    """Those of our classes that cannot be imported by a public name."""
    ours = {one for one in types if inspect.isclass(one) and is_ours(one)}
    return ours - {*EXPORTED.values()}


@pytest.mark.parametrize("label", CALLABLES)
def test_arguments_result_errors_and_example_are_described(label):
    thing, parts = CALLABLES[label][0], sections(*CALLABLES[label])
    is_record = inspect.isclass(thing) and issubclass(thing, RECORDS)
    described = entries(parts.get("Args") or (parts.get("Attributes") if is_record else ""))
    if arguments(thing) or "Args" in parts:
        assert sorted(described) == sorted(arguments(thing))
    if arguments(thing) and not is_record:
        assert "Raises" in parts
    raised = entries(parts.get("Raises"))
    assert all(issubclass(getattr(dr, name), dr.Error) for name in raised)
    if not inspect.isclass(thing):
        assert errors_raised_in(thing) <= set(raised)
        assert returned(thing) is None or {"Returns", "Yields"} & set(parts)
    assert ">>> " in parts.get("Examples", "")


def test_choices_are_literal_types():
    loose = [
        f"{label}({name})"
        for label, chain in CALLABLES.items()
        for name, argument in arguments(chain[0]).items()
        if name in CHOICES.split()
        and typing.Literal not in map(typing.get_origin, types_in(argument.annotation))
    ]
    assert loose == []


def test_every_type_that_is_returned_can_be_imported():
    functions = [chain[0] for chain in CALLABLES.values() if not inspect.isclass(chain[0])]
    for cls in filter(inspect.isclass, EXPORTED.values()):
        functions += [getattr(cls, name).fget for name in members(cls, property)]
        functions += [getattr(cls, name).func for name in members(cls, cached_property)]
    hints = [one for function in filter(is_ours, functions) for one in types_in(returned(function))]
    assert dr.Bootstrap in hints
    assert foreign(hints) == set()


def run_example(thing, names):
    """Run the examples of one docstring among these names, and return the names that they leave."""
    label = getattr(thing, "__qualname__", thing.__name__)
    test = doctest.DocTestParser().get_doctest(thing.__doc__ or "", names, label, None, 0)
    report = []
    with warnings.catch_warnings(action="ignore", category=dr.ResultWarning):
        runner = doctest.DocTestRunner(verbose=False, optionflags=LOOSELY)
        failed = runner.run(test, out=report.append, clear_globs=False).failed
    assert not failed, "".join(report)
    return test.globs


def check_attributes(cls, instance):
    """Each public attribute is described, and of a type that can be imported."""
    described = {one for base in cls.__mro__ for one in entries(sections(base).get("Attributes"))}
    assert [name for name in described if not hasattr(instance, name)] == []
    if dataclasses.is_dataclass(cls):
        described |= set(arguments(cls))
    described |= {
        name for name in members(cls, property | cached_property) if getattr(cls, name).__doc__
    }
    values = {name: getattr(instance, name) for name in dir(instance) if not name.startswith("_")}
    assert [name for name, one in values.items() if not (name in described or callable(one))] == []
    assert foreign(map(type, values.values())) == set()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PUBLIC]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    isolate(tmp_path, monkeypatch)
    thing = PUBLIC[name]
    names = run_example(thing, {"dr": dr, "pyo": pyo})
    if inspect.isclass(thing) and not issubclass(thing, Exception) and thing is not BaseResult:
        instances = [one for one in names.values() if isinstance(one, thing)]
        assert instances, "The example must make one."
        check_attributes(thing, instances[0])
    bases = [base for base in PUBLIC.values() if base in getattr(thing, "__mro__", ())[1:]]
    for method, chain in methods(thing).items():
        elsewhere = [one for base in bases for one in definitions(base, method)]
        for function in chain:
            if function not in elsewhere:
                run_example(function, names)


def test_the_bundled_plants_describe_what_they_add_to_the_contract():
    assert "plant" in run_example(dr_opt_models, {"dr": dr})
    for name in bundled():
        module = import_module(f"dr_opt_models.{name}")
        assert module.__doc__
        for function in filter(None, [module.plant, getattr(module, "simulated", None)]):
            extra = set(arguments(function)) - {"seed"}
            assert [one for one in extra if f"`{one}`" not in (function.__doc__ or "")] == [], name
