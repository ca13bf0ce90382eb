"""One way to spread independent tasks over processes or machines."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeVar

from dr_opt._base.errors import DataError, SolveError
from dr_opt._base.parcel import Parcel, TaskOutcome, carry_out, in_task

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Progress = Callable[[int, int], None]
"""Called with the number of items done and their total."""

_Spread = Callable[[Parcel, Sequence[Any]], Generator[TaskOutcome, None, None]]
_cluster: ContextVar[_Spread | None] = ContextVar("cluster", default=None)


@contextmanager
def cluster(address: Any, *, timeout: float = 30.0) -> Iterator[None]:
    """Inside this block, everything that takes `jobs=` runs on a Dask cluster, whatever `jobs` is.

    Args:
        address: The scheduler's address, such as "tcp://head-node:8786", a Dask cluster, or a
            `distributed.Client`, which is left open.
        timeout: Seconds to wait for the scheduler, and for a worker whenever there is none.

    Yields:
        Nothing. The connection is closed when the block ends.

    Raises:
        DataError: Dask is not installed (the extra `dask`), or the scheduler cannot be reached.
        SolveError: From a job inside the block, if the cluster is lost or has no worker.

    Examples:
        >>> from distributed import LocalCluster
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> workers = LocalCluster(n_workers=1, processes=False, dashboard_address=None)
        >>> with workers, dr.cluster(workers):
        ...     history = dr.reconcile_history(plant, frame)
    """
    from dr_opt._base.dask_cluster import connected

    with connected(address, timeout) as workers:
        token = _cluster.set(workers.spread)
        try:
            yield
        finally:
            _cluster.reset(token)


def parallel_map(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[Answer]:
    """`work` applied to each task, in order, in `jobs` processes (-1: one for each core).

    The answers must not depend on `jobs`: cut the tasks and derive their seeds without it. `work`
    is unpacked once in each process, so it is the place for a plant. A task may run twice.
    """
    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or (jobs < 1 and jobs != -1):
        raise DataError(f"jobs={jobs!r} cannot be used: give 1 or more, or -1 for every core.")
    answers = []
    with closing(_answers(work, tasks, int(jobs))) as pending:
        for answer in pending:
            answers.append(answer)
            if progress:
                progress(len(answers), len(tasks))
    return answers


def _answers(
    work: Callable[[Task], Answer], tasks: Sequence[Task], jobs: int
) -> Generator[Answer, None, None]:
    remote = _cluster.get()
    if in_task() or (remote is None and (jobs == 1 or len(tasks) < 2)):
        yield from map(work, tasks)
        return
    parcel = Parcel.of(work)
    with closing(remote(parcel, tasks) if remote else _spread(parcel, tasks, jobs)) as outcomes:
        for outcome in outcomes:
            yield outcome.unwrap()


def _spread(parcel: Parcel, tasks: Sequence[Any], jobs: int) -> Generator[TaskOutcome, None, None]:
    from concurrent.futures import BrokenExecutor

    import joblib

    run = joblib.Parallel(n_jobs=min(jobs, len(tasks)), return_as="generator")
    outcomes = run(joblib.delayed(carry_out)(parcel, (task,)) for task in tasks)
    try:
        for outcome in outcomes:  # noqa: UP028, as `yield from` would close it with a warning
            yield outcome
    except BrokenExecutor as error:
        raise SolveError(
            "A worker process ended before its work was done, perhaps for lack of memory. "
            "Use fewer jobs."
        ) from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # about the tasks that are cancelled
            outcomes.close()
