"""Judges a run as a whole by its innovations, and names the setting that looks wrong.

If the model, its drifts and the sigmas are right, each meter's standardised innovations are
independent, with mean 0 and variance 1 (Mehra 1970). A lag that is too small to fail any one
sample's test shows in their mean and autocorrelation.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc

from dr_opt._base.errors import listing
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics

_LEVEL = 0.01
"""The chance that a sound run is called wrong, which all tests of all meters share."""
_FEWEST = 20
"""With fewer innovations than this, the tests' large-sample distributions do not hold."""
_CLIP = 4.0
"""Noise exceeds this once in 16,000 samples. Spikes are cut to it, so that they decide nothing."""
_SPANS = (1, 8, 64)
"""The numbers of lags over which the autocorrelation is summed."""
_TOLERATED = 1.25
"""A spread within this factor of 1 leaves 95 % intervals covering 88 to 98.6 %."""
_LONGEST_SHIFT = 30


class Symptoms(NamedTuple):
    """What is significant in the innovations of one meter."""

    mean: float
    """Their mean, or zero if chance explains it."""
    autocorrelation: int
    """Its sign, or zero if chance explains it."""
    spread: float
    """Their standard deviation, or one if chance explains it."""

    @property
    def lagging(self) -> bool:
        """Whether the prediction stays on one side of the readings for too long."""
        return self.mean != 0 or self.autocorrelation > 0


class Finding(NamedTuple):
    """A sentence for the verdict, and whether it means that the intervals are too narrow."""

    sentence: str
    overconfident: bool


def symptoms(innovations: Floats, level: float) -> Symptoms:
    """Test a series for a mean of 0, no autocorrelation and a variance of 1, at a joint `level`.

    The autocorrelations r(k) are summed with Bartlett's weights w(k). For white noise the sum has
    the variance sum(w²) / n. The ratio 1 + 2 sum(w r) of the spectrum at zero to the variance is
    then referred to the chi-square distribution of the same variance (Satterthwaite 1946).
    """
    z, n = np.clip(innovations, -_CLIP, _CLIP), len(innovations)
    each, centred, variance = level / (2 + len(_SPANS)), z - z.mean(), float(z.var())
    sign = 0
    for span in (span for span in _SPANS if 8 * span <= n and variance > 0):
        lags = np.arange(1, span + 1)
        weights = 1 - lags / (span + 1)
        r = np.array([centred[k:] @ centred[:-k] for k in lags]) / (n * variance)
        degrees = n / (2 * weights @ weights)
        statistic = degrees * (1 + 2 * weights @ (r + 1 / n))
        if chdtrc(degrees, statistic) < each / 2:
            sign = 1
        elif chdtr(degrees, statistic) < each / 2:
            sign = sign or -1
    offset = chdtrc(1, n * z.mean() ** 2 / max(variance, 1.0)) < each
    tail = min(chdtr(n - 1, n * variance), chdtrc(n - 1, n * variance))
    scaled = tail < each / 2 and not _TOLERATED**-2 < variance < _TOLERATED**2
    spread = float(innovations.std()) if scaled else 1.0
    return Symptoms(float(innovations.mean()) if offset else 0.0, sign, spread)


