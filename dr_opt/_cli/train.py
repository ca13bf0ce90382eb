"""dr-opt train: train the neural filter, and save it."""

from pathlib import Path
from typing import Any

import click

import dr_opt as dr
from dr_opt._cli import options
from dr_opt._cli.data import read_data, without_limits
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import DONE, progress, tell

_COUNT: dict[str, Any] = {"type": click.IntRange(min=1), "metavar": "N"}


def _ranges(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    found: dict[str, Any] = {}
    for text in texts:
        name, _, given = text.rpartition("=")
        try:
            ends = tuple(map(float, given.split(":")))
        except ValueError:
            ends = ()
        if not name or len(ends) not in (1, 2):
            raise click.BadParameter(f"write {text} as NAME=LOW:HIGH, or NAME=VALUE.")
        if name in found:
            raise click.BadParameter(f"{name} is given twice.")
        found[name] = ends if len(ends) == 2 else ends[0]
    return found


@click.command()
@options.model
@options.data
@click.option("--truth", type=options.FILE, help="The true values that go with DATA, by name.")
@click.option(
    "--vary",
    "ranges",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_ranges,
    help="An input, feed or parameter that steps in the simulation; may be repeated.",
)
@click.option(
    "--every",
    type=click.FloatRange(min=0, min_open=True),
    metavar="DT",
    help="The time between its samples, as it will be in use.",
)
@click.option("--samples", **_COUNT, help="How many to simulate.  [default: 4000]")
@click.option("--hold", **_COUNT, help="The mean samples between steps.  [default: 50]")
@click.option("--steady", is_flag=True, help="Start the simulation at the steady state.")
@click.option(
    "--estimate",
    "estimated",
    metavar="NAME",
    multiple=True,
    help="A name to estimate, in place of all that the meters read; may be repeated.",
)
@click.option("--delays", **_COUNT, default=1, show_default=True, help="Earlier samples it sees.")
@click.option("--hidden", **_COUNT, default=8, show_default=True, help="Its tanh units.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the noise and the weights.")
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    required=True,
    callback=options.destination(),
    help="The file for the network, which reconcile and stream take as --network.",
)
@options.files_without_grid
def command(
    model: str,
    data: Path | None,
    truth: Path | None,
    ranges: dict[str, Any],
    every: float | None,
    samples: int | None,
    hold: int | None,
    steady: bool,
    estimated: tuple[str, ...],
    output: Path,
    files: FileOptions,
    **settings: Any,
) -> int:
    """Train the neural filter, and save it.

    It learns from a simulation of the plant under random steps, for which give --vary and
    --every; or from DATA and the --truth that goes with it.
    """
    sizes = {name: n for name, n in (("samples", samples), ("hold", hold)) if n is not None}
    if data:
        simulating = {"vary": ranges, "every": every, "steady": steady, **sizes}
        refuse("with DATA", **{name: bool(given) for name, given in simulating.items()})
    else:
        refuse("without DATA", truth=bool(truth))
    if not (truth or (ranges and every)):
        raise click.UsageError("Give --vary and --every to simulate, or DATA and --truth.")
    plant = load_model(model, files).plant
    with progress("Training") as tick:
        settings |= {"names": estimated or None, "progress": tick}
        if data and truth:
            frames = read_data(data, files, plant), read_data(truth, files)
            network = dr.NeuralFilter.train(plant, tuple(map(without_limits, frames)), **settings)
        else:
            assert every is not None
            settings |= {"start": "steady" if steady else None, **sizes}
            network = dr.NeuralFilter.train_on_simulation(plant, ranges, every, **settings)
    network.save(output)
    tell(f"Wrote {output}")
    click.echo(str(network))
    return DONE
