"""The loop's order of events, its scores, and what each part is allowed to see."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr


def tank(sigma=0.05, tag="LI", **options):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.h, m.feed, m.draw = (pyo.Var(m.t, initialize=0) for _ in range(3))
    m.area = pyo.Param(initialize=1, mutable=True)
    m.dh = DerivativeVar(m.h)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.area * m.dh[t] == m.feed[t] - m.draw[t])
    options = {"inputs": ["feed", "draw"], "time_unit": "min"} | options
    return dr.Plant(m, [dr.Meter(tag, "h", sigma)], **options)


class Raw(dr.Estimator):
    def step(self, time, readings):
        return dr.Estimate(time, {"h": readings["LI"], "draw": readings["draw"]}, {"h": 0.05})


def run(estimator=None, controller=None, times=range(21), process=None, **options):
    controller = controller or dr.GMC(tank(), dr.Loop("h", "feed", k1=0.5))
    options = {"setpoints": {"h": 1}, "inputs": {"feed": 0, "draw": 0}} | options
    return dr.closed_loop(process or tank(), estimator or Raw(tank()), controller, times, **options)


def test_the_sampled_loop_and_its_scores_have_a_closed_form():
    result = run(noise=False, inputs={"feed": 0, "draw": {0: 0, 5: 2}})
    assert result.truth["h"].to_numpy() == pytest.approx(1 - 0.5 ** np.arange(21))
    assert result.scores.loc["h"].tolist() == pytest.approx([2 - 0.5, 4 / 3 - 0.5], abs=1e-5)
    assert result.errors.loc["h"].tolist() == [0, 0]


def test_a_set_point_counts_from_its_sample_on():
    result = run(controller=lambda *_: {}, times=[0, 1, 3, 7], setpoints={"h": {0: 0, 3: 2}})
    assert result.scores.loc["h"].tolist() == pytest.approx([8, 16])


def test_the_process_may_differ_from_the_model():
    result = run(noise=False, inputs={"feed": 0, "draw": 0, "area": 2})
    assert result.truth["h"].to_numpy() == pytest.approx(1 - 0.75 ** np.arange(21))


def test_the_controller_sees_the_estimate_and_not_the_truth():
    class Biased(Raw):
        def step(self, time, readings):
            assert readings.keys() == {"LI", "feed", "draw"}
            return super().step(time, readings | {"LI": readings["LI"] + 0.3})

    result = run(Biased(tank()), noise=False)
    assert result.truth["h"].iloc[-1] == pytest.approx(0.7, abs=1e-5)
    assert result.errors.loc["h", "IAE"] == pytest.approx(0.3 * 20)


@pytest.mark.parametrize("kind", [dr.Recursive, dr.ExtendedKalman, dr.MovingHorizon])
def test_an_estimator_learns_of_each_move_in_time(kind):
    plant = tank(inputs={"feed": "FC-1", "draw": "draw"}, prior={"h": (0, 1)})
    result = run(kind(plant), process=plant)
    errors = (result.readings["LI"] - result.truth["h"]).cumsum() / (np.arange(1, 22) + 0.05**2)
    found = result.estimates.values["h"] - result.truth["h"]
    assert found.to_numpy() == pytest.approx(errors.to_numpy(), abs=1e-6)
    replayed = kind(plant).run(result.readings).values["h"]
    assert replayed.to_numpy() == pytest.approx(result.estimates.values["h"].to_numpy())


def test_the_seed_decides_the_noise():
    first, again, other = (run(seed=seed).readings for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_time_stamps_are_scored_in_the_models_unit_and_plotted():
    result = run(times=pd.date_range("2026-01-01", periods=21, freq="min", tz="UTC"), noise=False)
    assert result.scores.loc["h", "IAE"] == pytest.approx(1.5, abs=1e-5)
    figure = result.plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert [axes.get_title("left") for axes in figure.axes] == ["h", "feed"]


def test_the_result_says_what_went_wrong_and_is_stored(tmp_path):
    class Flaky(Raw):
        def step(self, time, readings):
            failed = dr.Estimate(time, {"h": np.nan}, {}, status="failed")
            return failed if time == 9 else super().step(time, readings)

    gmc = dr.GMC(tank(), dr.Loop("h", "feed", k1=0.5, limits=(-1, 0.3)))
    result = run(Flaky(tank()), gmc, noise=False)
    assert "The estimator failed at 1 of them" in str(result)
    assert "feed was at a limit at 2, and was left as it was for want" in result._repr_html_()
    assert result.inputs["feed"][9] == result.inputs["feed"][8]
    assert np.isnan(result.errors.loc["h", "IAE"])
    dr.write_result(result, tmp_path / "loop.xlsx")
    stored = pd.read_excel(tmp_path / "loop.xlsx", sheet_name="scores")
    assert stored["IAE"][0] == pytest.approx(result.scores.loc["h", "IAE"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"setpoints": {"H": 1}}, "Did you mean 'h'"),
        ({"inputs": {"feed": lambda t: t, "draw": 0}}, "and so does `inputs`"),
        ({"inputs": {"draw": 0}}, "input feed has no value"),
        ({"controller": lambda *_: {"feed": np.nan}}, "move at time 0 is refused"),
        ({"controller": lambda *_: {"h": 1}}, "move at time 0 is refused"),
        ({"controller": lambda *_: 1.0}, "must return"),
        ({"controller": "PI"}, "A controller is"),
        ({"estimator": dr.Recursive}, "Expected an estimator"),
        ({"process": tank(tag="LI-1")}, "estimator reads LI"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(dr.Error, match=message):
        run(**options)
