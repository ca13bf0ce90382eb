"""Small dynamic plants, and answers for linear ones that owe nothing to the library."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from scipy.linalg import expm

import dr_opt as dr


def model(states, others=(), parameters=(), **equations):
    """A model from names, each with an initial value or Var options, and rules `(m, t)`."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    for names, index in ((states, [m.t]), (others, [m.t]), (parameters, [])):
        for name in names:
            given = names[name] if isinstance(names, dict) else {}
            options = given if isinstance(given, dict) else {"initialize": given}
            m.add_component(name, pyo.Var(*index, **options))
    for name in states:
        m.add_component(f"d{name}", dae.DerivativeVar(m.component(name)))
    for name, rule in equations.items():
        m.add_component(name, pyo.Constraint(m.t, rule=rule))
    return m


def lag(rate=0.5, sigma=0.1, **options):
    """x' = rate (u - x), with x read and u an exact input."""
    m = model(["x"], ["u"], balance=lambda m, t: m.dx[t] == rate * (m.u[t] - m.x[t]))
    return dr.Plant(m, [dr.Meter("y", "x", sigma)], **{"inputs": ["u"], **options})


def tank(**options):
    """An inventory whose level and two flows are all read."""
    m = model(["V"], ["Fin", "Fout"], balance=lambda m, t: m.dV[t] == m.Fin[t] - m.Fout[t])
    meters = [dr.Meter("V", "V", 0.5), dr.Meter("Fin", "Fin", 0.2), dr.Meter("Fout", "Fout", 0.3)]
    return dr.Plant(m, **{"meters": meters, **options})


def dimerisation():
    """The reactor of Haseltine and Rawlings (2005), with its poor prior."""
    positive = {"bounds": (0, None)}
    m = model(
        {"PA": positive, "PB": positive},
        a=lambda m, t: m.dPA[t] == -2 * 0.16 * m.PA[t] ** 2,
        b=lambda m, t: m.dPB[t] == 0.16 * m.PA[t] ** 2,
    )
    m.P = pyo.Expression(m.t, rule=lambda m, t: m.PA[t] + m.PB[t])
    drift = dict.fromkeys(["PA", "PB"], 0.001 / 0.1**0.5)
    prior = {"PA": (0.1, 6.0), "PB": (4.5, 6.0)}
    return dr.Plant(m, [dr.Meter("P", "P", 0.1)], drift=drift, prior=prior)


