"""Units as they are written on a plant's data sheets, spelt for pint."""

import re
import unicodedata
from dataclasses import dataclass

from dr_opt._base.errors import ModelError

ATMOSPHERE = 101325.0
"""The pascals above which a gauge reads."""
_NORMAL_MOLES = ATMOSPHERE / (8.31446261815324 * 273.15)  # in 1 m3 of ideal gas at 0 °C and 1 atm
_PRESSURE = re.compile(r"(m?bar|psi|[kM]?Pa|kgf?/cm\^?2) ?[(\[-]?(a|abs|g|gauge)[)\]]?", re.I)
_BASES = {"mass": "wt|w/?w|mass|weight|w", "moles": "mole?", "volume": "vol|v/?v|v"}
_ANY_BASIS = "|".join(_BASES.values())
_SHARE = re.compile(rf"(?:({_ANY_BASIS})[ .-]*)?(%|ppm|ppb)[ (]*({_ANY_BASIS})?\)?", re.I)
_SHARES = {"%": "percent", "ppm": "1e-6", "ppb": "1e-9"}
_WORDS = {
    r"(?i:deg(?:rees?)?\.? ?|° ?)[Cc]": "degC",
    r"(?i:deg(?:rees?)?\.? ?|° ?)[Ff]": "degF",
    r"(?i:deg(?:rees?)?\.? ?|° ?)K": "K",
    r"(?i:kg[- ]?mole?s?)": "kmol",
    r"(?i:lb[- ]?mole?s?)": "(453.59237*mol)",
    r"(?i:mmbtu)": "(1e6*Btu)",
    r"kt": "(1e6*kg)",
    r"N ?m(?:\^|\*\*)?3": f"({_NORMAL_MOLES!r}*mol)",
    r"(?i:bbls?|barrels?)": "oil_barrel",
    r"(?i:kbbl)": "(1e3*oil_barrel)",
    r"(?i:bpd)": "(oil_barrel/day)",
    r"(?i:gpm)": "(gallon/min)",
    r"(?i:ncmh)": f"({_NORMAL_MOLES!r}*mol/hour)",
}
_AMBIGUOUS = {
    r"mt|MT": "a metric ton ('t'), a millitonne ('kg') or a megatonne ('Mt')",
    r"[Mm]lbs?|MLBS?": "a thousand pounds ('klb') or a million ('megapound')",
    r"[Mm](?:Btu|BTU)": "a thousand Btu ('kBtu') or a million ('MMBtu')",
    r"[Mm]bbl": "a thousand barrels ('kbbl') or a million ('megaoil_barrel')",
    r"[Mm]gal": "a thousand gallons ('kgal') or a million ('megagallon')",
    r"tons?": "a metric ton ('t'), a short ton ('short_ton') or a long ton ('long_ton')",
    r"[Ss]m(?:\^|\*\*)?3|(?i:m{0,2}scf[dhm]?)": (
        "gas at 15 °C, 60 °F or 20 °C (give 'Nm3', which is at 0 °C, or 'kmol')"
    ),
}


@dataclass(frozen=True)
class PlantUnit:
    """A unit: what pint is to parse, whether it is a gauge pressure, and what a share is of."""

    text: str
    gauge: bool = False
    basis: str = ""

    @classmethod
    def of(cls, written: str, own: str = "") -> "PlantUnit":
        """Understand a unit. A word that the model's `own` unit has keeps its meaning there."""
        text = unicodedata.normalize("NFKC", written.replace("º", "°").replace("⁻", "^-")).strip()
        if match := _PRESSURE.fullmatch(text):
            base = "kgf/cm**2" if "/" in match[1] else match[1]
            base = base.lower() if base.lower() in ("bar", "psi") else base
            return cls(base, gauge=match[2].lower().startswith("g"))
        if match := _SHARE.fullmatch(text):
            word = (match[1] or match[3] or "").lower()
            basis = next((kind for kind, words in _BASES.items() if re.fullmatch(words, word)), "")
            return cls(_SHARES[match[2].lower()], basis=basis)
        for word, meanings in _AMBIGUOUS.items():
            if (found := _word(word).search(text)) and not _word(word).search(own):
                raise ModelError(
                    f"The unit {written!r} is ambiguous: {found[0]!r} may be {meanings}. "
                    "Write the one that you mean."
                )
        for word, spelt in _WORDS.items():
            if not _word(word).search(own):
                text = _word(word).sub(spelt, text)
        return cls(re.sub(r"\b(c?m|dm|mm|ft|in|s)([23])\b", r"\1**\2", text))


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\w)(?:{pattern})(?!\w)")
