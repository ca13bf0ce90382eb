"""Steam tables, and those of other fluids, as terms of Pyomo expressions."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, Literal, get_args

from pyomo.core import ExternalFunction
from pyomo.core.base.units_container import UnitsError, units

from dr_opt._base.choices import Phase
from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._pyomo.external import PhaseProperty
from dr_opt._pyomo.units import has_units

if TYPE_CHECKING:
    from dr_opt._model.fluid_states import EquationOfState, Property

_IN_SI = {
    "pressure": {"Pa": 1.0, "kPa": 1e3, "bar": 1e5, "MPa": 1e6},
    "temperature": {"K": 1.0, "degC": 1.0},
    "energy": {"J": 1.0, "kJ": 1e3},
}
_NAMES = {"h": "enthalpy", "s": "entropy", "d": "density", "T": "temperature", "x": "quality"}
_STATES = ("pT", "ph", "ps", "px", "Tx")


class Fluid:
    """The properties of water or another fluid, to be written into Pyomo constraints.

    They come from CoolProp (the `steam` extra), which for water is IAPWS-95, with exact gradients.
    A method returns a number if it is given numbers, and else a Pyomo expression. Give the state
    by keywords, in one of these ways:

    - `p`, `T` and `phase`, which is "liquid" or "vapour". The phase holds even where a reading
      falls on the wrong side of saturation. Above the critical pressure either name will do.
    - `p` and the enthalpy `h`, or `p` and the entropy `s`: liquid, wet or superheated.
    - `p` or `T`, and the quality `x`: 0 is saturated liquid, and 1 saturated vapour.

    Args:
        name: CoolProp's name of the fluid, such as "Water", "Ammonia", "CO2" or "R134a".
        pressure: The unit of pressures, which are absolute.
        temperature: The unit of temperatures.
        energy: Enthalpy is in this unit per kg, and entropy per kg and K. Density is in kg/m³.
            An argument that has Pyomo units is converted, and the result then has units too.

    Raises:
        ModelError: If CoolProp is missing, or the fluid, a unit or the keywords are not known.
        DataError: If a method is given numbers at which the fluid has no state.

    Examples:
        >>> water = dr.Fluid("Water", pressure="bar", temperature="degC", energy="kJ")
        >>> m = pyo.ConcreteModel()
        >>> m.p, m.T, m.h = pyo.Var(), pyo.Var(), pyo.Var()
        >>> m.steam = pyo.Constraint(expr=m.h == water.enthalpy(p=m.p, T=m.T, phase="vapour"))
    """

    def __init__(
        self,
        name: str = "Water",
        *,
        pressure: Literal["Pa", "kPa", "bar", "MPa"] = "Pa",
        temperature: Literal["K", "degC"] = "K",
        energy: Literal["J", "kJ"] = "J",
    ) -> None:
        for (kind, known), unit in zip(
            _IN_SI.items(), (pressure, temperature, energy), strict=True
        ):
            if unit not in known:
                raise ModelError(f"`{kind}` is {unit!r}. Choose among {listing(known)}.")
        _equation_of_state(name)
        self._name, self._chosen = name, (pressure, temperature, energy)
        per_kg = _Unit(f"{energy}/kg", _IN_SI["energy"][energy])
        self._units = {
            "p": _Unit(pressure, _IN_SI["pressure"][pressure]),
            "T": _Unit("K", zero=273.15 if temperature == "degC" else 0.0),
            "h": per_kg,
            "s": _Unit(f"{per_kg.name}/K", per_kg.size),
            "d": _Unit("kg/m**3"),
            "x": _Unit("dimensionless"),
        }
        self._functions: dict[_PropertyTable, Any] = {}

    def __repr__(self) -> str:
        chosen = (f"{kind}={unit!r}" for kind, unit in zip(_IN_SI, self._chosen, strict=True))
        return f"Fluid({self._name!r}, {', '.join(chosen)})"

    def enthalpy(self, *, phase: Phase | None = None, **state: Any) -> Any:
        """Return the specific enthalpy. With `p` and `s`, that ends an isentropic expansion.

        Args:
            phase: With `p` and `T`, the side of saturation on which the fluid is.
            **state: The state by keywords, as the class describes.

        Returns:
            A number, or a Pyomo expression if any argument is one.

        Raises:
            ModelError: The keywords do not make a state.
            DataError: The fluid has no state at these numbers.

        Examples:
            >>> round(water.enthalpy(p=100, T=500, phase="vapour"))
            3375
        """
        return self._property("h", state, phase)

    def entropy(self, *, phase: Phase | None = None, **state: Any) -> Any:
        """Return the specific entropy at a state.

        Args:
            phase: With `p` and `T`, the side of saturation on which the fluid is.
            **state: The state by keywords, as the class describes.

        Returns:
            A number, or a Pyomo expression if any argument is one.

        Raises:
            ModelError: The keywords do not make a state.
            DataError: The fluid has no state at these numbers.

        Examples:
            >>> round(water.entropy(p=100, T=500, phase="vapour"), 2)
            6.6
        """
        return self._property("s", state, phase)

    def density(self, *, phase: Phase | None = None, **state: Any) -> Any:
        """Return the density at a state, in kg/m³. That of wet steam is the mixture's.

        Args:
            phase: With `p` and `T`, the side of saturation on which the fluid is.
            **state: The state by keywords, as the class describes.

        Returns:
            A number, or a Pyomo expression if any argument is one.

        Raises:
            ModelError: The keywords do not make a state.
            DataError: The fluid has no state at these numbers.

        Examples:
            >>> round(water.density(p=1, T=20, phase="liquid"))
            998
        """
        return self._property("d", state, phase)

    def temperature(self, **state: Any) -> Any:
        """Return the temperature at `p` and one of `h`, `s` and `x`.

        Args:
            **state: The state by keywords, as the class describes.

        Returns:
            A number, or a Pyomo expression if any argument is one.

        Raises:
            ModelError: The keywords do not make a state.
            DataError: The fluid has no state at these numbers.

        Examples:
            >>> round(water.temperature(p=100, h=3375))
            500
        """
        return self._property("T", state)

    def quality(self, **state: Any) -> Any:
        """Return the vapour's share of the mass at `p` and `h` or `s`.

        It goes on below 0 for subcooled liquid, and above 1 for superheated vapour.

        Args:
            **state: The state by keywords, as the class describes.

        Returns:
            A number, or a Pyomo expression if any argument is one.

        Raises:
            ModelError: The keywords do not make a state.
            DataError: The fluid has no state at these numbers.

        Examples:
            >>> round(water.quality(p=0.1, h=2300), 2)
            0.88
        """
        return self._property("x", state)

    def saturation_temperature(self, p: Any) -> Any:
        """Return the temperature at which the fluid boils at the pressure `p`.

        Args:
            p: The absolute pressure.

        Returns:
            A number, or a Pyomo expression if the argument is one.

        Raises:
            DataError: The fluid does not boil at this number.

        Examples:
            >>> round(water.saturation_temperature(10), 1)
            179.9
        """
        return self._property("T", {"p": p, "x": 0})

    def saturation_pressure(self, T: Any) -> Any:
        """Return the pressure at which the fluid boils at the temperature `T`.

        Args:
            T: The temperature.

        Returns:
            A number, or a Pyomo expression if the argument is one.

        Raises:
            DataError: The fluid does not boil at this number.

        Examples:
            >>> round(water.saturation_pressure(100), 3)
            1.014
        """
        return self._property("p", {"T": T, "x": 0})

    def _property(self, wanted: str, state: dict[str, Any], phase: str | None = None) -> Any:
        label = f"{self._name}.{_NAMES.get(wanted, 'saturation_pressure')}"
        given = _checked(label, wanted, state, phase)
        table = _PropertyTable(
            self._name, wanted, given, phase, *(self._units[k] for k in wanted + given)
        )
        arguments = [state[symbol] for symbol in given]
        if not any(hasattr(one, "is_expression_type") for one in arguments):
            try:
                return table.value(*map(float, arguments))
            except (TypeError, ValueError) as error:
                raise DataError(f"{label} has no value for {state}: {error}") from error
        if table not in self._functions:
            self._functions[table] = table.in_pyomo(label)
        call = self._functions[table](
            *(self._units[symbol].plain(label, state[symbol]) for symbol in given)
        )
        return table.unit.attached(call) if any(map(has_units, arguments)) else call


def _checked(label: str, wanted: str, state: dict[str, Any], phase: str | None) -> str:
    """Return the symbols of the quantities that fix the state, in their order."""
    ways = [way for way in _STATES if wanted not in way and (wanted, way) != ("x", "pT")]
    given = next((way for way in ways if set(way) == set(state)), None)
    if given is None:
        pairs = ", ".join(f"({a}, {b})" for a, b in map(tuple, ways))
        raise ModelError(f"{label} was given ({', '.join(state)}). Give one of {pairs}.")
    if given == "pT" and phase not in get_args(Phase):
        raise ModelError(
            f"With p and T, {label} needs phase='liquid' or phase='vapour', so that noise cannot "
            "change the phase. For a wet or saturated state, give p and the quality x."
        )
    if given != "pT" and phase is not None:
        raise ModelError(f"{label} takes `phase` only with p and T. Leave it out.")
    return given


@dataclass(frozen=True)
class _Unit:
    """A number in this unit is `zero + size * number` in SI."""

    name: str
    size: float = 1.0
    zero: float = 0.0

    def plain(self, label: str, argument: Any) -> Any:
        """Return an argument as a pure number in this unit."""
        if not has_units(argument):
            return argument
        unit = self._in_pyomo()
        try:
            return units.convert(argument, to_units=unit) / unit - self.zero
        except UnitsError as error:
            raise ModelError(f"{label} needs {self.name} for {argument}: {error}") from error

    def attached(self, result: Any) -> Any:
        """Return a result with Pyomo's units, which have no degC: a temperature is in K."""
        return (result + self.zero) * self._in_pyomo()

    def _in_pyomo(self) -> Any:
        return getattr(units, self.name)


