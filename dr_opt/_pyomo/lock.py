"""Lets one thread at a time build, clone or write a Pyomo model.

Pyomo shares expression visitors, temporary files, output streams and log handlers among threads.
"""

import threading

PYOMO_LOCK = threading.RLock()
