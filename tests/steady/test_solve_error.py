"""What a failed solve hands to its caller."""

import pickle

import dr_opt as dr


def test_the_iterate_and_residuals_survive_pickling():
    error = dr.SolveError("No estimate.", iterate={"F": 2.0}, residuals={"mass": -0.5})
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.iterate, copy.residuals) == ("No estimate.", {"F": 2}, {"mass": -0.5})


def test_they_are_empty_when_unknown():
    error = dr.SolveError("No estimate.")
    assert (error.args, error.iterate, error.residuals) == (("No estimate.",), {}, {})
