"""How long the command line takes, against importing pyomo.environ, pandas and casadi."""

import statistics
import subprocess
import sys
import tempfile
import time

PEER = ["-c", "import pyomo.environ, pandas, casadi"]
TARGETS = {"--help": 0.25, "reconcile cooling_water": 1.5}
ROUNDS = 9


def seconds(arguments: list[str], folder: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    runs = {"imports": PEER} | {words: ["-m", "dr_opt", *words.split()] for words in TARGETS}
    with tempfile.TemporaryDirectory() as folder:
        # In turn, so that a busy spell slows all alike. The first round fills the caches.
        rounds = [{name: seconds(run, folder) for name, run in runs.items()} for _ in range(ROUNDS)]
    median = {name: statistics.median(each[name] for each in rounds[1:]) for name in runs}
    print(f"{'import pyomo.environ, pandas, casadi':<38}{median['imports']:6.2f} s")
    for words, target in TARGETS.items():
        ratio = median[words] / median["imports"]
        print(f"{'dr-opt ' + words:<38}{median[words]:6.2f} s  {ratio:.2f} times (target {target})")


if __name__ == "__main__":
    main()
