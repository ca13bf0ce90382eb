"""The errors and the warning that dr_opt raises, and wording shared by their messages."""

import difflib
from collections.abc import Collection, Iterable, Mapping


class Error(Exception):
    """Base class of every error that dr_opt raises.

    Examples:
        >>> try:
        ...     dr.read_history("absent.csv")
        ... except dr.Error as error:
        ...     print(type(error).__name__)
        DataError
    """


class ModelError(Error):
    """The plant is declared in a way that cannot be used.

    Examples:
        >>> try:
        ...     dr.Meter("FI-1", "F1", sigma=-1)
        ... except dr.ModelError as error:
        ...     print(error)
        The sigma of 'FI-1' is -1. Give a finite number above zero.
    """


class DataError(Error):
    """Readings, a file or an argument cannot be used.

    Attributes:
        sheet: The sheet of a flowsheet's workbook that holds the mistake; None if not known.
        row: Its row, counted from 1; None if not known.
        column: Its column, likewise. The cell E4 is in row 4 and column 5.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> try:
        ...     dr.reconcile(plant, {"F1 ": 101.9})
        ... except dr.DataError as error:
        ...     print(error)
        'F1 ' is not a tag or an input of this plant. Did you mean 'F1'? ...
    """

    sheet: str | None = None
    row: int | None = None
    column: int | None = None


class SolveError(Error):
    """No estimate was found.

    Args:
        iterate: The value of each variable, by name, where the solver stopped.
        residuals: The residual of each equation there, by name.
        *args: The message.

    Attributes:
        iterate: As given, or empty when it is not known. It is no estimate: it serves to find out
            why the solve failed.
        residuals: The same. The largest usually point to the equations that cannot be met.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.F = pyo.Var([1, 2], bounds=(0, 1))
        >>> m.total = pyo.Constraint(expr=m.F[1] + m.F[2] == 5)
        >>> try:
        ...     dr.reconcile(dr.Plant(m, [dr.Meter("FI-1", m.F[1], 0.1)]), {"FI-1": 0.9})
        ... except dr.SolveError as error:
        ...     print(list(error.residuals))
        ['total']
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
    """A result was returned, with a caveat that its user should read.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", dr.ResultWarning)  # stop at any caveat
    """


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
