"""Jobs in real worker processes: cancelling, dying, and the end of the command."""

import os
import signal
import subprocess
import sys
import time

import pytest
from workbench import Client

from dr_opt._app.server import serving
from dr_opt._app.watch import Watch
from dr_opt._cli.app import WORKER

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it asks after processes by signal")
STUCK = """
import os, pathlib, time
print("This must not reach the pipe.", flush=True)
pathlib.Path(__file__ + ".new").write_text(str(os.getpid()))
os.rename(__file__ + ".new", __file__ + ".pid")
while True:
    try:
        time.sleep(1000)
    except BaseException:
        pass
"""


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_cancelling_ends_a_job_that_heeds_nothing_and_a_death_is_a_message(tmp_path):
    stuck, dying, mark = (tmp_path / name for name in ("stuck.py", "dying.py", "stuck.py.pid"))
    stuck.write_text(STUCK)
    dying.write_text("import os\nos._exit(9)\n")
    settings = {"models": {"stuck": str(stuck), "dying": str(dying)}}
    with serving({}, Watch(), 0, WORKER, settings) as link:
        client = Client(link)
        key = client.start("read", model="stuck")
        while not mark.exists():
            assert client.json(f"jobs/{key}")["state"] == "running"
        pid = int(mark.read_text())
        assert alive(pid)
        assert client.json(f"jobs/{key}", "DELETE") == {"state": "cancelled"}
        assert not alive(pid)
        assert "ended before its work" in client.run("read", model="dying")["error"]["message"]
        assert client.run("example", example="blank")["state"] == "done"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_link_and_leaves_nothing_behind(tmp_path, stop):
    words = [sys.executable, "-m", "dr_opt", "app", "--no-open", "--port", "0"]
    with subprocess.Popen(
        words,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            client = Client(process.stdout.readline().strip())
            client.json("files?name=a.csv", "POST", b"time,A")
            assert len(list(tmp_path.glob("*/*"))) == 1
            time.sleep(0.1)
            process.send_signal(stop)
            _, told = process.communicate(timeout=60)  # a worker would keep this pipe open
        finally:
            process.kill()
    assert (process.returncode, told) == (
        0,
        "The workbench is at that link. Stop it with Ctrl-C.\n",
    )
    assert not list(tmp_path.iterdir())
