"""The flag -v, which shows the library's log on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import click

_ASKED = "dr_opt.verbosity"


def verbosity_option() -> click.Option:
    """Make the flag. It may stand before the command or after it, and the two add up."""
    return click.Option(
        ["-v", "--verbose"],
        count=True,
        expose_value=False,
        callback=_turn_on,
        help="Log how it is solved to standard error; -vv logs every iteration.",
    )


def _turn_on(context: click.Context, _: click.Parameter, count: int) -> None:
    if count:
        context.meta[_ASKED] = total = context.meta.get(_ASKED, 0) + count
        context.find_root().with_resource(_logging_at(logging.DEBUG if total > 1 else logging.INFO))


@contextmanager
def _logging_at(level: int) -> Iterator[None]:
    """Send the log to standard error alone, and leave the logger as it was afterwards."""
    logger, handler = logging.getLogger("dr_opt"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
    before = logger.level, logger.handlers, logger.propagate
    logger.setLevel(level)
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        logger.setLevel(before[0])
        logger.handlers, logger.propagate = before[1:]
