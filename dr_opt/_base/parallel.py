"""One way to spread independent tasks over processes or machines."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from dr_opt._base.errors import DataError

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Progress = Callable[[int, int], None]
"""Called with the number of items done and their total."""


def parallel_map(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[Answer]:
    """`work` applied to each task, in order, in `jobs` processes (-1: one for each core).

    The answers must not depend on `jobs`: cut the tasks and derive their seeds without it.
    """
    if isinstance(jobs, bool) or not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise DataError(f"jobs={jobs!r} cannot be used: give 1 or more, or -1 for every core.")
    if jobs == 1:
        pending = map(work, tasks)
    else:
        import joblib

        run = joblib.Parallel(n_jobs=jobs, return_as="generator")
        pending = run(joblib.delayed(work)(task) for task in tasks)
    answers = []
    for answer in pending:
        answers.append(answer)
        if progress:
            progress(len(answers), len(tasks))
    return answers
