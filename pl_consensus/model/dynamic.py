"""The dynamic family: x_t given x_(t-1) is normal, with precision K and mean K^-1 (b + A x_(t-1)).

K and A follow the graph, so a sensor's conditional is a regression on its neighbours now and on its
whole neighbourhood before. Its row of A is private: the past is regressed out of the scatter
matrix, and what is left goes to the Gaussian loss. Gaps are filled by their expected moments under
the model so far (online EM).

The summary has three columns for each member, in three blocks: its step x_t - x_(t-1), its level
x_(t-1), and that level's lead over a slow mean. A ridge then shrinks towards "no change".
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.model.family import Array, Evaluation, Sampler, Values, restored
from pl_consensus.model.gaussian import Gaussian, GaussianLoss, precision_matrix
from pl_consensus.model.kalman import Filtered, State
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel, covariance_of, given_the_others
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Neighbourhood, Network, Parameter
from pl_consensus.model.partial_moments import Part, PartialMoments
from pl_consensus.model.status import Status

# In samples, on the regressors, and on the noise that the filter inverts.
_RIDGE = 0.1
# The slow mean counts half where it takes this share off the noise's variance. It lengthens the
# memory, which costs more in long gaps than a slight gain is worth.
_SLOW_GAIN = 0.06
_ROWS_PER_MEMBER = 4
# A new member joins a stretch with a few readings spread over it, or with a burst of many.
_FEW_READINGS, _MANY_READINGS = 3, 32
# It enters the estimates with this many readings for each member.
_READINGS_TO_COUNT = 10
# What a reading after a gap tells about the steps, beside one that follows another.
_LONE_READING = 0.1
_FIRST_ITERATIONS = 8
# Past this ratio of the levels' variance to the noise's, the filter's sums lose every digit.
_LEAST_NOISE = 1e-12
_FROM_FILTER = np.array([[1.0, -1, 0], [0, 1, 0], [0, 1, -1]])


def _innovations(moments: Moments) -> tuple[Array, Moments]:
    """The map (m, 3m) from a row of the summary to its innovation, and the innovations' moments.

    Their mean is set to the readings', against which a constant is told.
    """
    count, weight = len(moments.mean) // 3, moments.weight
    steps, past = np.arange(count), np.arange(count, 3 * count)
    levels = moments.select(past[:count])
    # Rounding gives a constant's steps and leads a spread, and only its level shows how slight.
    real = np.tile(levels.varied(), 3)
    moments = Moments.of(weight, moments.mean, moments.scatter * np.outer(real, real))

    def left(mix: Array) -> Moments:
        return Moments.of(weight, levels.mean + moments.mean[steps], mix @ moments.scatter @ mix.T)

    short, long = np.eye(count, 3 * count), np.eye(count, 3 * count)
    short[:, past[:count]] = -moments.slopes(past[:count], steps, _RIDGE).T
    long[:, past] = -moments.slopes(past, steps, _RIDGE).T
    sizes = [np.linalg.slogdet(covariance_of(left(mix), _RIDGE))[1] for mix in (short, long)]
    varied = max(1, real.sum() // 3)
    gain = max(0.0, (sizes[0] - sizes[1]) / varied - varied / weight)
    share = gain**2 / (gain**2 + _SLOW_GAIN**2)
    mix = short + share * (long - short)
    innovations = left(mix)
    innovations.scatter *= weight / max(weight - (1 + share) * varied, weight / 2)
    return mix, innovations


def _autoregression(members: Sequence[str], moments: Moments) -> LinearModel:
    count = len(members)
    mix, innovations = _innovations(moments)
    levels = moments.select(np.arange(count, 2 * count))
    spread = covariance_of(levels, _RIDGE)
    noise = covariance_of(innovations, _RIDGE) + np.diag(_LEAST_NOISE * spread.diagonal())
    level, lead = mix[:, count : 2 * count], mix[:, 2 * count :]
    drift = moments.mean[:count] + lead @ moments.mean[2 * count :]
    carry = np.c_[np.eye(count) - level - lead, lead]
    return LinearModel(tuple(members), levels.mean, spread, drift, carry, noise)


def _random_walks(members: Sequence[str], rows: Array) -> LinearModel:
    """A model to start from, in which each member keeps its last value."""
    count = len(members)
    mean, variance, noise = np.empty((3, count))
    for member, column in enumerate(rows.T):
        at = np.flatnonzero(~np.isnan(column))
        offsets = column[at] - column[at[0]]
        mean[member], variance[member] = column[at[0]] + offsets.mean(), offsets.var()
        noise[member] = (np.diff(offsets) ** 2).sum() / max(1, at[-1] - at[0])
    spread, steps = (covariance_of(Moments.of(1, mean, np.diag(v)), 0) for v in (variance, noise))
    return LinearModel(tuple(members), mean, spread, 0 * mean, np.eye(count, 2 * count), steps)


class DynamicLoss(GaussianLoss):
    """The Gaussian loss of the innovations. `lag`, like the mean, has a term of its own."""

    def __init__(self, part: Part, seen: Array, evidence: Array, penalty: float) -> None:
        """`evidence` (m,) weighs the steps that the sensor and each member both really read."""
        count, moments = len(evidence), part.moments
        self._part, self._seen, self._known = part, seen, part.columns[:count] & seen
        embed = np.eye(3 * count)[:, part.columns]
        whole = Moments.of(moments.weight, embed @ moments.mean, embed @ moments.scatter @ embed.T)
        mix, innovations = _innovations(moments)
        place = embed[:count, : len(mix)]
        self._centre, self._mix = whole.mean, place @ mix @ embed.T
        scatter = place @ innovations.scatter @ place.T
        super().__init__(Moments.of(moments.weight, place @ innovations.mean, scatter), penalty)
        self._shares = np.clip(evidence / moments.weight, 1e-9, 1)
        self._lag, self._lag_information, self._lag_mixes = 0.0, 1.0, np.zeros((2, 3 * count))
        if self._varied[0]:
            self._mean_information = moments.weight**2 / whole.scatter[[0, count], [0, count]].max()
            self._regress_lag(whole, count)

    def _regress_lag(self, whole: Moments, count: int) -> None:
        """By Frisch and Waugh: the own step on the own level, each less the other regressors."""
        others, own = np.delete(np.arange(1, 2 * count), count - 1), np.array([0, count])
        step, level = self._lag_mixes
        self._lag_mixes[[0, 1], own] = 1
        self._lag_mixes[:, others] = -whole.slopes(others, own, _RIDGE).T
        size = max(
            level @ whole.scatter @ level, _LEAST_NOISE * whole.scatter[count, count], 1e-300
        )
        slope = step @ whole.scatter @ level / size
        step -= slope * level
        left = max(step @ whole.scatter @ step, _LEAST_NOISE * whole.scatter[0, 0]) / whole.weight
        self._lag, self._lag_information = 1 + slope, size / left
        level /= left

    def start(self) -> Array:
        return np.r_[super().start(), self._lag]

    def evaluate(self, theta: Array) -> Evaluation:
        value, gradient, hessian = super().evaluate(theta[:-1])
        off, wider = theta[-1] - self._lag, np.zeros((len(theta), len(theta)))
        wider[:-1, :-1], wider[-1, -1] = hessian, self._lag_information
        pull = self._lag_information * off
        return Evaluation(value + 0.5 * pull * off, np.append(gradient, pull), wider)

    def scores(self, theta: Array, rows: Array) -> Array:
        columns, moments = self._part
        known, centred = rows[:, columns], np.zeros(rows.shape)
        gappy = np.isnan(known).any(axis=1)
        expected, _ = given_the_others(moments.mean, covariance_of(moments, _RIDGE), known[gappy])
        known[gappy] = np.where(np.isnan(known[gappy]), expected, known[gappy])
        centred[:, columns] = known - moments.mean
        scores = super().scores(theta[:-1], centred @ self._mix.T + self._mean)
        reading = centred[:, 0] + centred[:, len(self._mean)] + self._mean[0]
        scores[:, 0] = (reading - theta[0]) * (self._mean_information / self._weight)
        return np.c_[scores, (centred @ self._lag_mixes.T).prod(axis=1)]

    def evidence(self) -> Array:
        # Its own conditional is known no better than the neighbour that it has seen least.
        least = self._shares[self._known].min(initial=1)
        return np.r_[self._shares[0], least, self._shares[1:], least]

    def screen(self) -> Sequence[Status]:
        states = list(super().screen() or [Status.OK] * (1 + len(self._known)))
        if self._weight < _ROWS_PER_MEMBER * self._known.sum():
            states[1:] = [Status.FEW_SAMPLES] * len(self._known)
        for member in np.flatnonzero(~(self._known & self._known[0])):
            seen = self._seen[0] and self._seen[member]
            states[1 + member] = Status.FEW_SAMPLES if seen else Status.NO_DATA
        return [states[0] if self._known[0] else states[1], *states[1:], states[1]]


class Dynamic(Gaussian):
    """A sensor's mean, its row of K, and `lag`: the weight A_ii / K_ii of its own last reading."""

    kinds = MappingProxyType({**Gaussian.kinds, "lag": (1, 1)})
    private_kinds = ("mean", "lag")
    has_memory = True

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        super().__init__(neighbourhood)
        self.parameters = (*self.parameters, Parameter("lag", self._members[:1]))
        self._summary = PartialMoments(3 * len(self._members))
        self._evidence: Array = np.zeros(len(self._members))
        self._readings: Array = np.zeros(len(self._members))
        self._state = State()

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A Gaussian model, with each lag from 0.5 to 0.95."""
        values = Gaussian.random_model(network, rng, sigma_pair, sigma_single)
        return values | {Parameter("lag", (s,)): rng.uniform(0.5, 0.95) for s in network.sensors}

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
        total = self._summary.total()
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
        rows, summary, new = rows[:, present], self._summary, (present & ~known).any()
        change = np.kron(_FROM_FILTER, np.eye(len(members)))
        for _ in range(_FIRST_ITERATIONS if new and not read[:, present].all() else 1):
            model = _model_of(members, columns, total) or _random_walks(members, rows)
            filtered, moments = Filtered(model, self._state, rows, weights), Moments(len(change))
            features = filtered.features @ change.T
            moments.add(features[weights > 0], weights[weights > 0])
            moments.scatter += change @ filtered.uncertainty @ change.T
            summary = self._summary.plus(Part(columns, moments))
            total = summary.total() if new else total
        self._summary, self._state, expected[:, columns] = summary, filtered.state, features
        told = read * present * np.where(np.r_[read[:1], read[:-1]], 1, _LONE_READING)
        self._evidence = self._evidence + weights @ np.minimum(told, told[:, :1])
        self._readings = self._readings + counts * present
        return expected

    def discount(self, factor: float) -> None:
        self._summary, self._evidence = self._summary.discounted(factor), self._evidence * factor

    def _founded(self) -> Part | None:
        """The summary, less the members of which there are far fewer readings than it takes."""
        if not (total := self._summary.total()):
            return None
        enough = min(_READINGS_TO_COUNT * len(self._members), self._readings.max() / 2)
        columns = total.columns & np.tile(self._readings >= enough, 3)
        return Part(columns, total.moments.select(columns[total.columns]))

    def loss(self, penalty: float) -> DynamicLoss:
        own = np.tile(np.arange(len(self._members)) == 0, 3)
        part = self._founded() or Part(own, Moments.of(1.0, np.zeros(3), np.zeros((3, 3))))
        return DynamicLoss(part, self._readings > 0, self._evidence, penalty)

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        if not (part := self._founded()):
            return None
        return _model_of(list(itertools.compress(members, part.columns)), part.columns, part)

    def context(self) -> dict[Parameter, float]:
        return {}

    def state(self) -> dict[str, Array]:
        return {
            **self._summary.state(),
            "evidence": self._evidence,
            "readings": self._readings,
            "filtered": np.array([name in self._state.members for name in self._members]),
            "filter_mean": self._state.mean,
            "filter_covariance": self._state.covariance,
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._summary = self._summary.restored(state)
        self._evidence = restored(state, "evidence", self._evidence.shape)
        self._readings = restored(state, "readings", self._evidence.shape)
        filtered = restored(state, "filtered", self._evidence.shape)
        members = tuple(itertools.compress(self._members, filtered))
        size = 2 * len(members)
        mean = restored(state, "filter_mean", (size,))
        self._state = State(members, mean, restored(state, "filter_covariance", (size, size)))


def _model_of(members: Sequence[str], columns: Array, total: Part | None) -> LinearModel | None:
    """The autoregression of the members that have these columns, if the rows so far give one."""
    if total is None or (columns & ~total.columns).any():
        return None
    enough = total.moments.weight >= _ROWS_PER_MEMBER * len(members)
    return (
        _autoregression(members, total.moments.select(columns[total.columns])) if enough else None
    )
