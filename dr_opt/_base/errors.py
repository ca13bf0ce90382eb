"""The errors and the warning that dr_opt raises, and wording shared by their messages."""

import difflib
from collections.abc import Collection, Iterable, Mapping


class Error(Exception):
    """Base class of every error that dr_opt raises."""


class ModelError(Error):
    """The plant is declared in a way that cannot be used."""


class DataError(Error):
    """Readings, a file or an argument cannot be used.

    Attributes:
        sheet, row, column: Where the mistake is in a flowsheet's workbook, each None if not known.
            Rows and columns count from 1, so the cell E4 is in row 4 and column 5.
    """

    sheet: str | None = None
    row: int | None = None
    column: int | None = None


class SolveError(Error):
    """No estimate was found.

    Args:
        iterate: The value of each variable, by name, where the solver stopped.
        residuals: The residual of each equation there, by name.

    Attributes:
        iterate: As given, or empty when it is not known. It is no estimate: it serves to find out
            why the solve failed.
        residuals: The same. The largest usually point to the equations that cannot be met.
    """

    def __init__(
        self,
        *args: object,
        iterate: Mapping[str, float] | None = None,
        residuals: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(*args)
        self.iterate = {name: float(value) for name, value in (iterate or {}).items()}
        self.residuals = {name: float(value) for name, value in (residuals or {}).items()}


class ResultWarning(UserWarning):
    """A result was returned, with a caveat that its user should read."""


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Names joined by commas, shortened when there are many."""
    items = [str(name) for name in names]
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {listing(names)}." if names else "There are none to choose from."


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{argument}={value!r} is not known. Choose from: {listing(choices)}.")
