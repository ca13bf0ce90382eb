"""dr-opt horizons: how long a moving window should be."""

from pathlib import Path
from typing import Any, get_args

import click

import dr_opt as dr
from dr_opt._base.choices import (
    Arrival,
)
from dr_opt._cli import options
from dr_opt._cli.data import load_data
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions
from dr_opt._cli.output import deliver, progress, tell


def _whole_numbers(_context: click.Context, _option: click.Parameter, text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise click.BadParameter("give whole numbers from 1, with commas, such as 2,5,10.")
    return list(map(int, words))


@click.command()
@options.model
@options.data
@click.option(
    "--horizons",
    default="1,2,5,10,20",
    show_default=True,
    metavar="H,H,...",
    callback=_whole_numbers,
    help="The windows to try, in intervals.",
)
@click.option(
    "--arrival",
    type=click.Choice(get_args(Arrival)),
    help="Try the windows only with the arrival cost, or only without.",
)
@click.option(
    "--score",
    "scored",
    metavar="NAME",
    multiple=True,
    help="A name to score, in place of all that the meters read; may be repeated.",
)
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    default=5,
    show_default=True,
    metavar="N",
    help="Simulations to make, or choices of held-out readings.",
)
@click.option(
    "--skip",
    type=click.IntRange(min=0),
    metavar="N",
    help="Samples at the start that are not scored; 10 by default.",
)
@click.option(
    "--budget",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="The time that 95 % of the recommended horizon's steps must keep.",
)
@click.option("--smooth", is_flag=True, help="Also score the smoothed estimates.")
@click.option("--tune", is_flag=True, help="First estimate the plant's drifts from the data.")
@options.output
@options.report
@options.method
@options.loss
@options.jobs
@options.files
def command(
    model: str,
    data: Path | None,
    arrival: Arrival | None,
    scored: tuple[str, ...],
    output: Path | None,
    report: Path | None,
    files: FileOptions,
    **settings: Any,
) -> int:
    """Compare horizons and estimators, and recommend a horizon.

    With DATA, each is scored by predicting readings that are held out. Without, it is scored
    against the truth of the model file's simulated(seed), or else on the .csv file beside it.
    """
    source = load_model(model, files)
    simulated = source.hook("simulated") if data is None else None
    if simulated and files.meters:
        raise click.UsageError("--meters needs DATA: simulated() reads the model's own meters.")
    if simulated:
        tell("No DATA given, so using the model's simulated runs.")
    runs = simulated or load_data(source, data, files)
    if arrival:
        settings["arrivals"] = [arrival]
    with progress("Comparing") as tick:
        study = dr.compare_horizons(
            source.plant, runs, names=scored or None, progress=tick, **settings
        )
    deliver(study, output, report)
    return 0
