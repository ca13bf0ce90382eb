"""Turns a declaration into a compiled plant."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dr_opt._base.errors import ModelError, listing
from dr_opt._model.compiled import Compiled
from dr_opt._model.declaration import Declaration, Unnamed
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.hidden_time import refuse_hidden_time, refuse_profiles
from dr_opt._pyomo.lookup import resolve, resolve_all
from dr_opt._pyomo.metering import Metering, bias_name, metered, show_metered
from dr_opt._pyomo.modes import add_modes, mode_inputs
from dr_opt._pyomo.naming import Labeller, Naming, components
from dr_opt._pyomo.private import require_private_attributes
from dr_opt._pyomo.rates import pair_rates
from dr_opt._pyomo.source import PyomoSource, pyomo_source
from dr_opt._pyomo.symbols import Symbols
from dr_opt._pyomo.timing import Timing, own_parameter
from dr_opt._pyomo.unnamed import plant_naming

Value = TypeVar("Value")


def compile_plant(
    declared: Declaration,
    labeller: Labeller,
    free: Sequence[str] = (),
    pooling: Pooling | None = None,
) -> Compiled:
    """Read the model. `free` names Params or fixed variables to treat as unknowns."""
    require_private_attributes()
    naming = plant_naming(declared.model, labeller, declared.meters, declared.outputs)
    refuse_hidden_time(naming)
    system, inputs = _read(declared, naming, free)
    compiled = _compile(declared, system, inputs, pooling)
    refuse_profiles(system.symbols)
    compiled.bounds()
    if compiled.dynamic:
        return _well_posed(compiled)
    return compiled


def _well_posed(compiled: Compiled) -> Compiled:
    """A dynamic plant of index one, without the initial conditions that follow from the rest."""
    from dr_opt._model.index_reduction import of_index_one
    from dr_opt._model.initial_conditions import needed_conditions

    compiled = of_index_one(compiled)
    needed = needed_conditions(compiled)
    if needed.all():
        return compiled
    pyomo_source(compiled).keep_initial(needed)
    return replace(compiled, initial=compiled.initial.take(np.flatnonzero(needed)))


def _read(
    declared: Declaration, naming: Naming, free: Sequence[str]
) -> tuple[EquationBuilder, dict[str, str]]:
    """The model's own unknowns and equations, and the column of each input."""
    variables = naming.members("Var", "DerivativeVar")
    mutable = [one for one in components(naming.model, ("Param",)) if one.mutable]
    parameters = naming.members_of(mutable)
    known = {**parameters, **variables}
    inputs: dict[str, str] = {}
    for given, column in declared.inputs.items():
        names = _settable(naming, given, known, "`inputs` names")
        if len(names) > 1 and column is not None:
            raise ModelError(
                f"{given!r} stands for {len(names)} inputs ({listing(names)}). "
                "Give each a column of its own."
            )
        inputs |= {name: name if column is None else column for name in names}
    inputs |= (modes := mode_inputs(declared))
    parameters |= {name: own_parameter(1.0) for name in modes}
    freed = dict.fromkeys(
        name for given in free for name in _settable(naming, given, known, "The parameters name")
    )
    return EquationBuilder(Symbols(naming, variables, parameters, inputs, freed), freed), inputs


def _compile(
    declared: Declaration, system: EquationBuilder, inputs: dict[str, str], pooling: Pooling | None
) -> Compiled:
    """Add the helpers, and look up the names in the declaration."""
    slacks = _add_slacks(system)
    errors, sigmas = _add_errors(system, declared.uncertain)
    free_terms, timing = add_modes(system, declared.modes), Timing(system, declared)
    timing.delay()
    names = metered(system, declared.meters)
    asked = [one.name if isinstance(one, Unnamed) else one for one in declared.outputs]
    outputs = resolve_all(asked, system.quantities, "`outputs` names", system.naming)
    for name in outputs:
        system.show(name)
    show_metered(system, declared.meters, names)
    integrals = system.add_derived()
    drift = _by_unknown(system, "drift", declared.drift)
    jumps = list(_by_unknown(system, "jumps", dict.fromkeys(declared.jumps)))
    prior = _by_unknown(system, "prior", declared.prior)
    rates = pair_rates(system, [*drift, *jumps, *prior]) | integrals
    timing.ramp_signals(drift, errors, sigmas)
    courses = timing.finish(rates)
    rates |= timing.rates
    metering = Metering(system, declared, pooling)
    sensors = metering.sensors(names, sigmas, _persistence(system, declared.persistence, errors))
    equations, initial = system.equations()
    return Compiled(
        declared=declared,
        naming=system.naming,
        unknowns=system.unknowns,
        source=PyomoSource(system),
        members=tuple(system.symbols.unknowns),
        timed=np.array(system.timed, dtype=bool),
        constants=system.symbols.constants,
        inputs=inputs,
        reported={name: system.position(name) for name in system.shown},
        equations=equations,
        initial=initial,
        sensors=sensors,
        rates=rates | metering.rates,
        biases={one.tag: system.unknowns[bias_name(one)] for one in declared.meters if one.bias},
        slacks=slacks,
        errors=errors,
        drift=drift,
        jumps=jumps,
        prior=prior | metering.prior,
        courses=courses,
        free_terms=tuple(free_terms),
        derived=tuple(system.derived),
        outputs=tuple(outputs),
        externals=system.translator.externals.all(),
    )


