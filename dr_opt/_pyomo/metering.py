"""Ties each meter to an unknown that it reads directly."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from dr_opt._model.declaration import Declaration
from dr_opt._model.meter import Meter, systematic_of
from dr_opt._model.meter_unknowns import LEAST_INTEGRALS, MeterUnknowns, Pooling
from dr_opt._model.sensors import Sensors
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.lookup import resolve_one
from dr_opt._pyomo.symbols import last
from dr_opt._pyomo.translate import AffineRow
from dr_opt._pyomo.units import conversion


def metered(system: EquationBuilder, meters: tuple[Meter, ...]) -> list[str]:
    """The name of what each meter reads."""
    known = system.quantities
    by_member = {id(last(series)): name for name, series in known.items()}
    return [
        by_member.get(id(meter.of))
        or resolve_one(meter.of, system.naming, known, f"The meter {meter.tag!r} reads")
        for meter in meters
    ]


def show_metered(system: EquationBuilder, meters: tuple[Meter, ...], names: list[str]) -> None:
    """Report what the meters read, and their biases."""
    for name in names:
        system.show(name)
    for meter in meters:
        if meter.bias:
            system.add_unknown(bias_name(meter), timed=False)
            system.show(bias_name(meter))


def bias_name(meter: Meter) -> str:
    return f"bias[{meter.tag}]"


class Metering:
    """Adds the helpers that the meters need. With `pooling`, those of `MeterUnknowns` too.

    Attributes:
        rates: For the time derivative of each integral, its state.
        prior: Of the meters' errors.
    """

    def __init__(
        self, system: EquationBuilder, declared: Declaration, pooling: Pooling | None
    ) -> None:
        self._system, self._declared, self._pooling = system, declared, pooling
        self._added = MeterUnknowns()
        self.rates: dict[int, int] = {}
        self.prior: dict[int, tuple[float, float]] = {}

    def sensors(
        self, names: list[str], errors: Mapping[int, float], persistence: Mapping[int, float]
    ) -> Sensors:
        """Attach the meters to the quantities `names`. The other arguments are by the error of
        each uncertain balance: its sigma, and its persistence if it has one."""
        system, meters = self._system, self._declared.meters
        tags = [meter.tag for meter in meters]
        conversions = [
            conversion(meter, last(system.quantities[name]), self._declared.time_unit)
            for meter, name in zip(meters, names, strict=True)
        ]
        read = list(map(self._reading, range(len(meters)), names, conversions))
        lasts = [one.persistence or 0.0 for one in meters] + [persistence.get(i, 0) for i in errors]
        if self._pooling and self._pooling.window:
            labels = [*tags, *(list(system.unknowns)[i] for i in errors)]
            for sensor in np.flatnonzero(lasts).tolist():
                name = f"the persistent error of {labels[sensor]}"
                self._added.persistent[sensor] = self._error(name, 1.0)

        return Sensors.of(
            meters,
            self._declared.correlations,
            np.array([*read, *errors], dtype=np.intp),
            np.array([*map(system.position, names), *errors], dtype=np.intp),
            conversions,
            [(sigma, persistence.get(i, 0.0)) for i, sigma in errors.items()],
            self._added,
        )

    def _reading(self, sensor: int, name: str, converted: tuple[float, float]) -> int:
        """The unknown that a meter shows."""
        meter, pooling = self._declared.meters[sensor], self._pooling
        shown = self._instantaneous(sensor, name, converted)
        if pooling is None or not (meter.average or meter.total):
            return shown
        if self._system.naming.time is None and not (pooling.window and self._declared.drift):
            return shown  # nothing ties one steady state to the next, so each row stands alone
        self._added.integrands[sensor] = shown
        if meter.total or not pooling.window:
            self._added.integrals[sensor] = [self._integral(meter.tag, shown)]
            return self._added.integrals[sensor][0] if pooling.window else shown
        count = pooling.integrals[sensor] if pooling.integrals else LEAST_INTEGRALS
        return self._mean(sensor, shown, count)

    def _instantaneous(self, sensor: int, name: str, converted: tuple[float, float]) -> int:
        """The quantity, or a helper for `(factor * quantity + offset) * (1 + gain) + offsets`."""
        system, meter = self._system, self._declared.meters[sensor]
        gain, offset = systematic_of(meter) if self._pooling else (0.0, 0.0)
        if (
            name in system.unknowns
            and converted == (1.0, 0.0)
            and not (meter.bias or gain + offset)
        ):
            return system.unknowns[name]
        row = system.row_of(name, converted[0])
        row.number = converted[1]
        if meter.bias:
            row.terms[system.unknowns[bias_name(meter)]] = 1.0
        if gain + offset:
            error = self._error(f"the systematic error of {meter.tag}", gain + offset)
            self._added.systematic[sensor] = error
            if gain:
                true = converted[0] * system.symbol_of(name) + converted[1]
                row.rest = system.symbol(error) * true + (0 if row.rest is None else row.rest)
            else:
                row.terms[error] = 1.0
        position = system.add_unknown(f"the reading of {meter.tag}")
        row.terms[position] = -1.0
        system.add_equation(f"the meter {meter.tag}", row)
        return position

    def _error(self, name: str, sigma: float) -> int:
        position = self._system.add_unknown(name, timed=False)
        self.prior[position] = 0.0, sigma
        return position

    def _integral(self, label: str, integrand: int) -> int:
        system, name = self._system, f"the integral of {label}"
        state, rate = system.add_unknown(name), system.add_unknown(f"the change in {name}")
        system.add_equation(name, AffineRow({rate: 1.0, integrand: -1.0}))
        self.rates[rate] = state
        return state

    def _mean(self, sensor: int, integrand: int, count: int) -> int:
        system, tag = self._system, self._declared.meters[sensor].tag
        labels = [f"{tag} ({number})" for number in range(count)]
        states = self._added.integrals[sensor] = [self._integral(one, integrand) for one in labels]
        selectors = [system.add_constant(f"the share of the integral of {one}") for one in labels]
        self._added.selectors[sensor] = selectors
        weights = ca.vcat([system.symbols.constant_symbols[i] for i in selectors])
        rest = ca.dot(weights, ca.vcat(list(map(system.symbol, states))))
        position = system.add_unknown(f"the mean of {tag}")
        system.add_equation(f"the mean of {tag}", AffineRow({position: -1.0}, rest))
        return position
