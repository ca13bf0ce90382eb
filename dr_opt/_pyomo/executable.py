"""Finds an IPOPT executable, and runs it through Pyomo."""

import logging
import os
import re
import shutil
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError, DeveloperError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from dr_opt._base.errors import DataError, ModelError
from dr_opt._base.types import Component
from dr_opt._model.nlp import OPTIONS

_WAYS_OUT = (
    "Set DR_OPT_IPOPT to the path of one, or run `pip install idaes-pse` and `idaes "
    "get-extensions`, or use method='ipopt', which needs no executable."
)


def find_ipopt() -> str:
    """DR_OPT_IPOPT if it is set, else the IDAES binary, else `ipopt` on the PATH."""
    if chosen := os.environ.get("DR_OPT_IPOPT"):
        if found := shutil.which(os.path.expanduser(chosen)):
            return os.path.abspath(found)
        raise DataError(f"DR_OPT_IPOPT is {chosen!r}, which is not an executable. {_WAYS_OUT}")
    if found := shutil.which("ipopt", path=idaes_folder()) or shutil.which("ipopt"):
        return os.path.abspath(found)
    raise DataError(
        f"method='pyomo' needs an IPOPT executable, and there is none in {idaes_folder()} or on "
        f"the PATH. {_WAYS_OUT}"
    )


def idaes_folder() -> Path:
    """Where `idaes get-extensions` puts its binaries. Importing idaes would change the PATH."""
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return Path(os.path.expanduser("~"), ".idaes", "bin")


class _IpoptExecutable(IPOPT):  # type: ignore[misc]
    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        """Lets the IDAES binary find the libraries beside it, as importing idaes would."""
        command = super().create_command_line(executable, problem_files)
        if (folder := Path(executable).parent) == idaes_folder().absolute():
            for name in ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
                paths = [command.env.get(name), str(folder)]
                command.env[name] = os.pathsep.join(filter(None, paths))
        return command


_FAILURE = re.compile(
    "not finite at its own starting point|invalid number|error in step computation"
    "|restoration (phase )?failed",
    re.IGNORECASE,
)
"""What a working executable says when it is the problem that cannot be solved."""
_ITERATING = re.compile(r"^ *iter +objective", re.MULTILINE)
"""The head of the table of iterations. An executable that gets this far runs on this computer."""


def run_ipopt(model: Component) -> tuple[bool, int, str]:
    """Solve a well-scaled model and load the answer: (converged, iterations, message)."""
    import pyomo.environ  # noqa: F401  (registers the writer and the reader of the solver's files)

    path = find_ipopt()
    solver = _IpoptExecutable(executable=path)
    # For an option marked OF_, Pyomo writes a file, which is read in place of any ipopt.opt.
    solver.options.update({**OPTIONS, "OF_print_level": 5, "solver": "ipopt"})
    del solver.options["option_file_name"]
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results = solver.solve(model, load_solutions=False)
    except (ApplicationError, OSError) as error:
        log = getattr(solver, "_log", None) or ""  # there is none if it never started
        if _FAILURE.search(log) or _ITERATING.search(log):
            return _outcome(False, log, "the executable stopped without an answer")
        raise _stopped(path, log or str(error)) from error
    except (DeveloperError, ValueError, ArithmeticError) as error:
        raise ModelError(
            f"Pyomo cannot write this model for an executable ({' '.join(str(error).split())}). "
            "Use method='ipopt'."
        ) from error
    log, ending = solver._log, results.solver.termination_condition
    if ending == TerminationCondition.optimal:
        model.solutions.load_from(results)
    elif not (
        len(results.solution)
        or _FAILURE.search(log)
        or _ITERATING.search(log)
        or "degrees of freedom" in str(results.solver.message)
    ):
        raise _stopped(path, log)
    return _outcome(ending == TerminationCondition.optimal, log, str(ending))


def _outcome(converged: bool, log: str, otherwise: str) -> tuple[bool, int, str]:
    """Return the verdict with the number of iterations and the reason that the log gives."""
    counts = re.findall(r"Number of Iterations\.*: *(\d+)", log) or [0]
    reasons = re.findall(r"EXIT: *(.*?)[.!]?$", log, re.MULTILINE) or [otherwise]
    failure = None if converged else _FAILURE.search(log)
    return converged, int(counts[-1]), (failure[0] if failure else reasons[-1]).lower()


def _stopped(path: str, log: str) -> DataError:
    said = " ".join(log.strip().splitlines()[-3:])
    return DataError(
        f"{path} stopped without an answer{f' ({said})' if said else ''}. Check that it is an "
        "IPOPT executable that runs on this computer, and supports the model's functions."
    )
