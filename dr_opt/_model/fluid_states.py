"""Properties of a fluid and their exact gradients, in SI units, from CoolProp.

CoolProp's Helmholtz equations of state (IAPWS-95 for water) give the partial derivatives of one
phase. Those along saturation follow from Clapeyron's equation, and those of a wet mixture from
the lever rule. A quantity is named by its symbol: p, T, h, s, the quality x, or the density d.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from CoolProp import CoolProp as cp

from dr_opt._base.types import Floats

_KEYS = {"p": cp.iP, "T": cp.iT, "h": cp.iHmass, "s": cp.iSmass, "d": cp.iDmass}
_PHASES = {"liquid": cp.iphase_liquid, "vapour": cp.iphase_gas}


class Property(NamedTuple):
    """A value, and its derivatives by the two quantities that fix the state."""

    value: float
    gradient: Floats


class EquationOfState(threading.local):
    """One fluid. CoolProp's object holds the last state, so each thread has its own."""

    def __init__(self, name: str) -> None:
        self._state: Any = cp.AbstractState("HEOS", name)
        (self._name,) = self._state.fluid_names()
        self._pure = cp.get_fluid_param_string(self._name, "pure") == "true"
        self._triple, self._critical = map(self._state.keyed_output, (cp.iP_triple, cp.iP_critical))

    def find(self, wanted: str, given: str, a: float, b: float, phase: str | None) -> Property:
        """Return a property where the two quantities `given`, such as "ph", are a and b."""
        if given == "pT":
            return self._of_phase(wanted, a, b, str(phase))
        if given[1] == "x":
            return self._wet(wanted, given[0], a, b)
        if wanted == "x" or self._boils(a):
            x, (by_p, by_b) = quality = self._quality(given[1], a, b)
            if wanted == "x":
                return quality
            if 0 <= x <= 1:
                value, (along, across) = self._wet(wanted, "p", a, x)
                return Property(value, np.array([along + across * by_p, across * by_b]))
        self._flash(given, a, b, None)
        if self._state.phase() == cp.iphase_twophase and not self._pure:
            raise ValueError(f"{self._name} is a blend, whose wet states are not supported")
        return self._polished(wanted, given, a, b)

    def _boils(self, p: float) -> bool:
        return bool(self._pure and self._triple <= p < self._critical)

    def _flash(self, given: str, a: float, b: float, phase: str | None) -> None:
        self._state.specify_phase(_PHASES[phase] if phase else cp.iphase_not_imposed)
        self._state.update(*cp.generate_update_pair(_KEYS[given[0]], a, _KEYS[given[1]], b))

    def _partial(self, of: str, by: str, at: str) -> float:
        return float(self._state.first_partial_deriv(_KEYS[of], _KEYS[by], _KEYS[at]))

    def _polished(self, wanted: str, given: str, a: float, b: float) -> Property:
        """Return a property of the state just found, less the error of CoolProp's iteration.

        Density and temperature give all else explicitly, so one Newton step reaches round-off.
        """
        state = self._state
        self._flash("dT", state.rhomass(), state.T(), "vapour")  # any imposed phase is not split
        gradient = np.array([self._partial(wanted, *given), self._partial(wanted, *given[::-1])])
        misses = [a - state.keyed_output(_KEYS[given[0]]), b - state.keyed_output(_KEYS[given[1]])]
        return Property(state.keyed_output(_KEYS[wanted]) + gradient @ misses, gradient)

    def _saturation(self, by: str, a: float) -> tuple[float, float, float, dict[str, float]]:
        """Return p, T, dT/dp and the density of each phase, where p or T is a."""
        state = self._state
        if not self._pure:
            raise ValueError(f"{self._name} is a blend, which has no one saturation line")
        state.unspecify_phase()
        state.update(*cp.generate_update_pair(_KEYS[by], a, cp.iQ, 0.0))
        liquid, vapour = state.saturated_liquid_keyed_output, state.saturated_vapor_keyed_output
        densities = {"liquid": liquid(cp.iDmass), "vapour": vapour(cp.iDmass)}
        expansion = 1 / densities["vapour"] - 1 / densities["liquid"]
        slope = expansion / (vapour(cp.iSmass) - liquid(cp.iSmass))
        return state.p(), state.T(), slope, densities

    def _saturated(self, wanted: str, by: str, a: float) -> list[tuple[float, float]]:
        """Return for the liquid and the vapour a property, and its derivative along saturation."""
        p, T, slope, densities = self._saturation(by, a)
        per = 1.0 if by == "p" else 1 / slope
        if wanted in "pT":
            return [(p, per) if wanted == "p" else (T, slope * per)] * 2
        ends = []
        for phase, density in densities.items():
            self._flash("dT", density, T, phase)
            along = self._partial(wanted, "p", "T") + self._partial(wanted, "T", "p") * slope
            ends.append((self._state.keyed_output(_KEYS[wanted]), along * per))
        return ends

    def _wet(self, wanted: str, by: str, a: float, x: float) -> Property:
        """Return a property by the lever rule, which for density applies to the volume."""
        ends = self._saturated(wanted, by, a)
        if wanted == "d":
            ends = [(1 / density, -along / density**2) for density, along in ends]
        (liquid, of_liquid), (vapour, of_vapour) = ends
        value = liquid + x * (vapour - liquid)
        gradient = np.array([of_liquid + x * (of_vapour - of_liquid), vapour - liquid])
        if wanted == "d":
            return Property(1 / value, -gradient / value**2)
        return Property(value, gradient)

    def _quality(self, known: str, p: float, value: float) -> Property:
        (liquid, of_liquid), (vapour, of_vapour) = self._saturated(known, "p", p)
        x = (value - liquid) / (vapour - liquid)
        along = of_liquid + x * (of_vapour - of_liquid)
        return Property(x, np.array([-along, 1.0]) / (vapour - liquid))

    def _of_phase(self, wanted: str, p: float, T: float, phase: str) -> Property:
        """Return a property of one phase. Past saturation it follows its tangent in T.

        The equation of state's own metastable branch would end at the spinodal, which for
        steam at high pressure is a few kelvin away.
        """
        state = self._state
        if self._boils(p):
            _, boiling, slope, densities = self._saturation("p", p)
            if (boiling <= T) if phase == "liquid" else (boiling >= T):
                self._flash("dT", densities[phase], boiling, phase)
                key, by_T, past = _KEYS[wanted], self._partial(wanted, "T", "p"), T - boiling
                turn = state.second_partial_deriv(key, cp.iT, cp.iP, cp.iP, cp.iT)
                turn += state.second_partial_deriv(key, cp.iT, cp.iP, cp.iT, cp.iP) * slope
                gradient = np.array([self._partial(wanted, "p", "T") + turn * past, by_T])
                return Property(state.keyed_output(key) + by_T * past, gradient)
        subcritical = p < self._critical and state.T_critical() > T
        self._flash("pT", p, T, phase if subcritical else None)
        return self._polished(wanted, "pT", p, T)
