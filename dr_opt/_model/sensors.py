"""What is read, and with what errors."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.errors import DataError, ModelError, ResultWarning, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.whitening import correlated_groups
from dr_opt._model.meter import Meter, noise_of, systematic_of
from dr_opt._model.meter_unknowns import MeterUnknowns


@dataclass(frozen=True, eq=False)
class Sensors:
    """The meters, then the errors of uncertain balances, which always read zero.

    Each reads one unknown directly: offsets, conversions and indirect measurements are equations.
    """

    tags: list[str]
    """The meters' tags. Arrays run on past them."""
    read: Ints
    share: Floats
    least: Floats
    correlation: sparse.csr_array
    target: Ints
    """What each is meant to measure, among the unknowns followed by the constants."""
    factor: Floats
    offset: Floats
    """A meter without bias reads `factor * target + offset`."""
    gain_sigma: Floats
    offset_sigma: Floats
    """The sigmas of the systematic errors, which stay: a share of the value, and a size."""
    persistence: Floats
    """Random errors dt apart have the correlation exp(-dt / this). It is zero for white noise."""
    delay: Floats
    period: Floats
    """Of a mean: zero for none, and infinite for the time since the row before."""
    total: Bools
    held: Bools
    added: MeterUnknowns

    @classmethod
    def of(
        cls,
        meters: Sequence[Meter],
        correlations: dict[tuple[str, str], float],
        read: Ints,
        target: Ints,
        conversions: Sequence[tuple[float, float]] = (),
        errors: Sequence[tuple[float, float]] = (),
        added: MeterUnknowns | None = None,
    ) -> "Sensors":
        """From the meters, each with its factor and offset if any is converted, and from the
        sigma and the persistence of each uncertain balance."""
        tags, size = [meter.tag for meter in meters], len(read)
        table = np.zeros((9, size))
        share, least, gain_sigma, offset_sigma, persistence, delay, period, total, held = table
        least[: len(meters)] = [one.sigma if _is_plain(one) else math.nan for one in meters]
        for i in np.flatnonzero(np.isnan(least)).tolist():
            one = meters[i]
            mean = math.inf if one.average is True else one.average or 0.0
            timing = one.persistence or 0.0, one.delay or 0.0, mean, one.total, one.held
            table[:, i] = *noise_of(one), *systematic_of(one), *timing
        least[len(meters) :], persistence[len(meters) :] = np.reshape(errors, (-1, 2)).T
        factor, offset = np.ones(size), np.zeros(size)
        factor[: len(conversions)], offset[: len(conversions)] = np.reshape(conversions, (-1, 2)).T
        sensors = cls(
            tags=tags,
            read=read,
            share=share,
            least=least,
            correlation=correlation_matrix(tags, size, correlations),
            target=target,
            factor=factor,
            offset=offset,
            gain_sigma=gain_sigma,
            offset_sigma=offset_sigma,
            persistence=persistence,
            delay=delay,
            period=period,
            total=total > 0,
            held=held > 0,
            added=added or MeterUnknowns(),
        )
        check_persistence(sensors)
        return sensors

    @cached_property
    def timed(self) -> list[int]:
        """The meters whose numbers are not simply new readings of the plant at their stamps."""
        special = (self.delay > 0) | (self.period > 0) | self.total | self.held
        return list(map(int, np.flatnonzero(special)))

    @cached_property
    def has_systematic(self) -> bool:
        return bool(self.gain_sigma.any() or self.offset_sigma.any())

    @cached_property
    def needs_unknowns(self) -> bool:
        """Whether pooling its readings takes any `MeterUnknowns`."""
        return self.has_systematic or any(map(np.any, (self.persistence, self.period, self.total)))

    @cached_property
    def position(self) -> dict[str, int]:
        return dict(zip(self.tags, range(len(self.tags)), strict=True))

    @cached_property
    def unread(self) -> Floats:
        """The readings of a sample at which no meter was read."""
        return np.where(np.arange(len(self.read)) < len(self.tags), np.nan, 0.0)

    def sigma(self, readings: Floats) -> Floats:
        """The standard deviation of each reading; NaN where there is none."""
        return np.maximum(self.share * np.abs(readings), self.least)

    def systematic(self, readings: Floats) -> Floats:
        """The standard deviation of the part of each reading's error that stays."""
        return np.asarray(self.gain_sigma * np.abs(readings) + self.offset_sigma)

    def whole_sigma(self, readings: Floats) -> Floats:
        """The standard deviation of the whole error of a reading that stands alone."""
        sigma = self.sigma(readings)
        return np.hypot(sigma, self.systematic(readings)) if self.has_systematic else sigma

    def uncounted(self, used: Ints) -> DataError:
        """The error for a job that has been given a counter's readings, and cannot take them."""
        return DataError(
            f"{listing(self.tags[i] for i in used if self.total[i])} is a counter, and one count "
            "says nothing of a rate. Use reconcile_history, an estimator or fit, or leave it out."
        )

    def zero_sigma(self, sigma: Floats) -> DataError:
        """The error for one sample in which a percentage of zero left a reading without error."""
        tags = [self.tags[i] for i in np.flatnonzero(sigma == 0)]
        return DataError(
            f"{listing(tags)} read 0, and a percentage of that is a sigma of zero. "
            "Give the meter a floor=, the least that its sigma may be."
        )


def _is_plain(meter: Meter) -> bool:
    """Whether a meter has a sigma that is a number, and nothing else that a sensor holds."""
    errors = meter.floor or meter.systematic or meter.persistence
    timing = meter.delay or meter.average or meter.total or meter.held
    return type(meter.sigma) is float and not (errors or timing)


def check_persistence(sensors: Sensors) -> None:
    """Refuse correlated errors that persist for different times: they may have no covariance."""
    for group in correlated_groups(sensors.correlation):
        if np.ptp(sensors.persistence[group]) > 0:
            raise ModelError(
                f"The errors of {listing(sensors.tags[i] for i in group)} are correlated, but "
                "persist for different times. Give them one `persistence`, or drop the correlation."
            )


def correlation_matrix(
    tags: list[str], size: int, correlations: dict[tuple[str, str], float]
) -> sparse.csr_array:
    """The declared correlations as a matrix, refused unless positive definite."""
    matrix = sparse.eye_array(size, format="csr")
    if not correlations:
        return matrix
    position = {tag: i for i, tag in enumerate(tags)}
    entries = {
        (position[one], position[other]): r
        for pair, r in correlations.items()
        for one, other in (pair, pair[::-1])
    }
    rows, columns = np.array(list(entries)).T
    matrix = sparse.csr_array(
        matrix + sparse.coo_array((list(entries.values()), (rows, columns)), shape=(size, size))
    )
    for group in correlated_groups(matrix):
        least = np.linalg.eigvalsh(matrix[group][:, group].toarray())[0]
        if least < 1e-10:
            raise ModelError(
                f"The correlations of {listing(tags[i] for i in group)} are not positive definite: "
                "no real errors behave so. Check their signs, and that no pair is left out."
            )
        if least < 0.1**2:  # some combination is declared ten times as exact as its meters
            warnings.warn(
                f"The errors of {listing(tags[i] for i in group)} are almost perfectly correlated. "
                f"That declares a combination of them known to {least**0.5:.2g} of their sigmas, "
                "and the results will rely on it. Lower the correlation unless that is so.",
                ResultWarning,
                stacklevel=2,
            )
    return matrix
