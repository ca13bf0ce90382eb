"""The sheet Reactions."""

import math

from dr_opt._base.errors import DataError, suggestion
from dr_opt._files import declarations
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import factor, numbers, texts
from dr_opt._files.site.chemistry import coefficients
from dr_opt._files.site.components import Components
from dr_opt._files.site.units import Units
from dr_opt._files.words import fold
from dr_opt._model.site import MILL, REACTOR, SIZE, Assay, Reaction

_UNIT, _REACTION = ("unit", "reactor"), ("reaction", "equation")
_LAYOUT = declarations.layout("the columns unit and reaction", _UNIT, _REACTION)
_ROUNDED = 0.005
"""The share by which a reaction's sides may differ, as molar masses are typed rounded."""


def read_reactions(
    book: Book, units: Units, components: Components, molar: bool, decimal: str | None
) -> list[Reaction]:
    """Return the reactions, with what each makes in the unit of the flows."""
    table, found = book.table("Reactions", _LAYOUT), dict[str, Reaction]()
    reactors = [unit for unit, kind in units.types.items() if kind == REACTOR]
    if table is not None:
        columns = unit, equation, name, heat = [
            table.find(one) for one in (_UNIT, _REACTION, ("name",), ("heat", "heatofreaction"))
        ]
        declarations.report_unused(table, columns)
        heats = numbers(table, heat, decimal)
        if heat is not None and table.unit(heat):
            size = factor([table.unit(heat)], "kJ/kmol", table.heading(heat))
            heats = [size * one for one in heats]
        rows = zip(texts(table, unit), texts(table, equation), texts(table, name), strict=True)
        for row, (reactor, text, label) in enumerate(rows):
            if reactor not in reactors:
                raise DataError(
                    f"{table.where(row, unit)}: {reactor!r} is not a reactor on the sheet Units. "
                    + suggestion(reactor, reactors)
                )
            label = label or f"{reactor} {1 + sum(one.unit == reactor for one in found.values())}"
            if label in found:
                raise DataError(f"{table.where(row, name)}: two reactions are named {label!r}.")
            where = table.where(row, equation)
            made = coefficients(text, components.assays, where)
            _check_atoms(made, components.assays, where)
            yields = made if molar else _by_mass(made, components, where)
            found[label] = Reaction(label, reactor, yields, heats[row])
    _check_units(units, components, {one.unit for one in found.values()})
    return list(found.values())


def _check_atoms(made: dict[str, float], assays: dict[str, Assay], where: str) -> None:
    if not all(assays[label].elements for label in made):
        return
    for element in dict.fromkeys(one for label in made for one in assays[label].elements):
        terms = [n * assays[label].elements.get(element, 0.0) for label, n in made.items()]
        if abs(sum(terms)) > _ROUNDED * sum(map(abs, terms)):
            raise DataError(
                f"{where}: the reaction does not balance in {element}. If a label only looks like "
                "a chemical formula, put - as its formula on the sheet Components."
            )


def _by_mass(made: dict[str, float], components: Components, where: str) -> dict[str, float]:
    """Return the masses made, with the products scaled so that rounding creates no mass."""
    masses = {label: n * components.assays[label].molar_mass for label, n in made.items()}
    for label in (label for label, mass in masses.items() if math.isnan(mass)):
        raise DataError(
            f"{components.where(label, 'molar mass')}: {label} reacts, so it needs a formula or a "
            "molar mass."
        )
    taken, given = (sum(max(sign * one, 0.0) for one in masses.values()) for sign in (-1, 1))
    if not abs(given - taken) < _ROUNDED * (given + taken):
        raise DataError(
            f"{where}: a mass of {taken:g} reacts to give {given:g}. Check the coefficients and "
            "the molar masses."
        )
    return {label: one * taken / given if one > 0 else one for label, one in masses.items()}


def _check_units(units: Units, components: Components, reacting: set[str]) -> None:
    assays = components.assays.values()
    for unit, kind in units.types.items():
        if kind == REACTOR and unit not in reacting and not any(one.elements for one in assays):
            raise DataError(
                f"{units.where(unit)}: a reactor needs its reactions on the sheet Reactions, or "
                "else chemical formulas on the sheet Components for a balance of the elements."
            )
        if kind == MILL and not any(fold(one.group) == SIZE for one in assays):
            raise DataError(
                f"{units.where(unit)}: a mill changes the fractions in the group 'size', and the "
                "sheet Components has no such group."
            )
