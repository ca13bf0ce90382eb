"""What an exported model gains: a block with the readings, their errors and the objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from scipy import sparse

from dr_opt._base.types import Component
from dr_opt._linalg.whitening import decorrelator
from dr_opt._model.compiled import Compiled


@dataclass(frozen=True)
class Term:
    """One thing that is known within an error: a reading, a prior, a step of a random walk."""

    label: Any
    quantity: Component
    value: float
    sigma: float


def new_block(model: Component) -> Component:
    """An empty block `reconciliation`. The model's own objectives are switched off."""
    for objective in list(model.component_objects(pyo.Objective)):
        objective.deactivate()
    block = pyo.Block()
    model.add_component(unique_component_name(model, "reconciliation"), block)
    return block


def add_objective(block: Component, terms: Sequence[Term], correlation: sparse.csr_array) -> None:
    """a'V⁻¹a, with the readings and sigmas as mutable Params."""
    block.terms = pyo.Set(initialize=[term.label for term in terms])
    block.reading = pyo.Param(block.terms, mutable=True, within=pyo.Reals)
    block.sigma = pyo.Param(block.terms, mutable=True, within=pyo.PositiveReals)
    block.adjustment = pyo.Expression(block.terms)
    for term in terms:
        block.reading[term.label], block.sigma[term.label] = float(term.value), float(term.sigma)
        block.adjustment[term.label] = term.quantity - block.reading[term.label]
    errors = [block.adjustment[label] / block.sigma[label] for label in block.terms]
    if correlation.nnz > len(terms):
        errors = mixed(decorrelator(correlation), errors)
    block.objective = pyo.Objective(expr=sum(error**2 for error in errors))


def mixed(matrix: sparse.csr_array, entries: Sequence[Component]) -> list[Component]:
    """`matrix @ entries`, for Pyomo expressions."""
    factors, columns = matrix.data.tolist(), matrix.indices.tolist()
    return [
        sum(factors[k] * entries[columns[k]] for k in range(begin, end))
        for begin, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]


def sensor_labels(compiled: Compiled) -> list[str]:
    """The meters' tags, then the errors of the uncertain balances."""
    return [*compiled.sensors.tags, *(compiled.names[position] for position in compiled.errors)]


def prior_label(compiled: Compiled, position: int) -> str:
    return f"the prior of {compiled.names[position]}"


def shown_by(compiled: Compiled, sensor: int, quantity: Callable[[str], Component]) -> Component:
    """What a meter would show without noise, given the quantity behind each name."""
    sensors = compiled.sensors
    shown = quantity(compiled.name_at(int(sensors.target[sensor])))
    shown = float(sensors.factor[sensor]) * shown + float(sensors.offset[sensor])
    if (error := sensors.added.systematic.get(sensor)) is not None:
        shown = shown + quantity(compiled.names[error]) * (
            shown if sensors.gain_sigma[sensor] else 1
        )
    bias = compiled.biases.get(sensors.tags[sensor])
    return shown if bias is None else shown + quantity(compiled.names[bias])


def set_constant(member: Component, value: float) -> None:
    """Fix a variable at a value, or give it to a Param, whatever its domain allows."""
    if member.is_variable_type():
        member.fix(float(value), skip_validation=True)
    else:
        member._value = float(value)
