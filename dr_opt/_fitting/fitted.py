"""A copy of a plant that holds what a fit found."""

from dataclasses import replace

import numpy as np

from dr_opt._base.types import Component
from dr_opt._fitting.estimates import Estimates
from dr_opt._pyomo.implied import cloned
from dr_opt._pyomo.loading import set_value
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._pyomo.source import pyomo_source
from dr_opt._pyomo.unnamed import on_clone


def fitted_plant(plant: Plant, estimates: Estimates) -> Plant:
    """Shared constants are fixed at their values; one that drifts, or a bias, gets a prior."""
    request, problem = estimates.request, estimates.solution.problem
    compiled, form, copies = request.compiled, request.form, dict[object, Component]()
    model, declared = cloned(plant.model, copies), compiled_form(plant)
    prior = {declared.names[i]: pair for i, pair in declared.prior.items()}
    drifting = {*compiled.drift, *compiled.jumps}
    nodes = problem.layout.nodes[problem.layout.first]
    for entry, value, sigma in zip(
        estimates.entries, estimates.values, estimates.sigmas, strict=True
    ):
        i = int(np.nonzero(nodes == entry)[1][0])
        if i in compiled.sensors.added.errors:
            continue
        if i in form.states or (i not in form.determined and (nodes[:, i] != entry).any()):
            continue
        members = pyomo_source(compiled).members[i].values() if i < len(compiled.members) else []
        stays_free = not members or i in drifting or entry not in problem.outer
        for member in members:
            _set(copies[id(member)], float(value), fix=not stays_free)
        if not stays_free:
            prior.pop(form.names[i], None)
        elif entry in problem.outer and sigma > 0:
            prior[form.names[i]] = float(value), float(sigma)
    names = {position: name for name, position in compiled.reported.items()}
    read = [names[i] for i in compiled.sensors.target[: len(plant.meters)].tolist()]
    unnamed = pyomo_source(compiled).naming.unnamed
    meters = [
        replace(meter, of=on_clone(unnamed[name], copies) if name in unnamed else name)
        for meter, name in zip(plant.meters, read, strict=True)
    ]
    outputs = on_clone(declared.declared.outputs, copies)
    return plant.replace(model=model, meters=meters, prior=prior, outputs=outputs)


def _set(member: Component, value: float, fix: bool) -> None:
    set_value(member, value)
    if fix and member.is_variable_type():
        member.fixed = True
