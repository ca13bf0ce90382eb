"""Jobs, each done in a worker process, so that cancelling one can end it wherever it is."""

import asyncio
import json
import os
import secrets
import shutil
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dr_opt._app.store import File, Store
from dr_opt._app.watch import Watch
from dr_opt._base.errors import DataError

RUNNING, DONE, FAILED, CANCELLED = "running", "done", "failed", "cancelled"
_MOST_RUNNING, _MOST_IDLE = 6, 2
_KEPT = 4
"""How many finished jobs of each task keep their files."""
_LONGEST_LINE = 1 << 30
_DIED = "The job ended before its work was done, perhaps for lack of memory. Try less data."


@dataclass
class Job:
    """`shown` is all that the page is told."""

    task: str
    folder: Path
    shown: dict[str, Any] = field(default_factory=lambda: {"state": RUNNING, "label": "Starting"})
    running: "asyncio.Task[None]" = field(init=False)


class Jobs:
    """Workers hold nothing that a later job needs, so any of them may be ended at any time.

    Args:
        worker: The command that starts one.
        settings: What each is told first.
    """

    def __init__(
        self, worker: Sequence[str], settings: dict[str, Any], store: Store, watch: Watch
    ) -> None:
        self._command, self._settings, self._store, self._watch = worker, settings, store, watch
        self._jobs: dict[str, Job] = {}
        self._idle: list[asyncio.subprocess.Process] = []

    def start(self, task: str, arguments: dict[str, Any], keys: dict[str, Any]) -> str:
        """Begin a job, and return its key. `keys` has the files that it may read, by role."""
        files = {role: self._store.get(key, role) for role, key in keys.items()}
        running = [job for job in self._jobs.values() if not job.running.done()]
        if len(running) >= _MOST_RUNNING:
            raise DataError(f"{len(running)} jobs are running. Wait for one, or cancel it.")
        for job in running:
            if job.task == task == "watch":  # there is one live view
                job.running.cancel()
        self._forget_old(task)
        job, key = Job(task, self._store.new_path()), secrets.token_hex(8)
        job.folder.mkdir()
        given = {role: [str(file.path), file.name] for role, file in files.items()}
        order = {"task": task, "arguments": arguments, "files": given, "folder": str(job.folder)}
        job.running = asyncio.create_task(self._run(job, order))
        job.running.add_done_callback(lambda _: self._settle(job))
        self._jobs[key] = job
        return key

    def get(self, key: str) -> Job:
        """The job of a key."""
        if key not in self._jobs:
            raise DataError("The workbench no longer has that job. Run it again.")
        return self._jobs[key]

    async def cancel(self, key: str) -> None:
        """Return once the job's process is gone, and another is on its way."""
        running = self.get(key).running
        running.cancel()
        await asyncio.wait([running])
        await self.warm()

    async def warm(self) -> None:
        """Have a worker load the libraries before it is needed."""
        if not self._idle:
            self._idle.append(await self._spawn())

    async def close(self) -> None:
        """End every worker."""
        running = [job.running for job in self._jobs.values()]
        for one in running:
            one.cancel()
        await asyncio.gather(*running, return_exceptions=True)
        await asyncio.gather(*map(_end, self._idle))

    async def _run(self, job: Job, order: dict[str, Any]) -> None:
        self._idle = [worker for worker in self._idle if worker.returncode is None]
        worker = self._idle.pop() if self._idle else await self._spawn()
        try:
            assert worker.stdout is not None
            _send(worker, order)
            while job.shown["state"] == RUNNING and (line := await worker.stdout.readline()):
                self._take(job, json.loads(line))
        finally:
            if job.shown["state"] != RUNNING and len(self._idle) < _MOST_IDLE:
                self._idle.append(worker)
            else:
                await _end(worker)

    def _take(self, job: Job, event: dict[str, Any]) -> None:
        if "live" in event:
            self._watch.take(event["live"])
        elif "result" in event:
            keys = {
                role: self._store.add(File(job.folder / name, name, role))
                for role, name in event["files"].items()
            }
            job.shown = {"state": DONE, "result": event["result"] | {"files": keys}}
        elif "error" in event:
            job.shown = {"state": FAILED, **event}
        else:
            job.shown = {"state": RUNNING, **event}

    @staticmethod
    def _settle(job: Job) -> None:
        """Say what became of a job that has not said so itself."""
        if job.shown["state"] != RUNNING:
            return
        if job.running.cancelled():
            job.shown = {"state": CANCELLED}
        else:
            job.shown = {
                "state": FAILED,
                "error": {"message": str(job.running.exception() or _DIED)},
            }

    def _forget_old(self, task: str) -> None:
        over = [key for key, job in self._jobs.items() if job.task == task and job.running.done()]
        good = [key for key in over if self._jobs[key].shown["state"] == DONE]
        for key in set(over[:-_KEPT]) - set(good[-_KEPT:]):
            shutil.rmtree(self._jobs.pop(key).folder, ignore_errors=True)

    async def _spawn(self) -> asyncio.subprocess.Process:
        worker = await asyncio.create_subprocess_exec(
            *self._command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "MPLBACKEND": "Agg"},
            limit=_LONGEST_LINE,
            start_new_session=True,
        )
        _send(worker, self._settings)
        return worker


def _send(worker: asyncio.subprocess.Process, message: dict[str, Any]) -> None:
    assert worker.stdin is not None
    worker.stdin.write(json.dumps(message).encode() + b"\n")


async def _end(worker: asyncio.subprocess.Process) -> None:
    """Kill a worker, and where there are process groups, whatever it has started."""
    with suppress(ProcessLookupError):
        if sys.platform != "win32" and worker.returncode is None:
            os.killpg(worker.pid, signal.SIGKILL)
        else:
            worker.kill()
    await worker.communicate(b"")
