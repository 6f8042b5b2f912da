"""A network as a picture: where each sensor goes, and how strong each link is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path

from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array, Family
from pl_consensus.model.network import Network

_MOST_FOR_STRESS = 150


class Link(NamedTuple):
    """A term's estimate, on a scale where positive means that the sensors move together."""

    estimate: Estimate
    strength: float
    margin: float


def links(family: type[Family], estimates: Sequence[Estimate]) -> Iterator[Link]:
    """The shared parameters. The margin is that of a 95% interval, for a known scale."""
    values = {estimate.parameter.key: estimate.value for estimate in estimates}
    for estimate in estimates:
        if len(estimate.parameter.sensors) > 1:
            scale = family.link_scale(estimate.parameter, values)
            yield Link(estimate, scale * estimate.value, 1.96 * abs(scale) * estimate.std_error)


def positions(network: Network) -> dict[str, Array]:
    """A point for each sensor, the same every time, with about unit area for each."""
    graph = nx.Graph()
    graph.add_nodes_from(network.sensors)
    graph.add_edges_from(pair for term in network.terms for pair in itertools.combinations(term, 2))
    order = {name: index for index, name in enumerate(network.sensors)}
    parts = sorted(
        (sorted(c, key=order.__getitem__) for c in nx.connected_components(graph)), key=len
    )
    width, x, y, tallest = 1.5 * math.sqrt(len(graph)), 0.0, 0.0, 0.0
    placed: dict[str, Array] = {}
    for names in reversed(parts):
        points = _spread(nx.from_numpy_array(nx.to_numpy_array(graph, names)))
        wide, tall = points.max(axis=0)
        if x and x + wide > width:
            x, y, tallest = 0.0, y - tallest - 1, 0.0
        placed |= dict(zip(names, points + np.array([x, y - tall]), strict=True))
        x, tallest = x + wide + 1, max(tallest, tall)
    return placed


def _spread(graph: nx.Graph) -> Array:
    """Points (n, 2) of a connected graph on 0..n-1, longer than tall, from the origin."""
    if len(graph) < 3:
        return np.array([[index, 0.0] for index in range(len(graph))])
    if len(graph) <= _MOST_FOR_STRESS:
        found = nx.kamada_kawai_layout(graph)
    else:
        found = dict(enumerate(_scaled(graph)))
        found = nx.spring_layout(graph, pos=found, iterations=15, seed=0)
    points = np.array([found[index] for index in range(len(graph))])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points -= points.min(axis=0)
    return points * 1.2 * math.sqrt(len(graph)) / points.max()


def _scaled(graph: nx.Graph) -> Array:
    """Classical scaling of the path lengths, which unfolds even a large graph quickly."""
    squares = shortest_path(nx.to_numpy_array(graph), unweighted=True) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    sizes, axes = eigh(-squares, subset_by_index=[len(graph) - 2, len(graph) - 1])
    points = axes * np.sqrt(np.abs(sizes))
    jitter = np.random.default_rng(0).normal(0, 0.005, points.shape)
    return points / np.abs(points).max() + jitter
