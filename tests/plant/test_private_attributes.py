"""A Pyomo that lacks a private attribute is refused, and not misread."""

import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt._pyomo.private import require_private_attributes


@pytest.mark.parametrize("kind", ["Constraint", "Expression", "Param", "Block"])
def test_a_pyomo_that_keeps_its_rules_elsewhere(kind, monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    construct = getattr(pyo, kind).construct

    def forgetful(self, data=None):
        construct(self, data)
        if self.is_indexed():
            del self._rule

    monkeypatch.setattr(getattr(pyo, kind), "construct", forgetful)
    require_private_attributes.cache_clear()
    with pytest.raises(dr.ModelError, match=rf"Pyomo \S+ has no {kind}\._rule.*pip install"):
        dr.Plant(m, [dr.Meter("x", m.x, 1.0)])
