"""One instrument and the size of its random error."""

import math
from collections import deque
from dataclasses import KW_ONLY, dataclass
from itertools import repeat
from numbers import Real

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component


@dataclass(frozen=True, eq=False, repr=False)
class Meter:
    """An instrument that reads one quantity of the model.

    Args:
        tag: The label of its readings.
        of: A variable or an expression, its name, or an IDAES `ModelTag`. The readings are in the
            tag's display units, unless `unit` is given.
        sigma: The standard deviation of a reading, or a share of the reading such as "2%", or
            of the range, such as "0.5% span".
        floor: The least that the standard deviation may be.
        unit: The unit of its readings, sigma and floor. They are converted where the model has
            Pyomo units; elsewhere it is only a label.
        bias: Estimate a constant offset too, under the name `bias[TAG]`.
        systematic: The sigma, or percentage, of a calibration error that stays, and so does not
            average away. A percentage is an error of gain.
        persistence: The time T, in the model's unit, over which the random error lasts: the errors
            of two readings dt apart have the correlation exp(-dt / T).
        range: The instrument's span, (low, high). A reading at an end means "at most" or "at
            least"; one that is outside by over a tenth of the span is no reading.
        delay: The reading stamped t is of the plant at t - delay.
        average: The reading stamped t is the mean over (t - average, t]; True means since the row
            before. `sigma` is that of the mean.
        total: It is a counter of the integral of `of`, from an unknown start, which may roll over
            or be reset. `sigma` and `unit` are the counter's; `bias` and `systematic` are errors
            of the rate that it counts.
        held: A number that is repeated is no new reading.

    Raises:
        ModelError: An argument cannot be used.

    Examples:
        An analyser whose results come 12 units of time late, and stand until the next:

        >>> meter = dr.Meter("AI-1", "x", "2%", systematic="1%", delay=12, held=True)
    """

    tag: str
    of: Component
    sigma: float | str
    _: KW_ONLY
    floor: float | None = None
    unit: Component = None
    bias: bool = False
    systematic: float | str | None = None
    persistence: float | None = None
    range: tuple[float, float] | None = None
    delay: float | None = None
    average: float | bool | None = None
    total: bool = False
    held: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.tag, str) or not self.tag.strip():
            raise ModelError(f"A meter's tag must be some text, such as 'FI-1', not {self.tag!r}.")
        if self.bias not in (True, False):
            raise ModelError(
                f"The bias of {self.tag!r} is {self.bias!r}, not True or False. Subtract a known "
                "offset from the readings, or give it as a `prior` on the estimated one."
            )
        range_of(self)
        noise_of(self)
        systematic_of(self)
        if self.persistence is not None:
            positive(self.persistence, f"The persistence of {self.tag!r}")
        _check_timing(self)

    def __repr__(self) -> str:
        of = self.of if isinstance(self.of, str) else str(self.of)
        return f"Meter({self.tag!r}, {of!r}, {self.sigma!r})"


def plain_meters(names: list[str], sigmas: list[float]) -> list[Meter]:
    """`Meter(name, name, sigma)` for a reader that has checked these, in a tenth of the time."""
    meters = list(map(object.__new__, repeat(Meter, len(names))))
    for field, values in (("tag", names), ("of", names), ("sigma", sigmas)):
        deque(map(object.__setattr__, meters, repeat(field), values), maxlen=0)
    return meters


def _check_timing(meter: Meter) -> None:
    tag = repr(meter.tag)
    for name in ("total", "held"):
        if getattr(meter, name) not in (True, False):
            raise ModelError(f"`{name}` of {tag} is {getattr(meter, name)!r}. Give True or False.")
    if meter.delay is not None and not (is_number(meter.delay) and meter.delay >= 0):
        raise ModelError(
            f"The delay of {tag} is {meter.delay!r}. Give a number, 0 or more, in the model's unit "
            "of time."
        )
    if not isinstance(meter.average, bool | None):
        positive(meter.average, f"The period of the average of {tag}")
    if meter.total and meter.average:
        raise ModelError(f"{tag} cannot be both a `total` and an `average`. Keep one.")
    if meter.total and isinstance(meter.sigma, str):
        raise ModelError(
            f"{tag} is a counter from an unknown start, so a percentage of its reading means "
            f"nothing. Give its sigma as a number, and systematic={meter.sigma!r} for an error in "
            "proportion to what it counts."
        )


def noise_of(meter: Meter) -> tuple[float, float]:
    """(share, least), such that a reading y has the sigma max(share * |y|, least)."""
    floor = 0.0 if meter.floor is None else positive(meter.floor, f"The floor of {meter.tag!r}")
    share, least = _share_or_size(meter, meter.sigma, f"The sigma of {meter.tag!r}")
    return share, max(least, floor)


def systematic_of(meter: Meter) -> tuple[float, float]:
    """The sigmas of a meter's lasting errors of gain and of offset. At most one is above zero."""
    if meter.systematic is None:
        return 0.0, 0.0
    return _share_or_size(meter, meter.systematic, f"The systematic error of {meter.tag!r}")


def range_of(meter: Meter) -> tuple[float, float] | None:
    """The two ends of a meter's range, if it has one."""
    if meter.range is None:
        return None
    ends = list(meter.range) if isinstance(meter.range, tuple | list) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or not ends[0] < ends[1]:
        raise ModelError(
            f"The range of {meter.tag!r} is {meter.range!r}. Give two finite numbers (low, high), "
            "with low below high."
        )
    return float(ends[0]), float(ends[1])


def _share_or_size(meter: Meter, given: float | str, what: str) -> tuple[float, float]:
    """(share, 0) for a percentage of the reading, and (0, size) for a number or one of the span."""
    if not isinstance(given, str):
        return 0.0, positive(given, what)
    number, percent, rest = given.partition("%")
    try:
        share = float(number) / 100
    except ValueError:
        share = math.nan
    if rest.lower().split() in (["span"], ["of", "span"]) and 0 < share < math.inf:
        if not (ends := range_of(meter)):
            raise ModelError(f"{what} is {given!r}, so give the meter its range=(low, high).")
        return 0.0, share * (ends[1] - ends[0])
    if not percent or rest.strip() or not 0 < share < math.inf:
        raise ModelError(
            f"{what} is {given!r}. Give a positive number, or a percentage such as '2%'."
        )
    return share, 0.0


def is_number(value: object) -> bool:
    """Whether this is a finite real number."""
    if type(value) is float:
        return math.isfinite(value)
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(value: float, what: str) -> float:
    """A declared size, which must be a finite number above zero."""
    if not is_number(value) or value <= 0:
        raise ModelError(f"{what} is {value!r}. Give a finite number above zero.")
    return float(value)
