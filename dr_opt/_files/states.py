"""Reading a cell as the state of a valve, a pump or a switch."""

from dr_opt._base.states import STATES, TRUTH
from dr_opt._files.words import fold


def state_of(text: str, *, metered: bool = False) -> float | None:
    """1 or 0 for a word such as Open or Closed. A meter that says Off has not read zero."""
    return (TRUTH if metered else STATES).get(fold(text))
