"""The words with which a historian logs the two states of a valve, a pump or a switch."""

TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
STATES = {
    **TRUTH,
    **dict.fromkeys(("open", "opened", "on", "running", "run", "yes"), 1.0),
    **dict.fromkeys(("closed", "close", "shut", "off", "stopped", "stop", "no"), 0.0),
}
