import os
import threading
import time
import warnings

import joblib
import pytest

import dr_opt as dr
from dr_opt._base.parallel import parallel_map


def test_a_history_is_the_same_in_two_processes(history):
    ticks = []
    history(jobs=2, progress=lambda *tick: ticks.append(tick))
    assert ticks == [(done, len(ticks)) for done in range(1, len(ticks) + 1)]
    assert len(ticks) > 2


def test_tasks_leave_this_process_and_nested_ones_stay_in_their_worker():
    def work(_task):
        return {os.getpid(), *parallel_map(lambda _: os.getpid(), range(3), jobs=2)}

    for processes in parallel_map(work, range(4), jobs=2):
        assert len(processes) == 1
        assert os.getpid() not in processes


def test_the_work_is_unpacked_once_in_each_process():
    seen = []

    def work(task):
        seen.append(task)
        return len(seen)

    assert parallel_map(work, range(12), jobs=2).count(1) <= 2


def test_warnings_and_the_first_error_reach_the_caller():
    def work(task):
        warnings.warn(f"row {task}", dr.ResultWarning, stacklevel=1)
        if task:
            time.sleep(0.2 if task == 1 else 0)
            raise dr.DataError(f"bad row {task}")

    with pytest.warns(dr.ResultWarning) as caught, pytest.raises(dr.DataError, match="bad row 1"):
        parallel_map(work, range(9), jobs=2)
    assert [str(one.message) for one in caught] == ["row 0", "row 1"]


def test_threads_never_share_a_plant_at_once():
    def work(_task):
        began = time.monotonic()
        time.sleep(0.02)
        return began, time.monotonic()

    with joblib.parallel_config(backend="threading"):
        starts, ends = zip(*sorted(parallel_map(work, range(4), jobs=2)), strict=True)
    assert all(end <= start for end, start in zip(ends, starts[1:], strict=False))


def test_work_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with pytest.raises(dr.ModelError, match="cannot be sent"):
        parallel_map(lambda _: lock.locked(), range(2), jobs=2)


@pytest.mark.parametrize("jobs", [0, -2, 1.5, True, "2", None])
def test_bad_jobs_are_refused(jobs):
    with pytest.raises(dr.DataError, match="jobs="):
        parallel_map(abs, [1], jobs)


def test_a_process_that_dies_is_an_error_of_ours():
    with pytest.raises(dr.SolveError, match="worker process ended"):
        parallel_map(lambda _: os._exit(1), range(2), jobs=2)
