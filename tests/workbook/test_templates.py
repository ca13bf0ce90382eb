"""Each template runs from the command line, and agrees with its balances written out in SciPy."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.optimize import least_squares
from workbooks import template

import dr_opt as dr
from dr_opt._cli.main import main


def table(sheets, title):
    header, *rows = sheets[title]
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def sigma_of(value, sigma):
    return abs(value) * float(sigma[:-1]) / 100 if isinstance(sigma, str) else sigma


def fitted(everything, start, readings):
    """Values and sigmas of all that `everything(free)` names, by least squares on the readings."""
    values, sigmas = np.array(list(readings.values()), dtype=float).T

    def errors(free):
        found = everything(free)
        return (np.array([found[name] for name in readings]) - values) / sigmas

    best = least_squares(errors, start, "3-point", x_scale=np.abs(start), xtol=1e-13, ftol=1e-13)
    names, steps = list(everything(best.x)), 1e-5 * np.diag(best.x)

    def at(free):
        return np.array(list(everything(free).values()))

    slopes = np.array([(at(best.x + d) - at(best.x - d)) / (2 * d.sum()) for d in steps]).T
    response = slopes @ np.linalg.pinv(best.jac)
    found = pd.DataFrame({"value": at(best.x), "sigma": np.linalg.norm(response, axis=1)}, names)
    return found, 2 * best.cost, pd.DataFrame(response**2, names, list(readings))


def assert_agrees(result, expected, objective, free, readings):
    ours = pd.concat([result.variables, result.results]).loc[expected.index]
    np.testing.assert_allclose(ours["value"], expected["value"], rtol=1e-6)
    np.testing.assert_allclose(ours["sigma"], expected["sigma"], rtol=1e-4)
    assert result.objective == pytest.approx(objective, rel=1e-6)
    assert result.redundancy == len(readings) - free


def test_the_mineral_survey_agrees_with_scipy():
    sheets = template("mineral_survey")
    streams, readings = table(sheets, "Streams"), {}
    pairs = {"value (t/h)": "sigma", "wet mass (t/h)": "wet mass sigma"}
    pairs |= {c: f"{c} sigma" for c in ("moisture", "Cu", "coarse", "Cu coarse", "Cu fine")}
    for column, spread in pairs.items():
        label = {"value (t/h)": "", "wet mass (t/h)": "wet_mass"}.get(column, column)
        for stream, value in streams[column].dropna().items():
            name = f"{label}[{stream}]" if label else stream
            readings[name] = value, sigma_of(value, streams.loc[stream, spread])

    def everything(free):
        """A stream is its tonnes of coarse and of fine, and the tonnes of copper in each."""
        conc, back, tail = free[:12].reshape(3, 4)
        split, coarse, copper, moisture = free[12:]
        ground = conc + tail
        mass, metal = ground[:2].sum(), ground[2:].sum()
        ore = np.array([coarse * mass, (1 - coarse) * mass, copper * metal, (1 - copper) * metal])
        parts = [ore, ground, conc + back, back, conc, tail, split * tail, (1 - split) * tail]
        found = {"moisture[ore]": moisture, "wet_mass[ore]": mass / (1 - moisture / 100)}
        for s, (a, b, x, y) in zip(streams.index, parts, strict=True):
            found |= {
                s: a + b,
                f"Cu[{s}]": 100 * (x + y) / (a + b),
                f"coarse[{s}]": 100 * a / (a + b),
            }
            found |= {f"Cu coarse[{s}]": 100 * x / a, f"Cu fine[{s}]": 100 * y / b}
        found["Cu recovery"] = 100 * conc[2:].sum() / metal
        found["coarse Cu recovery"] = 100 * conc[2] / ground[2]
        return found | {"Cu lost": tail[2:].sum()}

    start = np.array([2, 7, 0.4, 2, 7, 9, 0.2, 0.2, 85, 150, 0.2, 0.1, 0.3, 0.9, 0.9, 4])
    expected, objective, parts = fitted(everything, start, readings)
    result = dr.reconcile(*dr.read_flowsheet(sheets))
    assert_agrees(result, expected, objective, len(start), readings)
    shares = (parts.loc["Cu lost"] / parts.loc["Cu lost"].sum()).nlargest(3)
    assert result["Cu lost"]["main meters"] == ", ".join(f"{n} {s:.0%}" for n, s in shares.items())


def test_the_steam_system_agrees_with_scipy():
    props = pytest.importorskip("CoolProp.CoolProp").PropsSI
    sheets = template("steam_system")
    streams, units, readings = table(sheets, "Streams"), table(sheets, "Units"), {}
    labels = {"value (t/h)": "", "temperature (°C)": "temperature", "pressure (bar)": "pressure"}
    for column, label in labels.items():
        for stream, value in streams[column].dropna().items():
            if sigma := sigma_of(value, streams.loc[stream, f"{label} sigma".strip()]):
                readings[f"{label}[{stream}]" if label else stream] = value, sigma
    fuel, power = units.loc["boiler", "duty (MW)"], units.loc["turbine", "power (MW)"]
    readings |= {"duty[boiler]": (fuel, 0.015 * fuel), "power[turbine]": (power, 0.01 * power)}
    readings |= {"HP header loss": (0.5, 0.2), "heat_capacity[cold oil]": (2.1, 0.042)}

    def water(wanted, bar, given, value):
        return props(wanted, "P", 1e5 * bar, given, value, "Water")

    metered = [
        "blowdown",
        "steam",
        "to turbine",
        "exhaust",
        "to process",
        "to heater",
        "condensate",
    ]

    def everything(free):
        down, turbine, valve, loss, heater, oil, cp, fuel, fed, cold, live, spent = free[:12]
        p = dict(zip(metered, free[12:], strict=True))
        steam, low = turbine + valve + loss, turbine + valve
        mixed = (turbine * spent + valve * live) / low
        blown, drained = (water("H", p[s], "Q", 0) / 1e3 for s in ("blowdown", "condensate"))
        raised = (steam * live + down * blown - (steam + down) * fed) / 3600
        duty, power = heater * (mixed - drained) / 3600, turbine * (live - spent) / 3600
        h = {"steam": live, "to turbine": live, "exhaust": spent, "condensate": drained}
        h |= {"to process": mixed, "to heater": mixed}
        T = {s: water("T", p[s], "H", 1e3 * h[s]) - 273.15 for s in h}
        T |= {"feedwater": water("T", 50, "H", 1e3 * fed) - 273.15, "cold oil": cold}
        T["hot oil"] = cold + 3600 * duty / (oil * cp)
        return {
            "feedwater": steam + down,
            "blowdown": down,
            "steam": steam,
            "to turbine": turbine,
            "letdown": valve,
            "to process": low - heater,
            "to heater": heater,
            "cold oil": oil,
            **{f"temperature[{s}]": one for s, one in T.items()},
            **{f"pressure[{s}]": one for s, one in p.items()},
            "HP header loss": loss,
            "heat_capacity[cold oil]": cp,
            "duty[boiler]": fuel,
            "power[turbine]": power,
            "duty[heater]": duty,
            "heat_loss[boiler]": fuel - raised,
            "boiler efficiency": 100 * raised / fuel,
            "steam rate": turbine / power,
        }

    start = [1.5, 48, 11, 0.5, 25, 300, 2.1, 50, 444, 40, 3210, 2850, 44, 42, 42, 5, 5, 5, 4.8]
    expected, objective, _ = fitted(everything, np.array(start), readings)
    result = dr.reconcile(*dr.read_flowsheet(sheets))
    assert_agrees(result, expected, objective, len(start), readings)
    before = result.imbalances.set_index("balance", append=True)["before"]
    assert before["boiler", "flow"] == pytest.approx(61.0 - 60.2 - 1.5)


def test_the_tank_farm_agrees_with_one_stacked_least_squares_problem():
    """The unknowns are six flows a day, three first stocks, a loss and a density."""
    sheets = template("tank_farm")
    days, opening = table(sheets, "Periods"), table(sheets, "Units")["opening (t)"]
    count = len(days)
    flows = ["FQ-100", "FQ-101", "FQ-102", "FQ-103", "FQ-201", "FQ-202", "FQ-203", "WQ-300"]
    random = np.repeat([1, 3, 3, 2, 3, 3, 3, 1], count) / 1e3
    lasting = np.repeat([0.5, 2, 2, 1, 2, 2, 2, 0.5], count) / 1e3
    y = np.concatenate([days.to_numpy(dtype=float).T.ravel(), opening, [0.25, 845]])
    assert list(days) == [*flows, "LT-1", "LT-2", "LT-3"]

    def read(free):
        a, b, volume, c, d, e = free[:-5].reshape(6, count)
        *first, loss, density = free[-5:]
        net = a - c - loss, b - d, volume * density / 1e3 - e
        stocks = [s + np.cumsum(one) for s, one in zip(first, net, strict=True)]
        return np.concatenate([a + b, a, b, volume, c, d, e, c + d + e, *stocks, free[-5:]])

    def totals(free):
        x = read(free)
        sums, stocks = x[: 8 * count].reshape(8, -1).sum(axis=1), x[8 * count : -5].reshape(3, -1)
        ship, lost, week = sums[3] * free[-1] / 1e3, count * free[-2], x[7 * count + 1 :][:7].sum()
        change = stocks[:, -1].sum() - free[-5:-2].sum()
        return np.array(
            [sums[0], ship, sums[7], stocks[1, -1], change, 100 * lost / (sums[0] + ship), week]
        )

    def slopes(function, at):
        return np.array([function(at + 1e-20j * d).imag / 1e-20 for d in np.eye(len(at))]).T

    free = np.concatenate([y[count : 7 * count], y[-5:]])
    for _ in range(6):
        true = np.clip(np.abs(read(free)), y / 2, 2 * y)[: 8 * count]
        sigma = np.concatenate(
            [np.maximum(random * true, 0.2), np.full(3 * count + 3, 3), [0.1, 1]]
        )
        V = np.diag(sigma**2)
        same = np.kron(np.eye(8), np.ones((count, count)))
        V[: 8 * count, : 8 * count] += same * np.outer(lasting * true, lasting * true)
        J, W = slopes(read, free), np.linalg.inv(V)
        covariance = np.linalg.inv(J.T @ W @ J)
        free = free + covariance @ J.T @ W @ (y - read(free))
    G, left = slopes(totals, free), y - read(free)

    plant, _ = dr.read_flowsheet(sheets)
    history = dr.reconcile_history(plant, plant.periods)
    names = ["pipeline", "ship", "sales", "T2 closing", "stock change", "loss rate"]
    ours = pd.concat([history.totals.loc[names], history.subtotals.loc[[("2026-W10", "sales")]]])
    np.testing.assert_allclose(ours["value"], totals(free), rtol=1e-7)
    np.testing.assert_allclose(ours["sigma"], np.sqrt(np.diag(G @ covariance @ G.T)), rtol=1e-6)
    np.testing.assert_allclose(history.values["to T2"], free[count : 2 * count], rtol=1e-7)
    daily = np.sqrt(np.diag(covariance))[count : 2 * count]
    np.testing.assert_allclose(history.sigmas["to T2"], daily, rtol=1e-6)
    assert history.objective == pytest.approx(left @ W @ left, rel=1e-6)
    assert history.redundancy == len(y) - len(free)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("tank_farm", ["--diagnose"], "leak[T2]"),
        ("mineral_survey", [], "Cu recovery"),
        ("steam_system", [], "boiler efficiency"),
    ],
)
def test_a_template_runs_to_a_report(name, flags, said, tmp_path, monkeypatch, capsys):
    if name == "steam_system":
        pytest.importorskip("CoolProp")
    monkeypatch.chdir(tmp_path)
    assert main(["examples", name]) == main(["examples", name]) == 0
    book = openpyxl.load_workbook(f"{name}.xlsx")
    assert all(cell.comment for cell in book["Streams"][1] if cell.value != "note")
    assert main(["reconcile", f"{name}.xlsx", *flags, "-o", "r.xlsx", "--report", "r.html"]) == 0
    out, err = capsys.readouterr()
    assert said in out
    assert "Warning" not in err
    assert said in (tmp_path / "r.html").read_text("utf-8")
    stored = pd.read_excel("r.xlsx", sheet_name=None)
    assert list(stored)[:3] == ["verdict", "streams", "imbalances"]
    assert {"reading", "estimate", "sigma", "flag"} <= set(stored["streams"])
    assert {"unit", "before", "after"} <= set(stored["imbalances"])
    book["Streams"]["A2"] = "mine"
    book.save(f"{name}.xlsx")
    assert main(["examples", name]) == 2
