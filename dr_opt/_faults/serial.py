"""The two strategies that blame one candidate at a time."""

import numpy as np

from dr_opt._base.statistics import critical_z
from dr_opt._faults.ledger import Ledger, Remainder


def serial_elimination(ledger: Ledger, alpha: float, most: int) -> list[int]:
    """Set aside the candidate with the largest |z|, reconcile again, and repeat."""
    blamed: list[int] = []
    while len(blamed) < most and (worst := _worst(ledger.after(blamed), alpha)) is not None:
        blamed.append(worst)
    return blamed


def likelihood_ratio(ledger: Ledger, alpha: float, most: int) -> list[int]:
    """Add the candidate that raises the likelihood most, fit all the sizes again, and clear any
    earlier one whose own ratio is then no longer significant."""
    blamed: list[int] = []
    critical = critical_z(alpha, len(ledger.testable))
    for _ in range(4 * most):
        worst = _worst(ledger.after(blamed), alpha) if len(blamed) < most else None
        if worst is None:
            break
        blamed.append(worst)
        z = ledger.after(blamed).clarity[:-1]
        if z.min(initial=np.inf) < critical:
            del blamed[int(z.argmin())]
    return blamed


def _worst(rest: Remainder, alpha: float) -> int | None:
    """Among equals, the one that needs the smallest fault."""
    z = np.abs(rest.z)
    if z.max(initial=0.0) <= critical_z(alpha, int(np.count_nonzero(rest.information))):
        return None
    return int(np.argmax(np.where(z >= z.max() * (1 - 1e-7), rest.information, 0)))
