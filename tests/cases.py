"""Builds small plants and random flow networks."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import dr_opt as dr


def random_network(seed, nodes=6, paths=7):
    """An incidence matrix and true flows: paths from the outside, through units, and out again."""
    random = np.random.default_rng(seed)
    flows = {}
    for _ in range(paths):
        route = [-1, *random.choice(nodes, random.integers(1, 4), replace=False), -1]
        amount = random.uniform(5, 50)
        for stream in itertools.pairwise(route):
            flows[stream] = flows.get(stream, 0.0) + amount
    matrix = np.zeros((nodes + 1, len(flows)))
    for column, (source, sink) in enumerate(flows):
        matrix[source, column], matrix[sink, column] = -1, 1
    matrix = matrix[:-1]
    return matrix[matrix.any(axis=1)], np.array(list(flows.values()))


def network_plant(matrix, sigmas, order=None, bounds=None):
    """A plant with the balances `matrix @ F = 0`, and a meter wherever sigma is not NaN."""
    order = list(range(matrix.shape[1])) if order is None else [int(j) for j in order]
    m = pyo.ConcreteModel()
    m.F = pyo.Var(order, bounds=bounds)
    m.node = pyo.Constraint(
        range(len(matrix)),
        rule=lambda m, i: sum(float(matrix[i, j]) * m.F[j] for j in order if matrix[i, j]) == 0,
    )
    return dr.Plant(m, [dr.Meter(f"F{j}", m.F[j], sigmas[j]) for j in order if sigmas[j] > 0])


def random_case(seed, unmeasured=0.25):
    """(matrix, true flows, sigmas, simulated readings), with NaN sigmas where there is no meter."""
    matrix, truth = random_network(seed)
    random = np.random.default_rng([seed, 1])
    sigmas = truth * random.uniform(0.01, 0.05, len(truth))
    sigmas[random.random(len(truth)) < unmeasured] = np.nan
    values = truth + sigmas * random.normal(size=len(truth))
    return matrix, truth, sigmas, {f"F{j}": y for j, y in enumerate(values) if sigmas[j] > 0}


def small_plant(equations, sigmas, bounds=None, guesses=None, **options):
    """A plant from `{name: "a == b + c"}`. `sigmas` has every variable, None if it is unmetered."""
    m = pyo.ConcreteModel()
    for name in sigmas:
        limits, guess = (bounds or {}).get(name), (guesses or {}).get(name)
        m.add_component(name, pyo.Var(bounds=limits, initialize=guess))
    names = {name: m.component(name) for name in sigmas}
    for name, text in equations.items():
        m.add_component(name, pyo.Constraint(expr=eval(text, vars(pyo) | names)))
    return dr.Plant(m, [dr.Meter(n, n, sigma) for n, sigma in sigmas.items() if sigma], **options)


def series_plant(sigmas, **options):
    """Meters a, b, c, ... on one line, with the balances ab, bc, ... between them."""
    names = "abcdefgh"[: len(sigmas)]
    balances = {one + other: f"{one} == {other}" for one, other in itertools.pairwise(names)}
    return small_plant(balances, dict(zip(names, sigmas, strict=True)), **options)


def simulated_frame(truth, sigmas, rows, seed=0):
    """Readings by tag, from `{tag: true value}` and `{tag: sigma}` or one sigma for all."""
    truth = pd.Series(truth, dtype=float)
    errors = np.random.default_rng(seed).normal(size=(rows, len(truth)))
    return pd.DataFrame(errors, columns=truth.index) * pd.Series(sigmas, truth.index) + truth