def _settable(naming: Naming, name: str, known: Collection[str], role: str) -> list[str]:
    """As `resolve`, with a better message for a Param that cannot change."""
    try:
        return resolve(name, known, role, naming)
    except ModelError:
        frozen = [one for one in components(naming.model, ("Param",)) if not one.mutable]
        stems = {naming.split(one)[0] for one in frozen}
        if str(name) in stems or str(name).rpartition("[")[0] in stems:
            raise ModelError(
                f"{role} {name!r}, a Param that Pyomo has built into the equations as a plain "
                "number. Declare it with mutable=True."
            ) from None
        raise


def _add_slacks(system: EquationBuilder) -> dict[int, str]:
    slacks = {}
    for number, relation in enumerate(system.relations):
        if not relation.equality:
            position = system.add_unknown(f"the slack of {relation.name} ({number})")
            relation.row.terms[position] = 1.0
            slacks[position] = relation.name
    return slacks


def _add_errors(
    system: EquationBuilder, uncertain: Mapping[str, float]
) -> tuple[dict[int, str], dict[int, float]]:
    """For the error of each uncertain balance: the balance's name, and the sigma."""
    pending = {
        name: uncertain[given]
        for given in sorted(uncertain, key=lambda name: name in system.balances)
        for name in resolve(
            given, system.balances, "`uncertain` names the active constraint", system.naming
        )
    }
    errors, sigmas = {}, {}
    for relation in system.relations:
        if relation.equality and relation.name in pending:
            position = system.add_unknown(f"the error of {relation.name}")
            relation.row.terms[position] = -1.0
            errors[position], sigmas[position] = relation.name, pending.pop(relation.name)
    for name in pending:
        raise ModelError(
            f"`uncertain` names {name}, which is an inequality or an initial condition. "
            "Only a balance can be uncertain; for an uncertain start, use `prior`."
        )
    return errors, sigmas


def _persistence(
    system: EquationBuilder, given: Mapping[str, float], errors: Mapping[int, str]
) -> dict[int, float]:
    """By the error of each uncertain balance that has one."""
    positions, found = {name: position for position, name in errors.items()}, {}
    for key in sorted(given, key=lambda name: name in system.balances):
        for name in resolve(
            key, system.balances, "`persistence` names the active constraint", system.naming
        ):
            if name not in positions:
                raise ModelError(
                    f"`persistence` names {name}, which has no error that could persist. "
                    "Give it a sigma in `uncertain`."
                )
            found[positions[name]] = given[key]
    return found


def _by_unknown(
    system: EquationBuilder, argument: str, given: Mapping[str, Value]
) -> dict[int, Value]:
    """An argument's entries by position; a member's own entry overrides its component's."""
    found: dict[int, Value] = {}
    known = dict.fromkeys([*system.quantities, *system.shown] if given else [])
    for key in sorted(given, key=lambda name: name in known):
        for name in _settable(system.naming, key, known, f"`{argument}` names"):
            if name in system.expressions and name not in system.unknowns:
                raise ModelError(
                    f"`{argument}` names the Expression {name}, which is not estimated. "
                    "Name a variable, or list it in `outputs`."
                )
            if name not in system.unknowns:
                raise ModelError(
                    f"`{argument}` names {name}, which is a constant or an input. To have it "
                    "estimated, make it a variable that is not fixed."
                )
            found[system.unknowns[name]] = given[key]
    return found
