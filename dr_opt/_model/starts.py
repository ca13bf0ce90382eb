"""Starting points, so that the user need not guess."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.tolerances import SOLVED_BY_USER
from dr_opt._base.types import Bools, Floats
from dr_opt._model.compiled import Compiled

_RETRIES = 12


def from_readings(compiled: Compiled, readings: Floats) -> Floats:
    """(r, n) What the sensors' readings (r, k) say of each unknown; NaN where nothing."""
    sensors = compiled.sensors
    x = np.full((len(readings), len(compiled.unknowns)), np.nan)
    read = ~np.isnan(readings[0])
    indirect = read & (sensors.target != sensors.read) & (sensors.target < x.shape[1])
    indirect[[i for i, own in sensors.added.integrals.items() if sensors.read[i] in own]] = False
    x[:, sensors.target[indirect]] = ((readings - sensors.offset) / sensors.factor)[:, indirect]
    x[:, sensors.read[read]] = readings[:, read]
    for position, (value, _) in compiled.prior.items():
        x[np.isnan(x[:, position]), position] = value
    return x


def model_solution(compiled: Compiled, constants: Floats, guesses: Floats) -> Floats | None:
    """The values that the model holds, if they satisfy its equalities; NaN for the helpers.

    One number given to every variable, such as 0 or 1, may do that by chance, and does not count.
    """
    equations, pattern = compiled.equations, compiled.equations.pattern
    own = pattern.columns < len(compiled.members)
    held = guesses[pattern.columns[own]]
    if np.isnan(held).any() or len(np.unique(held[held != 0])) < 2:
        return None
    x = np.nan_to_num(guesses)
    constants = np.append(compiled.source.inputs()[:, 0], constants[len(compiled.inputs) :])
    residuals, jacobian = equations.linearise(x[None], constants[None], compiled.naming.start)
    terms = pattern.row_maximum(np.abs(jacobian * x[pattern.columns]))[0]
    holds = np.abs(residuals[0]) <= SOLVED_BY_USER * np.maximum(terms, 1.0)
    holds[pattern.rows[~own]] = True
    return guesses if holds.all() else None


def starts(
    known: Floats, guesses: Floats, nonlinear: Bools, lower: Floats, upper: Floats
) -> Iterator[Floats]:
    """Points (r, n) to try in turn. They keep what is `known`, and fill its gaps.

    The first uses the model's values. No two gaps get the same number, and none gets zero: equal
    temperatures and zero flows are where equations lose rank. Later points draw the gaps from the
    sizes of the readings, ever more widely and with either sign.
    """
    spread = (np.arange(1, known.shape[1] + 1) * 0.6180339887) % 1
    guessed = np.nan_to_num(guesses) != 0
    filler = np.where(guessed, guesses * (1 + 1e-3 * spread), _between(lower, upper, spread))
    gaps = np.isnan(known)
    yield inside(np.where(gaps, np.where(nonlinear, filler, 0.0), known), nonlinear, lower, upper)
    if not nonlinear.any():
        return
    random = np.random.default_rng(0)
    pool = np.column_stack([known[:, ~gaps[0]], np.ones(len(known))])
    for attempt in range(_RETRIES):
        wide, size = attempt >= _RETRIES // 3, len(spread)
        drawn = pool[:, random.integers(pool.shape[1], size=size)]
        drawn = drawn * np.exp((1.5 if wide else 0.1) * random.normal(size=size))
        if wide and attempt % 2:
            drawn = drawn * np.where((lower < 0) & (random.random(size) < 0.5), -1, 1)
        drawn = np.where(guessed & (attempt % 4 == 0), filler, drawn)
        within = (lower < drawn) & (drawn < upper) & (drawn != 0)
        share = (spread + attempt * 0.6180339887) % 1
        drawn = np.where(within, drawn, _between(lower, upper, share, 0.96 if wide else 0.3))
        shaken = known * (1 + 1e-3 * random.normal(size=size))
        yield inside(
            np.where(gaps, np.where(nonlinear, drawn, 0.0), shaken), nonlinear, lower, upper
        )


def inside(x: Floats, nonlinear: Bools, lower: Floats, upper: Floats) -> Floats:
    """x, with what enters nonlinearly moved strictly inside its bounds."""
    low, high = nonlinear & (x <= lower), nonlinear & (x >= upper)
    if not (low | high).any():
        return x
    bound = np.where(low, lower, np.where(high, upper, 0.0))
    reach = np.maximum(np.abs(x - bound), np.abs(bound))
    margin = 1e-3 * np.minimum(np.where(reach > 0, reach, 1.0), upper - lower)
    return np.where(low, bound + margin, np.where(high, bound - margin, x))


def _between(lower: Floats, upper: Floats, spread: Floats, width: float = 0.3) -> Floats:
    """About one if the bounds allow it, else a point within them."""
    near_one = 0.7 + 0.6 * spread
    with np.errstate(invalid="ignore"):
        middle = lower + (upper - lower) * (0.5 + width * (spread - 0.5))
        above = lower + np.maximum(np.abs(lower), 1) * 0.2 * near_one
        below = upper - np.maximum(np.abs(upper), 1) * 0.2 * near_one
    free = (lower < 0.5) & (upper > 1.5)
    one_sided = np.where(np.isfinite(lower), above, below)
    narrow = np.isfinite(middle) & ~(free & (upper - lower > 1e3))
    return np.where(narrow, middle, np.where(free, near_one, one_sided))
