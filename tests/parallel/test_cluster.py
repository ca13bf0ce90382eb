"""A real Dask cluster on loopback, whose workers are processes of their own."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import joblib
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._base.parallel import parallel_map
from dr_opt._cli.main import main
from dr_opt_models import pai_fisher

distributed = pytest.importorskip("distributed")


@contextmanager
def scheduler():
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(scheduler_kwargs={"dashboard": False}, **options) as local:
        yield local


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with scheduler() as local, distributed.Client(local, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--nthreads", "2"]
        command += ["--local-directory", str(tmp_path_factory.mktemp("dask"))]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_the_command_line_runs_on_the_cluster(cluster, history, tmp_path):
    client, _ = cluster
    data, output = tmp_path / "data.csv", tmp_path / "out.csv"
    history.frame.to_csv(data, index_label="time")
    words = ["reconcile", "pai_fisher", str(data), "--method", "ipopt", "-o", str(output)]
    with distributed.get_task_stream(client) as stream:
        assert main([*words, "--scheduler", client.scheduler.address]) == 0
    assert len(stream.data) > 2
    written = pd.read_csv(output)[history.values.columns]
    pd.testing.assert_frame_equal(written, history.values, rtol=1e-9)


def test_joblibs_own_dask_backend_works_too(cluster, history):
    client, workers = cluster
    with joblib.parallel_config(backend="dask", client=client):
        history(jobs=-1)
        used = parallel_map(lambda _: os.getpid(), range(4), jobs=-1)
    assert set(used) <= {worker.pid for worker in workers}


def test_an_error_in_a_task_keeps_its_kind(cluster):
    def work(task):
        raise dr.DataError(f"bad row {task}")

    with dr.cluster(cluster[0]), pytest.raises(dr.DataError, match="bad row 0"):
        parallel_map(work, range(3))
    assert parallel_map(lambda _: os.getpid(), range(2)) == [os.getpid()] * 2


def test_a_worker_lost_in_the_middle_changes_nothing(cluster, history, tmp_path):
    client, workers = cluster
    plant, frame, mark = pai_fisher.plant(), history.frame, tmp_path / "died"

    def work(task):
        if task == 60 and not mark.exists():
            mark.touch()
            os._exit(1)
        return dr.reconcile_history(plant, frame[task : task + 20], method="ipopt").values

    with dr.cluster(client.scheduler.address):
        parts = parallel_map(work, range(0, 120, 20))
        history()
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    pd.testing.assert_frame_equal(pd.concat(parts), history.values, check_exact=True)


def test_a_cluster_without_workers_is_reported():
    with (
        scheduler() as empty,
        dr.cluster(empty, timeout=1),
        pytest.raises(dr.SolveError, match="no worker"),
    ):
        parallel_map(abs, [1, 2])


def test_a_scheduler_that_is_not_there_is_reported():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(dr.DataError, match="No Dask scheduler"), dr.cluster(address, timeout=1):
            pass


@pytest.mark.parametrize("address", [None, "", 8786])
def test_there_is_no_default_cluster(address):
    with pytest.raises(dr.DataError, match="not a scheduler's address"), dr.cluster(address):
        pass
