"""The loss of the dynamic family."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.model.autoregression import (
    LEAST_NOISE,
    RIDGE,
    ROWS_PER_MEMBER,
    Summary,
)
from pl_consensus.model.family import (
    Array,
    Evaluation,
)
from pl_consensus.model.gaussian import GaussianLoss
from pl_consensus.model.linear_model import covariance_of, given_the_others
from pl_consensus.model.moments import Moments
from pl_consensus.model.status import Status


class DynamicLoss(GaussianLoss):
    """The Gaussian loss of the innovations. `lag`, like the mean, has a term of its own."""

    def __init__(self, part: Summary, seen: Array, evidence: Array, penalty: float) -> None:
        """`evidence` (m,) weighs the steps that the sensor and each member both really read."""
        count, moments = len(evidence), part.plain
        self._part, self._seen, self._known = part, seen, part.columns[:count] & seen
        embed = np.eye(3 * count)[:, part.columns]
        whole = Moments.of(moments.weight, embed @ moments.mean, embed @ moments.scatter @ embed.T)
        mix, innovations = part.innovations()
        place = embed[:count, : len(mix)]
        self._mix = place @ mix @ embed.T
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
        self._lag_mixes[:, others] = -whole.slopes(others, own, RIDGE).T
        size = max(level @ whole.scatter @ level, LEAST_NOISE * whole.scatter[count, count], 1e-300)
        slope = step @ whole.scatter @ level / size
        step -= slope * level
        left = max(step @ whole.scatter @ step, LEAST_NOISE * whole.scatter[0, 0]) / whole.weight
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
        columns, moments, _ = self._part
        known, centred = rows[:, columns], np.zeros(rows.shape)
        gappy = np.isnan(known).any(axis=1)
        expected, _ = given_the_others(moments.mean, covariance_of(moments, RIDGE), known[gappy])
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
        if self._weight < ROWS_PER_MEMBER * self._known.sum():
            states[1:] = [Status.FEW_SAMPLES] * len(self._known)
        for member in np.flatnonzero(~(self._known & self._known[0])):
            seen = self._seen[0] and self._seen[member]
            states[1 + member] = Status.FEW_SAMPLES if seen else Status.NO_DATA
        return [states[0] if self._known[0] else states[1], *states[1:], states[1]]
