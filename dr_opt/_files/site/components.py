"""The sheet Components: groups that add up to 100 %, and assays within fractions."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.tolerances import CLOSED
from dr_opt._base.types import Bools
from dr_opt._files import declarations
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import numbers, texts
from dr_opt._files.site.chemistry import atoms, molar_mass
from dr_opt._files.table import Table
from dr_opt._files.words import fold
from dr_opt._model.site import ASSAY, SIZE, WHOLE, Assay, Quantity

_LABEL = ("component", "components", "assay", "species")
_COLUMNS = {
    "group": ("group",),
    "within": ("within",),
    "part of": ("partof",),
    "formula": ("formula", "chemicalformula"),
    "molar mass": ("molarmass", "molecularweight"),
}
_ANY = [word for words in _COLUMNS.values() for word in words]
_LAYOUT = declarations.layout("the column component, and one such as group", _LABEL, _ANY)


@dataclass
class Components:
    """The relations of the assays that the sheet lists."""

    assays: dict[str, Assay] = field(default_factory=dict)
    table: Table | None = None

    @property
    def labels(self) -> list[str]:
        """Those listed, and the assays that their parts add up to."""
        heads = filter(None, (one.part_of for one in self.assays.values()))
        return list(dict.fromkeys([*self.assays, *heads]))

    def where(self, label: str, column: str = "") -> str:
        """Return a component's cell in a column, or that of its label."""
        assert self.table is not None
        row = list(self.assays).index(label)
        return self.table.where(row, self.table.find(_COLUMNS.get(column, _LABEL)))


def read_components(book: Book, decimal: str | None) -> Components:
    """Return the sheet's rows. A label that is a chemical formula needs no other."""
    table = book.table("Components", _LAYOUT)
    if table is None:
        return Components()
    key, found = table.find(_LABEL), {name: table.find(one) for name, one in _COLUMNS.items()}
    assert key is not None
    declarations.report_unused(table, {key, *found.values()})
    groups, within, heads, formulas = (texts(table, found[name]) for name in list(_COLUMNS)[:4])
    masses, assays = numbers(table, found["molar mass"], decimal), {}
    for row, label in enumerate(declarations.distinct_labels(table, key)):
        elements = atoms(formulas[row] or label) or {}
        if fold(formulas[row]) and not elements:
            raise DataError(
                f"{table.where(row, found['formula'])}: {formulas[row]!r} is not a chemical "
                "formula. Write it as in CO2 or Ca(OH)2, or put - for none."
            )
        if masses[row] <= 0:
            raise DataError(f"{table.where(row, found['molar mass'])}: it must be above zero.")
        mass = molar_mass(elements) if elements and math.isnan(masses[row]) else masses[row]
        group = SIZE if fold(groups[row]).startswith(SIZE) else groups[row].casefold()
        assays[label] = Assay(group, within[row], heads[row], elements, mass)
    return Components(assays, table)


def complete_assays(
    components: Components, read: list[Quantity], places: list[str]
) -> list[Quantity]:
    """Return every assay at every place, with the values that follow from the exact ones.

    An assay within a fraction that is exactly 0 is 0, and so is the rest of a group that the exact
    values fill.
    """
    found = {one.label: one.covering(places) for one in read}
    _check_relations(components, list(found))
    for label in components.labels:
        found.setdefault(label, Quantity.unmeasured(ASSAY, label, places))
    groups: dict[tuple[str, str], list[str]] = {}
    for label, assay in components.assays.items():
        if assay.group:
            groups.setdefault((assay.group, assay.within), []).append(label)
    for (group, _), members in groups.items():
        exact = np.array([found[one].exact for one in members])
        total = np.where(exact, [found[one].values for one in members], 0.0).sum(axis=0)
        full, where = np.isclose(total, WHOLE, rtol=CLOSED), components.where(members[0], "group")
        if len(members) == 1:
            raise DataError(f"{where}: {members[0]} is alone in its group. Check the spelling.")
        for i in np.flatnonzero(~full & ((total > WHOLE) | (exact.all(axis=0) & (total != 0)))):
            raise DataError(
                f"{where}: in {places[i]}, the exact values of {listing(members)} add up to "
                f"{total[i]:g}. The group {group!r} must add up to {WHOLE:g}."
            )
        for label in members:
            found[label] = _zero_unless_given(found[label], full)
    for _ in components.assays:  # a pass for each level of nesting, at most
        for label, assay in components.assays.items():
            if assay.within:
                outer = found[assay.within]
                found[label] = _zero_unless_given(found[label], outer.exact & (outer.values == 0))
    return list(found.values())


def _zero_unless_given(assay: Quantity, places: Bools) -> Quantity:
    zero = places & np.isnan(assay.values)
    return replace(assay, values=np.where(zero, 0.0, assay.values), exact=assay.exact | zero)


def _check_relations(components: Components, read: list[str]) -> None:
    assays, known = components.assays, [*read, *components.labels]
    unlisted = [one for one in read if one not in components.labels]
    for label, assay in assays.items():
        if label not in read and (alike := [one for one in unlisted if fold(one) == fold(label)]):
            raise DataError(
                f"{components.where(label)}: the streams have {alike[0]!r}, not {label!r}. Spell "
                "them alike, or list both."
            )
        if assay.within and assay.within not in known:
            raise DataError(
                f"{components.where(label, 'within')}: {assay.within!r} is not an assay. "
                + suggestion(assay.within, known)
            )
        for column, link in (("within", "within"), ("part of", "part_of")):
            outer = label
            for _ in assays:
                if (outer := getattr(assays.get(outer), link, "")) == label:
                    raise DataError(f"{components.where(label, column)}: it leads back to {label}.")
    for label, assay in assays.items():
        if not assay.part_of:
            continue
        base, outer = assays.get(assay.part_of, Assay()).within, assay.within
        while outer and outer != base:
            outer = assays.get(outer, Assay()).within
        if outer != base:
            raise DataError(
                f"{components.where(label, 'part of')}: {assay.part_of} is within {base}, so its "
                "parts must be too."
            )
        _check_every_fraction(components, label)


def _check_every_fraction(components: Components, label: str) -> None:
    """An assay is the sum of its parts only if no fraction of their group is left out."""
    assays, head = components.assays, components.assays[label].part_of
    fraction = assays.get(assays[label].within, Assay())
    covered = {one.within for one in assays.values() if one.part_of == head}
    for other, one in assays.items():
        alike = one.group and (one.group, one.within) == (fraction.group, fraction.within)
        if alike and other not in covered:
            raise DataError(
                f"{components.where(label, 'part of')}: {head} has no part within {other}. Add a "
                "row for it, even if it is not assayed."
            )
