"""The arguments of a fit, checked and turned into positions and arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError, listing, suggestion
from dr_opt._base.types import Floats, Name
from dr_opt._fitting.experiments import Data, Experiment, read_experiments
from dr_opt._model.compiled import Compiled
from dr_opt._model.meter import is_number, positive
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._problem.fit.form import Form, form_of
from dr_opt._pyomo.lookup import by_name, resolve, resolve_all, spelled
from dr_opt._pyomo.objects import listed
from dr_opt._pyomo.plant import Plant, compiled_form, pooled_form

Names: TypeAlias = Name | Iterable[Name]
Initial: TypeAlias = Mapping[Name, float] | Sequence[Mapping[Name, float]] | None


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be fitted to what. Integers are positions among the plant's unknowns."""

    compiled: Compiled
    form: Form
    experiments: list[Experiment]
    parameters: list[int]
    separate: list[int]
    """What takes a value of its own in each experiment."""
    given: list[dict[str, float]]
    """For each experiment, the initial values and constants that are known."""
    exact: list[int]
    """The sensors whose readings are taken as exact."""
    constants: Floats
    guesses: Floats
    lower: Floats
    upper: Floats
    prior: dict[int, tuple[float, float]]
    drift: dict[int, float]
    jumps: list[int]
    time_varying: Sequence[int] = ()
    """Parameters that may take any value at each sample, as in the first of two steps."""


def read_request(
    plant: Plant,
    data: Data,
    parameters: Names | Mapping[str, float | None],
    *,
    per_experiment: Names,
    initial: Initial,
    bounds: Mapping[str, tuple[float | None, float | None]] | None,
    prior: Mapping[str, tuple[float, float]] | None,
    exact: Names,
) -> Request:
    """Everything that is read from the model is read here, once."""
    base = compiled_form(plant)
    # The model spells out an indexed name, so its members come in the order of their index.
    parameters = by_name(parameters, (), "The parameters name", base.naming)
    named, apart = (
        _names(spelled(given, (), f"`{argument}` names", base.naming), argument)
        for given, argument in ((parameters, "parameters"), (per_experiment, "per_experiment"))
    )
    if not named:
        raise DataError("There is nothing to fit. Name at least one parameter.")
    compiled = _freed(plant, [*named, *apart])
    separate = _positions(compiled, apart, "`per_experiment` names")
    chosen = list(dict.fromkeys(_positions(compiled, named, "The parameters name") + separate))
    _refuse_unused(compiled, chosen)
    form = compiled.part(form_of, tuple(chosen))
    experiments = read_experiments(compiled, data, anchored=anchored(form, chosen, initial))
    guesses, (lower, upper) = compiled.guesses(), compiled.bounds()
    if isinstance(parameters, Mapping | pd.Series):
        for i, value in _by_position(compiled, parameters, "The parameters name").items():
            what = f"The start of {compiled.names[i]}"
            guesses[i] = guesses[i] if value is None else _finite(value, what)
    for i, pair in _by_position(compiled, bounds, "`bounds` names").items():
        lower[i], upper[i] = _bounds(compiled.names[i], pair, lower[i], upper[i])
    priors = _by_position(compiled, prior, "`prior` names")
    moving = [i for i in range(len(guesses)) if i not in chosen or i in form.states]
    return Request(
        compiled,
        form,
        experiments,
        chosen,
        separate,
        read_initial(compiled, form, initial, experiments, chosen),
        read_exact(compiled, form, exact),
        compiled.constant_values(),
        guesses,
        lower,
        upper,
        compiled.prior | {i: _prior(compiled.names[i], pair) for i, pair in priors.items()},
        {i: d for i, d in compiled.drift.items() if i in moving and form.dynamic},
        [i for i in compiled.jumps if i in moving and form.dynamic],
    )


def anchored(form: Form, parameters: Sequence[int], initial: Initial) -> bool:
    """Whether the arguments of a fit speak of the model's first time."""
    return bool(initial) or bool(np.isin(parameters, form.states).any())


def read_initial(
    compiled: Compiled,
    form: Form,
    initial: Initial,
    experiments: list[Experiment],
    fitted: Sequence[int] = (),
) -> list[dict[str, float]]:
    """One dict an experiment, keyed by the plant's own spelling of each name.

    What follows a stop takes the constants of its frame, but not the states.
    """
    count = experiments[-1].frame + 1
    each: Any = [initial or {}] * count if not isinstance(initial, list | tuple) else initial
    if len(each) != count or not all(isinstance(one, Mapping) for one in each):
        raise DataError(f"`initial` must be a dict, or a list of {count}, one for each experiment.")
    known = [*compiled.unknowns, *compiled.constants]
    found = [
        {
            name: _finite(value, f"The initial value of {name}")
            for key, value in one.items()
            for name in resolve(key, known, "`initial` names", compiled.naming)
        }
        for one in each
    ]
    for name in dict.fromkeys(name for one in found for name in one):
        i = compiled.unknowns.get(name)
        if name in compiled.inputs:
            raise DataError(f"`initial` names the input {name}. Give it as a column of the data.")
        if i in fitted and i not in form.states:
            raise DataError(f"{name} is to be fitted, so `initial` cannot give its value.")
        if (
            i is not None
            and i not in form.states
            and (i in form.determined or not form.constant[i])
        ):
            raise DataError(f"`initial` names {name}, which is neither a state nor a constant.")
    states = {compiled.names[i] for i in form.states}
    return [
        {name: v for name, v in found[one.frame].items() if not (one.resumed and name in states)}
        for one in experiments
    ]


