"""Chemical formulas and equations, as they are typed."""

import re
import unicodedata
from collections.abc import Collection

from dr_opt._base.errors import DataError, suggestion

_TABLE = """
H 1.008 He 4.0026 Li 6.94 Be 9.0122 B 10.81 C 12.011 N 14.007 O 15.999 F 18.998 Ne 20.180
Na 22.990 Mg 24.305 Al 26.982 Si 28.085 P 30.974 S 32.06 Cl 35.45 Ar 39.95 K 39.098 Ca 40.078
Sc 44.956 Ti 47.867 V 50.942 Cr 51.996 Mn 54.938 Fe 55.845 Co 58.933 Ni 58.693 Cu 63.546 Zn 65.38
Ga 69.723 Ge 72.630 As 74.922 Se 78.971 Br 79.904 Kr 83.798 Rb 85.468 Sr 87.62 Y 88.906 Zr 91.224
Nb 92.906 Mo 95.95 Ru 101.07 Rh 102.91 Pd 106.42 Ag 107.87 Cd 112.41 In 114.82 Sn 118.71 Sb 121.76
Te 127.60 I 126.90 Xe 131.29 Cs 132.91 Ba 137.33 La 138.91 Ce 140.12 Pr 140.91 Nd 144.24 Sm 150.36
Eu 151.96 Gd 157.25 Tb 158.93 Dy 162.50 Ho 164.93 Er 167.26 Tm 168.93 Yb 173.05 Lu 174.97 Hf 178.49
Ta 180.95 W 183.84 Re 186.21 Os 190.23 Ir 192.22 Pt 195.08 Au 196.97 Hg 200.59 Tl 204.38 Pb 207.2
Bi 208.98 Th 232.04 U 238.03
"""
ATOMIC_WEIGHTS = {symbol: float(size) for symbol, size in re.findall(r"(\w+) ([\d.]+)", _TABLE)}
"""The standard atomic weights, to five figures."""
_PART = re.compile(r"(?:([A-Z][a-z]?)|(\()|(\)))(\d+(?:\.\d+)?)?")
_ARROW = re.compile(r"\s*(?:<?-+>|<?=+>|→|⇌|↔)\s*|\s+=\s+")
_COEFFICIENT = re.compile(r"(\d+(?:\.\d+)?)(?:/([1-9]\d*))?\s*\*?\s*(.+)")


def atoms(formula: str) -> dict[str, float] | None:
    """Return the atoms in a formula such as Ca(OH)2 or CH1.8O0.5; None if it is not one."""
    text, stack = unicodedata.normalize("NFKC", formula), [dict[str, float]()]
    while part := _PART.match(text):
        symbol, opens, closes, count = part.groups()
        text = text[part.end() :]
        if (symbol and symbol not in ATOMIC_WEIGHTS) or (closes and len(stack) == 1):
            return None
        if opens:
            stack.append({})
            continue
        inner = stack.pop() if closes else {symbol: 1.0}
        for element, number in inner.items():
            stack[-1][element] = stack[-1].get(element, 0.0) + number * float(count or 1)
    return stack[0] if not text and len(stack) == 1 and any(stack[0].values()) else None


def molar_mass(elements: dict[str, float]) -> float:
    """Return the mass of a mole of these atoms."""
    return sum(ATOMIC_WEIGHTS[element] * count for element, count in elements.items())


def coefficients(equation: str, known: Collection[str], where: str) -> dict[str, float]:
    """Return the moles of each component that an equation such as 'N2 + 3 H2 -> 2 NH3' makes."""
    sides = _ARROW.split(equation)
    if len(sides) != 2 or not all(sides):
        raise DataError(f"{where}: write the reaction with one arrow, as in N2 + 3 H2 -> 2 NH3.")
    made: dict[str, float] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in map(str.strip, re.split(r"\s\+\s" if " + " in side else r"\+(?=.)", side)):
            counted = None if term in known else _COEFFICIENT.fullmatch(term)
            label = counted[3] if counted else term
            if label not in known:
                raise DataError(
                    f"{where}: {label!r} is not a component. {suggestion(label, known)}"
                )
            number = float(counted[1]) / float(counted[2] or 1) if counted else 1.0
            made[label] = made.get(label, 0.0) + sign * number
    return {label: number for label, number in made.items() if number}
