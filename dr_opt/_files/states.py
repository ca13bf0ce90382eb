"""The words with which a historian logs the two states of a valve, a pump or a switch."""

from dr_opt._files.words import fold

_TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
_STATES = {
    **_TRUTH,
    **dict.fromkeys(("open", "opened", "on", "running", "run", "yes"), 1.0),
    **dict.fromkeys(("closed", "close", "shut", "off", "stopped", "stop", "no"), 0.0),
}


def state_of(text: str, *, metered: bool = False) -> float | None:
    """1 or 0 for a word such as Open or Closed. A meter that says Off has not read zero."""
    return (_TRUTH if metered else _STATES).get(fold(text))
