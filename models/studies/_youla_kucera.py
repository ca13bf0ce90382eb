"""The self-tuning LQ controller of Mikleš, Čirka and Fikar, for a first-order nominal plant.

The nominal plant is G = B / A and the nominal controller C = Y / s (their equations 24 and 25). The
paper does not give the polynomials M1 and M2 of the coprime factors. With M1 = M2 = M they cancel
from equation 11, and the plants that the dual Youla-Kučera parameter Q = q0 describes are

    G(q0) = (B + q0 s) / (A - q0 Y).

Equation 9 then gives z = q0 x, with z = (A y - B u) / M and x = (s u + Y y) / M. The printed
equations 14 and 15 do not agree with it.

Time is in s, y in K and u in cm³/s: only in that unit is B the gain of the paper's own reactor.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

import dr_opt as dr

GAIN, LAG, INTEGRAL_GAIN = -3.7, 840.0, -0.117  # B, the time constant of A, and Y
PHI, PSI = 1.0, 0.003  # the weights of (du/dt)² and of e² in the cost, equation 17
PER_MINUTE = 60.0  # cm³/min in one cm³/s
FILTER = math.sqrt(LAG / (GAIN * INTEGRAL_GAIN))
"""The time constant of M. M² then has the natural frequency of A s + B Y, as equation 8 asks."""
MEMORY = 1800.0
"""The time in which the identification forgets. Illustrative."""
PRIOR_INFORMATION = 0.01
"""In (cm³/s²)² s: what a minute at 0.1 K from the operating point tells of q0. Illustrative."""

s = Polynomial([0.0, 1.0])


class Design(NamedTuple):
    """The control law X du/dt = Y e, and its observer polynomial. X and `observer` are monic."""

    X: Polynomial
    Y: Polynomial
    observer: Polynomial


def perturbed_plant(q0: float) -> tuple[Polynomial, Polynomial]:
    """The numerator and the denominator of G(q0), equation 11."""
    return GAIN + q0 * s, LAG * s + 1 - q0 * INTEGRAL_GAIN


def spectral_factor(*parts: Polynomial) -> Polynomial:
    """The monic polynomial of the stable roots of the sum of P(-s) P(s) over the parts."""
    spectrum = sum((part(-s) * part for part in parts), Polynomial([0.0]))
    roots = np.sort_complex(spectrum.roots().astype(complex))
    return Polynomial(Polynomial.fromroots(roots[: len(roots) // 2]).coef.real)


def closed_loop_poles(B: Polynomial, A: Polynomial) -> Polynomial:
    """Dc of equation 19, whose roots are the poles of the optimal loop round B / A."""
    return spectral_factor(math.sqrt(PHI) * A * s, math.sqrt(PSI) * B)


def lq_design(B: Polynomial, A: Polynomial) -> Design:
    """The law that minimises equation 17 for steps in the set point of a first-order plant B / A.

    The closed loop's poles are those of the spectral factors Dc and Df (equations 19 and 20), so
    the law solves the Diophantine equation A s X + B Y = Dc Df. It is the controller C(S) of
    equations 21 to 23, found without the detour through S.
    """
    B, A = B / A.coef[-1], A / A.coef[-1]
    Dc, Df = closed_loop_poles(B, A), spectral_factor(A)
    terms = [A * s, A * s**2, B, B * s]
    sylvester = np.column_stack([np.pad(term.coef, (0, 3 - term.degree())) for term in terms])
    found = np.linalg.solve(sylvester, (Dc * Df).coef.astype(float))
    return Design(Polynomial(found[:2]), Polynomial(found[2:]), Df)


class DualParameter:
    """Recursive least squares for q0 in z = q0 x, from deviations y and u that start at rest.

    Forgetting takes the information back to its prior and no lower, so that q0 stays where it is
    while nothing excites the plant.
    """

    def __init__(self) -> None:
        self.q0, self._information = 0.0, PRIOR_INFORMATION
        self._y = self._filtered_y = self._filtered_u = 0.0

    def update(self, interval: float, y: float, u: float) -> None:
        """Take in an interval over which u was held, and at whose end the output is y.

        x and z are their means over the interval, in which y is taken to move linearly.
        """
        decay, slope = math.exp(-interval / FILTER), (y - self._y) / interval
        dy = (1 - decay) * (self._y - FILTER * slope - self._filtered_y) / interval + slope
        du = (1 - decay) * (u - self._filtered_u) / interval
        mean_y, mean_u = (y + self._y) / 2 - FILTER * dy, u - FILTER * du
        x, z = du + INTEGRAL_GAIN * mean_y, LAG * dy + mean_y - GAIN * mean_u
        self._y = y
        self._filtered_y += interval * dy
        self._filtered_u += interval * du

        kept = math.exp(-interval / MEMORY)
        self._information = kept * self._information + (1 - kept) * PRIOR_INFORMATION
        self._information += interval * x**2
        self.q0 += interval * x * (z - self.q0 * x) / self._information


class IntegralControl:
    """The nominal controller C: the coolant's rate of change is proportional to the error in T.

    Args:
        interval: The time between samples.
        coolant: The flow before the first move, in cm³/min.
        limit: The most coolant, in cm³/min.
    """

    def __init__(self, interval: float, coolant: float, limit: float) -> None:
        self.interval, self.coolant, self.limit = interval, coolant, limit

    def step(
        self, time: float, estimate: dr.Estimate, setpoints: Mapping[str, float]
    ) -> dict[str, float]:
        """The coolant flow to hold until the next sample."""
        self._move(INTEGRAL_GAIN * (setpoints["T"] - estimate.values["T"]))
        return {"coolant": self.coolant}

    def _move(self, rate: float) -> float:
        """Change the coolant at this rate in cm³/s², and return the rate that the limits allow."""
        before = self.coolant
        self.coolant = min(max(before + PER_MINUTE * self.interval * rate, 0.0), self.limit)
        return (self.coolant - before) / (PER_MINUTE * self.interval)


class FixedLQ(IntegralControl):
    """The LQ law for the nominal plant, q0 = 0.

    It runs as Df r = (Df - X) r' + Y e, where r is the rate asked for and r' the one that the
    limits allowed. So it does not wind up (Åström and Wittenmark's observer form).
    """

    def __init__(self, interval: float, coolant: float, limit: float) -> None:
        super().__init__(interval, coolant, limit)
        self.design, self._state = lq_design(*perturbed_plant(0.0)), 0.0

    def step(
        self, time: float, estimate: dr.Estimate, setpoints: Mapping[str, float]
    ) -> dict[str, float]:
        """The coolant flow to hold until the next sample."""
        X, Y, observer = (polynomial.coef for polynomial in self.design)
        error, pole = setpoints["T"] - estimate.values["T"], observer[0]
        allowed = self._move(Y[1] * error + self._state)
        driven = (pole - X[0]) * allowed + (Y[0] - pole * Y[1]) * error
        self._state += self.interval * (driven - pole * self._state)
        return {"coolant": self.coolant}


class SelfTuningLQ(FixedLQ):
    """At each sample: identify q0, design the LQ law for G(q0), and apply it.

    The first sample is the operating point, so the plant must be at rest then.

    Attributes:
        identified: q0 by time.
    """

    def __init__(self, interval: float, coolant: float, limit: float) -> None:
        super().__init__(interval, coolant, limit)
        self.identified: dict[float, float] = {}
        self._parameter, self._rest = DualParameter(), (math.nan, coolant)

    def step(
        self, time: float, estimate: dr.Estimate, setpoints: Mapping[str, float]
    ) -> dict[str, float]:
        """The coolant flow to hold until the next sample."""
        T = estimate.values["T"]
        if self.identified:
            y, u = T - self._rest[0], (self.coolant - self._rest[1]) / PER_MINUTE
            self._parameter.update(self.interval, y, u)
            self.design = lq_design(*perturbed_plant(self._parameter.q0))
        else:
            self._rest = T, self.coolant
        self.identified[time] = self._parameter.q0
        return super().step(time, estimate, setpoints)
