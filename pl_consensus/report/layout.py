"""A network as a picture: where each sensor goes, and how strong each link is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Array, Family
from pl_consensus.model.linear import scipy_linalg
from pl_consensus.model.network import Network

# Rounds of stress majorisation. A large graph gets only as many as fit in so many pairs of sensors,
# which take about a second.
_MOST_ROUNDS = 100
_MOST_PAIRS = 30_000_000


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
    count = len(network.sensors)
    index = {name: place for place, name in enumerate(network.sensors)}
    is_edge = np.zeros((count, count), bool)
    for term in network.terms:
        for first, second in itertools.combinations(term, 2):
            is_edge[index[first], index[second]] = True
    part_count, labels = connected_components(is_edge, directed=False)
    parts = [np.flatnonzero(labels == label) for label in range(part_count)]

    # The connected parts stand in lines like words, the largest first.
    width = 1.5 * math.sqrt(count)
    x = y = tallest = 0.0
    placed = np.empty((count, 2))
    for part in sorted(parts, key=len, reverse=True):
        points = _spread(is_edge[np.ix_(part, part)])
        wide, tall = points.max(axis=0)
        if x and x + wide > width:
            y += tallest + 1
            x = tallest = 0.0
        placed[part] = points + np.array([x, y])
        x += wide + 1
        tallest = max(tallest, tall)
    return dict(zip(network.sensors, placed, strict=True))


def _spread(is_edge: Array) -> Array:
    """Points (n, 2) of a connected graph, longer than tall, from the origin.

    Stress majorisation brings their distances near the path lengths d. With w = 1 / d^2, a round
    moves each point to the w-weighted mean of the places where the others would have it.
    """
    count = len(is_edge)
    if count < 3:
        return np.array([[1.5 * place, 0.0] for place in range(count)])
    lengths = shortest_path(is_edge.astype(float), directed=False, unweighted=True)
    points = _scaled(lengths)
    np.fill_diagonal(lengths, np.inf)
    weights = lengths**-2.0
    for _ in range(min(_MOST_ROUNDS, _MOST_PAIRS // count**2)):
        distances = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pushes = 1 / (lengths * np.maximum(distances, 1e-9))
        away = pushes.sum(axis=1, keepdims=True) * points - pushes @ points
        points = (weights @ points + away) / weights.sum(axis=1, keepdims=True)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points -= points.min(axis=0)
    return points * 1.2 * math.sqrt(count) / points.max()


def _scaled(lengths: Array) -> Array:
    """Classical scaling of the path lengths, with a jitter that parts points which coincide."""
    squares = lengths**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    largest_two = [len(lengths) - 2, len(lengths) - 1]
    sizes, axes = scipy_linalg().eigh(-squares / 2, subset_by_index=largest_two)
    jitter = np.random.default_rng(0).normal(0, 0.05, (len(lengths), 2))
    return axes * np.sqrt(np.abs(sizes)) + jitter
