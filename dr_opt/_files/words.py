"""Comparing labels as people type them, and telling the user what a reader did."""

import re
import unicodedata
import warnings

from dr_opt._base.errors import ResultWarning

REMARKS = re.compile(r"(note|comment|remark|description|service|location)s?|")
"""The keywords of columns that are meant for people."""
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u2060\ufeff"))
_BRACKETED = re.compile(r"(.*?\S)\s*[(\[（]([^()\[\]]*)[)\]）]")


def clean(label: str) -> str:
    """A label without the differences that nobody can see."""
    if label.isascii():
        return label.replace("\0", "").strip()
    return unicodedata.normalize("NFC", label.translate(_INVISIBLE)).replace("\xa0", " ").strip()


def fold(label: str) -> str:
    """Only the letters and digits of a label, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", label).casefold())


def split_unit(heading: str) -> tuple[str, str]:
    """'value (t/h)' as ('value', 't/h'), and 'sigma %' as ('sigma', '%')."""
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip()
    return (heading[:-1].strip(), "%") if heading.endswith("%") else (heading, "")


def keyword(heading: str) -> str:
    """A heading reduced to the word that says what its column holds."""
    return fold(split_unit(heading)[0])


def option(name: str, example: str) -> str:
    """An option as it is written in Python and on the command line."""
    return f"{name}={example!r} (--{name} {example})"


def note(message: str) -> None:
    """Report something that a reader left out or changed."""
    warnings.warn(message, ResultWarning, stacklevel=2)
