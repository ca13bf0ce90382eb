"""What cannot be fitted gets an error that names the cause."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from fits import curve, decay, decay_data, line, line_data, warned

import dr_opt as dr


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ([], {}, "nothing to fit"),
        (["a", "bb"], {}, "'bb'.*Did you mean 'b'"),
        (["a", "spare"], {}, "No equation uses spare"),
        (["x"], {}, "x is an input"),
        (["y"], {}, "y cannot be fitted as a constant"),
        ({"a": np.nan}, {}, "start of a"),
        (["a"], {"bounds": {"a": (2, 1)}}, "bounds of a"),
        (["a"], {"bounds": {"b": (0, 1)}}, "b, which is a constant"),
        (["a"], {"prior": {"a": (1, 0)}}, "prior of a"),
        (["a"], {"initial": {"a": 1}}, "a is to be fitted"),
        (["a"], {"initial": [{}, {}]}, "one for each experiment"),
        (["a"], {"exact": "z"}, "not a tag"),
        (["a"], {"exact": "y"}, "Too few readings"),
        (["a"], {"loss": "cubes"}, "loss='cubes'"),
        (["a"], {"starts": 0}, "starts=0"),
    ],
)
def test_arguments(parameters, options, message):
    plant = curve(lambda m: m.a + m.b * m.x, a=1.0, b=1.0, spare=1.0)
    with pytest.raises(dr.Error, match=message):
        dr.fit(plant, line_data(), parameters, **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (line_data(1), "Too few readings: 2 values"),
        ([], "Too few readings"),
        (line_data().assign(y=np.nan), "Too few readings"),
        (line_data().drop(columns="x"), "x"),
        ([line_data(), line_data().assign(x=np.nan)], "Experiment 1.*x"),
        ("readings.csv", "DataFrame"),
    ],
)
def test_data(data, message):
    with pytest.raises(dr.DataError, match=message):
        dr.fit(line(), data, ["a", "b"])


def test_readings_that_other_unknowns_use_up():
    with pytest.raises(dr.DataError, match="Too few readings"):
        dr.fit(line(x_sigma=1.0), line_data().assign(x=np.nan), ["a", "b"])
    with pytest.raises(dr.DataError, match=r"Too few readings.*initial states"):
        dr.fit(decay(), decay_data(times=[1.0]), "k")


def test_no_degree_of_freedom():
    assert warned(dr.fit(line(), line_data(2), ["a", "b"]), "cannot be tested")
    with pytest.raises(dr.DataError, match="no degree of freedom"):
        dr.fit(line(), line_data(2), ["a", "b"], absolute_sigma=False)


def test_a_sample_before_the_model_starts():
    with pytest.raises(dr.DataError, match="before the model's ContinuousSet"):
        dr.fit(decay(), decay_data(times=[-1, 0, 1, 2]), "k")


def test_an_equation_that_cannot_be_evaluated_is_named():
    plant = curve(lambda m: m.a * pyo.log(m.x), a=1.0)
    with pytest.raises(dr.SolveError, match="law cannot be evaluated"):
        dr.fit(plant, pd.DataFrame({"x": [-1.0, 1, 2], "y": [1.0, 2, 3]}), "a")
