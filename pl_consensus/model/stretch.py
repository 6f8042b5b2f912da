"""A stretch of consecutive slots, as the dynamic family learns from it.

Here is who takes part in a stretch, how much each of its rows counts, and what its gaps are
expected to hold. `Dynamic.add_stretch` puts these together.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_consensus.model.autoregression import FROM_FILTER, Summary, random_walks
from pl_consensus.model.kalman import Filtered, Scaled, State
from pl_consensus.model.linear import Array
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.moments import Moments
from pl_consensus.model.partial_moments import Part
from pl_consensus.model.slow_mean import exponential_means

# Readings with which a new member joins, if they span both halves of a stretch. Three are the
# fewest that give two steps.
_FEW_READINGS = 3
# Readings with which it joins even if they stop in the first half. A round figure, an eighth of a
# stretch: with fewer, nearly all that was learnt of it would be filled in.
_MANY_READINGS = 32
# What a reading after a gap tells about the steps, where one that follows another tells 1. A rule
# of thumb, which moves no local estimate, but only its standard error and its say in a consensus.
_LONE_READING = 0.1
# A row's calm weight is 1 / (this + its volatility). The usual volatility is 1, so no row counts
# for more than twice a usual one, and only a storm counts for much less.
_CALMEST = 1.0


@lru_cache
def _from_filter(count: int) -> Array:
    """`FROM_FILTER` for so many members."""
    return np.kron(FROM_FILTER, np.eye(count))


class Expectation(NamedTuple):
    """A stretch with its gaps filled in, in the columns (step, level, lead) of its k members."""

    #: (n, 3k), the mean of each row.
    rows: Array
    #: The rows' expected moments, as they are and weighted by their calm.
    plain: Part
    calm: Part
    #: The filter's, after the last row.
    state: State


class Stretch(NamedTuple):
    """The rows of the k members that take part, out of a neighbourhood's m."""

    members: tuple[str, ...]
    #: (3m,), mask of their columns in the neighbourhood's moments.
    columns: Array
    #: (n, k), with NaN for a gap.
    rows: Array
    #: (n,) each.
    weights: Array
    volatility: Array

    def model_from(self, summary: Summary | None) -> LinearModel:
        """The members' autoregression, or random walks if the summary cannot give it."""
        if summary is not None and summary.columns[self.columns].all():
            model = summary.select(self.columns).model(self.members)
            if model is not None:
                return model
        return random_walks(self.members, self.rows)

    def expectation(self, model: LinearModel, state: State) -> Expectation:
        """EM's E-step: filter the rows, starting from `state`.

        A row's features f have E[f f'] = E[f] E[f]' + Cov[f]. So the expected scatter is that of
        the filled-in rows, plus the sum of the filter's covariances.
        """
        calm_weights = self.weights / (_CALMEST + self.volatility)
        # The filter's covariances are those of a usual row. A missing reading's true one is
        # greater by the row's volatility, which the calm moments allow for.
        covariance_weights = np.column_stack([self.weights, calm_weights * self.volatility])
        filtered = Filtered(Scaled.of(model), state, self.rows, covariance_weights)
        plain_uncertainty, calm_uncertainty = filtered.uncertainty
        from_filter = _from_filter(len(self.members))
        rows = filtered.features @ from_filter.T
        counted = self.weights > 0

        def expected_moments(weights: Array, uncertainty: Array) -> Part:
            moments = Moments(len(from_filter))
            moments.add(rows[counted], weights[counted])
            moments.scatter += from_filter @ uncertainty @ from_filter.T
            return Part(self.columns, moments)

        plain = expected_moments(self.weights, plain_uncertainty)
        calm = expected_moments(calm_weights, calm_uncertainty)
        return Expectation(rows, plain, calm, filtered.state)


def taking_part(observed: Array, known: Array) -> Array:
    """Mask (m,) of the members that take part in a stretch with the readings `observed` (n, m).

    One that is `known` (m,) from earlier stretches needs only one reading. A new one has no model
    to fill its gaps yet, so it must start in the first half, and then either last or be dense.
    """
    counts = observed.sum(axis=0)
    half = (len(observed) + 1) // 2
    starts_early = observed[:half].any(axis=0)
    lasts = observed[half:].any(axis=0) & (counts >= _FEW_READINGS)
    joins = starts_early & (lasts | (counts >= _MANY_READINGS))
    return joins | (known & (counts > 0))


def step_evidence(observed: Array, weights: Array) -> Array:
    """For each member (m,), the weight of the rows in which it and member 0 both read a step.

    `observed` (n, m) marks the readings that were learnt from.
    """
    follows_reading = np.concatenate([observed[:1], observed[:-1]])
    worth = np.where(follows_reading, 1.0, _LONE_READING)
    worth[~observed] = 0
    return weights @ np.minimum(worth, worth[:, :1])


def volatilities(
    rows: Array, present: Array, summary: Summary | None, start: Array
) -> tuple[Array, Array]:
    """For each row, the slow mean of the squared steps before it, in units of the usual one.

    It does not depend on the row itself, so weights made from it leave the slopes unbiased.

    The rows (n, k) are those of the members `present` (m,), and `start` (1,) is the volatility
    before them. Returns theirs (n,), and the `start` of the next stretch.
    """
    squared_steps = np.diff(rows, axis=0, prepend=np.nan) ** 2
    usual = _mean_squared_steps(squared_steps, present, summary)
    usable = ~np.isnan(squared_steps) & (usual > 0)
    relative = np.divide(squared_steps, usual, out=np.zeros(rows.shape), where=usable)

    # A row without a step leaves the volatility as it is.
    has_step = usable.any(axis=1)
    row_means = relative[has_step].sum(axis=1) / usable[has_step].sum(axis=1)
    history = np.concatenate([start, exponential_means(row_means, start[0])])
    earlier_steps = np.cumsum(has_step) - has_step
    return history[earlier_steps], history[-1:]


def _mean_squared_steps(squared_steps: Array, present: Array, summary: Summary | None) -> Array:
    """For each present member (k,), over this stretch and the summary. 0 if it has no step."""
    weights = np.zeros(len(present))
    sums = np.zeros(len(present))
    weights[present] = np.count_nonzero(~np.isnan(squared_steps), axis=0)
    sums[present] = np.nansum(squared_steps, axis=0)
    if summary is not None:
        known = summary.members
        steps = summary.plain.select(np.arange(known.sum()))
        weights[known] += steps.weight
        sums[known] += steps.scatter.diagonal() + steps.weight * steps.mean**2
    means = np.divide(sums, weights, out=np.zeros(len(present)), where=weights > 0)
    return means[present]
