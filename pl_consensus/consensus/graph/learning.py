"""Learns the graph: each sensor chooses its neighbours, and the two ends of an edge agree.

An edge's evidence is twice its log-likelihood ratio. Its price is what the extended BIC charges
for one more neighbour.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pl_consensus.consensus.graph.selection import MOST_CHOSEN, Choice, choose_neighbours
from pl_consensus.consensus.graph.slopes import slope_pairs
from pl_consensus.consensus.graph.time_scales import TimeScales, time_scales
from pl_consensus.consensus.graph.witnesses import witnesses
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network

#: What `graph` is set to.
LEARN = "learn"

# The most readings to learn from: 128 MiB of doubles. A round figure.
_MOST_CELLS = 1 << 24
# The most rows to learn from. A round figure, which trades time for the weakest edges.
_MOST_ROWS = 1 << 18
# Rows in an unbroken piece of a longer recording. A power of two, so that no wavelet up to that
# length straddles two pieces.
_PIECE = 4096
# A sensor proposes its first so many choices, and the others only if they choose it too. A rule
# of thumb: real data are never sparse, and a large neighbourhood predicts no better.
_MOST_PROPOSED = 2
# A round figure, which bounds the work and the traffic of a hub.
_MOST_NEIGHBOURS = 40
# A shorter table pays the price of one with so many rows, since log n is too lenient there. A
# round figure.
_LEAST_PRICED_ROWS = 100
# The median evidence for an edge that is not there. One chi-square test would give 0.45, and the
# evidence is the better of two tests. Forty columns of independent normal noise give 0.59 at 500
# rows and 0.68 at 50,000.
_MEDIAN_BY_CHANCE = 0.65
# The edges that this figure counts for, which steadies the median of a small network. A round one.
_PRIOR_EDGES = 16
# The prices rise by the square of the median evidence, up to this one: fourfold. A rule of thumb.
_MOST_INFLATION = 2.0

#: Two sensors' columns, the lower first.
_Edge = tuple[int, int]


def sampled(
    recordings: Iterable[Iterable[Array]], length: int, width: int
) -> tuple[Array, list[int]]:
    """All the rows (length, width) of some recordings, or of long ones, pieces spread evenly.

    Each recording comes in blocks. Returns the rows, and the `breaks` that `learn_graph` takes.
    """
    share = min(_MOST_ROWS, _MOST_CELLS // width) / length
    kept = []
    lengths = []
    position = 0
    for blocks in recordings:
        lengths.append(0)
        for block in blocks:
            if share >= 1:
                kept.append(block)
            else:
                piece = np.arange(position, position + len(block)) // _PIECE
                # A piece is taken when it brings the number that are due to a new whole number.
                is_taken = np.ceil((piece + 1) * share) > np.ceil(piece * share)
                kept.append(block[is_taken])
            position += len(block)
            lengths[-1] += len(kept[-1])
        position += -position % _PIECE  # The next recording begins a piece.
    rows = kept[0] if len(kept) == 1 else np.concatenate(kept)
    return rows, np.cumsum(lengths[:-1], dtype=int).tolist()


def learn_graph(
    sensors: Sequence[str],
    rows: Array,
    within: Network | None = None,
    breaks: Sequence[int] = (),
    *,
    commands: Collection[str] = (),
    for_checking: bool = False,
) -> Network:
    """From rows (n, sensors) in order of time. Edges join neighbours of `within`, if given.

    `breaks` are the rows at which another recording begins. No edge joins two `commands`, since
    neither is judged. A graph `for_checking` also has each sensor's `witnesses`.
    """
    scales = time_scales(rows, breaks)
    allowed = _allowed_edges(sensors, within)
    is_command = np.array([name in commands for name in sensors])
    allowed &= ~np.outer(is_command, is_command)
    prices = _prices(len(rows), len(sensors))
    slopes = slope_pairs(rows, breaks, allowed, prices[0])
    allowed &= ~_only_moving_together(slopes, len(sensors))
    choices = _choices(scales, allowed, prices)

    inflation = _inflation(choices, allowed)
    if inflation > 1:
        prices = prices * min(inflation, _MOST_INFLATION) ** 2
        choices = _choices(scales, allowed, prices)

    gains = _proposals(choices, prices)
    best_first = sorted((edge for edge in gains if gains[edge] > 0), key=lambda e: -gains[e])
    edges = _with_room([*slopes, *best_first])
    if for_checking:
        measuring = allowed & np.outer(~is_command, ~is_command)
        further = witnesses(scales, measuring, _as_mask(edges, len(sensors)), prices[0])
        edges = _with_room([*edges, *further])
    return Network(sensors, [(sensors[a], sensors[b]) for a, b in sorted(edges)])


def _allowed_edges(sensors: Sequence[str], within: Network | None) -> Array:
    """(p, p) mask of the pairs that may be joined."""
    if within is None:
        return ~np.eye(len(sensors), dtype=bool)
    allowed = np.zeros((len(sensors), len(sensors)), bool)
    column_of = {name: column for column, name in enumerate(sensors)}
    for name, column in column_of.items():
        neighbours = within.neighbourhood(name).neighbours
        allowed[column, [column_of[other] for other in neighbours]] = True
    return allowed


def _only_moving_together(slopes: Sequence[_Edge], sensor_count: int) -> Array:
    """(p, p) mask that pairs each level which has a slope with all such levels and their slopes.

    Its own slope tells all of a position's changes. What it seems to share with other joints
    comes of the path that they took together, and holds on no other.
    """
    mask = np.zeros((sensor_count, sensor_count), bool)
    for level, _ in slopes:
        mask[level, np.ravel(slopes)] = True
    return mask | mask.T


def _prices(row_count: int, sensor_count: int) -> Array:
    """The extended BIC's price of a first, second, ... neighbour.

    For the k-th among p sensors it is log n + 2 log((p + 1 - k) / k), and at least log n. That
    ratio is how many more sets of k there are than sets of k - 1.
    """
    k = np.arange(1, MOST_CHOSEN + 2)
    growth_in_sets = np.maximum((sensor_count + 1 - k) / k, 1)
    return math.log(max(row_count, _LEAST_PRICED_ROWS)) + 2 * np.log(growth_in_sets)


def _choices(scales: TimeScales, allowed: Array, prices: Array) -> list[Choice]:
    return [
        choose_neighbours(scales, sensor, candidates, prices)
        for sensor, candidates in enumerate(allowed)
    ]


def _inflation(choices: Sequence[Choice], allowed: Array) -> float:
    """The median evidence for the edges that were not chosen, drawn towards that of pure chance.

    Real readings have long tails and are never sparse, so that all of their evidence is inflated.
    """
    not_chosen = allowed.copy()
    for sensor, choice in enumerate(choices):
        not_chosen[sensor, choice.chosen] = False
    evidence = np.array([choice.evidence for choice in choices])
    prior = np.full(_PRIOR_EDGES, _MEDIAN_BY_CHANCE)
    return float(np.median(np.concatenate([evidence[not_chosen], prior])))


def _proposals(choices: Sequence[Choice], prices: Array) -> dict[_Edge, float]:
    """The proposed edges, each with its gain: the evidence less the price, summed over its ends."""
    gains = {}
    for sensor, choice in enumerate(choices):
        for rank, other in enumerate(choice.chosen):
            is_mutual = sensor in choices[other].chosen
            if rank < _MOST_PROPOSED or is_mutual:
                edge = (min(sensor, other), max(sensor, other))
                gains[edge] = _gain(choice, other, prices) + _gain(choices[other], sensor, prices)
    return gains


def _gain(choice: Choice, other: int, prices: Array) -> float:
    """What `other` is worth to a sensor, as a last neighbour beside the rest of its choice."""
    neighbours_before = len(choice.chosen)
    if other in choice.chosen:
        neighbours_before -= 1
    return float(choice.evidence[other] - prices[neighbours_before])


def _as_mask(edges: Iterable[_Edge], sensor_count: int) -> Array:
    mask = np.zeros((sensor_count, sensor_count), bool)
    for edge in edges:
        mask[edge] = True
    return mask | mask.T


def _with_room(best_first: Iterable[_Edge]) -> list[_Edge]:
    """Each of the edges once, as long as both of its ends have room."""
    edges = []
    degrees: Counter[int] = Counter()
    for edge in dict.fromkeys((min(ends), max(ends)) for ends in best_first):
        if all(degrees[end] < _MOST_NEIGHBOURS for end in edge):
            edges.append(edge)
            degrees.update(edge)
    return edges
