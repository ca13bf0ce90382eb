"""What IPOPT is given and what it returns, inside the process or as an executable."""

from dataclasses import dataclass
from typing import Any

from dr_opt._base.types import Bools, Floats

OPTIONS: dict[str, Any] = {
    "tol": 1e-9,
    "compl_inf_tol": 1e-11,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "option_file_name": "",  # else an ipopt.opt in the working folder is read
}
"""For a problem whose variables and equations are scaled to about one."""


@dataclass(frozen=True)
class NlpResult:
    """Where a solver stopped, and why."""

    x: Floats
    converged: bool
    iterations: int
    message: str


@dataclass(frozen=True)
class NlpData:
    """The start, bounds and sizes for one solve."""

    start: Floats
    lower: Floats
    upper: Floats
    scale: Floats
    sizes: Floats
    """Of the equations."""
    keep: Bools | None = None
    """The equations to impose, if not all: IPOPT needs them independent."""
