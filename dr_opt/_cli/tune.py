"""dr-opt tune: learn drifts, sigmas and the errors of balances from a history."""

from fnmatch import fnmatchcase
from pathlib import Path

import click

import dr_opt as dr
from dr_opt._cli import options
from dr_opt._cli.data import load_data
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions
from dr_opt._cli.output import DONE, deliver, progress


@click.command()
@options.model
@options.data
@click.option(
    "--drift",
    metavar="NAME",
    multiple=True,
    help="A drift to estimate, in place of all that the plant has; may be repeated.",
)
@click.option("--keep-drifts", is_flag=True, help="Estimate no drift.")
@click.option(
    "--sigma",
    "sigmas",
    metavar="TAG",
    multiple=True,
    help="A meter whose sigma to estimate; may be repeated and may hold * as a wildcard.",
)
@click.option(
    "--uncertain",
    metavar="BALANCE",
    multiple=True,
    help="A balance whose error to estimate; may be repeated.",
)
@options.output
@options.files
def command(
    model: str,
    data: Path | None,
    drift: tuple[str, ...],
    keep_drifts: bool,
    sigmas: tuple[str, ...],
    uncertain: tuple[str, ...],
    output: Path | None,
    files: FileOptions,
) -> int:
    """Estimate drifts, sigmas and balance errors from a history.

    Write them with -o, and give that file to any other command as --tuning.
    """
    if keep_drifts:
        options.refuse("with --keep-drifts", drift=bool(drift))
    source = load_model(model, files)
    frame, tags = load_data(source, data, files), source.plant.tags
    chosen = [
        tag
        for given in sigmas
        for tag in (given not in tags and [t for t in tags if fnmatchcase(t, given)]) or [given]
    ]
    with progress("Tuning") as tick:
        tuning = dr.tune(
            source.plant,
            frame,
            drift=drift if drift or keep_drifts else None,
            sigmas=chosen,
            uncertain=uncertain,
            progress=tick,
        )
    deliver(tuning, output)
    return DONE
