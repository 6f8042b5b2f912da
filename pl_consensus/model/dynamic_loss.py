"""The loss of the dynamic family."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.model.autoregression import LEAST_NOISE, RIDGE, ROWS_PER_MEMBER, Summary, blocks
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.gaussian import GaussianLoss
from pl_consensus.model.linear_model import covariance_of, given_the_others
from pl_consensus.model.moments import Moments
from pl_consensus.model.status import Status

# A variance is divided by its share of real readings, so that must not be 0. Any tiny figure does.
_LEAST_SHARE = 1e-9
# Likewise for a sum of squares. This is near the smallest double.
_LEAST_SQUARES = 1e-300


class DynamicLoss(GaussianLoss):
    """The Gaussian loss of the innovations, in (mean, K_ii, K_ij..., lag).

    `lag`, like the mean, has a term of its own: information (lag - its estimate)^2 / 2.
    """

    def __init__(self, summary: Summary, seen: Array, evidence: Array, penalty: float) -> None:
        """`seen` (m,) marks the members that have had a reading. `evidence` (m,) weighs the steps
        that the sensor and each member both really read.
        """
        count = len(evidence)
        weight = summary.plain.weight
        self._summary = summary
        self._seen = seen
        self._known = summary.members & seen
        self._real_shares = np.clip(evidence / weight, _LEAST_SHARE, 1)

        # The summary may lack some members. They get columns of zeros, and so count as constant.
        to_all_members = np.eye(count)[:, summary.members]
        to_all_columns = np.eye(3 * count)[:, summary.columns]
        to_innovation, innovations = summary.innovations()
        self._to_innovation = to_all_members @ to_innovation @ to_all_columns.T
        super().__init__(innovations.mapped(to_all_members), penalty)

        # A constant sensor keeps these, and `screen` leaves its lag out of the fit.
        self._lag = 0.0
        self._lag_information = 1.0
        self._to_lag_residual = np.zeros(3 * count)
        self._to_lag_regressor = np.zeros(3 * count)
        if self._varied[0]:
            moments = summary.plain.mapped(to_all_columns)
            # The mean is that of the readings, so its variance is theirs and not the innovations'.
            step_squares = moments.scatter[0, 0]
            level_squares = moments.scatter[count, count]
            self._mean_information = weight**2 / max(step_squares, level_squares)
            self._regress_lag(moments)

    def _regress_lag(self, moments: Moments) -> None:
        """The lag is 1 plus the slope of the sensor's step on its own level.

        The other regressors are the neighbours' steps and levels. By Frisch and Waugh, take them
        out of the step and of the level, which leaves y and z. Then the slope is z'y / z'z, its
        information is z'z / v, and a row's score is (y - slope z) z / v, for the residuals'
        variance v.
        """
        steps, levels, _ = blocks(len(self._known))
        own = np.array([steps[0], levels[0]])
        others = np.concatenate([steps[1:], levels[1:]])
        to_step, to_level = moments.residual_map(others, own, RIDGE)
        scatter = moments.scatter
        least_step_squares, least_level_squares = LEAST_NOISE * scatter[own, own]

        level_squares = max(to_level @ scatter @ to_level, least_level_squares, _LEAST_SQUARES)
        slope = to_step @ scatter @ to_level / level_squares
        to_residual = to_step - slope * to_level
        residual_squares = max(to_residual @ scatter @ to_residual, least_step_squares)
        residual_variance = residual_squares / moments.weight

        self._lag = 1 + slope
        self._lag_information = level_squares / residual_variance
        self._to_lag_residual = to_residual
        self._to_lag_regressor = to_level / residual_variance

    def start(self) -> Array:
        return np.append(super().start(), self._lag)

    def evaluate(self, theta: Array) -> Evaluation:
        gaussian = super().evaluate(theta[:-1])
        lag_error = theta[-1] - self._lag
        lag_gradient = self._lag_information * lag_error
        value = gaussian.value + 0.5 * lag_gradient * lag_error
        gradient = np.append(gaussian.gradient, lag_gradient)
        hessian = np.zeros((len(theta), len(theta)))
        hessian[:-1, :-1] = gaussian.hessian
        hessian[-1, -1] = self._lag_information
        return Evaluation(value, gradient, hessian)

    def scores(self, theta: Array, rows: Array) -> Array:
        """The scores (n, P) of rows (n, 3m) as `Dynamic.add_stretch` returns them."""
        centred = self._centred(rows)
        innovations = centred @ self._to_innovation.T
        scores = super().scores(theta[:-1], innovations + self._mean)
        # The mean's score comes from the sensor's reading, which is its step plus its level.
        readings = centred[:, 0] + centred[:, len(self._known)] + self._mean[0]
        scores[:, 0] = self._mean_scores(theta, readings)
        lag_scores = (centred @ self._to_lag_residual) * (centred @ self._to_lag_regressor)
        return np.column_stack([scores, lag_scores])

    def _centred(self, rows: Array) -> Array:
        """The rows about their mean. A member that was left out of a row is filled in."""
        moments = self._summary.plain
        filled = rows[:, self._summary.columns]
        has_gap = np.isnan(filled).any(axis=1)
        incomplete = filled[has_gap]
        expected, _ = given_the_others(moments.mean, covariance_of(moments, RIDGE), incomplete)
        filled[has_gap] = np.where(np.isnan(incomplete), expected, incomplete)
        centred = np.zeros(rows.shape)
        centred[:, self._summary.columns] = filled - moments.mean
        return centred

    def evidence(self) -> Array:
        # Its own conditional is known no better than the neighbour that it has seen least.
        least = self._real_shares[self._known].min(initial=1)
        mean_share, *coupling_shares = self._real_shares
        return np.array([mean_share, least, *coupling_shares, least])

    def screen(self) -> Sequence[Status]:
        count = len(self._known)
        gaussian = super().screen()
        if gaussian is None:
            gaussian = [Status.OK] * (1 + count)
        mean_status, *precision_statuses = gaussian
        if self._weight < ROWS_PER_MEMBER * self._known.sum():
            precision_statuses = [Status.FEW_SAMPLES] * count
        # An entry of K needs both the sensor and the member.
        for member in range(count):
            if not (self._seen[0] and self._seen[member]):
                precision_statuses[member] = Status.NO_DATA
            elif not (self._known[0] and self._known[member]):
                precision_statuses[member] = Status.FEW_SAMPLES
        own_status = precision_statuses[0]
        if not self._known[0]:
            mean_status = own_status
        return [mean_status, *precision_statuses, own_status]
