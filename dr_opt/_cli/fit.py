"""dr-opt fit: estimate a plant's constants."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

import dr_opt as dr
from dr_opt._base.choices import FitRoute
from dr_opt._cli import options
from dr_opt._cli.data import load_data, read_data
from dr_opt._cli.model import load_model
from dr_opt._cli.options import Command, FileOptions
from dr_opt._cli.output import DONE, deliver, if_slow, progress

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._fitting.checked import Check
    from dr_opt._fitting.result import Fit


def _number(text: str, whole: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"in {whole}, {text!r} is not a number.") from None


def _values(_context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """NAME=VALUE pairs. Only a parameter may come without its value."""
    found = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if name in found:
            raise click.BadParameter(f"{name} is given twice.")
        if not equals and option.name != "parameters":
            raise click.BadParameter(f"write {name}=VALUE.")
        found[name] = _number(value, text) if equals else None
    return found


def _ranges(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    found = {}
    for text in texts:
        name, _, ends = text.partition("=")
        if ends.count(":") != 1:
            raise click.BadParameter(f"write {name}=LOW:HIGH; either end may be left out.")
        found[name] = tuple(_number(end, text) if end else None for end in ends.split(":"))
    return found


def _repeated(*names: str, metavar: str, help: str, **more: Any) -> Callable[[Command], Command]:
    return click.option(*names, metavar=metavar, multiple=True, help=help, **more)


@click.command()
@options.model
@click.argument("experiments", metavar="[DATA]...", type=options.FILE, nargs=-1)
@_repeated(
    "-p",
    "--parameter",
    "parameters",
    metavar="NAME[=START]",
    help="A constant to fit; may be repeated.",
    callback=_values,
    required=True,
)
@_repeated("--per-experiment", metavar="NAME", help="A parameter with its own value in each DATA.")
@_repeated(
    "--initial", metavar="NAME=VALUE", help="A known initial state or constant.", callback=_values
)
@_repeated("--bounds", metavar="NAME=LOW:HIGH", help="Limits of a parameter.", callback=_ranges)
@_repeated("--exact", metavar="TAG", help="A measured input to take as free of error.")
@click.option("--rescale", is_flag=True, help="Take the size of the errors from the residuals.")
@click.option("--two-step", is_flag=True, help="Reconcile first and then fit, for comparison.")
@click.option("--starts", type=click.IntRange(min=1), default=1, metavar="N", help="Starts to try.")
@click.option(
    "--time-limit",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Give up the fit after this long.",
)
@click.option("--profile", is_flag=True, help="Add profile-likelihood intervals.")
@click.option("--bootstrap", type=click.IntRange(min=2), metavar="N", help="Add N refits' spread.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the starts and the refits.")
@click.option("--predict", type=options.FILE, help="A held-out experiment to compare with.")
@options.output
@options.report
@click.option(
    "--method", type=click.Choice(get_args(FitRoute)), default="auto", help="The solver route."
)
@options.loss
@options.jobs
@options.files
def command(
    model: str,
    experiments: tuple[Path, ...],
    rescale: bool,
    profile: bool,
    bootstrap: int | None,
    predict: Path | None,
    output: Path | None,
    report: Path | None,
    files: FileOptions,
    **settings: Any,
) -> int:
    """Estimate constants of the model, and say how far to trust them.

    Each DATA is one experiment. For a steady-state plant, each of its rows is an operating point.
    """
    from dr_opt._fitting.checked import CheckedFit

    if len({path.resolve() for path in experiments}) < len(experiments):
        raise click.UsageError("A DATA file is given twice, so its readings would count twice.")
    source = load_model(model, files)
    frames = [load_data(source, path, files) for path in experiments or [None]]
    labels = [path.stem for path in experiments]
    named = len(set(labels)) == len(labels) > 1
    held_out = read_data(predict, files, source.plant) if predict else None
    counter = progress("Starts") if settings["starts"] > 1 else progress("Iterations", exact=False)
    with if_slow("Fitting ..."), counter as tick:
        fit = dr.fit(
            source.plant,
            dict(zip(labels, frames, strict=True)) if named else frames,
            absolute_sigma=not rescale,
            progress=tick,
            **settings,
        )
    checks = _checks(fit, profile, bootstrap, held_out, settings)
    deliver(CheckedFit(fit, checks) if checks else fit, output, report)
    return DONE


def _checks(
    fit: "Fit",
    profile: bool,
    refits: int | None,
    held_out: "pd.DataFrame | None",
    settings: dict[str, Any],
) -> "list[Check]":
    from dr_opt._fitting.checked import Check

    checks, jobs = [], settings["jobs"]
    if profile:
        with progress("Profile") as tick:
            table = fit.profile(jobs=jobs, progress=tick)
        checks.append(Check("Profile", ["95% intervals from the profile likelihood."], table))
    if refits:
        with progress("Refits") as tick:
            spread = fit.bootstrap(refits, seed=settings["seed"], jobs=jobs, progress=tick)
        checks.append(Check("Bootstrap", spread.verdict(), spread.parameters))
    if held_out is not None:
        prediction = fit.predict(held_out)
        checks.append(Check("Prediction", prediction.verdict(), prediction.meters))
    return checks
