"""Learns the graph: each sensor chooses its neighbours, and the two ends of an edge agree."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.estimation.graph.time_scales import TimeScales, time_scales
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network

#: What `graph` is set to.
LEARN = "learn"
_MOST_CELLS, _MOST_ROWS, _PIECE = 1 << 24, 1 << 18, 4096
# A sensor looks for so many that tell it something. It proposes the first few, and the others if
# they choose it too: real data are never sparse, and a large neighbourhood predicts no better.
_MOST_CHOSEN, _MOST_PROPOSED = 12, 2
_MOST_NEIGHBOURS = 40
_LEAST_VARIANCE = 1e-5
# The median evidence for an edge that is not there, and how many edges it counts for.
_BY_CHANCE, _PRIOR_EDGES, _MOST_EXCESS = 0.65, 16, 2.0


class _Choice(NamedTuple):
    """`evidence` (p,) is for an edge to each sensor, given the others that were `chosen`."""

    chosen: list[int]
    evidence: Array


def sampled(blocks: Iterable[Array], length: int, width: int) -> Array:
    """All the rows, or of a long recording, pieces that are spread evenly over it."""
    share, kept, done = min(_MOST_ROWS, _MOST_CELLS // width) / length, [], 0
    for block in blocks:
        pieces = np.arange(done, done := done + len(block)) // _PIECE
        taken = np.ceil((pieces + 1) * share) > np.ceil(pieces * share)
        kept.append(block if share >= 1 else block[taken])
    return kept[0] if len(kept) == 1 else np.concatenate(kept)


def learn_graph(sensors: Sequence[str], rows: Array, within: Network | None = None) -> Network:
    """From rows (n, sensors) in order of time. Edges join neighbours of `within`, if given."""
    scales, place = time_scales(rows), {name: index for index, name in enumerate(sensors)}
    allowed = np.full((len(sensors),) * 2, within is None)
    if within:
        for name, index in place.items():
            allowed[index, [place[other] for other in within.neighbourhood(name).neighbours]] = True
    np.fill_diagonal(allowed, False)
    # The extended BIC's price of a first, second, ... neighbour.
    nth = np.arange(1, _MOST_CHOSEN + 2)
    prices = math.log(max(len(rows), 100)) + 2 * np.log(((len(sensors) + 1 - nth) / nth).clip(1))
    choices = [_choose(scales, index, allowed[index], prices) for index in place.values()]
    if (excess := _excess(choices, allowed)) > 1:
        prices *= min(excess, _MOST_EXCESS) ** 2
        choices = [_choose(scales, index, allowed[index], prices) for index in place.values()]

    def gain(a: int, b: int) -> float:
        chosen, evidence = choices[a]
        return float(evidence[b] - prices[len(chosen) - (b in chosen)])

    gains = {
        (min(a, b), max(a, b)): gain(a, b) + gain(b, a)
        for a, choice in enumerate(choices)
        for rank, b in enumerate(choice.chosen)
        if rank < _MOST_PROPOSED or a in choices[b].chosen
    }
    edges, degrees = [], Counter[int]()
    for edge in sorted(gains, key=lambda edge: -gains[edge]):
        if gains[edge] > 0 and max(degrees[end] for end in edge) < _MOST_NEIGHBOURS:
            edges.append(edge)
            degrees.update(edge)
    return Network(sensors, ((sensors[a], sensors[b]) for a, b in sorted(edges)))


def _excess(choices: Sequence[_Choice], allowed: Array) -> float:
    """The median evidence for the edges that were not chosen, drawn towards that of pure chance.

    Real readings have long tails and are never sparse, so that all of their evidence is inflated.
    """
    left = allowed.copy()
    for index, choice in enumerate(choices):
        left[index, choice.chosen] = False
    evidence = np.array([choice.evidence for choice in choices])[left]
    return float(np.median(np.r_[evidence, [_BY_CHANCE] * _PRIOR_EDGES]))


def _evidence(partial: Array, freedom: Array) -> Array:
    """Twice the log-likelihood ratio (k,) of partial correlations (L, k), as of one parameter.

    It is the better of two tests: one strength at every scale, and a strength for each.
    """
    ratios = -freedom * np.log1p(-(partial**2))
    same = (np.sign(partial) * np.sqrt(ratios * freedom)).sum(axis=0) ** 2
    count = (freedom > 0).sum(axis=0).clip(1)
    # Wilson and Hilferty's normal score of a chi-square.
    score = (np.cbrt(ratios.sum(axis=0) / count) - 1 + 2 / (9 * count)) * np.sqrt(4.5 * count)
    return np.maximum(same / freedom.sum(axis=0).clip(1), score.clip(0) ** 2)


class _Regression:
    """A sensor on those added so far, at every scale, by Cholesky's steps."""

    def __init__(self, scales: TimeScales, sensor: int, counts: Array) -> None:
        self._scales, self._sensor, self._counts = scales, sensor, counts
        self._crossed = scales.correlations[:, sensor].astype(float)
        self._variances = np.ones(self._crossed.shape)
        self._factors: list[Array] = []

    def add(self, other: int) -> None:
        column = self._scales.correlations[:, other].astype(float)
        for factor in self._factors:
            column -= factor * factor[:, other, None]
        reach = np.sqrt(self._variances)
        factor = (column / reach[:, other, None]).clip(-reach, reach)
        self._crossed -= factor * factor[:, self._sensor, None]
        self._variances = (self._variances - factor**2).clip(_LEAST_VARIANCE)
        self._factors.append(factor)

    def partial(self) -> tuple[Array, Array]:
        """With each other sensor: the partial correlations (L, p), and their degrees of freedom."""
        sizes = np.sqrt(self._variances * self._variances[:, self._sensor, None])
        freedom = (self._counts - 2.0 - len(self._factors)).clip(0)
        return (self._crossed / sizes).clip(-0.9999, 0.9999), freedom


