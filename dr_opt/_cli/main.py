"""The entry point: finds the commands, and turns every failure into a message and a status.

Each command is the `command` of the module of its name in this folder. Those modules import
numerical libraries only inside their functions, so that `--help` answers at once.
"""

import copy
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence

import click

from dr_opt import __version__
from dr_opt._base.errors import Error, ResultWarning, SolveError
from dr_opt._cli.output import BAD_INPUT, DONE, INTERRUPTED, SOLVE_FAILED, show_warning, tell
from dr_opt._cli.verbosity import verbosity_option

COMMANDS = (
    "app",
    "examples",
    "reconcile",
    "check",
    "fit",
    "tune",
    "train",
    "simulate",
    "horizons",
    "stream",
    "study",
)


class _Commands(click.Group):
    """A group that imports a command only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"dr_opt._cli.{cmd_name}").command
        command = copy.copy(command)
        command.name, command.params = cmd_name, [*command.params, verbosity_option()]
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            return _leave_closed_pipe()


@click.group(
    cls=_Commands,
    params=[verbosity_option()],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="dr-opt")
def cli() -> None:
    """Reconcile plant readings with the balances that they must obey.

    MODEL is the name of a bundled plant, a Python file that defines plant(), or a flowsheet table.
    Start with: dr-opt reconcile cooling_water

    Exit status: 0 done, 1 solve failed, 2 bad input.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    # With a handler at the root, Pyomo stops logging to standard output.
    logging.basicConfig(format="%(name)s: %(message)s")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", ResultWarning)
        warnings.showwarning = show_warning
        try:
            status = cli.main(arguments, prog_name="dr-opt", standalone_mode=False)
            sys.stdout.flush()
        except Exception as error:
            if os.environ.get("DR_OPT_TRACEBACK"):
                raise
            return _explain(error)
    return status if isinstance(status, int) else DONE


def _explain(error: Exception) -> int:
    """Say what went wrong, and choose the exit status."""
    if isinstance(error, BrokenPipeError):
        return _leave_closed_pipe()
    if isinstance(error, click.ClickException):
        error.show()
        return BAD_INPUT
    if isinstance(error, click.Abort):
        tell("Interrupted.")
        return INTERRUPTED
    if isinstance(error, OSError):
        try:
            sys.stdout.flush()
        except OSError:  # it leads to a full disk
            _leave_closed_pipe()
    if isinstance(error, Error | OSError):
        tell(f"Error: {error}")
        return SOLVE_FAILED if isinstance(error, SolveError) else BAD_INPUT
    if isinstance(error, MemoryError):
        tell("Error: out of memory. Work on a shorter stretch of the data.")
        return SOLVE_FAILED
    tell(
        f"Error: dr-opt failed unexpectedly ({type(error).__name__}: {error}). "
        "Set DR_OPT_TRACEBACK=1 to see where."
    )
    return SOLVE_FAILED


def _leave_closed_pipe() -> int:
    """The reader, such as `head`, has seen enough: keep Python's last flush from complaining."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return DONE
