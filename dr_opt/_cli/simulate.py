"""dr-opt simulate: readings with seeded noise, from a model."""

import math
from pathlib import Path
from typing import Any

import click

import dr_opt as dr
from dr_opt._cli import options, scenario
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import deliver, progress, tell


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
    type=click.IntRange(1, scenario.MOST_SAMPLES),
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
@options.files_without_grid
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
    run = None if asked else scenario.own_run(source, seed)
    if run is None:
        plant = source.plant
        times, inputs = (
            scenario.from_data(plant, data, files) if data else scenario.grid(plant, every, samples)
        )
        names = {column: name for name, column in plant.inputs.items()}
        inputs |= {names.get(label, label): course for label, course in settings.items()}
        if start is None:
            inputs = scenario.operating_point(source, files, inputs) | inputs
        with progress("Simulating") as tick:
            run = dr.simulate(plant, times, inputs=inputs, start=start, seed=seed, progress=tick)
    if truth:
        dr.write_result(run.truth, truth)
        tell(f"Wrote {truth}")
    deliver(run, output, report)
    if not output:
        tell("\nTo keep the readings, add -o FILE.csv")
