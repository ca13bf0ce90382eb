"""A plant's arguments, checked as far as they can be without reading the model."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dr_opt._base.errors import ModelError, listing, suggestion
from dr_opt._base.types import Component
from dr_opt._model.meter import Meter, is_number, positive
from dr_opt._model.timebase import seconds_in


@dataclass(frozen=True, eq=False)
class Unnamed:
    """An output that is no component of the model, and the name under which it is reported."""

    name: str
    expression: Component


@dataclass(frozen=True, eq=False)
class Declaration:
    """The arguments of `Plant`, with names in place of the model's components."""

    model: Component
    meters: tuple[Meter, ...]
    correlations: dict[tuple[str, str], float]
    uncertain: dict[str, float]
    inputs: dict[str, str | None]
    drift: dict[str, float]
    jumps: tuple[str, ...]
    prior: dict[str, tuple[float, float]]
    time_unit: str | None
    outputs: tuple[str | Unnamed, ...]
    persistence: dict[str, float]
    stand_ins: tuple[float, ...] = ()
    ramps: tuple[str, ...] = ()
    dead_times: dict[str, tuple[str, str | float]] = field(default_factory=dict)
    modes: dict[str, str] = field(default_factory=dict)
    running: str | None = None

    @classmethod
    def checked(cls, model: Component, meters: Iterable[Meter], **given: Any) -> "Declaration":
        meters = checked_meters(meters)
        if given["time_unit"] is not None:
            seconds_in(given["time_unit"])
        return cls(
            model,
            meters,
            correlations=_correlations(_mapping("correlations", given["correlations"]), meters),
            uncertain={
                name: positive(sigma, f"The sigma of the uncertain balance {name!r}")
                for name, sigma in _mapping("uncertain", given["uncertain"]).items()
            },
            inputs=_inputs(given["inputs"]),
            drift={
                name: 0.0 if is_number(d) and d == 0 else positive(d, f"The drift of {name!r}")
                for name, d in _mapping("drift", given["drift"]).items()
            },
            jumps=_names("jumps", given["jumps"]),
            prior={
                name: _prior(name, pair) for name, pair in _mapping("prior", given["prior"]).items()
            },
            time_unit=given["time_unit"],
            outputs=_names("outputs", given["outputs"]),
            stand_ins=_stand_ins(given["stand_ins"]),
            ramps=_names("ramps", given["ramps"]),
            dead_times={
                name: _dead_time(name, pair)
                for name, pair in _mapping("dead_times", given["dead_times"]).items()
            },
            modes={
                name: _condition(f"The mode of {name!r}", column)
                for name, column in _mapping("modes", given["modes"]).items()
            },
            running=None if given["running"] is None else _condition("`running`", given["running"]),
            persistence={
                name: positive(time, f"The persistence of the balance {name!r}")
                for name, time in _mapping("persistence", given.get("persistence")).items()
            },
        )


def checked_meters(meters: Iterable[Meter]) -> tuple[Meter, ...]:
    """Return the meters, which must have different tags."""
    found = tuple(meters) if isinstance(meters, Iterable) else (meters,)
    for meter in found:
        if not isinstance(meter, Meter):
            raise ModelError(f"`meters` holds {meter!r}. Give a list of dr.Meter(tag, of, sigma).")
    tags = [meter.tag for meter in found]
    if len(set(tags)) < len(tags):
        repeated = [tag for tag, n in Counter(tags).items() if n > 1]
        raise ModelError(f"Duplicate tag: {listing(repeated)}. Give each meter a tag of its own.")
    return found


def _mapping(argument: str, given: Any) -> dict[Any, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"`{argument}` must be a dict, not {type(given).__name__}.")
    return {} if given is None else dict(given.items())


def _inputs(given: Any) -> dict[str, str | None]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(_names("inputs", given))
    for name, column in given.items():
        if not isinstance(column, str | None):
            raise ModelError(
                f"The column of the input {name!r} is {column!r}. Give the column's label as text: "
                "the values come with the readings."
            )
    return dict(given)


def _names(argument: str, given: Any) -> tuple[Any, ...]:
    names = () if given is None else (given,) if isinstance(given, str) else tuple(given)
    for name in names:
        if not isinstance(name, str | Unnamed):
            raise ModelError(f"`{argument}` must be a list of names, not {name!r}.")
    return names


def _stand_ins(given: Any) -> tuple[float, ...]:
    numbers = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(map(is_number, numbers)):
        raise ModelError(f"`stand_ins` is {given!r}. Give a list of numbers, such as [-1, 9999].")
    return tuple(map(float, numbers))


def _dead_time(name: str, pair: Any) -> tuple[str, str | float]:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[0], str):
        raise ModelError(
            f"`dead_times` gives {pair!r} for {name!r}. Give the name of what it follows, and the "
            "dead time as a number or a name: ('u', 2.5) or ('u', 'theta')."
        )
    cause, time = pair
    return cause, time if isinstance(time, str) else positive(time, f"The dead time of {name!r}")


def _condition(what: str, given: Any) -> str:
    if not isinstance(given, str) or not given.strip():
        raise ModelError(f"{what} is {given!r}. Give a column's label, as 'XV-1' or 'not XV-1'.")
    return given


def _prior(name: str, pair: Any) -> tuple[float, float]:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or not is_number(pair[0]):
        raise ModelError(f"The prior of {name!r} is {pair!r}. Give two numbers: (value, sigma).")
    return float(pair[0]), positive(pair[1], f"The sigma of the prior of {name!r}")


def _correlations(given: dict[Any, Any], meters: tuple[Meter, ...]) -> dict[tuple[str, str], float]:
    tags = {meter.tag for meter in meters} if given else set()
    for pair, r in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ModelError(f"The correlation of {pair!r} needs a pair of two different tags.")
        for tag in pair:
            if tag not in tags:
                raise ModelError(
                    f"`correlations` names the unknown tag {tag!r}. {suggestion(tag, sorted(tags))}"
                )
        if not is_number(r) or not -1 < r < 1:
            raise ModelError(
                f"The correlation of {pair[0]!r} and {pair[1]!r} is {r!r}. For the correlations "
                "to be positive definite, give a number strictly between -1 and 1."
            )
        if given.get(pair[::-1], r) != r:
            raise ModelError(f"{pair[0]!r} and {pair[1]!r} have two correlations. Keep one.")
    return {pair: float(r) for pair, r in given.items()}
