"""Independent samples from an Ising model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from pl_consensus.model.family import Array, Sampler, Values

# Exact sampling keeps a table of 2^k doubles for a sensor that is drawn given k others. These are
# round bounds on its memory: 4 MB for one table, and 64 MB for all.
_MAX_WIDTH = 19
_MAX_TABLE_CELLS = 1 << 23
# Gibbs sampling's chains, and its sweeps over all the sensors before the first draw and for each.
# Round figures: nothing checks that the chains have mixed, and very strong couplings need more.
_CHAINS = 1024
_BURN_IN = 100
_THINNING = 5


class _Factor(NamedTuple):
    """A part of the log-probability. Its table has an axis (-1, +1) for each sensor, in order."""

    sensors: tuple[int, ...]
    table: Array


class _Conditional(NamedTuple):
    """A sensor's chance of +1 for each state of k others, as (2^k,) with the first bit highest."""

    sensor: int
    given: tuple[int, ...]
    chances: Array


def _indexed(sensors: Sequence[str], values: Values) -> list[tuple[tuple[int, ...], float]]:
    """Each parameter as the sorted indices of its sensors, and its value."""
    index = {name: position for position, name in enumerate(sensors)}
    terms = []
    for parameter, value in values.items():
        term = tuple(sorted(index[name] for name in parameter.sensors))
        terms.append((term, value))
    return terms


def _elimination_order(count: int, terms: Sequence[Sequence[int]]) -> list[int] | None:
    """The sensor with the fewest neighbours first, each time. None if the tables get too large."""
    graph = nx.empty_graph(count)
    for term in terms:
        graph.add_edges_from(nx.complete_graph(term).edges)
    order = []
    cells = 0
    while graph:
        node = min(graph, key=graph.degree)
        cells += 2 ** graph.degree(node)
        if graph.degree(node) > _MAX_WIDTH or cells > _MAX_TABLE_CELLS:
            return None
        # Summing a sensor out ties all its neighbours together.
        graph.add_edges_from(nx.complete_graph(list(graph[node])).edges)
        graph.remove_node(node)
        order.append(node)
    return order


def _eliminate(sensor: int, factors: Sequence[_Factor]) -> tuple[_Conditional, _Factor]:
    """Sum a sensor out of all the factors that name it: its conditional, and what is left."""
    scope = sorted({sensor}.union(*(factor.sensors for factor in factors)))
    joint = np.zeros((2,) * len(scope))
    for factor in factors:
        shape = [2 if other in factor.sensors else 1 for other in scope]
        joint += factor.table.reshape(shape)
    when_off, when_on = np.moveaxis(joint, scope.index(sensor), 0)
    others = tuple(other for other in scope if other != sensor)
    # The logistic function of the log-odds, in a form that cannot overflow.
    chances = 0.5 + 0.5 * np.tanh(0.5 * (when_on - when_off))
    conditional = _Conditional(sensor, others, np.ravel(chances))
    return conditional, _Factor(others, np.logaddexp(when_off, when_on))


def exact_sampler(sensors: Sequence[str], values: Values) -> Sampler | None:
    """Sample an Ising model exactly, by variable elimination. None if the graph is too dense.

    The sensors are summed out one by one, and then drawn in the opposite order, each given those
    that are drawn already.
    """
    terms = _indexed(sensors, values)
    order = _elimination_order(len(sensors), [term for term, _ in terms])
    if order is None:
        return None
    factors = []
    for term, value in terms:
        readings = 2.0 * np.indices((2,) * len(term)) - 1
        factors.append(_Factor(term, value * readings.prod(axis=0)))
    conditionals = []
    for sensor in order:
        bucket = [factor for factor in factors if sensor in factor.sensors]
        factors = [factor for factor in factors if sensor not in factor.sensors]
        conditional, remainder = _eliminate(sensor, bucket)
        conditionals.append(conditional)
        factors.append(remainder)

    def draw(count: int, rng: np.random.Generator) -> Array:
        bits = np.empty((len(sensors), count), np.int8)
        for sensor, given, chances in reversed(conditionals):
            states = np.zeros(count, np.int32)
            for other in given:
                states *= 2
                states += bits[other]
            bits[sensor] = rng.random(count) < chances[states]
        return (2 * bits - 1).T

    return draw


class GibbsSampler:
    """Many Ising chains side by side, so that consecutive rows come from different chains."""

    def __init__(self, sensors: Sequence[str], values: Values) -> None:
        # For each sensor, its terms: the other sensors in each, and its value.
        self._terms: list[list[tuple[list[int], float]]] = [[] for _ in sensors]
        for term, value in _indexed(sensors, values):
            for node in term:
                others = [other for other in term if other != node]
                self._terms[node].append((others, value))
        self._state: Array | None = None

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        if self._state is None:
            self._state = rng.choice([-1.0, 1.0], (len(self._terms), _CHAINS))
            self._sweep(self._state, _BURN_IN, rng)
        blocks = []
        for _ in range(math.ceil(count / _CHAINS)):
            self._sweep(self._state, _THINNING, rng)
            blocks.append(self._state.T.astype(np.int8))
        return np.concatenate(blocks)[:count]

    def _sweep(self, state: Array, sweeps: int, rng: np.random.Generator) -> None:
        """Redraw each sensor of `state` (sensors, chains) in turn, with the mean tanh(field)."""
        for _ in range(sweeps):
            for node, terms in enumerate(self._terms):
                field = np.zeros(_CHAINS)
                for others, value in terms:
                    if len(others) == 1:  # The usual case, which needs no copy.
                        field += value * state[others[0]]
                    else:
                        field += value * state[others].prod(axis=0)
                is_on = rng.uniform(-1, 1, _CHAINS) < np.tanh(field)
                state[node] = np.where(is_on, 1, -1)
