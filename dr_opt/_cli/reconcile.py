"""dr-opt reconcile: one set of readings, each row of a history, or a moving horizon."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

import dr_opt as dr
from dr_opt._base.choices import (
    Loss,
    Route,
    Strategy,
)
from dr_opt._base.errors import ModelError
from dr_opt._cli import estimators, options
from dr_opt._cli.data import load_data
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import BAD_INPUT, DONE, SOLVE_FAILED, deliver, progress, tell

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._pyomo.plant import Plant
    from dr_opt._results.history import History


@click.command()
@options.model
@options.data
@estimators.horizon
@estimators.estimator
@estimators.network
@click.option("--diagnose", is_flag=True, help="Look for faulty meters, and set them aside.")
@click.option(
    "--leak",
    "leaks",
    metavar="BALANCE",
    multiple=True,
    help="With --diagnose: a balance that may leak, or all; may be repeated.  [default: tanks]",
)
@click.option(
    "--doubtful",
    metavar="NAME",
    multiple=True,
    help="With --diagnose: a constant of the model that may be wrong; may be repeated.",
)
@click.option(
    "--strategy",
    type=click.Choice(get_args(Strategy)),
    help="With --diagnose: how to pick the faults in one set of readings.  [default: search]",
)
@click.option(
    "--alpha",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    help="With --diagnose: the chance of a false accusation.  [default: 0.05]",
)
@click.option("--forward-only", is_flag=True, help="Keep a flowsheet's flows from being negative.")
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
    estimator: str | None,
    network: Path | None,
    diagnose: bool,
    leaks: tuple[str, ...],
    doubtful: tuple[str, ...],
    strategy: Strategy | None,
    alpha: float | None,
    forward_only: bool,
    output: Path | None,
    report: Path | None,
    method: Route,
    loss: Loss,
    jobs: int,
    files: FileOptions,
) -> int:
    """Reconcile one set of readings, or a history.

    Without DATA, the readings are a workbook's sheet Periods, the values in a flowsheet, or the
    .csv file beside the model.
    A steady-state plant is reconciled row by row, and a dynamic one over a moving horizon.
    """
    if diagnose:
        following = {"horizon": horizon is not None, "estimator": estimator is not None}
        refuse("with --diagnose", loss=loss != "squares", network=bool(network), **following)
    else:
        refuse(
            "without --diagnose",
            leak=bool(leaks),
            doubtful=bool(doubtful),
            strategy=bool(strategy),
            alpha=bool(alpha),
        )
    source = load_model(model, files, forward_only)
    plant, frame = source.plant, load_data(source, data, files)
    if diagnose:
        search = {
            "leaks": "all" if leaks == ("all",) else leaks or usual_leaks(plant),
            "doubtful": doubtful,
            "alpha": alpha or 0.05,
        }
        diagnosis = _diagnose(plant, frame, search, strategy, method, jobs)
        deliver(diagnosis, output, report, stored=_ValuesAndFaults(diagnosis))
        return DONE
    if network or estimators.in_time(plant, estimator, horizon):
        follower = estimators.make_estimator(plant, estimator, horizon, method, loss, network)
        if jobs != 1:
            tell("Each estimate builds on the one before, so this runs in one process.")
        with progress("Estimating") as tick:
            history = follower.run(frame, progress=tick)
    elif len(frame) > 1:
        with progress("Batches reconciled") as tick:
            history = dr.reconcile_history(
                plant, frame, method=method, loss=loss, jobs=jobs, progress=tick
            )
    else:
        deliver(dr.reconcile(plant, frame.iloc[0], method=method, loss=loss), output, report)
        return DONE
    deliver(history, output, report)
    return _conclude(history, kept=bool(output or report))


def usual_leaks(plant: "Plant") -> list[str]:
    """The balances that may leak unless the user names some."""
    from dr_opt._model.site import TANK
    from dr_opt._pyomo.flowsheet import site_of

    site = site_of(plant)
    return [unit for unit, kind in site.types.items() if kind == TANK] if site else []


def _diagnose(
    plant: "Plant",
    frame: "pd.DataFrame",
    search: dict[str, Any],
    strategy: Strategy | None,
    method: Route,
    jobs: int,
) -> Any:
    if plant.dynamic:
        raise ModelError(
            "--diagnose needs a steady-state plant, and this one is dynamic. Give --loss huber to "
            "discount outliers, or declare a meter with bias=True to estimate its offset."
        )
    if len(frame) == 1:
        strategy = strategy or "search"
        return dr.diagnose(plant, frame.iloc[0], strategy=strategy, method=method, **search)
    refuse("to diagnose a history", strategy=strategy is not None, method=method != "auto")
    with progress("Batches examined") as tick:
        return dr.diagnose_history(plant, frame, jobs=jobs, progress=tick, **search)


@dataclass(frozen=True)
class _ValuesAndFaults:
    """A diagnosis as it is stored: the values first, so that CSV has the columns it always has."""

    diagnosis: Any

    def tables(self) -> "dict[str, pd.DataFrame]":
        return {**self.diagnosis.result.tables(), **self.diagnosis.tables()}

    @property
    def result(self) -> Any:
        return self.diagnosis.result

    def verdict(self) -> list[str]:
        return list(self.diagnosis.verdict())

    def summary(self) -> dict[str, Any]:
        return dict(self.diagnosis.summary())


def _conclude(history: "History", *, kept: bool) -> int:
    """The exit status of a history, in which a row that fails is marked and the rest go on."""
    from dr_opt._results.history import OK

    status = history.steps["status"][lambda status: status != "stopped"]
    unsolved = status[status != OK]
    if len(unsolved) == len(status) > 0:
        tell(f"Error: no row was solved. {history.steps['message'].iloc[0]}")
        return BAD_INPUT if (unsolved == "bad data").all() else SOLVE_FAILED
    if len(unsolved):
        tell(f"Warning: {len(unsolved):,} of {len(status):,} rows were not solved; see `status`.")
    if not kept:
        tell("\nTo keep every row, add -o FILE.csv; to see the trends, add --report FILE.html")
    return DONE
