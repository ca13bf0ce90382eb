"""The faults that a diagnosis considers: biases, leaks, wrong priors and wrong constants."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats, Ints, Name
from dr_opt._faults.evidence import NO_LEAKS, Evidence
from dr_opt._faults.sound import unread_zeros
from dr_opt._faults.totals import totals_over
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import SteadyProblem
from dr_opt._pyomo.lookup import resolve, resolve_all
from dr_opt._pyomo.objects import is_object, listed
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._steady.batches import usable_rows
from dr_opt._steady.reconcile import checked_problem

BIAS, LEAK, PRIOR, CONSTANT = "bias", "leak", "prior", "constant"


@dataclass(frozen=True, eq=False)
class Candidates:
    """Numbered as the plant's meters, then the leaks, the priors and the doubtful constants."""

    compiled: Compiled
    leaks: Ints = field(default_factory=NO_LEAKS.copy)
    """The equation of each leak."""
    priors: tuple[int, ...] = ()
    """The unknown of each prior: none, or all that the plant has."""
    constants: Ints = field(default_factory=NO_LEAKS.copy)
    """The position of each doubtful constant."""

    @classmethod
    def of(
        cls, compiled: Compiled, leaks: Iterable[Name], doubtful: Iterable[Name]
    ) -> "Candidates":
        """Look up the names that the user gave."""
        leaks = _names("leaks", leaks, "balances' names, or 'all'")
        rows = balance_rows(compiled) if leaks else {}
        if not any(map(is_object, leaks)) and leaks == ["all"] and "all" not in rows:
            leaks = list(rows)
        leaking = resolve_all(leaks, rows, "`leaks` names the balance", compiled.naming)
        doubtful = _names("doubtful", doubtful, "the names of constants")
        constants = [name for one in doubtful for name in _constants(compiled, one)]
        return cls(
            compiled,
            np.array([rows[name] for name in dict.fromkeys(leaking)], dtype=np.intp),
            tuple(compiled.prior),
            np.array([compiled.constants[name] for name in dict.fromkeys(constants)], np.intp),
        )

    @property
    def meters(self) -> int:
        """The number of meters."""
        return len(self.compiled.sensors.tags)

    @property
    def prior_places(self) -> Ints:
        """The numbers of the priors among the candidates."""
        return self.meters + len(self.leaks) + np.arange(len(self.priors))

    @cached_property
    def named(self) -> list[tuple[str, str]]:
        """The kind of each candidate, and its name in the plant."""
        return [*((BIAS, tag) for tag in self.compiled.sensors.tags), *self._others]

    @cached_property
    def _others(self) -> list[tuple[str, str]]:
        compiled, constants = self.compiled, list(self.compiled.constants)
        return [
            *((LEAK, compiled.equations.names[row]) for row in self.leaks),
            *((PRIOR, compiled.names[unknown]) for unknown in self.priors),
            *((CONSTANT, constants[place]) for place in self.constants),
        ]

    @cached_property
    def labels(self) -> list[str]:
        """The names, with the kind added to one that is also a meter's tag."""
        sensors = self.compiled.sensors
        others = (
            f"{kind}[{name}]" if name in sensors.position else name for kind, name in self._others
        )
        return [*sensors.tags, *others]

    def kind(self, candidate: int) -> str:
        return BIAS if candidate < self.meters else self._others[candidate - self.meters][0]

    def places(self, evidence: Evidence) -> Ints:
        """Where each is among the evidence's own candidates; -1 for a meter that was not read."""
        used, readings = evidence.problem.used, len(evidence.problem.read)
        places = np.full(self.meters, -1)
        places[used[used < self.meters]] = np.flatnonzero(used < self.meters)
        leaks = readings + np.arange(len(self.leaks))
        priors = len(used) + np.arange(len(self.priors))
        constants = readings + len(self.leaks) + np.arange(len(self.constants))
        return np.concatenate([places, leaks, priors, constants])

    def evidence(self, problem: SteadyProblem, x: Floats, at: Floats | None = None) -> Evidence:
        """Return the evidence for these candidates, linearised at x and the constants `at`."""
        return Evidence(problem, x, self.leaks, self.constants, at)

    def spread(self, evidence: Evidence, array: Floats) -> Floats:
        """An array over the evidence's candidates (last axis), as one over these."""
        padded = np.concatenate([array, np.zeros((*array.shape[:-1], 1))], axis=-1)
        return np.asarray(padded[..., self.places(evidence)])

    def without(self, plant: Plant, rows: Floats, blamed: Iterable[int]) -> tuple[Plant, Floats]:
        """Return the plant with the blamed leaks, priors and constants left to the data, and the
        rows in its layout."""
        named = [self._others[one - self.meters] for one in blamed if one >= self.meters]
        if any(kind == PRIOR for kind, _ in named):
            priors = {self.compiled.names[i]: pair for i, pair in self.compiled.prior.items()}
            plant = plant.replace(
                prior={n: p for n, p in priors.items() if (PRIOR, n) not in named}
            )
        if constants := [name for kind, name in named if kind == CONSTANT]:
            plant = copy(plant)
            plant._freed, plant._translation = (*plant._freed, *constants), None
        return _freed(plant, rows, [name for kind, name in named if kind == LEAK])

    def point(self, other: Compiled, x: Floats, constants: Floats) -> tuple[Floats, Floats]:
        """Return the unknowns and the constants of this plant, from those x of one that `without`
        gave, and from the declared constants."""
        at = constants.copy()
        for name, place in self.compiled.constants.items():
            if name in other.unknowns:
                at[:, place] = x[:, other.unknowns[name]]
        return x[:, [other.unknowns[name] for name in self.compiled.unknowns]], at


