"""Least squares with readings that are only limits, by an active set, for every job.

"At least L" says that the plant's value x plus the meter's error is L or more. The least error that
allows it costs (max(L - x, 0) / sigma)². So a limit that the estimate breaks counts as a reading of
L, and one that it keeps counts as no reading.
"""

from collections.abc import Callable

import numpy as np

from dr_opt._base.tolerances import NEGLIGIBLE
from dr_opt._base.types import Bools, Floats

UNSETTLED_LIMITS = "It did not settle which of the readings that are only limits hold the estimate."
_MOST_SOLVES = 200


def settle_limits(solve: Callable[[Bools], Floats], binding: Bools) -> bool:
    """Solve until just those limits count that the answer breaks, and say whether that was reached.

    All wrong limits change sides at once, which is Newton's method. Once that has led back to an
    earlier set, only the first of them does, which cannot cycle (Murty's least-index rule).

    Args:
        solve: Solves with the marked limits as readings, keeps the answer, and returns by how many
            sigmas it breaks each limit; NaN where it is unobservable.
        binding: The limits to start with.
    """
    seen, cautious, idle = set(), False, np.zeros(len(binding), dtype=np.intp)
    for _ in range(_MOST_SOLVES):
        broken = solve(binding)
        # A limit that alone determines its value is met exactly, and is arbitrary once released.
        idle += binding & (np.abs(broken) <= NEGLIGIBLE)
        wanted = (broken > NEGLIGIBLE) & (binding | (idle < 2))
        if (wanted == binding).all():
            return True
        seen.add(binding.tobytes())
        cautious = cautious or (wanted.tobytes() in seen and not idle.any())
        if cautious:
            wanted = binding ^ (np.arange(len(binding)) == (wanted != binding).argmax())
        binding = wanted
    return False
