"""Numbers as an engineer writes them: no more digits than the sigma warrants."""

import math
import re

import pandas as pd

_QUALIFIED = {
    "sigma": ("value", "size", "reading", "low", "high", "min", "mean", "max"),
    "reconciled_sigma": ("reconciled", "adjustment"),
}
"""For each column of sigmas, the columns that are in its unit and no better known."""
_RANGED = ("value", "low", "high", "used")
"""The like for a table that has ranges in place of sigmas."""
_BESIDE_SIGMAS = 3
"""The digits of other numbers, such as tests, in a table that has sigmas."""
_POINT = re.compile(r"[.e]|$")


def figures(value: float, count: int = 6, nothing: str = "–") -> str:
    """So many significant digits, but whole numbers up to a billion in full."""
    if math.isnan(value):
        return nothing
    return f"{value:.0f}" if 10**count <= abs(value) + 0.5 < 1e9 else f"{value + 0.0:.{count}g}"


def rounded(value: float, sigma: float, nothing: str = "–") -> str:
    """A value to the place of its sigma's second digit."""
    if not (math.isfinite(value) and 1e-9 * abs(value) < sigma < math.inf):
        return figures(value, nothing=nothing)
    place = 1 - math.floor(math.log10(sigma))
    if place <= 7 and abs(value) < 1e9:
        return f"{round(value, max(place, 0)) + 0.0:.{max(place, 0)}f}"
    value = round(value, place)
    return f"{value:.{max(math.floor(math.log10(abs(value))) + place, 0)}e}" if value else "0"


def as_texts(table: pd.DataFrame) -> dict[int, list[str]]:
    """By position, each column of floats as text: to its sigma if it has one, and "-" for NaN."""
    numeric = {name for name, kind in table.dtypes.items() if kind.kind == "f"}
    sigmas = {
        name: table[sigma].tolist()
        for sigma, names in _QUALIFIED.items()
        if sigma in numeric
        for name in (sigma, *names)
    }
    if not sigmas and numeric.issuperset(("value", "low", "high")):
        # A 95 % range may be lopsided. Its nearer end is about two sigmas away.
        reach = table[["low", "high"]].sub(table["value"], axis=0).abs().min(axis=1)
        sigmas = dict.fromkeys(_RANGED, (reach / 2).tolist())
    texts = {}
    for position, (name, column) in enumerate(table.items()):
        if name not in numeric:
            continue
        values = column.tolist()
        if own := sigmas.get(str(name)):
            texts[position] = [rounded(*pair, "-") for pair in zip(values, own, strict=True)]
        elif name == "z":
            texts[position] = [rounded(value, 0.1, "-") for value in values]
        else:
            count = _BESIDE_SIGMAS if sigmas and name in ("p_value", "probability") else 6
            texts[position] = [figures(value, count, "-") for value in values]
    return texts


def aligned(texts: list[str], space: str = " ") -> list[str]:
    """Pad numbers on the right so that, set flush right, their decimal points line up."""
    tails = [len(text) - next(_POINT.finditer(text)).start() for text in texts]
    longest = max(tails, default=0)
    return [text + space * (longest - tail) for text, tail in zip(texts, tails, strict=True)]
