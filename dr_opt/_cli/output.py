"""What a command says and writes: results to standard output, the rest to standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from dr_opt._base.parallel import Progress

DONE, SOLVE_FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_QUIET_SECONDS = 1.0
_WARNINGS = "dr_opt.warnings"


def tell(message: str) -> None:
    """Say something that is not the result."""
    click.echo(message, err=True)


def show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    """Stand in for `warnings.showwarning`, without the file and line. A report repeats it."""
    tell(f"Warning: {message}")
    if context := click.get_current_context(silent=True):
        context.meta.setdefault(_WARNINGS, {})[str(message)] = None


@contextmanager
def progress(label: str, exact: bool = True) -> Iterator["Progress"]:
    """A `progress=` callback: silent on short runs, one live line on a terminal, else a log.

    Unless the total is `exact`, only the count and the time so far are shown.
    """
    live = sys.stderr.isatty()
    start = monotonic()
    due = start + _QUIET_SECONDS
    width = 0

    def advance(done: int, total: int) -> None:
        nonlocal due, width
        now = monotonic()
        if now < due or not 0 < done < total:
            return
        due = now + (0.2 if live else 5.0)
        left = (now - start) * (total - done) / done
        line = f"{label}: {done:,} of {total:,} ({done / total:.0%}), about {left:.0f} s left"
        line = line if exact else f"{label}: {done:,} in {now - start:.0f} s"
        width = max(width, len(line))
        click.echo(f"\r{line:<{width}}" if live else line, err=True, nl=not live)

    try:
        yield advance
    finally:
        if live and width:
            click.echo(f"\r{'':<{width}}\r", err=True, nl=False)


@contextmanager
def if_slow(message: str) -> Iterator[None]:
    """Say what is going on, if a step that cannot count its progress takes a while."""
    timer = threading.Timer(3 * _QUIET_SECONDS, tell, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def deliver(
    result: Any,
    output: Path | None = None,
    report: Path | None = None,
    text: str | None = None,
    stored: Any = None,
) -> None:
    """Write the files asked for, then print `text`, or else the result itself.

    The files come first, so that a closed pipe cannot lose them. `stored`, if given, is what goes
    into `output` in place of the result.
    """
    import dr_opt as dr

    if output:
        with if_slow(f"Writing {output} ..."):
            dr.write_result(result if stored is None else stored, output)
        tell(f"Wrote {output}")
    if report:
        with if_slow(f"Writing {report} ..."):
            warned = click.get_current_context().meta.get(_WARNINGS, ())
            dr.write_report(result, report, notes=warned)
        tell(f"Wrote {report}")
    click.echo(str(result) if text is None else text)
