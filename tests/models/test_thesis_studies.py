"""Some cases of the thesis's studies at full length, against the published tables."""

import pytest

from dr_opt_models.studies import batch_reactor, membrane_reactor, pickling


def rows(study, run):
    return {row.metric: row for row in study.play(run, 0, False).rows}


@pytest.mark.parametrize("case", ["regulation, -30 % U", "tracking, nominal"])
def test_the_batch_reactor_beats_its_table(case):
    found = rows(batch_reactor, (case, batch_reactor.MAIN))
    assert all(found[metric].ours <= found[metric].published for metric in batch_reactor.METRICS)
    assert found["U error, %"].ours < 3
    assert found["failed steps"].ours == 0


def test_the_heat_up_alone_exceeds_two_published_figures():
    absolute, squared = batch_reactor.heat_up()
    assert 787.018 < absolute.ours < 950.096  # tracking, then regulation
    assert 3.744e4 < squared.ours < 4.565e4


def test_the_pickling_line_beats_its_tables():
    found = rows(pickling, ("tracking, +30 % drag-out", pickling.MAIN))
    for i in (1, 2, 3):
        bath, rate = found[f"acid bath {i} IAE"], found[f"reaction rate {i} IAE"]
        assert bath.ours <= bath.published
        assert rate.ours <= rate.published / 10
    assert found["drag-out error, %"].ours < 5
    assert found["negative values"].ours == found["failed steps"].ours == 0


def test_the_membrane_reactor_is_held_and_passes_equilibrium():
    found = {metric: row.ours for metric, row in rows(membrane_reactor, "-30 % U").items()}
    assert found["largest offset after 20 min, K"] < 0.5
    assert found["U error, %"] < 3
    assert (
        found["heat release error after 20 min, J/min"] < 0.1 * found["largest heat release, J/min"]
    )
    assert found["conversion, %"] > found["equilibrium if closed, %"] + 10


@pytest.mark.parametrize(
    ("study", "names"), [(batch_reactor, ["U", "k[1]", "k[2]"]), (pickling, ["k", "q"])]
)
def test_the_fit_recovers_constants_that_start_30_per_cent_off(study, names):
    found = rows(study, ("fit", ""))
    for name in names:
        assert found[f"{name} error, %"].ours < 3 * found[f"{name} sigma, %"].ours < 5
