"""Places a small directed graph in layers, after Sugiyama, Tagawa and Toda (1981)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from dr_opt._base.types import Floats

Edge = tuple[int, int]
Point = tuple[float, float]
_GAP_ALONG, _GAP_ACROSS = 26.0, 14.0
_TRIES, _SWEEPS = 16, 6


@dataclass(frozen=True)
class Placed:
    """Positions as (along the flow, across it): a centre for each node, a route for each edge."""

    centres: list[Point]
    routes: list[list[Point]]
    extent: Point


class Layers:
    """The layer and the order of each node. Edges must not form a cycle.

    An edge that skips layers passes through a node of its own in each.
    """

    def __init__(self, count: int, edges: Sequence[Edge]) -> None:
        self.count = count
        self.rank = _ranks(count, edges)
        self.chains = [[a, *self._between(a, b), b] for a, b in edges]
        self.links = [link for chain in self.chains for link in pairwise(chain)]
        self.before: list[list[int]] = [[] for _ in self.rank]
        self.after: list[list[int]] = [[] for _ in self.rank]
        for a, b in self.links:
            self.after[a].append(b)
            self.before[b].append(a)
        random = np.random.default_rng(0)
        tries = [self._swept(random.permutation(len(self.rank))) for _ in range(_TRIES)]
        self.layers = min([self._swept(np.arange(len(self.rank))), *tries], key=self._crossings)

    def place(self, sizes: Sequence[Point]) -> Placed:
        """Coordinates for nodes of these sizes, with as many edges straight as can be."""
        size = np.array([*sizes, *[(0.0, 0.0)] * (len(self.rank) - self.count)])
        across = self._across(size[:, 1])
        depth = np.array([size[layer, 0].max() for layer in self.layers])
        bends = np.zeros(len(depth))
        for a, b in self.links:
            bends[self.rank[b]] = max(bends[self.rank[b]], abs(across[a] - across[b]))
        gaps = _GAP_ALONG + np.minimum(bends / 7, 50)
        along = (np.cumsum(depth + gaps) - depth / 2 - gaps[0])[self.rank]
        half = depth[self.rank] / 2

        def port(node: int, towards: int, others: list[int]) -> float:
            order = sorted(others, key=lambda other: across[other])
            pitch = min(12.0, size[node, 1] / len(order))
            return float(across[node] + pitch * (order.index(towards) - (len(order) - 1) / 2))

        routes = []
        for a, *middle, b in self.chains:
            start = port(a, [*middle, b][0], self.after[a])
            end = port(b, [a, *middle][-1], self.before[b])
            route = [(along[a] + size[a, 0] / 2, start), (along[a] + half[a], start)]
            route += [(along[n] + way * half[n], across[n]) for n in middle for way in (-1, 1)]
            routes.append([*route, (along[b] - half[b], end), (along[b] - size[b, 0] / 2, end)])
        extent = float((along + half).max()), float((across + size[:, 1] / 2).max())
        return Placed(list(zip(along, across, strict=True))[: self.count], routes, extent)

    def _between(self, a: int, b: int) -> range:
        first = len(self.rank)
        self.rank.extend(range(self.rank[a] + 1, self.rank[b]))
        return range(first, len(self.rank))

    def _swept(self, start: np.ndarray) -> list[list[int]]:
        """Sort each layer by the mean place of its neighbours, forwards and backwards."""
        layers: list[list[int]] = [[] for _ in range(max(self.rank) + 1)]
        place = {}
        for node in start.tolist():
            place[node] = len(layers[self.rank[node]])
            layers[self.rank[node]].append(node)
        for sweep in range(_SWEEPS + 1):
            near = self.after if sweep % 2 else self.before
            for layer in reversed(layers) if sweep % 2 else layers:
                pulled = [node for node in layer if near[node]]
                pulled.sort(key=lambda node: sum(place[n] for n in near[node]) / len(near[node]))
                layer[:] = [pulled.pop(0) if near[node] else node for node in layer]
                place.update({node: i for i, node in enumerate(layer)})
        return layers

    def _crossings(self, layers: list[list[int]]) -> int:
        place = {node: i for layer in layers for i, node in enumerate(layer)}
        spans = ([(place[a], place[b]) for a in layer for b in self.after[a]] for layer in layers)
        pairs = (pair for links in spans for pair in combinations(links, 2))
        return sum((a - c) * (b - d) < 0 for (a, b), (c, d) in pairs)

    def _across(self, widths: Floats) -> Floats:
        """Least squares of the links' slants, reweighted towards their absolute values."""
        from scipy.optimize import nnls

        # Each position is a sum of steps from the edge of its layer, none of them negative.
        count = len(self.rank)
        steps, least = np.zeros((count, count)), np.zeros(count)
        for layer in self.layers:
            steps[np.ix_(layer, layer)] = np.tri(len(layer))
            least[layer] = np.cumsum(widths[layer] + _GAP_ACROSS) - widths[layer] / 2
        if not self.links:
            return least - _GAP_ACROSS
        a, b = np.array(self.links).T
        stiff = 1.0 + 3 * (np.maximum(a, b) >= self.count) + 40 * (np.minimum(a, b) >= self.count)
        across = np.zeros(count)
        for _ in range(8):
            weight = np.sqrt(stiff / np.maximum(np.abs(across[a] - across[b]), 2.0))
            matrix = np.vstack([(steps[a] - steps[b]) * weight[:, None], 1e-3 * steps])
            target = np.concatenate([(least[b] - least[a]) * weight, np.zeros(count)])
            across = least + steps @ nnls(matrix, target, maxiter=50 * count)[0]
        return np.asarray(across - (across - widths / 2).min())


def recycles(pipes: Mapping[int, Edge], fed: Sequence[int]) -> set[int]:
    """The pipes to draw backwards, so that few are and the rest make a short path.

    Each try is a depth-first search from the units that are `fed`, with its turns shuffled.
    """
    random = np.random.default_rng(0)
    tries = []
    for _ in range(4 * _TRIES):
        onward: dict[int, list[int]] = {unit: [] for pipe in pipes.values() for unit in pipe}
        for number in random.permutation(list(pipes)).tolist():
            onward[pipes[number][0]].append(pipes[number][1])
        finished: dict[int, int] = {}
        for start in [*random.permutation(list(fed)).tolist(), *onward]:
            _search(start, onward, finished, set())
        backward = {number for number, (a, b) in pipes.items() if finished[a] < finished[b]}
        depth = [0] * len(finished)
        for early, late in sorted(sorted(finished[unit] for unit in p) for p in pipes.values()):
            depth[late] = max(depth[late], depth[early] + 1)
        tries.append((max(depth, default=0) + len(backward), backward))
    return min(tries, key=lambda one: one[0])[1]


def _search(
    unit: int, onward: dict[int, list[int]], finished: dict[int, int], path: set[int]
) -> None:
    if unit not in finished and unit not in path:
        for other in onward.get(unit, []):
            _search(other, onward, finished, path | {unit})
        finished[unit] = len(finished)


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """The layers that make the edges shortest in total. The corners of this programme are whole."""
    from scipy.optimize import linprog

    if not edges:
        return [0] * count
    lengths = np.zeros((len(edges), count))
    for row, (a, b) in enumerate(edges):
        lengths[row, [a, b]] = -1, 1
    cost = lengths.sum(axis=0) + 0.1 / count**2
    found = linprog(cost, A_ub=-lengths, b_ub=-np.ones(len(edges)), method="highs-ds")
    ranks: list[int] = np.unique(np.round(np.asarray(found.x)), return_inverse=True)[1].tolist()
    return ranks