def _choose(scales: TimeScales, sensor: int, allowed: Array, prices: Array) -> _Choice:
    """Of those worth their price, add the one that explains most. Then drop the idle."""
    free = allowed.copy()
    chosen: list[int] = []
    wary = scales.wary_counts[:, sensor]
    related = _evidence(*_Regression(scales, sensor, wary).partial()) > prices[0]
    counts = np.where(related, scales.counts[:, sensor], wary)
    regression = _Regression(scales, sensor, counts)
    while True:
        partial, freedom = regression.partial()
        evidence = _evidence(partial, freedom)
        worthy = np.flatnonzero(free & (evidence > prices[len(chosen)]))
        if len(chosen) == _MOST_CHOSEN or not worthy.size:
            break
        # Each scale counts alike: gaps and alarms rest on the slow ones, which have few samples.
        gains = -((freedom > 0) * np.log1p(-(partial**2))).sum(axis=0)
        chosen.append(int(worthy[gains[worthy].argmax()]))
        regression.add(chosen[-1])
        free[chosen[-1]] = False
    while chosen:
        evidence[chosen] = _given_the_rest(scales, sensor, chosen, counts[:, chosen])
        if evidence[idlest := min(chosen, key=evidence.__getitem__)] > prices[len(chosen) - 1]:
            break
        chosen.remove(idlest)
    return _Choice(chosen, evidence)


def _given_the_rest(scales: TimeScales, sensor: int, chosen: Sequence[int], counts: Array) -> Array:
    members = np.array([sensor, *chosen])
    values, vectors = np.linalg.eigh(
        scales.correlations[:, members[:, None], members].astype(float)
    )
    inverse = vectors / np.abs(values).clip(_LEAST_VARIANCE)[:, None] @ vectors.transpose(0, 2, 1)
    sizes = np.sqrt(np.einsum("lii->li", inverse))
    partial = -inverse[:, 0, 1:] / (sizes[:, :1] * sizes[:, 1:])
    freedom = (counts - 1.0 - len(chosen)).clip(0)
    return _evidence(partial.clip(-0.9999, 0.9999), freedom)
