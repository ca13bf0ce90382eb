"""dr-opt simulate: readings with seeded noise, from a model."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import dr_opt as dr
from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._cli import options
from dr_opt._cli.data import read_data
from dr_opt._cli.model import Source, load_model
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import deliver, progress, tell

if TYPE_CHECKING:
    from dr_opt._plant.plant import Plant
    from dr_opt._simulation.simulate import Simulation

_SAMPLES = 101
_MOST_SAMPLES = 10_000_000


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise click.BadParameter(f"{text!r} is not a finite number.")
    return number


def _pairs(texts: tuple[str, ...]) -> dict[str, str]:
    """Words such as `A0=6.5`, as a dict."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or name in pairs:
            raise click.BadParameter(f"write {text!r} as NAME=VALUE, with each name once.")
        pairs[name] = value
    return pairs


def _schedules(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    """A number, or steps such as `0:6.5,75:7.5`, for each name."""

    def schedule(text: str) -> float | dict[float, float]:
        if ":" not in text:
            return _number(text)
        steps = (step.partition(":") for step in text.split(","))
        return {_number(time): _number(value) for time, _, value in steps}

    return {name: schedule(text) for name, text in _pairs(texts).items()}


def _start(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, float] | str | None:
    if texts == ("steady",):
        return "steady"
    return {name: _number(text) for name, text in _pairs(texts).items()} or None


@click.command()
@options.model
@options.data
@click.option("--every", type=_number, metavar="DT", help="The time between samples.")
@click.option(
    "--samples",
    type=click.IntRange(1, _MOST_SAMPLES),
    metavar="N",
    help="How many.  [default: enough for the model's time set]",
)
@click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_schedules,
    help="An input, feed or parameter: a number, or steps as TIME:VALUE,TIME:VALUE.",
)
@click.option(
    "--start",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_start,
    help="A state's first value; or the word steady, for them all.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Of the noise.")
@options.output
@click.option(
    "--truth",
    type=options.FILE,
    callback=options.destination(*options.TABLES),
    help="Write the true values to a .csv, .xlsx or .json file.",
)
@options.report
@options.files
def command(
    model: str,
    data: Path | None,
    every: float | None,
    samples: int | None,
    settings: dict[str, Any],
    start: dict[str, float] | str | None,
    seed: int,
    output: Path | None,
    truth: Path | None,
    report: Path | None,
    files: FileOptions,
) -> None:
    """Simulate a plant's readings, with seeded noise.

    DATA gives the times and the inputs. With neither DATA nor --every, --samples, --set or --start,
    a model file's own run is played, if it defines simulated(seed). What -o writes as CSV is DATA
    for the other commands.
    """
    if data is not None:
        refuse("with DATA, which gives the times", every=every is not None, samples=bool(samples))
    if every is not None and every <= 0:
        raise click.BadParameter("give a time above zero.", param_hint="--every")
    source = load_model(model, files)
    asked = any((data, every, samples, settings, start, files.meters))
    run = None if asked else _own_run(source, seed)
    if run is None:
        plant = source.plant
        times, inputs = _from_data(plant, data, files) if data else _grid(plant, every, samples)
        names = {column: name for name, column in plant.inputs.items()}
        inputs |= {names.get(label, label): course for label, course in settings.items()}
        with progress("Simulating") as tick:
            run = dr.simulate(plant, times, inputs=inputs, start=start, seed=seed, progress=tick)
    if truth:
        dr.write_result(run.truth, truth)
        tell(f"Wrote {truth}")
    deliver(run, output, report)
    if not output:
        tell("\nTo keep the readings, add -o FILE.csv")


def _own_run(source: Source, seed: int) -> "Simulation | None":
    simulated = source.hook("simulated")
    if simulated is None:
        return None
    run = simulated(seed)
    if not isinstance(run, dr.Simulation):
        raise ModelError(
            f"simulated() in {source.path} returned {type(run).__name__}. "
            "End it with: return dr.simulate(...)"
        )
    return run


def _grid(plant: "Plant", every: float | None, samples: int | None) -> tuple[Any, dict[str, Any]]:
    """Even times that span the model's time set, unless told otherwise; and no inputs."""
    import numpy as np

    from dr_opt._plant.plant import compiled_form

    clock = compiled_form(plant).naming.time
    first, span = (0.0, 0.0) if clock is None else (clock.first(), clock.last() - clock.first())
    if every is None:
        samples = samples or _SAMPLES
        every = span / max(samples - 1, 1) or 1.0
    count = samples or (span / every * (1 + 1e-12) + 1 if span else _SAMPLES)
    if count > _MOST_SAMPLES:
        raise DataError(f"--every {every:g} gives over {_MOST_SAMPLES:,} samples. Give --samples.")
    return first + every * np.arange(int(count)), {}


def _from_data(plant: "Plant", data: Path, files: FileOptions) -> tuple[Any, dict[str, Any]]:
    """The times in DATA, and those of its columns that can drive the plant."""
    from dr_opt._files.suit import suit_times
    from dr_opt._plant.dynamics import Dynamics
    from dr_opt._plant.plant import compiled_form

    frame = read_data(data, files)
    suit_times(frame, plant, str(data), plain=files.dates == "number")
    compiled = compiled_form(plant)
    free = [*compiled.constants, *(compiled.names[i] for i in compiled.part(Dynamics).free)]
    names = {name: name for name in free} | {col: name for name, col in plant.inputs.items()}
    used = [column for column in frame.columns if column in names]
    if others := [column for column in frame.columns if column not in names]:
        tell(f"Warning: {data}: left out, as they are no inputs of the plant: {listing(others)}.")
    return frame.index, {names[column]: frame[column] for column in used}
