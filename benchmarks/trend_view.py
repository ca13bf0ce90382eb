"""The server's time for one view of the workbench's trends, against pandas' grouping.

Six panels, each of a reading, an estimate and its band, over a year of minutes and 500 pixels.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from dr_opt._app.trends import Trends, estimated

SAMPLES, PIXELS, NAMES = 525_600, 500, "ABCDEF"


def least_seconds(work):
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main():
    trends, random = Trends(60.0 * np.arange(SAMPLES), "UTC"), np.random.default_rng(0)
    for name in NAMES:
        readings, values = random.normal(size=(2, SAMPLES))
        trends.add(name, [("reading", name, readings), *estimated(values, np.ones(SAMPLES), True)])
    frame, pixel = pd.DataFrame(np.array(trends.rows).T), np.arange(SAMPLES) * PIXELS // SAMPLES
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / trends.save(Path(folder))
        ours = least_seconds(
            lambda: json.dumps(Trends.load(path).view(NAMES, -np.inf, np.inf, PIXELS))
        )
    peer = least_seconds(lambda: frame.groupby(pixel).agg(["min", "max"]).to_json())
    print(f"{1e3 * ours:.0f} ms; pandas takes {peer / ours:.1f} times as long.")


if __name__ == "__main__":
    main()
