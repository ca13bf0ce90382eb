"""Ties each meter to an unknown that it reads directly."""

import numpy as np

from dr_opt._model.declaration import Declaration
from dr_opt._model.meter import Meter, noise_of, systematic_of
from dr_opt._model.sensors import Sensors, correlation_matrix
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.lookup import resolve_one
from dr_opt._pyomo.symbols import last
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


def attach_meters(
    system: EquationBuilder, declared: Declaration, names: list[str], errors: dict[int, float]
) -> Sensors:
    """Add the helpers that the meters need. `errors` has the sigmas of the uncertain balances."""
    meters, tags = declared.meters, [meter.tag for meter in declared.meters]
    conversions = list(map(conversion, meters, (last(system.quantities[name]) for name in names)))
    read = [_reading(system, *one) for one in zip(meters, names, conversions, strict=True)]
    noise = [*map(noise_of, meters), *((0.0, sigma) for sigma in errors.values())]
    share, least = np.reshape(noise, (-1, 2)).T.copy()
    factor, offset = np.reshape(conversions + [(1.0, 0.0)] * len(errors), (-1, 2)).T.copy()
    lasting = [*map(systematic_of, meters), *[(0.0, 0.0)] * len(errors)]
    gain_sigma, offset_sigma = np.reshape(lasting, (-1, 2)).T.copy()
    return Sensors(
        tags=tags,
        read=np.array([*read, *errors], dtype=np.intp),
        share=share,
        least=least,
        correlation=correlation_matrix(tags, len(share), declared.correlations),
        target=np.array([*map(system.position, names), *errors], dtype=np.intp),
        factor=factor,
        offset=offset,
        gain_sigma=gain_sigma,
        offset_sigma=offset_sigma,
        persistence=np.array([one.persistence or 0.0 for one in meters] + [0.0] * len(errors)),
    )


def bias_name(meter: Meter) -> str:
    return f"bias[{meter.tag}]"


def _reading(
    system: EquationBuilder, meter: Meter, name: str, converted: tuple[float, float]
) -> int:
    """The unknown that a meter shows: its quantity, or a helper tied to it."""
    if name in system.unknowns and converted == (1.0, 0.0) and not meter.bias:
        return system.unknowns[name]
    row = system.row_of(name, converted[0])
    row.number = converted[1]
    if meter.bias:
        row.terms[system.unknowns[bias_name(meter)]] = 1.0
    position = system.add_unknown(f"the reading of {meter.tag}")
    row.terms[position] = -1.0
    system.add_equation(f"the meter {meter.tag}", row)
    return position