@dataclass(frozen=True)
class _PropertyTable:
    """One property as a function of two quantities. It holds names alone, so it can be pickled."""

    fluid: str
    wanted: str
    given: str
    phase: str | None
    unit: _Unit
    first: _Unit
    second: _Unit

    def in_pyomo(self, label: str) -> Any:
        """Return the property as an external function."""
        if self.phase is None:
            return ExternalFunction(self.value, self.gradient, name=label)
        function = PhaseProperty(self.value, self.gradient, name=label)
        function.overshoot = self.overshoot
        return function

    def overshoot(self, p: float, T: float) -> float:
        """Return how far T is past saturation for the phase; this raises if there is none."""
        boiling = _PropertyTable(
            self.fluid, "T", "px", None, self.second, self.first, _Unit("")
        ).value(p, 0)
        return T - boiling if self.phase == "liquid" else boiling - T

    def value(self, a: float, b: float) -> float:
        return float((_look_up(self, a, b).value - self.unit.zero) / self.unit.size)

    def gradient(self, arguments: list[float], fixed: object = None) -> list[float]:
        by_a, by_b = _look_up(self, *arguments).gradient / self.unit.size
        return [float(by_a * self.first.size), float(by_b * self.second.size)]


@lru_cache(1024)  # a solver asks for the gradient where it has just asked for the value
def _look_up(table: _PropertyTable, a: float, b: float) -> "Property":
    a, b = table.first.zero + table.first.size * a, table.second.zero + table.second.size * b
    try:
        return _equation_of_state(table.fluid).find(table.wanted, table.given, a, b, table.phase)
    except (ValueError, RuntimeError, ArithmeticError) as error:
        state = f"{table.given[0]} = {a:.6g} and {table.given[1]} = {b:.6g} in SI units"
        raise ValueError(f"there is no state at {state} ({error}). Check the units.") from error


@cache
def _equation_of_state(name: str) -> "EquationOfState":
    try:
        from dr_opt._model.fluid_states import EquationOfState
    except ImportError as error:
        raise ModelError('Fluid needs CoolProp. Run: pip install "dr_opt[steam]"') from error
    try:
        return EquationOfState(name)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ModelError(
            f"CoolProp has no single fluid called {name!r}. Give a name such as 'Water', "
            "'Ammonia', 'CO2', 'Methane' or 'R134a'."
        ) from error
