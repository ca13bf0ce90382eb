"""Checks that Pyomo still has the private attributes from which a model is read.

Pyomo offers no other way to a component's rule, and one that went missing would look like no rule:
a feed that varies in time would silently be taken as constant.
"""

from functools import cache

from pyomo.core import Block, ConcreteModel, Constraint, Expression, Param, Var
from pyomo.version import version

from dr_opt._base.errors import ModelError, listing

_OF_COMPONENTS: dict[str, tuple[str, ...]] = {
    "Var": ("_data", "_rule_init"),
    "Param": ("_data", "_rule"),
    "Expression": ("_data", "_rule"),
    "Constraint": ("_data", "_rule"),
    "Block": ("_data", "_rule"),
}
_OF_MEMBERS = {
    "Var": ("_value", "_lb", "_ub", "_domain", "_fixed"),
    "Param": ("_value",),
    "Block": ("_index",),
}


@cache
def require_private_attributes() -> None:
    """Raise a `ModelError` if a small model, built by rules, lacks one of them."""
    m = ConcreteModel()
    m.Var = Var([0])
    m.Param = Param([0], initialize=lambda m, i: 1.0, mutable=True)
    m.Expression = Expression([0], rule=lambda m, i: m.Var[i])
    m.Constraint = Constraint([0], rule=lambda m, i: m.Var[i] == 0)
    m.Block = Block([0], rule=lambda block, i: None)
    owners = [(kind, m.component(kind), names) for kind, names in _OF_COMPONENTS.items()]
    owners += [(kind, m.component(kind)[0], names) for kind, names in _OF_MEMBERS.items()]
    missing = [
        f"{kind}.{name}"
        for kind, owner, names in owners
        for name in names
        if not hasattr(owner, name) or (name == "_rule" and not callable(owner._rule))
    ]
    if missing:
        raise ModelError(
            f"Pyomo {version} has no {listing(missing)}, without which dr_opt would misread a "
            'model. Install a version that it is tested with: pip install "pyomo>=6.9.3,<6.12".'
        )
