"""Options that add to the declaration of a plant and its meters."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from dr_opt._base.errors import DataError, suggestion

if TYPE_CHECKING:
    from dr_opt._pyomo.plant import Plant

_KEY = "dr_opt.operation"


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    """An option whose value waits in the context until the plant is loaded."""

    def keep(context: click.Context, _option: click.Parameter, given: Any) -> None:
        if "=" in metavar.partition("[")[0] and not all(all(one.rpartition("=")) for one in given):
            raise click.BadParameter(f"write it as {metavar}.")
        if given:
            context.meta.setdefault(_KEY, {})[flag] = given

    more = {"multiple": True, "expose_value": False, "callback": keep, **more}
    return click.option(flag, metavar=metavar, help=text, **more)


_OPTIONS = (
    _option("--range", "TAG=LOW:HIGH", "A meter's range, at whose ends it saturates."),
    _option(
        "--systematic", "TAG=SIGMA", "A meter's calibration error, which does not average away."
    ),
    _option("--persistence", "TAG=TIME", "How long a meter's random error lasts."),
    _option("--delay", "TAG=TIME", "How much earlier than its stamp a reading was taken."),
    _option("--average", "TAG[=TIME]", "A mean over so long, or else since the row before."),
    _option("--total", "TAG", "A counter of the integral, which may roll over."),
    _option("--held", "TAG", "A meter whose result is repeated until the next."),
    _option("--stand-in", "NUMBER", "A number that means no reading, as -9999 does.", type=float),
    _option("--ramp", "NAME", "An input or free signal that moves linearly between samples."),
    _option("--dead-time", "EFFECT=CAUSE:TIME", "A variable that follows another so much later."),
    _option("--mode", "BALANCE=COLUMN", "A balance that holds only while that column is 1."),
    _option("--running", "COLUMN", "The plant runs only while that column is 1.", multiple=False),
)


def operation_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add these options to a command, which does not receive them."""
    for add in reversed(_OPTIONS):
        command = add(command)
    return command


def with_operation(plant: "Plant") -> "Plant":
    """Return the plant with what these options add to it."""
    context = click.get_current_context(silent=True)
    if not (given := context.meta.get(_KEY) if context else None):
        return plant
    dead_times, modes = (
        dict(one.rsplit("=", 1) for one in given.get(flag, ()))
        for flag in ("--dead-time", "--mode")
    )
    own, changes = plant._declared, _of_meters(plant, given)
    return plant.replace(
        meters=[replace(one, **changes[one.tag]) for one in plant.meters],
        stand_ins=[*own.stand_ins, *given.get("--stand-in", ())],
        ramps=[*own.ramps, *given.get("--ramp", ())],
        dead_times=own.dead_times | {name: _dead_time(text) for name, text in dead_times.items()},
        modes=own.modes | modes,
        running=given.get("--running", own.running),
    )


def _of_meters(plant: "Plant", given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By tag, the arguments of `Meter` that the options give."""
    changes: dict[str, dict[str, Any]] = {tag: {} for tag in plant.tags}
    for name in ("range", "systematic", "persistence", "delay", "average", "total", "held"):
        for one in given.get(f"--{name}", ()):
            bare = one in changes or "=" not in one or name in ("total", "held")
            tag, text = (one, "") if bare else one.rsplit("=", 1)
            if tag not in changes:
                hint = suggestion(tag, plant.tags)
                raise DataError(f"--{name} names {tag!r}, which is not a tag. {hint}")
            changes[tag][name] = True if bare else _argument(name, text, plant.time_unit)
    return changes


def _argument(name: str, text: str, time_unit: str | None) -> Any:
    from dr_opt._files.meter_kinds import in_model_time

    if name == "range":
        return _range(text)
    if name != "systematic":
        return in_model_time(name, text, time_unit)
    try:
        return float(text)
    except ValueError:
        return text


def _range(text: str) -> tuple[float, float]:
    from dr_opt._files.ranges import parse_range

    if not (ends := parse_range(text)):
        raise DataError(f"--range has {text!r}. Give two numbers, as in FI-1=0:250.")
    return ends


def _dead_time(text: str) -> tuple[str, str | float]:
    cause, _, time = text.rpartition(":")
    if not cause:
        raise DataError(f"--dead-time has {text!r}. Give a cause and a time, as in late=u:2.5.")
    try:
        return cause, float(time)
    except ValueError:
        return cause, time
