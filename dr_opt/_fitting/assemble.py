"""Lays a request out as one least-squares problem."""

from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._fitting.combinations import Combinations
from dr_opt._fitting.courses import set_courses
from dr_opt._fitting.guess import first_guess
from dr_opt._fitting.request import Request
from dr_opt._linalg.whitening import decorrelator
from dr_opt._model.courses import LINE_AT_REST
from dr_opt._model.hold import held_forward
from dr_opt._problem.fit.problem import JUMP, PRIOR, STEP, FitLayout, FitProblem
from dr_opt._problem.positivity import relaxed_lower

_STILL = 1e-5
"""The drift over a whole experiment, as a share of its size, of what moves only by jumps."""


def assemble(request: Request) -> FitProblem:
    return _Assembly(request).problem()


class _Assembly:
    def __init__(self, request: Request) -> None:
        self.request, self.form, self.compiled = request, request.form, request.compiled
        self.counts = np.array([len(one.times) for one in request.experiments])
        self.first = np.cumsum(self.counts) - self.counts
        self.experiment = np.repeat(np.arange(len(self.counts)), self.counts)
        self.stepped = np.concatenate([one.stepped for one in request.experiments])
        self.times = np.concatenate([one.times for one in request.experiments])
        self.readings = np.vstack(
            [one.by_node(self.compiled.sensors) for one in request.experiments]
        )
        self.positions = np.arange(len(self.form.names))
        exact = self.compiled.sensors.target[request.exact]
        moves = {i for i, d in request.drift.items() if d > 0} | {*request.jumps}
        self.walks = [i for i in sorted(moves) if i not in exact]
        still = self.among([i for i in request.drift if i not in self.form.states])
        self.static = (self.form.constant | still) & ~self.among(
            [*moves, *exact, *request.time_varying, *self.form.determined]
        )
        self.nodes, size = self._number()
        self.combined = Combinations(request, self.nodes, size)
        self.size = self.combined.size

    def among(self, positions: list[int] | Ints) -> Bools:
        return np.isin(self.positions, positions)

    def problem(self) -> FitProblem:
        request, guess = self.request, first_guess(self.request)
        steps, step_sigma = self._steps(guess)
        size = self.size + len(steps)
        start, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
        start[self.nodes[::-1]] = guess[::-1]
        links = self.combined.links
        for _ in range(2):  # a link may rest on links of the other kind
            own, after, before = links.entries.T
            start[own] = links.factors[:, 0] * start[after] - links.factors[:, 1] * start[before]
        constants, typical = self._constants(guess), self._typical()
        at = guess[0], constants[0, :-1], constants[0, -1]
        least = relaxed_lower(self.compiled, request.lower, ~self.form.constant, typical.max(0), at)
        lower[self.nodes], upper[self.nodes] = least, request.upper
        for known, values in self._known():
            lower[known] = upper[known] = values
        initial_rows = self._initial_rows()
        layout = FitLayout(
            self.form,
            self.nodes,
            constants,
            self.first,
            initial_rows,
            steps,
            size,
            typical,
            1e-12 * np.where(guess.any(axis=0), np.abs(guess).max(axis=0), 1.0),
            np.array([least, request.upper]),
            links,
        )
        node, sensor, read, readings, sigma = self._readings(steps, step_sigma)
        return FitProblem(
            layout,
            np.clip(start, lower, upper),
            lower,
            upper,
            self._outer(initial_rows, lower == upper),
            read,
            readings,
            sigma,
            np.ones(len(read)),
            *self._correlation(sensor),
            sensor,
            node,
            (sensor >= 0) & (sensor < len(self.compiled.sensors.tags)),
            self.combined.readings,
        )

    def _number(self) -> tuple[Ints, int]:
        request, known = self.request, self.compiled.unknowns
        given = [known[name] for one in request.given for name in one if name in known]
        apart = self.among([*request.separate, *given]) | ~self.form.constant
        owner = np.tile(np.arange(len(self.times))[:, None], (1, len(self.positions)))
        held = self.among(self.form.carried) & ~self.among(self.form.states)
        renewed = self.stepped.copy()
        movers = held & self.among([one.mover for one in self.compiled.courses.signals])
        owner[:, movers] = self._latest(renewed)[:, None]
        # Before the first sample, what is held is as at that sample.
        renewed[self.first + [one.lead for one in request.experiments]] = False
        owner[:, held & ~movers] = self._latest(renewed)[:, None]
        owner[:, self.static] = self.first[self.experiment, None]
        owner[:, self.static & ~apart] = 0
        unique, nodes = np.unique(owner * owner.shape[1] + self.positions, return_inverse=True)
        return nodes.reshape(owner.shape), len(unique)

    def _latest(self, marked: Bools) -> Ints:
        """For each node, the last one up to it that is marked or starts its experiment."""
        own = np.arange(len(marked))
        return np.maximum.accumulate(np.where(marked, own, self.first[self.experiment]))

    def _steps(self, guess: Floats) -> tuple[Ints, Floats]:
        """The steps of the random walks, and their sigmas."""
        walks = np.array(self.walks, dtype=np.intp)
        later = np.flatnonzero(np.diff(self.experiment) == 0) + 1
        later = later[self.stepped[later]]
        place, which = np.nonzero(self.nodes[later][:, walks] != self.nodes[later - 1][:, walks])
        node, unknown = later[place], walks[which]
        size = np.abs(guess).max(axis=0)
        drift = _STILL * np.where(size > 0, size, 1.0) / np.sqrt(np.ptp(self.times) or 1.0)
        for i, d in self.request.drift.items():
            drift[i] = d or drift[i]
        sigma = drift[unknown] * np.sqrt(
            self.times[node] - self.times[self._latest(self.stepped)[node - 1]]
        )
        return np.column_stack([node, unknown, self.size + np.arange(len(node))]), sigma

    def _constants(self, guess: Floats) -> Floats:
        request, places = self.request, self.compiled.constants
        constants = np.tile(np.append(request.constants, 0.0), (len(self.times), 1))
        inputs = np.vstack([one.inputs for one in request.experiments])
        constants[:, : inputs.shape[1]], constants[:, -1] = inputs, self.times
        for first, count, given in zip(self.first, self.counts, request.given, strict=True):
            for name in given.keys() & places.keys():
                constants[first : first + count, places[name]] = given[name]
        if self.compiled.courses:
            parts = zip(np.split(constants, self.first[1:]), guess[self.first], strict=True)
            for one, (part, x) in zip(request.experiments, parts, strict=True):
                set_courses(self.compiled, one, part, x)
        return constants

    def _known(self) -> list[tuple[Ints, Floats]]:
        """Entries of z that `initial` and exact readings give, with their values."""
        request, sensors, known = self.request, self.compiled.sensors, self.compiled.unknowns
        found = []
        for first, one, given in zip(self.first, request.experiments, request.given, strict=True):
            names = [name for name in given if name in known]
            found.append((self.nodes[first, [known[n] for n in names]], [given[n] for n in names]))
            found.append(
                (self.nodes[first, sensors.added.states], [0.0] * len(sensors.added.states))
            )
            exact = self.readings[first : first + len(one.times), request.exact]
            if self.form.dynamic:
                exact = held_forward(exact)
            rows, columns = np.nonzero(~np.isnan(exact))
            read = sensors.read[request.exact][columns]
            found.append((self.nodes[first + rows, read], exact[rows, columns].tolist()))
        return [(places, np.asarray(values, dtype=float)) for places, values in found]

    def _initial_rows(self) -> Bools:
        """A state that is given or fitted loses the model's own initial condition."""
        form, pattern = self.form, self.form.initial.pattern
        state_of = self.positions.copy()
        state_of[form.rates] = form.states
        timed = ~form.constant[pattern.columns]
        rows, states = pattern.rows[timed], state_of[pattern.columns[timed]]
        kept = np.ones((len(self.first), pattern.shape[0]), dtype=bool)
        for keep, given in zip(kept, self.request.given, strict=True):
            named = [self.compiled.unknowns.get(name, -1) for name in given]
            for state in np.intersect1d([*named, *self.request.parameters], form.states):
                keep[np.setdiff1d(rows[states == state], rows[states != state])] = False
        at_start = [i for i in rows if not self.compiled.initial.names[i].endswith(LINE_AT_REST)]
        kept[np.ix_([one.later for one in self.request.experiments], at_start)] = False
        return kept

    def _outer(self, initial_rows: Bools, known: Bools) -> Ints:
        loose = self.static | self.among(self.form.states)
        chosen, tied, cache = [], [], dict[bytes, Bools]()
        for first, rows in zip(self.first, initial_rows, strict=True):
            nodes = self.nodes[first]
            key = rows.tobytes() + known[nodes].tobytes()
            if key not in cache:
                cache[key] = self._settled_at_start(rows, known[nodes])
            chosen.append(nodes[loose & ~known[nodes]])
            tied.append(nodes[cache[key]])
        return np.setdiff1d(np.concatenate(chosen), np.concatenate(tied))

    def _settled_at_start(self, rows: Bools, known: Bools) -> Bools:
        """What the initial conditions are solved for: states before feeds, parameters last."""
        if not rows.any():
            return self.among([])
        from scipy.optimize import linear_sum_assignment

        form = self.form
        price = 2.0 + self.static + self.among(self.request.parameters)
        price[form.states] = 1.0 + self.among(self.request.parameters)[form.states] / 2
        price[form.determined] = 0.0
        node, initial = (
            one.pattern.dense(np.ones((1, len(one.pattern.rows))))[0] > 0
            for one in (form.node, form.initial)
        )
        usable = np.vstack([node, initial[rows]]) & ~known
        which, columns = linear_sum_assignment(np.where(usable, price, 1e6))
        return self.among(columns[usable[which, columns]])

    def _typical(self) -> Floats:
        sensors = self.compiled.sensors
        size = np.fmax.reduceat(np.abs(self.readings), self.first, axis=0)
        sigma = np.fmax.reduceat(sensors.sigma(self.readings), self.first, axis=0)
        typical = np.zeros((len(self.first), len(self.positions)))
        typical[:, sensors.read] = np.nan_to_num(np.where(size > 0, size, sigma))
        return typical

    def _readings(self, steps: Ints, step_sigma: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """For each reading: its node, its sensor, its entry of z, its value and its sigma."""
        combined = self.combined
        kinds = np.where(np.isin(steps[:, 1], self.request.jumps), JUMP, STEP)
        parts: list[tuple[Any, ...]] = [
            (combined.node, combined.sensor, combined.read, *combined.readings.differenced()[:2]),
            (steps[:, 0], kinds, steps[:, 2], 0.0 * step_sigma, step_sigma),
        ]
        for i, (value, spread) in self.request.prior.items():
            at = self._prior_nodes(i)
            ones = np.ones(len(at), dtype=np.intp)
            parts.append((at, PRIOR * ones, self.nodes[at, i], value * ones, spread * ones))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]

    def _prior_nodes(self, i: int) -> Ints:
        """A prior counts once for each separate value that it speaks of."""
        if i in self.request.time_varying:
            return np.asarray(self.first[:0])
        if self.form.constant[i] and i in self.form.determined:
            return np.asarray(self.first if self.request.separate else self.first[:1])
        nodes = self.first if self.form.dynamic else np.arange(len(self.nodes))
        return nodes[np.unique(self.nodes[nodes, i], return_index=True)[1]]

    def _correlation(self, sensor: Ints) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of all the readings, and the matrix that undoes it. Only one sample's are correlated."""
        correlation, count = self.compiled.sensors.correlation, int((sensor >= 0).sum())
        if correlation.nnz == correlation.shape[0]:
            identity = sparse.eye_array(len(sensor), format="csr")
            return identity, identity
        pairs: dict[bytes, tuple[sparse.csr_array, sparse.csr_array]] = {}
        samples = np.split(sensor[:count], np.flatnonzero(np.diff(self.combined.sample)) + 1)
        for read in samples:
            if read.tobytes() not in pairs:
                among = correlation[read][:, read]
                pairs[read.tobytes()] = among, decorrelator(among)
        rest = sparse.eye_array(len(sensor) - count)
        one, other = (
            sparse.csr_array(sparse.block_diag([*(pairs[s.tobytes()][i] for s in samples), rest]))
            for i in (0, 1)
        )
        return one, other