@dataclass
class Linear:
    """x' = A x + b u, y = C x, with random matrices, gaps and uneven times."""

    seed: int
    n: int = 3
    p: int = 2
    samples: int = 40
    correlation: float = 0.0
    speed: float = 1.0

    def __post_init__(self):
        random, n, p = np.random.default_rng(self.seed), self.n, self.p
        mixing = random.normal(size=(n, n)) / n**0.5
        self.A = self.speed * 0.4 * (mixing - mixing.T - np.diag(random.uniform(0.1, 1, n)))
        self.b, self.C = random.normal(size=n), random.normal(size=(p, n))
        self.drift = random.uniform(0.05, 0.3, n) * (np.arange(n) % 2 == 0)
        self.sigma = random.uniform(0.05, 0.5, p)
        self.R = np.diag(self.sigma**2)
        self.R[0, -1] += self.correlation * self.sigma[0] * self.sigma[-1]
        self.R[-1, 0] = self.R[0, -1]
        self.mean, self.spread = random.normal(size=n), random.uniform(0.5, 2, n)
        self.times = np.cumsum(random.uniform(0.3, 1.5, self.samples))
        self.u = random.normal(size=self.samples)
        x, readings = self.mean + self.spread * random.normal(size=n), []
        for k in range(self.samples):
            if k:
                F, g, Q = self.discrete(k)
                x = F @ x + g + np.sqrt(Q.diagonal()) * random.normal(size=n)
            readings.append(self.C @ x + np.linalg.cholesky(self.R) @ random.normal(size=p))
        self.y = np.where(random.random((self.samples, p)) < 0.25, np.nan, readings)
        self.names = [f"x{i}" for i in range(n)]

    @property
    def frame(self):
        tags = [f"y{j}" for j in range(self.p)]
        return pd.DataFrame(self.y, self.times, tags).assign(u=self.u)

    def plant(self, prior=True, units=None):
        """`units` multiplies each state, and should change nothing else."""
        units = np.ones(self.n) if units is None else units

        def combined(row, m, t):
            return sum(
                a / f * m.component(x)[t] for a, f, x in zip(row, units, self.names, strict=True)
            )

        def balance(i):
            rate = f"dx{i}"
            return lambda m, t: (
                m.component(rate)[t] / units[i] == combined(self.A[i], m, t) + self.b[i] * m.u[t]
            )

        m = model(self.names, ["u"], **{f"balance{i}": balance(i) for i in range(self.n)})
        m.y = pyo.Expression(range(self.p), m.t, rule=lambda m, j, t: combined(self.C[j], m, t))
        priors = zip(self.mean * units, self.spread * units, strict=True)
        return dr.Plant(
            m,
            [dr.Meter(f"y{j}", f"y[{j}]", self.sigma[j]) for j in range(self.p)],
            inputs=["u"],
            drift={x: d for x, d in zip(self.names, self.drift * units, strict=True) if d},
            prior=dict(zip(self.names, priors, strict=True)) if prior else None,
            correlations={("y0", f"y{self.p - 1}"): self.correlation} if self.correlation else None,
        )

    def discrete(self, k, span=None):
        """x[k] = F x[k-1] + g + noise of covariance Q, exactly."""
        span = self.times[k] - self.times[k - 1] if span is None else span
        whole = expm(span * np.block([[self.A, self.b[:, None]], [np.zeros((1, self.n + 1))]]))
        return whole[:-1, :-1], whole[:-1, -1] * self.u[k - 1], np.diag(self.drift**2 * span)

    def kalman(self):
        """Values, sigmas and the chi-square of each sample, by the textbook filter."""
        x, P, rows = self.mean, np.diag(self.spread**2), []
        for k, y in enumerate(self.y):
            if k:
                F, g, Q = self.discrete(k)
                x, P = F @ x + g, F @ P @ F.T + Q
            read = ~np.isnan(y)
            C, error = self.C[read], y[read] - self.C[read] @ x
            weight = np.linalg.inv(C @ P @ C.T + self.R[np.ix_(read, read)])
            gain = P @ C.T @ weight
            x, P = x + gain @ error, P - gain @ C @ P
            rows.append((x, np.sqrt(P.diagonal()), error @ weight @ error))
        return map(np.array, zip(*rows, strict=True))

    def batch(self, first, last, prior=False, extra=None):
        """Values and sigmas at samples first..last, by one least-squares fit of them all.

        The unknowns are the first state and the drift. `extra` is a (time, reading) of y0.
        """
        n, count = self.n, last - first + 1
        maps, shifts = [np.eye(n, n * count)], [np.zeros(n)]
        for k in range(first + 1, last + 1):
            F, g, Q = self.discrete(k)
            maps.append(F @ maps[-1] + np.sqrt(Q) @ np.eye(n, n * count, n * (k - first)))
            shifts.append(F @ shifts[-1] + g)
        rows, sides = [np.eye(n * count)[n:]], [np.zeros(n * count - n)]
        if prior:
            rows.append(maps[0] / self.spread[:, None])
            sides.append(self.mean / self.spread)
        for y, G, shift in zip(self.y[first:], maps, shifts, strict=False):
            read = ~np.isnan(y)
            W = np.linalg.inv(np.linalg.cholesky(self.R[np.ix_(read, read)]))
            rows.append(W @ self.C[read] @ G)
            sides.append(W @ (y - self.C @ shift)[read])
        if extra:
            k = np.searchsorted(self.times, extra[0])
            F, g, _ = self.discrete(k, extra[0] - self.times[k - 1])
            rows.append(self.C[:1] @ F @ maps[k - 1 - first] / self.sigma[0])
            sides.append((extra[1] - self.C[:1] @ (F @ shifts[k - 1 - first] + g)) / self.sigma[0])
        inverse, maps = np.linalg.pinv(np.vstack(rows)), np.array(maps)
        return maps @ inverse @ np.concatenate(sides) + shifts, np.linalg.norm(
            maps @ inverse, axis=2
        )


def assert_close(values, sigmas, expected, expected_sigmas, share=1e-4):
    """Values within this share of a sigma, and sigmas within this share of themselves."""
    np.testing.assert_array_less(np.abs(np.asarray(values) - expected), share * expected_sigmas)
    np.testing.assert_allclose(sigmas, expected_sigmas, rtol=share)
