"""One control loop: what it holds, what it moves, and how fast."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Name
from dr_opt._model.meter import is_number, positive
from dr_opt._pyomo.objects import is_object

Limit: TypeAlias = float | Name


@dataclass(frozen=True)
class Loop:
    """Asks that `d(output)/dt = k1 e + k2 ∫e dt`, where e is the set point less the output.

    Tune it with `xi` and `tau`, or with `k1` and `k2`.

    Args:
        output: The controlled quantity, or its name.
        input: The manipulated one, which is among the plant's `inputs`.
        xi: The damping of the response.
        tau: Its time scale: `k1 = 2 xi / tau` and `k2 = 1 / tau**2`.
        k1: The proportional gain. Alone, it gives a first-order response of time constant 1 / k1.
        k2: The integral gain.
        limits: The least and the most that the input may be: numbers, None, or the name of
            another input. The bounds of the input in the model hold too.
        via: The state through which the input acts, such as a jacket's temperature, if it does
            not act on the output's rate directly.
        lag: The time constant of an actuator that the model leaves out.
        within: The time constant with which `via` or the lagging actuator is brought to where the
            law needs it. By default `1 / (4 k1)` for `via`, and one sample for `lag`.

    Raises:
        ModelError: It is tuned in both ways or in neither, or a number cannot be used.

    Examples:
        >>> loop = dr.Loop("level", "valve", xi=1.0, tau=10.0, limits=(0, 1))
        >>> loop.gains
        (0.2, 0.01)
    """

    output: Name
    input: Name
    _: KW_ONLY
    xi: float | None = None
    tau: float | None = None
    k1: float | None = None
    k2: float | None = None
    limits: tuple[Limit, Limit] = (None, None)
    via: Name = None
    lag: float | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        for name in (self.output, self.input, "" if self.via is None else self.via):
            if not (isinstance(name, str) or is_object(name)):
                raise ModelError(f"A loop takes names, such as 'T', not {type(name).__name__}.")
        self._check_tuning()
        self._check_limits()
        if self.within is not None and self.via is None and self.lag is None:
            raise ModelError(f"{self._title} has `within` but neither `via` nor `lag`. Remove it.")

    @property
    def gains(self) -> tuple[float, float]:
        """The gains k1 and k2, however the loop was tuned."""
        if self.xi is not None and self.tau is not None:
            return 2 * self.xi / self.tau, 1 / self.tau**2
        return float(self.k1 or 0), float(self.k2 or 0)

    @property
    def _title(self) -> str:
        return f"The loop on {self.output}"

    def _check_tuning(self) -> None:
        given = {name for name in ("xi", "tau", "k1", "k2") if getattr(self, name) is not None}
        if given not in ({"xi", "tau"}, {"k1"}, {"k1", "k2"}):
            raise ModelError(f"{self._title} must be tuned with xi and tau, or with k1 and k2.")
        for name in ("xi", "tau", "k1", "lag", "within"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), f"{name} of the loop on {self.output}")
        if self.k2 is not None and not (is_number(self.k2) and self.k2 >= 0):
            raise ModelError(f"{self._title} has k2={self.k2!r}. Give a number, zero or more.")

    def _check_limits(self) -> None:
        limits = self.limits
        if not (isinstance(limits, tuple | list) and len(limits) == 2 and all(map(_fits, limits))):
            raise ModelError(
                f"{self._title} has limits={limits!r}. Give (least, most), each a number, None "
                "or the name of another input."
            )


def _fits(limit: object) -> bool:
    if limit is None or isinstance(limit, str) or is_object(limit) or is_number(limit):
        return True
    return isinstance(limit, float) and math.isinf(limit)
