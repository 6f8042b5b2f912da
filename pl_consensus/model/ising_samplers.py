"""Independent samples from an Ising model."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np

from pl_consensus.model.family import Array, Sampler, Values

_MAX_WIDTH = 19
_MAX_TABLE_CELLS = 1 << 23


def _indexed(sensors: Sequence[str], values: Values) -> list[tuple[tuple[int, ...], float]]:
    index = {name: position for position, name in enumerate(sensors)}
    return [(tuple(sorted(index[s] for s in p.sensors)), value) for p, value in values.items()]


def _elimination_order(count: int, terms: Sequence[Sequence[int]]) -> list[int] | None:
    graph = nx.empty_graph(count)
    for term in terms:
        graph.add_edges_from(nx.complete_graph(term).edges)
    order, cells = [], 0
    while graph:
        node = min(graph, key=graph.degree)
        cells += 2 ** graph.degree(node)
        if graph.degree(node) > _MAX_WIDTH or cells > _MAX_TABLE_CELLS:
            return None
        graph.add_edges_from(nx.complete_graph(list(graph[node])).edges)
        graph.remove_node(node)
        order.append(node)
    return order


def exact_sampler(sensors: Sequence[str], values: Values) -> Sampler | None:
    """Sample an Ising model exactly, by variable elimination. None if the graph is too dense."""
    terms = _indexed(sensors, values)
    order = _elimination_order(len(sensors), [term for term, _ in terms])
    if order is None:
        return None
    factors = [
        (term, value * (2.0 * np.indices((2,) * len(term)) - 1).prod(axis=0))
        for term, value in terms
    ]
    conditionals: list[tuple[int, tuple[int, ...], Array]] = []
    for node in order:
        bucket = [factor for factor in factors if node in factor[0]]
        factors = [factor for factor in factors if node not in factor[0]]
        scope = sorted({node}.union(*(names for names, _ in bucket)))
        joint = np.zeros((2,) * len(scope))
        for names, table in bucket:
            joint += table.reshape([2 if other in names else 1 for other in scope])
        down, up = np.moveaxis(joint, scope.index(node), 0)
        rest = tuple(other for other in scope if other != node)
        factors.append((rest, np.logaddexp(down, up)))
        conditionals.append((node, rest, np.ravel(0.5 + 0.5 * np.tanh(0.5 * (up - down)))))

    def draw(count: int, rng: np.random.Generator) -> Array:
        bits = np.empty((len(sensors), count), np.int8)
        for node, given, chance in reversed(conditionals):
            row = np.zeros(count, np.int32)
            for other in given:
                row += row + bits[other]
            bits[node] = rng.random(count) < chance[row]
        return (2 * bits - 1).T

    return draw


class GibbsSampler:
    """Many Ising chains side by side, so that consecutive rows come from different chains."""

    def __init__(
        self,
        sensors: Sequence[str],
        values: Values,
        *,
        chains: int = 1024,
        burn_in: int = 100,
        thinning: int = 5,
    ) -> None:
        self._terms: list[list[tuple[list[int], float]]] = [[] for _ in sensors]
        for term, value in _indexed(sensors, values):
            for node in term:
                self._terms[node].append(([other for other in term if other != node], value))
        self._chains, self._burn_in, self._thinning = chains, burn_in, thinning
        self._state: Array | None = None

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        if self._state is None:
            self._state = rng.choice([-1.0, 1.0], (len(self._terms), self._chains))
            self._sweep(self._state, self._burn_in, rng)
        blocks = []
        for _ in range(-(-count // self._chains)):
            self._sweep(self._state, self._thinning, rng)
            blocks.append(self._state.T.astype(np.int8))
        return np.concatenate(blocks)[:count]

    def _sweep(self, state: Array, sweeps: int, rng: np.random.Generator) -> None:
        for _ in range(sweeps):
            for node, terms in enumerate(self._terms):
                field = np.zeros(self._chains)
                for others, value in terms:
                    pull = state[others[0]] if len(others) == 1 else state[others].prod(axis=0)
                    field += value * pull
                state[node] = np.where(rng.uniform(-1, 1, self._chains) < np.tanh(field), 1, -1)
