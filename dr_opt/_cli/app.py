"""dr-opt app: a workbench in the browser."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from dr_opt._cli import opcua, options
from dr_opt._cli.bundled import bundled, headline, templates
from dr_opt._cli.model import load_model
from dr_opt._cli.output import DONE, tell

WORKER = (sys.executable, "-P", "-m", "dr_opt._cli.worker")


@click.command()
@click.argument("models", metavar="[MODEL]...", nargs=-1)
@options.port
@click.option("--no-open", is_flag=True, help="Print the link, but do not open a browser.")
@opcua.options
def command(
    models: tuple[str, ...], port: int | None, no_open: bool, server: opcua.Server | None
) -> int:
    """Open a workbench in the browser.

    It offers the bundled plants and each MODEL, and runs no other Python. With --opcua, its live
    view can watch that server through the first MODEL. Only this computer can reach it.
    """
    options.refuse("without a MODEL", opcua=bool(server and not models))
    with workbench(models, port, server) as link, suppress(KeyboardInterrupt):
        _interrupt_on_signals()
        click.echo(link)
        tell("The workbench is at that link. Stop it with Ctrl-C.")
        if not no_open:
            import threading
            import webbrowser

            # Opening a browser that runs in the terminal returns only when it is closed.
            threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
        while True:
            time.sleep(3600)
    return DONE


@contextmanager
def workbench(
    models: tuple[str, ...], port: int | None, server: opcua.Server | None = None
) -> Iterator[str]:
    """Serve these models and the bundled ones inside this block, and give the link."""
    from dr_opt._app.server import serving
    from dr_opt._app.watch import Watch

    offered = [_own(word) for word in dict.fromkeys(models)]
    offered += [_bundled(name, path) for name, path in bundled().items() if name not in models]
    about = {"models": offered, "templates": list(templates()), "opcua": server and server.opcua}
    settings = {
        "models": {one["key"]: one["key"] for one in offered},
        "connection": server and server.plain(),
    }
    with serving(about, Watch(), port, WORKER, settings) as link:
        yield link


def _interrupt_on_signals() -> None:
    """Let a kill, or the closing of the terminal, remove the uploads as Ctrl-C does."""
    for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


def _own(word: str) -> dict[str, Any]:
    """Loading it now lets a mistake in it be told where it was named."""
    found = load_model(word)
    return {"key": word, "own": True, "about": "", "dynamic": found.plant.dynamic}


def _bundled(name: str, path: Path) -> dict[str, Any]:
    """A plant whose sample data are one set of readings is at steady state."""
    with path.with_suffix(".csv").open(encoding="utf-8") as sample:
        dynamic = not sample.readline().startswith("tag,")
    return {"key": name, "own": False, "about": headline(path), "dynamic": dynamic}
