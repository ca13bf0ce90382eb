"""dr-opt reconcile: one set of readings, each row of a history, or a moving horizon."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import dr_opt as dr
from dr_opt._cli import options
from dr_opt._cli.data import load_data
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions
from dr_opt._cli.output import deliver, progress

if TYPE_CHECKING:
    pass

_HORIZON = 10


@click.command()
@options.model
@options.data
@click.option(
    "--horizon",
    type=click.IntRange(min=0),
    metavar="H",
    help=f"Intervals in the moving window of a dynamic plant.  [default: {_HORIZON}]",
)
@click.option("--diagnose", is_flag=True, help="Look for faulty meters.")
@options.output
@options.report
@options.method
@options.loss
@options.jobs
@options.files
def command(
    model: str,
    data: Path | None,
    horizon: int | None,
    diagnose: bool,
    output: Path | None,
    report: Path | None,
    method: str,
    loss: str,
    jobs: int,
    files: FileOptions,
) -> int:
    """Reconcile one set of readings, or a history.

    Without DATA, the readings are the values in a flowsheet, or the .csv file beside the model.
    """
    source = load_model(model, files)
    plant, frame = source.plant, load_data(source, data, files)
    result: Any
    with progress("Reconciling") as tick:
        if diagnose:
            result = _diagnose(plant, frame)
        elif plant.dynamic or horizon is not None:
            window = _HORIZON if horizon is None else horizon
            estimator = dr.MovingHorizon(plant, window, method=method, loss=loss)
            result = estimator.run(frame, progress=tick)
        elif len(frame) == 1:
            result = dr.reconcile(plant, frame.iloc[0], method=method, loss=loss)
        else:
            result = dr.reconcile_history(
                plant, frame, method=method, loss=loss, jobs=jobs, progress=tick
            )
    deliver(result, output, report)
    return 0


def _diagnose(plant, frame):
    return dr.diagnose(plant, frame.iloc[0])