def _names(argument: str, given: Any, wanted: str) -> list[Name]:
    if not (isinstance(given, Iterable) or is_object(given)):
        raise ModelError(f"{argument}={given} cannot be used: give {wanted}.")
    return [one if is_object(one) else str(one) for one in listed(given)]


def _constants(compiled: Compiled, given: Name) -> list[str]:
    """Return the constants that a name in `doubtful` stands for."""
    try:
        known = [*compiled.constants, *compiled.unknowns]
        names = resolve(given, known, "`doubtful` names", compiled.naming)
    except ModelError as error:
        raise ModelError(
            f"{error} Only a fixed variable, or a Param with mutable=True, that some balance uses "
            "can be doubtful."
        ) from None
    found = [name for name in names if name in compiled.constants and name not in compiled.inputs]
    if not found:
        what = "an input" if names[0] in compiled.inputs else "estimated already"
        raise ModelError(
            f"`doubtful` names {given}, which is {what}. Name a fixed variable or a mutable "
            "Param. Meters and priors are always tested."
        )
    return found


def prepare(
    plant: Plant, rows: Floats, leaks: Iterable[Name], doubtful: Iterable[Name]
) -> tuple[Plant, Floats, Candidates]:
    """The candidates, in a plant whose overall balances leak with their units."""
    compiled = compiled_form(plant)
    candidates, usable = (
        Candidates.of(compiled, leaks, doubtful),
        usable_rows(compiled, unread_zeros(compiled, rows)),
    )
    if not len(candidates.leaks) or not usable.any():
        return plant, rows, candidates
    fullest = np.argmax(usable * (1 + (~np.isnan(rows)).sum(axis=1)))
    totals = totals_over(
        checked_problem(compiled, unread_zeros(compiled, rows[[fullest]])), candidates.leaks
    )
    plant, rows = _freed(plant, rows, totals)
    units = [compiled.equations.names[row] not in totals for row in candidates.leaks]
    return (
        plant,
        rows,
        replace(candidates, compiled=compiled_form(plant), leaks=candidates.leaks[units]),
    )


def _freed(plant: Plant, rows: Floats, balances: list[str]) -> tuple[Plant, Floats]:
    """A free balance is an uncertain one whose error is not read."""
    if not balances:
        return plant, rows.copy()
    compiled = compiled_form(plant)
    freed = plant.replace(uncertain=compiled.declared.uncertain | dict.fromkeys(balances, 1.0))
    meters, errors, inputs = np.hsplit(rows, [len(plant.meters), compiled.columns.split])
    known = dict(zip(compiled.errors.values(), errors[0], strict=True))
    known |= dict.fromkeys(balances, np.nan)
    read = [known[name] for name in compiled_form(freed).errors.values()]
    return freed, np.hstack([meters, np.tile(read, (len(rows), 1)), inputs])


def balance_rows(compiled: Compiled) -> dict[str, int]:
    """The row of each of the model's own equalities."""
    declared = compiled.naming.constraints()
    limits = set(compiled.slacks.values())
    rows: dict[str, int] = {}
    for row, name in enumerate(compiled.equations.names):
        if name in declared and name not in limits:
            rows.setdefault(name, row)
    return rows


def most_faults(redundancy: int) -> int:
    """The size of the largest set that counts as small."""
    return min(redundancy, max(4, redundancy // 3), 200)