def read_exact(compiled: Compiled, form: Form, tags: Names) -> list[int]:
    """The sensors behind these tags."""
    sensors, found = compiled.sensors, []
    for tag in _names(tags, "exact"):
        if tag not in sensors.position:
            raise DataError(f"`exact` names {tag!r}, not a tag. {suggestion(tag, sensors.tags)}")
        found.append(sensors.position[tag])
    allowed = conditions(compiled, form)
    if form.dynamic and (wrong := [sensors.tags[i] for i in found if i not in allowed]):
        raise DataError(
            f"{listing(wrong)} cannot be exact: it reads what the model computes. "
            f"The meters on free inputs are: {listing(sensors.tags[i] for i in allowed) or 'none'}."
        )
    return found


def conditions(compiled: Compiled, form: Form) -> list[int]:
    """The first sensor on each variable that the equations leave free: the measured inputs."""
    sensors, found = compiled.sensors, dict[int, int]()
    bound = {*form.determined.tolist(), *form.states.tolist()}
    bound -= {one.state for one in compiled.courses.signals}
    for sensor, i in enumerate(sensors.target[: len(sensors.tags)].tolist()):
        if i < len(form.names) and i not in bound and (i in compiled.drift or not form.constant[i]):
            found.setdefault(i, sensor)
    return list(found.values())


def _freed(plant: Plant, names: list[str]) -> Compiled:
    base = compiled_form(plant)
    biases = [f"bias[{tag}]" for tag in base.biases]
    free = tuple(n for n in names if n not in biases and not (n == "bias" and biases))
    for name in free:
        if any(name in (one, one.partition("[")[0]) for one in base.inputs):
            raise ModelError(f"{name} is an input, which the data give, so it cannot be fitted.")
    return pooled_form(plant, Pooling(window=False), free)


def _refuse_unused(compiled: Compiled, chosen: list[int]) -> None:
    used = {
        *compiled.equations.pattern.columns.tolist(),
        *compiled.initial.pattern.columns.tolist(),
        *compiled.sensors.read.tolist(),
        *compiled.rates.values(),
    }
    if unused := [compiled.names[i] for i in chosen if i not in used]:
        raise ModelError(
            f"No equation uses {listing(unused)}, so no data can determine it. Leave it out, or "
            "check that the equations use the component itself and not its value."
        )


def _names(given: Any, argument: str) -> list[str]:
    names = listed(given.index if isinstance(given, pd.Series) else given)
    for name in names:
        if not isinstance(name, str):
            wanted = "tags" if argument == "exact" else "names"
            raise DataError(f"`{argument}` takes {wanted}, not {name}.")
    return names


def _positions(compiled: Compiled, names: list[str], role: str) -> list[int]:
    known = compiled.unknowns
    return [known[name] for name in resolve_all(names, known, role, compiled.naming)]


def _by_position(compiled: Compiled, given: Any, role: str) -> dict[int, Any]:
    if given is not None and not hasattr(given, "items"):
        raise DataError(f"{role.split()[0]} must be a dict by name, not {type(given).__name__}.")
    found: dict[int, Any] = {}
    known = dict.fromkeys([*compiled.unknowns, *compiled.constants])
    for key, value in by_name({} if given is None else given, known, role, compiled.naming).items():
        if key in compiled.constants:
            raise ModelError(f"{role} {key}, which is a constant. Add it to the parameters.")
        found |= dict.fromkeys(_positions(compiled, [key], role), value)
    return found


def _finite(value: Any, what: str) -> float:
    if not is_number(value):
        raise DataError(f"{what} is {value!r}. Give a finite number.")
    return float(value)


def _bounds(name: str, pair: Any, lower: float, upper: float) -> tuple[float, float]:
    """A side that is None keeps the model's bound."""
    sides = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(sides) == 2 and all(side is None or isinstance(side, Real) for side in sides):
        low = lower if sides[0] is None else float(sides[0])
        high = upper if sides[1] is None else float(sides[1])
        if low < high:
            return low, high
    raise DataError(f"The bounds of {name} are {pair!r}. Give (low, high), with low below high.")


def _prior(name: str, pair: Any) -> tuple[float, float]:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or not is_number(pair[0]):
        raise DataError(f"The prior of {name} is {pair!r}. Give two numbers: (value, sigma).")
    return float(pair[0]), positive(pair[1], f"The sigma of the prior of {name}")
