"""What a study consists of, and how it is run."""

import difflib
import importlib
import math
import pkgutil
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import dr_opt as dr
from dr_opt_models.studies._findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Row(NamedTuple):
    """One figure from one seed, beside the published one if there is any.

    Attributes:
        case: What was run.
        metric: What was measured.
        ours: Our figure.
        published: The source's; NaN if it gives none.

    Examples:
        >>> from dr_opt_models import studies
        >>> row = studies.Row("nominal", "overshoot, K", 0.4)
    """

    case: str
    metric: str
    ours: float
    published: float = math.nan


class Outcome(NamedTuple):
    """What one run gives: its rows, and whatever the study's figure needs of it.

    Attributes:
        rows: Its figures.
        trace: Anything, to be handed to the study's `draw`.

    Examples:
        >>> from dr_opt_models import studies
        >>> outcome = studies.Outcome([studies.Row("nominal", "overshoot, K", 0.4)])
    """

    rows: Sequence[Row]
    trace: Any = None


@dataclass(frozen=True)
class Study:
    """A published experiment, cut into runs that do not depend on each other.

    Attributes:
        runs: A label for each run, in the order of the table.
        play: `play(run, seed, short)` makes one run. With `short`, it may do less.
        draw: `draw(figure, traces)` fills an empty figure from `{run: trace}` of the first seed.
        seeds: How many seeds are used unless the caller says otherwise.
        short_runs: The runs of the short version; all of them if None.
        notes: Printed under the table: units, sources, and how our plant differs.
        once: The runs that, to save time, have only the first seed unless the caller gives `seeds`.

    Examples:
        >>> from dr_opt_models.studies import gasholder
        >>> study = gasholder.STUDY
    """

    runs: Sequence[Hashable]
    play: Callable[[Any, int, bool], Outcome]
    draw: Callable[["Figure", dict[Any, Any]], None]
    seeds: int = 3
    short_runs: Sequence[Hashable] | None = None
    notes: str = ""
    once: Collection[Hashable] = ()


def names() -> list[str]:
    """List the studies that can be rerun.

    Returns:
        Their names, sorted.

    Examples:
        >>> from dr_opt_models import studies
        >>> "gasholder" in studies.names()
        True
    """
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def rerun(
    name: str,
    *,
    seeds: int | None = None,
    short: bool = False,
    mapper: Callable[[Any, Any], Iterable[Outcome]] = map,
) -> Findings:
    """Run a study with the seeds 0, 1, ... and gather its figures.

    Args:
        name: One of `names()`.
        seeds: How many; by default the study's own number, or one if `short`. By default
            some slow runs have only the first.
        short: A quick check that the study runs. Its figures are not the study's.
        mapper: Used like `map` to make the runs, such as a process pool's `map`.

    Returns:
        Our figures beside the published ones.

    Raises:
        DataError: There is no such study, or `seeds` cannot be used.
        ModelError: The study gives one figure twice.

    Examples:
        >>> from dr_opt_models import studies
        >>> list(studies.rerun("gasholder", short=True).table)
        ['case', 'metric', 'ours', 'published', 'spread']
    """
    title, study = _load(name)
    once = study.once if seeds is None else ()
    if seeds is None:
        seeds = 1 if short else study.seeds
    if isinstance(seeds, bool) or not isinstance(seeds, int) or seeds < 1:
        raise dr.DataError(f"seeds={seeds!r} cannot be used: give a whole number, 1 or more.")
    runs = study.short_runs if short and study.short_runs is not None else study.runs
    tasks = [(run, seed) for seed in range(seeds) for run in runs if not (seed and run in once)]
    outcomes = list(mapper(partial(_play, name, short), tasks))
    trials = pd.DataFrame(
        [
            {"seed": seed, **row._asdict()}
            for (_, seed), outcome in zip(tasks, outcomes, strict=True)
            for row in outcome.rows
        ]
    )
    for row in trials[trials.duplicated(["seed", "case", "metric"])].itertuples():
        raise dr.ModelError(f"The study gives {row.metric!r} of the case {row.case!r} twice.")
    traces = {run: outcome.trace for run, outcome in zip(runs, outcomes, strict=False)}
    return Findings(name, title, short, trials, study.notes, traces, study.draw)


def _load(name: str) -> tuple[str, Study]:
    """A study's title and definition."""
    if name not in names():
        close = difflib.get_close_matches(str(name), names(), n=1)
        advice = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names())}."
        raise dr.DataError(f"No study is called {name!r}. {advice}")
    module = importlib.import_module(f"{__package__}.{name}")
    return (module.__doc__ or name).partition("\n")[0], module.STUDY


def _play(name: str, short: bool, task: tuple[Hashable, int]) -> Outcome:
    run, seed = task
    outcome = _load(name)[1].play(run, seed, short)
    return outcome if seed == 0 else Outcome(outcome.rows)
