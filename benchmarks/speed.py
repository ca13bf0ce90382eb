"""Runs every speed benchmark in turn, each in a process of its own on one thread.

    pip install ".[bench]"
    python benchmarks/speed.py [NAME ...]

Each checks that its answers agree with its peer's, and prints the ratio beside the target.
"""

import os
import subprocess
import sys
from pathlib import Path

NAMES = (
    *(
        "estimator_speed",
        "large_horizon",
        "nonlinear_history",
        "startup",
        "fitting",
        "overflow_fit",
    ),
    *("large_networks", "bilinear_network", "linear_history", "column_history"),
    *("two_cores", "endurance"),
)


def main() -> None:
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    environment, failed = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, []
    for name in chosen:
        print(f"\n{name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, "-W", "ignore", script], env=environment).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
