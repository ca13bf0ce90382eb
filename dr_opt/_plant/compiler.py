"""Turns a declaration into a compiled plant."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Symbolic
from dr_opt._plant.compiled import Compiled
from dr_opt._plant.constraints import Relation, read_constraints
from dr_opt._plant.declaration import Declaration
from dr_opt._plant.equations import Equations
from dr_opt._plant.lookup import resolve, resolve_one
from dr_opt._plant.meter import Meter, noise_of
from dr_opt._plant.naming import Labeller, Naming, Series, components
from dr_opt._plant.sensors import Sensors, correlation_matrix
from dr_opt._plant.symbols import Symbols, last
from dr_opt._plant.translate import Row, Translator
from dr_opt._plant.units import conversion

Value = TypeVar("Value")


def compile_plant(declared: Declaration, labeller: Labeller, free: Sequence[str] = ()) -> Compiled:
    """Read the model. `free` names Params or fixed variables to treat as unknowns."""
    compiled = _Compiler(declared, Naming(declared.model, labeller), free).finish()
    compiled.bounds()
    if compiled.dynamic:
        from dr_opt._plant.dynamics import Dynamics

        compiled.part(Dynamics)  # refuses a higher-index system at once
    return compiled


class _Compiler:
    """Gathers unknowns and equations: the model's own first, then those that meters need."""

    def __init__(self, declared: Declaration, naming: Naming, free: Sequence[str]) -> None:
        self.declared, self.naming = declared, naming
        self.variables = naming.members("Var", "DerivativeVar")
        self.expressions = naming.members("Expression")
        parameters = _mutable_parameters(naming)
        settable = {**parameters, **self.variables}
        self.inputs = {
            name: name if column is None else column
            for given, column in declared.inputs.items()
            for name in self._settable(given, settable, "`inputs` names")
        }
        free = [
            name for one in free for name in self._settable(one, settable, "The parameters name")
        ]
        self.symbols = Symbols(naming, self.variables, parameters, self.inputs, dict.fromkeys(free))
        self.translator = Translator(self.symbols)
        self.balances = naming.members("Constraint", active=True)
        constraints = read_constraints(self.translator, self.balances)
        self.relations, self.initial = constraints.always, constraints.initial
        self.unknowns = dict(self.symbols.unknowns)
        self.members = [self.symbols.series[name] for name in self.unknowns]
        self.timed = [None not in series for series in self.members]
        self.shown = dict.fromkeys([*self._shown_variables(), *free])
        self.biases: dict[str, int] = {}

    def finish(self) -> Compiled:
        declared = self.declared
        slacks = self._add_slacks()
        rates = self._rates()
        errors = self._add_errors()
        for given in declared.outputs:
            for name in resolve(given, self._quantities(), "`outputs` names"):
                self._show(name)
        sensors = self._sensors(errors)
        x = ca.vertcat(self.symbols.vector, ca.SX.sym("h", len(self.unknowns) - len(self.members)))
        return Compiled(
            declared=declared,
            naming=self.naming,
            unknowns=self.unknowns,
            members=self.members,
            timed=np.array(self.timed, dtype=bool),
            constants=self.symbols.constants,
            sources=self.symbols.sources,
            inputs=self.inputs,
            reported={name: self._position(name) for name in self.shown},
            equations=self._equations(self.relations, x),
            initial=self._equations(self.initial, x),
            sensors=sensors,
            rates=rates,
            biases=self.biases,
            slacks=slacks,
            errors={position: name for position, (name, _) in errors.items()},
            drift=self._by_unknown("drift", declared.drift),
            jumps=list(self._by_unknown("jumps", dict.fromkeys(declared.jumps))),
            prior=self._by_unknown("prior", declared.prior),
            externals=self.translator.externals,
        )

    def _settable(self, name: str, known: Mapping[str, Series], role: str) -> list[str]:
        for component in components(self.naming.model, ("Param",)):
            stem = component.getname(fully_qualified=True, relative_to=self.naming.model)
            if not component.mutable and str(name).partition("[")[0] == stem:
                raise ModelError(
                    f"{role} {name!r}, a Param that Pyomo has built into the equations as a plain "
                    "number. Declare it with mutable=True."
                )
        return resolve(name, known, role)

    def _quantities(self) -> dict[str, Series]:
        return {**self.symbols.series, **self.expressions}

    def _shown_variables(self) -> list[str]:
        """Every variable of an active block, apart from time derivatives."""
        live = {id(one) for one in components(self.naming.model, ("Var",), active=True)}
        return [
            name
            for name, series in self.variables.items()
            if id(last(series).parent_component()) in live
        ]

    def _position(self, name: str) -> int:
        if name in self.unknowns:
            return self.unknowns[name]
        return len(self.unknowns) + self.symbols.constants[name]

    def _add_unknown(self, name: str, timed: bool = True) -> int:
        if name in self.unknowns or name in self.symbols.constants:
            raise ModelError(f"The name {name} is needed for an estimate. Rename it in the model.")
        self.unknowns[name] = len(self.unknowns)
        self.timed.append(timed and self.naming.time is not None)
        return self.unknowns[name]

    def _add_slacks(self) -> dict[int, str]:
        slacks = {}
        for number, relation in enumerate(self.relations):
            if not relation.equality:
                position = self._add_unknown(f"the slack of {relation.name} ({number})")
                relation.row.terms[position] = 1.0
                slacks[position] = relation.name
        return slacks

    def _add_errors(self) -> dict[int, tuple[str, float]]:
        sigmas = {
            name: sigma
            for given, sigma in self.declared.uncertain.items()
            for name in resolve(given, self.balances, "`uncertain` names the active constraint")
        }
        errors = {}
        for relation in self.relations:
            if relation.equality and relation.name in sigmas:
                position = self._add_unknown(f"the error of {relation.name}")
                relation.row.terms[position] = -1.0
                errors[position] = relation.name, sigmas.pop(relation.name)
        for name in sigmas:
            raise ModelError(
                f"`uncertain` names {name}, which is an inequality or an initial condition. "
                "Only a balance can be uncertain; for an uncertain start, use `prior`."
            )
        return errors

    def _rates(self) -> dict[int, int]:
        """Pairs derivatives with states. That of a constant is zero; an unused one is left free."""
        rates: dict[int, int] = {}
        symbols = self.symbols
        for name in symbols.constants:
            if name in self.variables and symbols.state_of(name) in self.unknowns:
                self._unfix_rate(name, rates)
        used = {i for one in self.relations for i in one.row.terms}
        rests = [one.row.rest for one in self.relations if one.row.rest is not None]
        if rests and symbols.rates():
            used.update(np.flatnonzero(ca.which_depends(ca.vertcat(*rests), symbols.vector)))
        for position, state in symbols.rates().items():
            name = list(self.unknowns)[position]
            if position not in used:
                continue
            if state in self.inputs:
                raise ModelError(
                    f"{name} is the derivative of the input {state}, which moves in steps. "
                    f"Give {state} a meter or an equation instead."
                )
            if state in self.unknowns:
                rates[position] = self.unknowns[state]
            else:
                self.relations.append(Relation(f"{state} is fixed", _row({position: 1.0}), True))
        return rates

    def _unfix_rate(self, name: str, rates: dict[int, int]) -> None:
        """A derivative that is fixed, or an input, still moves its state."""
        position = self._add_unknown(f"the rate {name}")
        row = _row({position: 1.0}, -self.symbols.constant(name, self.variables[name]))
        self.relations.append(Relation(name, row, equality=True))
        rates[position] = self.unknowns[str(self.symbols.state_of(name))]

    def _show(self, name: str) -> None:
        """Report a quantity, which for an Expression takes an unknown and an equation."""
        if name in self.expressions and name not in self.unknowns:
            at, member = next(reversed(self.expressions[name].items()))
            row = self.translator.difference(name, at, member, 0.0)
            row.terms[self._add_unknown(name)] = -1.0
            self.relations.append(Relation(name, row, equality=True))
        elif name not in self.unknowns:
            self.symbols.constant(name, self.symbols.series[name])
        self.shown[name] = None

    def _sensors(self, errors: dict[int, tuple[str, float]]) -> Sensors:
        meters, known = self.declared.meters, self._quantities()
        by_member = {id(last(series)): name for name, series in known.items()}
        names = [
            by_member.get(id(meter.of))
            or resolve_one(meter.of, self.naming, known, f"The meter {meter.tag!r} reads")
            for meter in meters
        ]
        for name in names:
            self._show(name)
        conversions = [
            conversion(m, last(known[name])) for m, name in zip(meters, names, strict=True)
        ]
        read = list(map(self._reading, meters, names, conversions))
        noise = [*map(noise_of, meters), *((0.0, sigma) for _, sigma in errors.values())]
        share, least = np.reshape(noise, (-1, 2)).T.copy()
        factor, offset = np.reshape(conversions + [(1.0, 0.0)] * len(errors), (-1, 2)).T.copy()
        tags = [meter.tag for meter in meters]
        return Sensors(
            tags=tags,
            read=np.array([*read, *errors], dtype=np.intp),
            share=share,
            least=least,
            correlation=correlation_matrix(tags, len(share), self.declared.correlations),
            target=np.array([*map(self._position, names), *errors], dtype=np.intp),
            factor=factor,
            offset=offset,
        )

    def _reading(self, meter: Meter, name: str, converted: tuple[float, float]) -> int:
        """The unknown that a meter shows: its quantity, or a helper tied to it."""
        if name in self.unknowns and converted == (1.0, 0.0) and not meter.bias:
            return self.unknowns[name]
        factor, offset = converted
        if name in self.unknowns:
            row = _row({self.unknowns[name]: factor})
        else:
            row = _row({}, factor * self.symbols.constant(name, self.symbols.series[name]))
        row.number = offset
        if meter.bias:
            self.biases[meter.tag] = self._add_unknown(f"bias[{meter.tag}]", timed=False)
            self.shown[f"bias[{meter.tag}]"] = None
            row.terms[self.biases[meter.tag]] = 1.0
        position = self._add_unknown(f"the reading of {meter.tag}")
        row.terms[position] = -1.0
        self.relations.append(Relation(f"the meter {meter.tag}", row, equality=True))
        return position

    def _by_unknown(self, argument: str, given: Mapping[str, Value]) -> dict[int, Value]:
        """An argument's entries by position; a member's own entry overrides its component's."""
        found: dict[int, Value] = {}
        known = {**self.symbols.series, **self.unknowns} if given else {}
        for key in sorted(given, key=lambda name: name in known):
            for name in self._settable(key, known, f"`{argument}` names"):  # type: ignore[arg-type]
                if name not in self.unknowns:
                    raise ModelError(
                        f"`{argument}` names {name}, which is a constant or an input. To have it "
                        "estimated, make it a variable that is not fixed."
                    )
                found[self.unknowns[name]] = given[key]
        return found

    def _equations(self, relations: list[Relation], x: Symbolic) -> Equations:
        rows = [relation.row for relation in relations]
        matrix = sparse.csr_array(
            (
                np.array([factor for row in rows for factor in row.terms.values()], dtype=float),
                np.array([position for row in rows for position in row.terms], dtype=np.intp),
                np.cumsum([0] + [len(row.terms) for row in rows]),
            ),
            shape=(len(rows), x.numel()),
        )
        matrix.eliminate_zeros()
        matrix.sort_indices()
        others = [i for i, row in enumerate(rows) if row.rest is not None]
        rest = ca.SX(
            ca.Sparsity(len(rows), 1, [0, len(others)], others),
            ca.densify(_column([rows[i].rest for i in others])),
        )
        return Equations(
            names=[relation.name for relation in relations],
            matrix=matrix,
            numbers=np.array([row.number for row in rows], dtype=float),
            rest=rest,
            x=x,
            c=_column(self.symbols.constant_symbols),
            t=self.symbols.time,
            switches=_column(self.translator.switches),
        )


def _mutable_parameters(naming: Naming) -> dict[str, Series]:
    mutable = [one for one in components(naming.model, ("Param",)) if one.mutable]
    return naming.members_of(mutable)


def _column(entries: list[Symbolic]) -> Symbolic:
    return ca.vcat(entries) if entries else ca.SX(0, 1)


def _row(terms: dict[int, float], rest: Symbolic = None) -> Row:
    row = Row()
    row.terms, row.rest = terms, rest
    return row
