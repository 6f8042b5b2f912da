"""The dynamic family: x_t given x_(t-1) is normal, with precision K and mean K^-1 (b + A x_(t-1)).

K and A follow the graph, so a sensor's conditional is a regression on its neighbours now and on its
whole neighbourhood before. Its row of A is private: the past is regressed out of the scatter
matrix, and what is left goes to the Gaussian loss. Gaps are filled by their expected moments under
the model so far (online EM).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.model.autoregression import FROM_FILTER, Summary, random_walks
from pl_consensus.model.dynamic_loss import DynamicLoss
from pl_consensus.model.family import (
    Array,
    Sampler,
    Values,
    parameters_of,
    prefixed,
    restored,
    within,
)
from pl_consensus.model.gaussian import Gaussian, precision_matrix
from pl_consensus.model.kalman import Filtered, State, slow_means
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Neighbourhood, Network, Parameter
from pl_consensus.model.partial_moments import Part, PartialMoments

# A new member joins a stretch with a few readings spread over it, or with a burst of many.
_FEW_READINGS, _MANY_READINGS = 3, 32
# It enters the estimates with this many readings for each member.
_READINGS_TO_COUNT = 10
# What a reading after a gap tells about the steps, beside one that follows another.
_LONE_READING = 0.1
_FIRST_ITERATIONS = 8
# A row counts by 1 / (this + its volatility), so that only a storm counts for much less.
_CALMEST = 1.0


def _total(moments: Sequence[PartialMoments]) -> Summary | None:
    plain, calm = (each.total() for each in moments)
    return Summary(*plain, calm.moments) if plain and calm else None


class Dynamic(Gaussian):
    """A sensor's mean, its row of K, and `lag`: the weight A_ii / K_ii of its own last reading."""

    kinds = MappingProxyType({**Gaussian.kinds, "lag": (1, 1)})
    private_kinds = ("mean", "lag")
    has_memory = True

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        super().__init__(neighbourhood)
        self.parameters = (*self.parameters, Parameter("lag", self._members[:1]))
        # The moments of the rows as they are, and weighted by their calm.
        self._moments = [PartialMoments(3 * len(self._members))] * 2
        self._volatility: Array = np.ones(1)
        self._evidence: Array = np.zeros(len(self._members))
        self._readings: Array = np.zeros(len(self._members))
        self._state = State()

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A Gaussian model, with each lag from 0.5 to 0.95."""
        values = Gaussian.random_model(network, rng, sigma_pair, sigma_single)
        values |= {Parameter("lag", (s,)): rng.uniform(0.5, 0.95) for s in network.sensors}
        return {parameter: values[parameter] for parameter in parameters_of(cls, network)}

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """Simulate A = diag(lag) K, under which each entry of K (x - mean) is an autoregression."""
        draw_innovations = Gaussian.sampler(sensors, values)
        precision = precision_matrix(sensors, values)
        mean, lags = np.array(
            [[values[Parameter(k, (s,))] for s in sensors] for k in ("mean", "lag")]
        )
        if np.abs(lags).max() >= 1:
            raise InputError("a simulated lag must be between -1 and 1")
        usual = np.linalg.cholesky(precision / (1 - np.outer(lags, lags)))
        covariance, last = invert(precision), None

        def draw(count: int, rng: np.random.Generator) -> Array:
            nonlocal last
            last = usual @ rng.standard_normal(len(lags)) if last is None else last
            rows = (draw_innovations(count, rng) - mean) @ precision
            for row in rows:
                row += lags * last
                last = row
            return mean + rows @ covariance

        return draw

    def add(self, rows: Array, weights: Array | None = None) -> None:
        self.add_stretch(rows, np.ones(len(rows)) if weights is None else weights)

    @classmethod
    def add_table(
        cls, models: Sequence[Any], members: Sequence[Sequence[int]], rows: Array
    ) -> bool:
        return False

    def add_stretch(self, rows: Array, weights: Array) -> Array:
        """A member without a reading in the stretch is left out of it, and not filled in."""
        read, expected = ~np.isnan(rows), np.full((len(rows), 3 * rows.shape[1]), np.nan)
        total = _total(self._moments)
        known = total.columns[: rows.shape[1]] if total else np.zeros(rows.shape[1], bool)
        counts, half = read.sum(axis=0), (len(rows) + 1) // 2
        lasts = (counts >= _FEW_READINGS) & read[half:].any(axis=0)
        joins = read[:half].any(axis=0) & (lasts | (counts >= _MANY_READINGS))
        present = joins | (known & read.any(axis=0))
        members, columns = tuple(itertools.compress(self._members, present)), np.tile(present, 3)
        weights = weights * read[:, present].any(axis=1)
        # The first row after a start or a blackout has no past to be regressed on.
        weights[read[:, present].any(axis=1).argmax()] *= bool({*members} & {*self._state.members})
        if not weights.any():
            self._state = State()
            return expected
        rows, new = rows[:, present], (present & ~known).any()
        volatility = self._track(rows, columns, total)
        change = np.kron(FROM_FILTER, np.eye(len(members)))
        both = np.c_[weights, weights / (_CALMEST + volatility)]
        # In a calm the filter is surer of a missing reading than its model says.
        unsure = both * np.c_[np.ones(len(rows)), volatility]
        for _ in range(_FIRST_ITERATIONS if new and not read[:, present].all() else 1):
            covered = total and not (columns & ~total.columns).any()
            model = total.select(columns).model(members) if total and covered else None
            filtered = Filtered(model or random_walks(members, rows), self._state, rows, unsure)
            features, grown = filtered.features @ change.T, []
            for old, weight, spread in zip(
                self._moments, both.T, filtered.uncertainty, strict=True
            ):
                moments = Moments(len(change))
                moments.add(features[weights > 0], weight[weights > 0])
                moments.scatter += change @ spread @ change.T
                grown.append(old.plus(Part(columns, moments)))
            total = _total(grown) if new else total
        self._moments, self._state, expected[:, columns] = grown, filtered.state, features
        told = read * present * np.where(np.r_[read[:1], read[:-1]], 1, _LONE_READING)
        self._evidence = self._evidence + weights @ np.minimum(told, told[:, :1])
        self._readings = self._readings + counts * present
        return expected

    def _track(self, rows: Array, columns: Array, total: Summary | None) -> Array:
        """For each row, the mean square of the steps just before it, in units of the usual one.

        It does not depend on the row itself, so weights made from it leave the slopes unbiased.
        """
        squares, count = np.diff(rows, axis=0, prepend=np.nan) ** 2, len(self._members)
        read, sums = ~np.isnan(squares), np.zeros((2, count))
        sums[:, columns[:count]] = read.sum(axis=0), np.nansum(squares, axis=0)
        if total:
            known = total.columns[:count]
            steps = total.plain.select(np.arange(known.sum()))
            sums[0, known] += steps.weight
            sums[1, known] += steps.scatter.diagonal() + steps.weight * steps.mean**2
        weight, summed = sums[:, columns[:count]]
        read &= summed > 0
        sizes = np.where(read, squares * weight / np.where(summed > 0, summed, 1), 0).sum(axis=1)
        told = read.any(axis=1)
        means = slow_means((sizes[told] / read[told].sum(axis=1))[:, None], self._volatility)
        means = np.r_[self._volatility, means[:, 0]]
        self._volatility = means[-1:]
        return means[np.cumsum(told) - told]

    def discount(self, factor: float) -> None:
        self._moments = [each.discounted(factor) for each in self._moments]
        self._evidence = self._evidence * factor

    def _founded(self) -> Summary | None:
        """The summary, less the members of which there are far fewer readings than it takes."""
        enough = min(_READINGS_TO_COUNT * len(self._members), self._readings.max() / 2)
        total = _total(self._moments)
        return total and total.select(total.columns & np.tile(self._readings >= enough, 3))

    def loss(self, penalty: float) -> DynamicLoss:
        own, none = np.arange(len(self._members)) == 0, Moments.of(1, np.zeros(3), np.zeros((3, 3)))
        summary = self._founded() or Summary(np.tile(own, 3), none, none)
        return DynamicLoss(summary, self._readings > 0, self._evidence, penalty)

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        summary = self._founded()
        return summary.model([*itertools.compress(members, summary.columns)]) if summary else None

    def context(self) -> dict[Parameter, float]:
        return {}

    def state(self) -> dict[str, Array]:
        return {
            **prefixed(self._moments[0].state(), "plain_"),
            **prefixed(self._moments[1].state(), "calm_"),
            "volatility": self._volatility,
            "evidence": self._evidence,
            "readings": self._readings,
            "filtered": np.array([name in self._state.members for name in self._members]),
            "filter_mean": self._state.mean,
            "filter_covariance": self._state.covariance,
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._moments = [self._moments[0].restored(within(state, p)) for p in ("plain_", "calm_")]
        self._volatility = restored(state, "volatility", (1,))
        self._evidence = restored(state, "evidence", self._evidence.shape)
        self._readings = restored(state, "readings", self._evidence.shape)
        filtered = restored(state, "filtered", self._evidence.shape)
        members = tuple(itertools.compress(self._members, filtered))
        size = 2 * len(members)
        mean = restored(state, "filter_mean", (size,))
        self._state = State(members, mean, restored(state, "filter_covariance", (size, size)))
