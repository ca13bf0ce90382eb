"""A trained network at work, one sample at a time."""

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.types import Bools, Floats
from dr_opt._estimators.network.trained import TrainedNetwork
from dr_opt._estimators.network.validity import CoverageMonitor


class RunningNetwork:
    """Holds what the filter remembers. Its windows are scaled, with the newest sample first."""

    def __init__(self, trained: TrainedNetwork) -> None:
        scales, depth = trained.scales, trained.network.delays + 1
        self.trained, self.meters = trained, len(scales.y_unit)
        self.centre = np.r_[scales.y_centre, scales.u_centre]
        self.unit = np.r_[scales.y_unit, scales.u_unit]
        self.y = np.full((depth, self.meters), np.nan)
        self.u = np.zeros((depth, len(scales.u_unit)))
        self.past = np.zeros(0)
        self.count = 0
        self.monitor = CoverageMonitor.cold(self.meters)

    def advance(self, sample: Floats, labels: list[str]) -> str:
        """Take the readings followed by the inputs. Returns what training did not cover, or ""."""
        network, validity, monitor = self.trained.network, self.trained.validity, self.monitor
        given = (sample - self.centre) / self.unit
        inside = np.minimum(np.maximum(given, validity.low), validity.high)
        y, u = inside[: self.meters], inside[self.meters :]
        if not self.count:
            self.u[:], self.past = u, network.first(y, u)
        self.y[1:], self.u[1:] = self.y[:-1], self.u[:-1]
        self.y[0], self.u[0] = y, u
        self.count += 1
        x, terms = network.advance(self.past, *network.outside(self.y, self.u, 1 / self.count), u)
        self.past = network.shifted(self.past, x)
        monitor.update(np.isnan(y), network.innovations(terms))
        beyond = np.abs(given - inside) > 0
        unread, unfit = monitor.unread > validity.gap, np.abs(monitor.misfit) > validity.misfit
        if not (np.count_nonzero(beyond) or np.count_nonzero(unread | unfit)):
            return ""
        monitor.restart()
        return _caveats(labels, beyond, unread, unfit)

    def hold(self, inputs: Floats) -> None:
        """Replace the inputs of the newest sample."""
        validity, rest = self.trained.validity, slice(self.meters, None)
        scaled = (inputs - self.centre[rest]) / self.unit[rest]
        self.u[0] = scaled.clip(validity.low[rest], validity.high[rest])

    def estimate(self) -> tuple[Floats, Floats]:
        """Return the newest values and their sigmas, in the model's units."""
        scales = self.trained.scales
        values = self.past[: len(scales.x_unit)] * scales.x_unit + scales.x_centre
        return values, self.trained.validity.sigmas(self.monitor.traces) * scales.x_unit


def _caveats(labels: list[str], beyond: Bools, unread: Bools, unfit: Bools) -> str:
    findings = {
        "Outside the training range: {}.": beyond,
        "Unread for longer than in training: {}.": unread,
        "Further from the estimate than ever in training: {}.": unfit,
    }
    return " ".join(
        text.format(listing(labels[i] for i in np.flatnonzero(found)))
        for text, found in findings.items()
        if found.any()
    )