def time_shift(readings: Floats, estimates: Floats) -> float:
    """By how many samples the readings trail the estimates (negative: lead), or zero.

    A shift counts if it takes away more than half of the mean square of their difference. An
    estimate that merely lags has used the readings before it, so for a lead it must take 90 %.
    """
    rows, most = np.arange(len(readings)), min(_LONGEST_SHIFT, len(readings) // 5)
    known, used = np.isfinite(estimates), np.isfinite(readings)
    used[:most] = used[len(used) - most :] = False
    if used.sum() < _FEWEST or not known.any():
        return 0.0
    shifts = np.arange(-4 * most, 4 * most + 1) / 4
    moved = (np.interp(rows[used] - shift, rows[known], estimates[known]) for shift in shifts)
    squares = np.array([np.mean((readings[used] - one) ** 2) for one in moved])
    best = int(squares.argmin())
    share = 0.5 if shifts[best] > 0 else 0.1
    inside = 0 < best < len(shifts) - 1
    return float(shifts[best]) if inside and squares[best] < share * squares[4 * most] else 0.0


def judge_run(
    innovations: pd.DataFrame, readings: pd.DataFrame, values: pd.DataFrame, compiled: Compiled
) -> list[Finding]:
    """Say what the innovations of a run show to be wrong; nothing if they look like white noise."""
    series = {str(tag): column.dropna().to_numpy() for tag, column in innovations.items()}
    series = {tag: z for tag, z in series.items() if len(z) >= _FEWEST}
    found = {tag: symptoms(z, _LEVEL / len(series)) for tag, z in series.items()}
    sound = [tag for tag, one in found.items() if not one.lagging]
    findings, sensors = [], compiled.sensors
    for tag, one in found.items():
        if one == (0.0, 0, 1.0):
            continue
        i, shift = sensors.position[tag], 0.0
        name = compiled.names[sensors.target[i]]
        if name in values and tag in readings and (one.lagging or one.spread > 1):
            read = (readings[tag].to_numpy(float) - sensors.offset[i]) / sensors.factor[i]
            read[innovations[tag].isna().to_numpy()] = np.nan
            shift = time_shift(read, values[name].to_numpy(float))
        if shift:
            findings.append(Finding(_shifted(tag, shift), True))
        else:
            findings.append(_finding(tag, one, *_nearest_causes(compiled, tag, sound)))
    return sorted(findings, key=lambda finding: not finding.overconfident)


def _shifted(tag: str, shift: float) -> str:
    side, remedy = ("behind", "give the meter a `delay`")
    if shift < 0:
        side, remedy = "ahead of", "look for an input that is logged late"
    return (
        f"The misfit of {tag} looks like a shift in time: its readings run about {abs(shift):g} "
        f"sample(s) {side} the estimates. Check the clocks, or {remedy}."
    )


def _finding(tag: str, found: Symptoms, drifting: list[str], constant: list[str]) -> Finding:
    drift = f"the drift of {' or '.join(drifting[:4])}"
    if found.spread < 1 and not found.mean:
        cause = f"{drift} looks" if found.autocorrelation < 0 and drifting else "its sigma looks"
        scatter = f"The innovations of {tag} scatter only {found.spread:.2g} times as much"
        if found.autocorrelation > 0 and not drifting:
            # Only beside a drift does the size of a sigma change how fast an estimate follows.
            return Finding(
                f"{scatter} as expected, but follow one another, so the intervals may be too "
                "narrow: its errors may need a `persistence`.",
                True,
            )
        lasting = ", or its errors need a `persistence`" if found.autocorrelation > 0 else ""
        return Finding(f"{scatter} as expected: {cause} too large{lasting}.", False)
    if found.lagging:
        seen = f"average {found.mean:+.2g} sigma" if found.mean else "are autocorrelated"
        causes = [f"{drift} looks too small"] if drifting else []
        causes += [f"{listing(constant, 4)} may need a drift"] if constant and not drifting else []
        causes += ["the meter is biased" if found.mean else "its errors need a `persistence`"]
        cause = ", or ".join([*causes, "the model leaves something out"])
        return Finding(
            f"The innovations of {tag} {seen}, so the intervals are too narrow: {cause}.", True
        )
    if found.spread > 1:
        scatter = f"The innovations of {tag} scatter {found.spread:.2g} times as much as expected"
        return Finding(f"{scatter}: its sigma looks too small.", True)
    cause = f"{drift} looks too large" if drifting else "its sigma looks too small"
    return Finding(f"The innovations of {tag} alternate in sign: {cause}.", not drifting)


def _nearest_causes(compiled: Compiled, tag: str, sound: list[str]) -> tuple[list[str], list[str]]:
    """Name the unknowns with a drift, and those without, that are fewest equations from a meter.

    One that another meter reads, and finds nothing wrong with, is cleared.
    """
    dynamics, sensors = compiled.part(Dynamics), compiled.sensors
    pattern, own = compiled.equations.pattern, sensors.position[tag]
    cleared = [sensors.target[sensors.position[other]] for other in sound if other != tag]
    suspects = ~np.isin(dynamics.carried, cleared) & ~dynamics.independent
    reached = np.zeros(len(compiled.unknowns), dtype=bool)
    reached[[sensors.target[own], sensors.read[own]]] = True
    drifting: list[int] = []
    constant: list[int] = []
    count = 0
    while count < (count := int(reached.sum())) and not set(drifting) - set(dynamics.states):
        near = suspects & reached[dynamics.carried]
        drifting = dynamics.carried[near & (dynamics.drift > 0)].tolist()
        near[: len(dynamics.states)] = False
        constant = constant or dynamics.carried[near & (dynamics.drift == 0)].tolist()
        reached[dynamics.rates] |= reached[dynamics.states]
        reached[pattern.columns[np.isin(pattern.rows, pattern.rows[reached[pattern.columns]])]] = 1
    names = compiled.names
    return [names[i] for i in drifting], [names[i] for i in constant or [sensors.target[own]]]
