import pytest
from textbook import PROBLEMS, solved

import dr_opt as dr


@pytest.mark.parametrize("guesses", [True, False])
@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_textbook_problem_has_its_printed_and_its_recomputed_answer(name, method, guesses):
    problem, (known, objective, redundancy) = PROBLEMS[name], solved(name)
    result = dr.reconcile(*problem.plant(guesses), method=method)
    found = result.variables
    assert found["kind"].to_dict() == known["kind"].to_dict()
    for variable, (value, sigma, _) in known.iterrows():
        row = found.loc[variable]
        assert row["value"] == pytest.approx(value, abs=1e-4 * max(0, sigma), nan_ok=True)
        assert row["sigma"] == pytest.approx(sigma, rel=1e-5, nan_ok=True)
    printed = found["value"][list(problem.printed)].to_dict()
    assert printed == pytest.approx(problem.printed, abs=problem.within)
    assert (result.objective, result.redundancy) == pytest.approx((objective, redundancy), rel=1e-6)
    if method != "auto":
        assert result.solver.route == method
    elif guesses:
        assert result.solver.route in ("projection", "linearisation")
