"""The unknowns and equations of a plant, while they are being gathered."""

from collections.abc import Collection

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Symbolic
from dr_opt._model.equations import Equations
from dr_opt._pyomo.constraints import (
    DERIVED,
    Relation,
    Statement,
    read_constraints,
    read_expression,
)
from dr_opt._pyomo.discretisation import is_rate
from dr_opt._pyomo.integrals import integrand
from dr_opt._pyomo.naming import Series, components
from dr_opt._pyomo.symbols import Symbols, last
from dr_opt._pyomo.translate import AffineRow, Translator
from dr_opt._pyomo.unnamed import unnamed_series


class EquationBuilder:
    """Starts as the model's own variables and constraints, and takes helpers after them."""

    def __init__(self, symbols: Symbols, free: Collection[str]) -> None:
        naming = self.naming = symbols.naming
        self.symbols = symbols
        self.translator = Translator(symbols)
        self.expressions = naming.members("Expression", "Integral")
        self.expressions |= unnamed_series(naming, {**symbols.series, **self.expressions})
        self.quantities: dict[str, Series] = {**symbols.series, **self.expressions}
        """Whatever a meter may read."""
        self.balances = naming.balances()
        constraints = read_constraints(self.translator, self.balances)
        self.relations, self.initial = constraints.always, constraints.initial
        self.unknowns = dict(symbols.unknowns)
        self.members = [symbols.series[name] for name in self.unknowns]
        self.timed = [None not in series for series in self.members]
        self.shown = dict.fromkeys([*self._live_variables(), *free])
        self._helpers: dict[int, Symbolic] = {}
        self.derived: list[int] = []

    def add_unknown(self, name: str, timed: bool = True) -> int:
        if name in self.unknowns or name in self.symbols.constants:
            raise ModelError(f"The name {name} is needed for an estimate. Rename it in the model.")
        self.unknowns[name] = len(self.unknowns)
        self.timed.append(timed and self.naming.time is not None)
        return self.unknowns[name]

    def add_constant(self, name: str) -> int:
        """Add a constant that a job sets, after the last of the model's own."""
        symbols = self.symbols
        symbols.constants[name] = len(symbols.constant_symbols)
        symbols.constant_symbols.append(ca.SX.sym(name))
        return symbols.constants[name]

    def symbol(self, position: int) -> Symbolic:
        """Of an unknown."""
        if position < len(self.members):
            return self.symbols.vector[position]
        return self._helpers.setdefault(position, ca.SX.sym(f"h_{position - len(self.members)}"))

    def symbol_of(self, name: str) -> Symbolic:
        """Of an unknown or a constant."""
        if name in self.unknowns:
            return self.symbol(self.unknowns[name])
        return self.symbols.constant(name, self.symbols.series[name])

    def add_equation(self, name: str, row: AffineRow, statement: Statement | None = None) -> None:
        self.relations.append(Relation(name, row, True, statement))

    def row_of(self, name: str, factor: float = 1.0) -> AffineRow:
        """`factor` times an unknown or a constant."""
        if name in self.unknowns:
            return AffineRow({self.unknowns[name]: factor})
        return AffineRow(rest=factor * self.symbols.constant(name, self.symbols.series[name]))

    def show(self, name: str) -> None:
        """Report a quantity, which for an Expression takes an unknown and an equation."""
        if name in self.expressions and name not in self.unknowns:
            row = read_expression(self.translator, name, self.expressions[name])
            row.terms[self.add_unknown(name)] = -1.0
            self.add_equation(name, row)
        elif name not in self.unknowns:
            self.symbols.constant(name, self.symbols.series[name])
        self.shown[name] = None

    def add_derived(self) -> dict[int, int]:
        """Add the first values and integrals that the equations use; return each rate's state.

        A first value is a parameter that equals its variable at the start. An integral is a state
        that starts at zero.
        """
        symbols, rates = self.symbols, {}
        for name, member in self.translator.integrals.items():
            form = integrand(self.naming, member)
            row = self.translator.difference(name, self.naming.time.last(), form, 0.0)
            total, rate = self.add_unknown(name), self.add_unknown(f"the integrand of {name}")
            row.terms[rate], rates[rate] = -1.0, total
            self.add_equation(name, row, DERIVED)
            self.initial.append(Relation(name, AffineRow({total: 1.0}), True, DERIVED))
            self.derived += [total, rate]
        for name, position in symbols.first_values.items():
            self.derived.append(self.add_unknown(name, timed=False))
            row = AffineRow({position: 1.0, self.derived[-1]: -1.0})
            self.initial.append(Relation(name, row, True, DERIVED))
        return rates

    def position(self, name: str) -> int:
        """Among the unknowns followed by the constants; final once every helper is added."""
        if name in self.unknowns:
            return self.unknowns[name]
        return len(self.unknowns) + self.symbols.constants[name]

    def equations(self) -> tuple[Equations, Equations]:
        """What holds at all times, and what holds at the first alone."""
        x = ca.vertcat(self.symbols.vector, ca.SX.sym("h", len(self.unknowns) - len(self.members)))
        for position, symbol in self._helpers.items():
            x[position] = symbol
        for name, symbol in self.symbols.helpers.items():
            x[self.unknowns[name]] = symbol
        return self._equations(self.relations, x), self._equations(self.initial, x)

    def _live_variables(self) -> list[str]:
        """Every variable of an active block, apart from time derivatives."""
        variables = components(self.naming.model, ("Var",), active=True)
        live = {id(one) for one in variables if not is_rate(one, self.naming.time)}
        return [
            name
            for name, series in self.symbols.series.items()
            if id(last(series).parent_component()) in live
        ]

    def _equations(self, relations: list[Relation], x: Symbolic) -> Equations:
        rows = [relation.row for relation in relations]
        others = [i for i, row in enumerate(rows) if row.rest is not None]
        rest = ca.SX(
            ca.Sparsity(len(rows), 1, [0, len(others)], others),
            ca.densify(_column([rows[i].rest for i in others])),
        )
        return Equations(
            names=[relation.name for relation in relations],
            matrix=_matrix(rows, x.numel()),
            numbers=np.array([row.number for row in rows], dtype=float),
            rest=rest,
            x=x,
            c=_column(self.symbols.constant_symbols),
            t=self.symbols.time,
            switches=_column(self.translator.switches),
        )


def _matrix(rows: list[AffineRow], width: int) -> sparse.csr_array:
    matrix = sparse.csr_array(
        (
            np.array([factor for row in rows for factor in row.terms.values()], dtype=float),
            np.array([position for row in rows for position in row.terms], dtype=np.intp),
            np.cumsum([0] + [len(row.terms) for row in rows]),
        ),
        shape=(len(rows), width),
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _column(entries: list[Symbolic]) -> Symbolic:
    return ca.vcat(entries) if entries else ca.SX(0, 1)
