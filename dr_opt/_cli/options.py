"""Arguments and options that several commands share, as decorators.

| Decorator | The command receives |
|---|---|
| `model` | `model: str`, for `load_model` |
| `data` | `data: Path | None`, for `load_data` |
| `files` | `files: FileOptions`, for both |
| `output`, `report` | `output`, `report`: `Path | None`, for `deliver` |
| `method`, `loss` | `method: Route`, `loss: Loss` |
| `jobs` | `jobs: int`; with `--scheduler` the command runs inside that cluster |
"""

import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, get_args

import click

from dr_opt._base.choices import (
    DecimalMark,
    Duplicates,
    Route,
    Rule,
)
from dr_opt._base.errors import DataError
from dr_opt._cli.operation import operation_options

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)
TABLES = (".csv", ".xlsx", ".json")
_OUTPUTS = "dr_opt.outputs"


@dataclass(frozen=True)
class FileOptions:
    """How the tables of a command are to be read."""

    meters: Path | None = None
    tuning: Path | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    time: str | None = None
    dates: str | None = None
    timezone: str | None = None
    duplicates: Duplicates | None = None
    good: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    columns: dict[str, str] | None = None
    names: str | None = None
    skip_lines: int = 0
    interval: str | None = None
    every: str | None = None
    rule: Rule | None = None
    max_age: str | None = None


def _roles(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
    """'tag=Point,value=Result' as a dict."""
    pairs = [part.partition("=") for one in given for part in re.split(r",(?=\s*\w+=)", one)]
    if not all(heading for _, _, heading in pairs):
        raise click.BadParameter("write it as tag=Point,value=Result.")
    return {role.strip(): heading.strip() for role, _, heading in pairs} or None


tuning = click.option("--tuning", type=FILE, help="Noise levels that `dr-opt tune` wrote.")
_FILE_OPTIONS = (
    click.option("--meters", type=FILE, help="A meter list, in place of the model's own meters."),
    tuning,
    click.option("--sheet", metavar="NAME", help="The sheet of DATA, or else of the flowsheet."),
    click.option("--encoding", metavar="NAME", help="The code page of text, such as cp1251."),
    click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="The decimal mark."),
    click.option("--time", metavar="COLUMN", help="The column that holds the time."),
    click.option(
        "--dates",
        metavar="FORM",
        help="dmy, mdy or ymd for 03/04/26; serial or number for 46095.5; or a %d/%m/%y pattern.",
    ),
    click.option("--timezone", metavar="ZONE", help="The plant's zone, such as Europe/Berlin."),
    click.option(
        "--duplicates",
        type=click.Choice(get_args(Duplicates)),
        help="Which readings count where a tag has several for one time.",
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
    click.option(
        "--columns",
        metavar="ROLE=HEADING,...",
        multiple=True,
        callback=_roles,
        help="The columns of a long table: its time, tag, value, quality and unit.",
    ),
    click.option("--names", metavar="A,B,...", help="The columns of a file with no header."),
    click.option(
        "--skip-lines",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Lines to pass over first.",
    ),
    click.option("--interval", metavar="TIME", help="From row to row, if there are no times."),
)
_GRID_OPTIONS = (
    click.option("--every", metavar="TIME", help="Put the readings on a grid, such as 1min."),
    click.option(
        "--rule",
        type=click.Choice(get_args(Rule)),
        help="Which reading a tag has at each time of the grid.  [default: nearest]",
    ),
    click.option("--max-age", metavar="TIME", help="How far from that time a reading may lie."),
)


def files(command: Command, *, grid: bool = True) -> Command:
    """Add the options on reading tables, and hand them over as one `FileOptions`."""
    left_out = () if grid else ("every", "rule", "max_age")

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        names = (field.name for field in fields(FileOptions) if field.name not in left_out)
        chosen = {name: arguments.pop(name) for name in names}
        return command(files=FileOptions(**chosen), **arguments)

    added = _FILE_OPTIONS + (_GRID_OPTIONS if grid else ())
    return functools.reduce(
        lambda inner, add: add(inner), reversed(added), operation_options(gathered)
    )


files_without_grid = functools.partial(files, grid=False)
"""For a command whose `--every` has another meaning."""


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
port = click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The page's port on this computer; by default 8741, or any other if that is taken.",
)
method = click.option(
    "--method",
    type=click.Choice(get_args(Route)),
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
