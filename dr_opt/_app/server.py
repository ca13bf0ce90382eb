"""The server, on a thread of its own."""

import asyncio
import secrets
import socket
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from aiohttp import web

from dr_opt._app.guards import LOOPBACK, REQUEST_LIMIT, add_headers, guard
from dr_opt._app.jobs import Jobs
from dr_opt._app.routes import Viewing, Working, errors_as_text
from dr_opt._app.store import Store
from dr_opt._app.watch import Watch
from dr_opt._base.errors import DataError

USUAL_PORT = 8741
"""Tried first, because a browser keeps the page's edits by port."""


@contextmanager
def serving(
    about: dict[str, Any],
    watch: Watch,
    port: int | None,
    worker: Sequence[str] = (),
    settings: dict[str, Any] | None = None,
) -> Iterator[str]:
    """Serve the page inside this block, and give its link.

    Args:
        about: What the page is told at its start.
        watch: What the live view shows.
        port: 0 for any that is free, and None for the usual one if that is.
        worker: The command that starts a worker. Without one, there is only the live view.
        settings: What a worker is told first.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        folder = tempfile.TemporaryDirectory(prefix="dr-opt-", ignore_cleanup_errors=True)
        store = Store(Path(stack.enter_context(folder)))
        app = web.Application(
            middlewares=[guard(token, port), errors_as_text], client_max_size=REQUEST_LIMIT
        )
        app.on_response_prepare.append(add_headers)
        app.add_routes(Viewing(about | {"read_only": not worker}, store, watch).routes())
        if worker:
            jobs = Jobs(worker, settings or {}, store, watch)
            app.add_routes(Working(store, jobs).routes())
            app.on_startup.append(lambda _: jobs.warm())
            app.on_cleanup.append(lambda _: jobs.close())
        loop = stack.enter_context(_loop_on_thread())
        runner = asyncio.run_coroutine_threadsafe(_start(app, listener), loop).result()
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result())
        yield f"http://{LOOPBACK}:{port}/{token}/"


async def _start(app: web.Application, listener: socket.socket) -> web.AppRunner:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    return runner


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise DataError(f"Cannot listen on port {port}: choose another. ({error})") from None


@contextmanager
def _loop_on_thread() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop):  # at its end, it cancels what is left
            loop.run_forever()

    thread = threading.Thread(target=run, name="workbench", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
