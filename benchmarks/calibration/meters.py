"""Errors as instruments have them: systematic, persistent, in proportion, and across a gap.

The plant is the lag x' = (u + b - x) / 4, whose readings are drawn from its closed form.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from recovery import Case, estimated, fitted, fouling

import dr_opt as dr

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from metered_lag import X0, B, U, frame_of, lag, mean, value

TIMES, SIGMA, LASTING = np.arange(100.0), 0.1, 10.0
TRUE = value(TIMES) @ [U + B, X0]


@cache
def plant(sigma: float | str, **kind: float) -> dr.Plant:
    return lag(dr.Meter("A", "x", sigma, **kind))


def case(readings: np.ndarray, sigma: float | str = SIGMA, **kind: float) -> Case:
    return Case(plant(sigma, **kind), frame_of(TIMES, A=readings), {"b": B}, [49, 99])


def white(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=len(TIMES) + 1)


def systematic(seed: int) -> Case:
    noise = white(seed)
    return case(TRUE + SIGMA * (noise[1:] + noise[0]), systematic=SIGMA)


def persistent(seed: int, **kind: float) -> Case:
    correlation = np.exp(-np.abs(TIMES[:, None] - TIMES) / LASTING)
    return case(TRUE + SIGMA * np.linalg.cholesky(correlation) @ white(seed)[1:], **kind)


def proportional(seed: int) -> Case:
    return case(TRUE * (1 + 0.1 * white(seed)[1:]), "10%")


def late_mean(seed: int) -> Case:
    readings, ends = np.full(len(TIMES), np.nan), TIMES[6::3] - 2.5
    readings[6::3] = mean(ends - 3, ends) @ [U + B, X0]
    return case(readings + SIGMA * white(seed)[1:], delay=2.5, average=3)


def gap(seed: int) -> Case:
    """Judged at the first samples after 60 rows that are absent, while UA wanders."""
    whole, kept = fouling(seed, n=110), np.r_[0:40, 100:110]
    truth = {name: course[kept] for name, course in whole.truth.items()}
    return Case(whole.plant, whole.frame.iloc[kept], truth, [40, 45])


CASES = {
    "A systematic error": systematic,
    "A persistent error": partial(persistent, persistence=LASTING),
    "A persistent error, undeclared": persistent,
    "A sigma of 10 %": proportional,
    "A late mean": late_mean,
    "A gap of 60 rows": gap,
}
ROWS: dict[str, Callable[[int], dict]] = {}
for label, build in CASES.items():
    for make in (dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman):
        ROWS[f"{label}: {make.__name__}"] = partial(estimated, make, build)
    ROWS[f"{label}: fit"] = partial(fitted, build)
