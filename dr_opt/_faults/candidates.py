"""The faults that a diagnosis considers: a bias in each meter, and the leaks that are named."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Floats, Ints
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.totals import totals_over
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.lookup import resolve
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._steady.batches import usable_rows
from dr_opt._steady.reconcile import checked_problem

BIAS, LEAK = "bias", "leak"


@dataclass(frozen=True, eq=False)
class Candidates:
    """Numbered as the plant's meters, then the leaks."""

    compiled: Compiled
    leaks: Ints
    """The equation of each leak."""

    @classmethod
    def of(cls, compiled: Compiled, leaks: Iterable[str]) -> "Candidates":
        single = isinstance(leaks, str) or hasattr(leaks, "parent_component")
        if not single and not isinstance(leaks, Iterable):
            raise ModelError(f"leaks={leaks} cannot be used: give balances' names, or 'all'.")
        given = [leaks] if single else list(leaks)
        known = balance_rows(compiled) if given else {}
        if given == ["all"] and "all" not in known:
            given = list(known)
        names = (
            name for one in given for name in resolve(str(one), known, "`leaks` names the balance")
        )
        return cls(
            compiled, np.array([known[name] for name in dict.fromkeys(names)], dtype=np.intp)
        )

    @cached_property
    def labels(self) -> list[str]:
        """A leak that has a meter's name is told apart from it."""
        sensors, names = self.compiled.sensors, self.compiled.equations.names
        leaks = (names[row] for row in self.leaks)
        return [*sensors.tags, *(f"leak[{n}]" if n in sensors.position else n for n in leaks)]

    def kind(self, candidate: int) -> str:
        return BIAS if candidate < len(self.compiled.sensors.tags) else LEAK

    def places(self, evidence: Evidence) -> Ints:
        """Where each is among the evidence's own candidates; -1 for a meter that was not read."""
        meters, used = len(self.compiled.sensors.tags), evidence.problem.used
        places = np.full(meters, -1)
        places[used[used < meters]] = np.flatnonzero(used < meters)
        return np.concatenate([places, len(evidence.problem.read) + np.arange(len(self.leaks))])

    def spread(self, evidence: Evidence, array: Floats) -> Floats:
        """An array over the evidence's candidates (last axis), as one over these."""
        padded = np.concatenate([array, np.zeros((*array.shape[:-1], 1))], axis=-1)
        return np.asarray(padded[..., self.places(evidence)])

    def without(self, plant: Plant, rows: Floats, blamed: Iterable[int]) -> tuple[Plant, Floats]:
        """The plant with the blamed leaks free to take any size, and the rows in its layout."""
        meters, names = len(self.compiled.sensors.tags), self.compiled.equations.names
        return _freed(plant, rows, [names[self.leaks[i - meters]] for i in blamed if i >= meters])


def prepare(plant: Plant, rows: Floats, leaks: Iterable[str]) -> tuple[Plant, Floats, Candidates]:
    """The candidates, in a plant whose overall balances leak with their units."""
    compiled = compiled_form(plant)
    candidates, usable = Candidates.of(compiled, leaks), usable_rows(compiled, rows)
    if not len(candidates.leaks) or not usable.any():
        return plant, rows, candidates
    fullest = np.argmax(usable * (1 + (~np.isnan(rows)).sum(axis=1)))
    totals = totals_over(checked_problem(compiled, rows[[fullest]]), candidates.leaks)
    plant, rows = _freed(plant, rows, totals)
    units = [compiled.equations.names[row] not in totals for row in candidates.leaks]
    return plant, rows, Candidates(compiled_form(plant), candidates.leaks[units])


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
