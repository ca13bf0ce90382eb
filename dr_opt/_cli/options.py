"""Arguments and options that several commands share, as decorators.

| Decorator | The command receives |
|---|---|
| `model` | `model: str`, for `load_model` |
| `data` | `data: Path | None`, for `load_data` |
| `files` | `files: FileOptions`, for both |
| `output`, `report` | `output`, `report`: `Path | None`, for `deliver` |
| `method`, `loss` | `method: str`, `loss: str` |
| `jobs` | `jobs: int`; with `--scheduler` the command runs inside that cluster |
"""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from dr_opt._base.errors import DataError

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)
TABLES = (".csv", ".xlsx", ".json")
_OUTPUTS = "dr_opt.outputs"


@dataclass(frozen=True)
class FileOptions:
    """How the tables of a command are to be read."""

    meters: Path | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time: str | None = None
    dates: str | None = None
    timezone: str | None = None
    duplicates: str | None = None
    good: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()


_FILE_OPTIONS = (
    click.option("--meters", type=FILE, help="A meter list, in place of the model's own meters."),
    click.option("--sheet", metavar="NAME", help="The sheet of DATA, or else of the flowsheet."),
    click.option("--encoding", metavar="NAME", help="The code page of text, such as cp1251."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--time", metavar="COLUMN", help="The column that holds the time."),
    click.option(
        "--dates",
        type=click.Choice(["dmy", "mdy", "ymd", "serial", "number"]),
        metavar="FORM",
        help="dmy, mdy or ymd for 03/04/26; serial or number for 46095.5.",
    ),
    click.option("--timezone", metavar="ZONE", help="The plant's zone, such as Europe/Berlin."),
    click.option(
        "--duplicates",
        type=click.Choice(["first", "last", "mean"]),
        help="Which reading counts where a tag has several for one time.",
    ),
    click.option(
        "--good", metavar="FLAG", multiple=True, help="A quality flag that means a good reading."
    ),
    click.option(
        "--ignore",
        metavar="COLUMN",
        multiple=True,
        help="Leave out a column of the data; may be repeated and may hold * as a wildcard.",
    ),
)


def files(command: Command) -> Command:
    """Add the options on reading tables, and hand them over as one `FileOptions`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        chosen = {field.name: arguments.pop(field.name) for field in fields(FileOptions)}
        return command(files=FileOptions(**chosen), **arguments)

    return functools.reduce(lambda inner, add: add(inner), reversed(_FILE_OPTIONS), gathered)


def jobs(command: Command) -> Command:
    """Add `--jobs` and `--scheduler`."""

    @click.option("--jobs", type=int, metavar="N", help="Processes to use; -1 for every core.")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    @functools.wraps(command)
    def spread(jobs: int | None, scheduler: str | None, **arguments: Any) -> Any:
        if jobs is not None and jobs < 1 and jobs != -1:
            raise click.BadParameter("give 1 or more, or -1 for every core.", param_hint="--jobs")
        if scheduler is None:
            return command(jobs=jobs or 1, **arguments)
        from dr_opt._base.parallel import cluster

        with cluster(scheduler):
            return command(jobs=jobs or -1, **arguments)

    return spread


def destination(*endings: str) -> Callable[[click.Context, click.Parameter, Path | None], Any]:
    """A callback that checks a file to be written before any work is done."""

    def check(context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
        if path is None:
            return None
        if endings and path.suffix.lower() not in endings:
            raise click.BadParameter(f"{path} must end in {' or '.join(endings)}.")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist.")
        others = context.meta.setdefault(_OUTPUTS, [])
        if any(path.resolve() == other.resolve() for other in others):
            raise click.BadParameter(f"{path} is already to hold another output.")
        others.append(path)
        return path

    return check


def refuse(when: str, **given: bool) -> None:
    """Refuse the first of these options that was given, where it would have no effect."""
    for name in (name for name, present in given.items() if present):
        raise click.UsageError(f"--{name} cannot be used {when}.", click.get_current_context(True))


def protect(path: Path) -> None:
    """Refuse to go on if the running command would write over this input."""
    context = click.get_current_context(silent=True)
    for target in context.meta.get(_OUTPUTS, []) if context else []:
        if target.exists() and path.exists() and os.path.samefile(target, path):
            raise DataError(f"{target} is an input of this command. Write to another file.")


model = click.argument("model")
data = click.argument("data", type=FILE, required=False)
output = click.option(
    "-o",
    "--output",
    type=FILE,
    callback=destination(*TABLES),
    help="Write the result to a .csv, .xlsx or .json file.",
)
report = click.option(
    "--report",
    type=FILE,
    callback=destination(".html", ".htm"),
    help="Write a self-contained HTML page.",
)
method = click.option(
    "--method",
    type=click.Choice(["auto", "ipopt", "pyomo"]),
    default="auto",
    show_default=True,
    help="The solver route.",
)
loss = click.option(
    "--loss",
    default="squares",
    metavar="NAME",
    show_default=True,
    help="huber or biweight discounts outlying readings.",
)
