"""The dynamic family: x_t given x_(t-1) is normal, with precision K and mean K^-1 (b + A x_(t-1)).

K and A follow the graph, so a sensor's conditional is a regression on its neighbours now and on its
whole neighbourhood before: on the last readings, and on their lead over a slow mean.

A sensor's row of A is private: the past is regressed out of the scatter matrix, and what is left
goes to the Gaussian loss. Gaps are filled by their expected moments under the model so far (online
EM). Each recording is learnt as if it were the only one, and their moments are added up, so their
order does not matter.

`stretch.py` fills the gaps, `autoregression.py` does the regression, and `dynamic_loss.py` has the
loss.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.model.autoregression import ROWS_PER_MEMBER, Summary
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
from pl_consensus.model.kalman import State
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Neighbourhood, Network, Parameter
from pl_consensus.model.partial_moments import PartialMoments
from pl_consensus.model.stretch import Stretch, step_evidence, taking_part, volatilities

# A member enters the estimates with this many readings for each of the neighbourhood's members.
# The usual rule of thumb for a regression: ten rows for each regressor.
_READINGS_TO_COUNT = 10
# Rounds of EM on a stretch that has gaps and a new member, whose model starts as a random walk.
# A round figure: each costs a pass of the filter, and later stretches go on improving the model.
_FIRST_ITERATIONS = 8
# The range of a simulated lag. Round figures, for a memory 1 / (1 - lag) of 2 to 20 slots.
_SIMULATED_LAGS = (0.5, 0.95)


def _summary_of(plain: PartialMoments, calm: PartialMoments) -> Summary | None:
    """All the rows, over every member that any of them has. None before the first."""
    plain_total = plain.total()
    calm_total = calm.total()
    if plain_total is None or calm_total is None:
        return None
    return Summary(plain_total.columns, plain_total.moments, calm_total.moments)


class Dynamic(Gaussian):
    """A sensor's mean, its row of K, and `lag`: the weight A_ii / K_ii of its own last reading."""

    kinds = MappingProxyType({**Gaussian.kinds, "lag": (1, 1)})
    private_kinds = ("mean", "lag")
    has_memory = True

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        super().__init__(neighbourhood)
        self.parameters = (*self.parameters, Parameter("lag", self._members[:1]))
        count = len(self._members)
        # The moments of the earlier recordings' rows as they are, and weighted by their calm.
        self._earlier_plain = PartialMoments(3 * count)
        self._earlier_calm = PartialMoments(3 * count)
        # For each member: its `step_evidence`, and its number of readings, which never fades.
        self._evidence: Array = np.zeros(count)
        self._readings: Array = np.zeros(count)
        self._begin_recording()

    def _begin_recording(self) -> None:
        width = 3 * len(self._members)
        # The same two moments of the present recording.
        self._plain = PartialMoments(width)
        self._calm = PartialMoments(width)
        self._volatility: Array = np.ones(1)
        self._state = State()

    def interrupt(self) -> None:
        self._earlier_plain, self._earlier_calm = self._all_moments()
        self._begin_recording()

    def _all_moments(self) -> tuple[PartialMoments, PartialMoments]:
        """The plain and the calm moments of every recording."""
        return self._earlier_plain.plus_all(self._plain), self._earlier_calm.plus_all(self._calm)

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A Gaussian model, with each lag from 0.5 to 0.95."""
        values = Gaussian.random_model(network, rng, sigma_pair, sigma_single)
        for name in network.sensors:
            values[Parameter("lag", (name,))] = rng.uniform(*_SIMULATED_LAGS)
        return {parameter: values[parameter] for parameter in parameters_of(cls, network)}

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """Simulate A = diag(lag) K.

        Each entry of y = K (x - mean) is then an autoregression of its own,
        y_t = lag y_(t-1) + e_t, where e has the covariance K. In the long run y has the covariance
        K_ij / (1 - lag_i lag_j), from which the first is drawn.
        """
        draw_independent = Gaussian.sampler(sensors, values)
        precision = precision_matrix(sensors, values)
        covariance = invert(precision)
        mean = np.array([values[Parameter("mean", (name,))] for name in sensors])
        lags = np.array([values[Parameter("lag", (name,))] for name in sensors])
        if np.abs(lags).max() >= 1:
            raise InputError("a simulated lag must be between -1 and 1")
        stationary_factor = np.linalg.cholesky(precision / (1 - np.outer(lags, lags)))
        previous = None

        def draw(count: int, rng: np.random.Generator) -> Array:
            nonlocal previous
            if previous is None:
                previous = stationary_factor @ rng.standard_normal(len(lags))
            series = (draw_independent(count, rng) - mean) @ precision
            for row in series:
                row += lags * previous
                previous = row
            return mean + series @ covariance

        return draw

    def add(self, rows: Array, weights: Array | None = None) -> None:
        if weights is None:
            weights = np.ones(len(rows))
        self.add_stretch(rows, weights)

    @classmethod
    def add_table(
        cls, models: Sequence[Any], members: Sequence[Sequence[int]], rows: Array
    ) -> bool:
        return False

    def add_stretch(self, rows: Array, weights: Array) -> Array:
        """Learn from the rows (n, m) of the next slots, with NaN for a gap, and weights (n,).

        This is one step of online EM: fill the gaps under the model so far, and add the expected
        moments to those so far, from which the next model follows. A member that does not take
        part in the stretch is left out of it, and not filled in.

        Returns each row's expected (step, level, lead) as (n, 3m), with NaN for those left out.
        `autoregression.py` defines those three blocks.
        """
        count = len(self._members)
        expected_rows = np.full((len(rows), 3 * count), np.nan)
        summary = _summary_of(self._plain, self._calm)
        known = np.zeros(count, bool) if summary is None else summary.members

        # Choose the members and the rows to learn from.
        present = taking_part(~np.isnan(rows), known)
        members = tuple(itertools.compress(self._members, present))
        observed = ~np.isnan(rows) & present
        has_reading = observed.any(axis=1)
        weights = np.where(has_reading, weights, 0.0)
        has_past = not set(members).isdisjoint(self._state.members)
        if not has_past:
            first_row = has_reading.argmax()
            weights[first_row] = 0  # There is no earlier row to regress it on.
        if not weights.any():
            self._state = State()  # After a blackout the filter starts afresh.
            return expected_rows

        # After large steps (a storm), a row has less weight in the calm moments, which give
        # the slopes.
        readings = rows[:, present]
        volatility, self._volatility = volatilities(readings, present, summary, self._volatility)
        stretch = Stretch(members, np.tile(present, 3), readings, weights, volatility)

        # Fill the gaps. No model knows a new member yet, so learn one from this very stretch:
        # each round's moments give the next round's model, and only the last round's are kept.
        expected = stretch.expectation(stretch.model_from(summary), self._state)
        has_new_member = (present & ~known).any()
        if has_new_member and np.isnan(readings).any():
            for _ in range(_FIRST_ITERATIONS - 1):
                trial = _summary_of(
                    self._plain.plus(expected.plain), self._calm.plus(expected.calm)
                )
                expected = stretch.expectation(stretch.model_from(trial), self._state)

        # Replace, and change nothing in place: a copy of this model shares the arrays.
        self._plain = self._plain.plus(expected.plain)
        self._calm = self._calm.plus(expected.calm)
        self._state = expected.state
        self._evidence = self._evidence + step_evidence(observed, weights)
        self._readings = self._readings + observed.sum(axis=0)
        expected_rows[:, stretch.columns] = expected.rows
        return expected_rows

    def discount(self, factor: float) -> None:
        self._plain = self._plain.discounted(factor)
        self._calm = self._calm.discounted(factor)
        self._earlier_plain = self._earlier_plain.discounted(factor)
        self._earlier_calm = self._earlier_calm.discounted(factor)
        self._evidence = self._evidence * factor

    def _established_summary(self) -> Summary | None:
        """The summary, less the members that have too few readings to enter the estimates.

        Half as many as the member that has most are always enough, so that a short table has a fit.
        """
        summary = _summary_of(*self._all_moments())
        if summary is None:
            return None
        enough = min(_READINGS_TO_COUNT * len(self._members), self._readings.max() / 2)
        established = summary.members & (self._readings >= enough)
        return summary.select(np.tile(established, 3))

    def loss(self, penalty: float) -> DynamicLoss:
        summary = self._established_summary()
        if summary is None:
            # One row of zeros from the sensor alone gives a loss that screens every parameter out.
            only_sensor = np.arange(len(self._members)) == 0
            zeros = Moments.of(1, np.zeros(3), np.zeros((3, 3)))
            summary = Summary(np.tile(only_sensor, 3), zeros, zeros)
        return DynamicLoss(summary, self._readings > 0, self._evidence, penalty)

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        summary = self._established_summary()
        if summary is None:
            return None
        established = list(itertools.compress(members, summary.members))
        model = summary.model(established)
        has_read_enough = self._readings.max() > ROWS_PER_MEMBER * len(established)
        if model is None and has_read_enough:
            # A half-life keeps the rows' weight too low, and waiting for more would not help.
            return summary.correlated_walks(established)
        return model

    def context(self) -> dict[Parameter, float]:
        return {}

    def state(self) -> dict[str, Array]:
        plain, calm = self._all_moments()
        return {
            **prefixed(plain.state(), "plain_"),
            **prefixed(calm.state(), "calm_"),
            "volatility": self._volatility,
            "evidence": self._evidence,
            "readings": self._readings,
            "filtered": np.array([name in self._state.members for name in self._members]),
            "filter_mean": self._state.mean,
            "filter_covariance": self._state.covariance,
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        count = len(self._members)
        self._plain = self._plain.restored(within(state, "plain_"))
        self._calm = self._calm.restored(within(state, "calm_"))
        self._volatility = restored(state, "volatility", (1,))
        self._evidence = restored(state, "evidence", (count,))
        self._readings = restored(state, "readings", (count,))
        filtered = restored(state, "filtered", (count,))
        members = tuple(itertools.compress(self._members, filtered))
        size = 2 * len(members)
        mean = restored(state, "filter_mean", (size,))
        covariance = restored(state, "filter_covariance", (size, size))
        self._state = State(members, mean, covariance)
