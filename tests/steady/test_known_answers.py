import numpy as np
import pytest
from cases import CASES, case_plant, load_case

import dr_opt as dr

METHODS = ["auto", "ipopt", "pyomo"]


@pytest.mark.parametrize("guesses", [True, False])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_case_matches_its_recomputation(shared, name, method, guesses):
    case = load_case(shared, name)
    expected = case["expected"]
    result = dr.reconcile(*case_plant(case, guesses), method=method)
    assert set(result.variables.index) == set(case["variables"])
    for variable, row in result.variables.iterrows():
        value, sigma = expected["values"][variable], expected["sigmas"][variable]
        if value is None:
            assert np.isnan(row["value"]) and np.isnan(row["sigma"])
            assert row["kind"] == "unobservable"
            continue
        assert row["value"] == pytest.approx(value, abs=1e-4 * sigma)
        assert row["sigma"] == pytest.approx(sigma, rel=1e-5)
        measured = "nonredundant" if variable in expected["nonredundant"] else "redundant"
        assert row["kind"] == (measured if variable in case["readings"] else "observable")
    assert result.objective == pytest.approx(expected["objective"], rel=1e-6)
    assert result.redundancy == expected["redundancy"]
    if method != "auto":
        assert result.solver.route == method
    elif guesses:
        assert result.solver.route in ("projection", "linearisation")
