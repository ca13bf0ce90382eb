"""Choosing an estimator on the command line."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import dr_opt as dr
from dr_opt._base.choices import (
    Loss,
    Route,
)
from dr_opt._cli.options import FILE, protect, refuse

if TYPE_CHECKING:
    from dr_opt._estimators.base import Estimator
    from dr_opt._pyomo.plant import Plant

HORIZON = 10

horizon = click.option(
    "--horizon",
    type=click.IntRange(min=0),
    metavar="H",
    help=f"Intervals in the moving window; {HORIZON} by default for a dynamic plant.",
)
estimator = click.option(
    "--estimator",
    type=click.Choice(["horizon", "kalman", "recursive"]),
    help="MovingHorizon (the default for a dynamic plant), ExtendedKalman or Recursive.",
)
network = click.option("--network", type=FILE, help="Estimate with this saved NeuralFilter.")


def in_time(plant: "Plant", name: str | None, window: int | None) -> bool:
    """Whether the samples are to be followed in time, rather than reconciled one by one."""
    return plant.dynamic or name is not None or window is not None


def make_estimator(
    plant: "Plant",
    name: str | None,
    window: int | None,
    method: Route,
    loss: Loss,
    saved: Path | None = None,
) -> "Estimator":
    """The estimator that the options ask for. `saved` is that of `--network`."""
    if saved:
        given = {"method": method != "auto", "loss": loss != "squares", "estimator": bool(name)}
        refuse("with --network", horizon=window is not None, **given)
        protect(saved)
        return dr.NeuralFilter.load(plant, saved)
    if name in (None, "horizon"):
        intervals = HORIZON if window is None else window
        return dr.MovingHorizon(plant, intervals, method=method, loss=loss)
    refuse(
        f"with --estimator {name}",
        horizon=window is not None,
        method=method != "auto",
        loss=loss != "squares",
    )
    return dr.ExtendedKalman(plant) if name == "kalman" else dr.Recursive(plant)
