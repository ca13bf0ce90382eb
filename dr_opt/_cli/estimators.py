"""Choosing an estimator on the command line."""

from typing import TYPE_CHECKING

import click

import dr_opt as dr
from dr_opt._cli.options import refuse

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


def in_time(plant: "Plant", name: str | None, window: int | None) -> bool:
    """Whether the samples are to be followed in time, rather than reconciled one by one."""
    return plant.dynamic or name is not None or window is not None


def make_estimator(
    plant: "Plant", name: str | None, window: int | None, method: str, loss: str
) -> "Estimator":
    """The estimator that `--estimator`, `--horizon`, `--method` and `--loss` ask for."""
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
