"""Each member of a neighbourhood as a ridge regression on features of the others.

Readings are (m, n) here, about each member's centre and in its standard deviations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous, solve
from pl_consensus.watchdog.regression.features import MEMORY, Features, situation
from pl_consensus.watchdog.regression.running import delayed

#: The others explain a member if they leave less than this share of its variance.
UNEXPLAINED = 0.5
# As a share of each feature's variance. It costs a perfect relation 0.1% of its slope, and keeps
# sensors that copy each other from getting huge slopes of opposite signs.
_RIDGE = 1e-3
# Novelty is the scale of a multivariate t with so many degrees of freedom, the usual choice for
# robust work. It is capped, lest a second fault hide the first.
_FREEDOM = 4.0
_MOST_NOVELTY = 4.0


class Design(NamedTuple):
    """Which features there are, and who uses them.

    Attributes:
        features: (f,), by number. The first m are the members' own readings.
        uses: (m, f), the mask of those in each member's regression.
    """

    features: Array
    uses: Array

    @property
    def inputs(self) -> Array:
        """(m, m): the mask of the members on which each member is regressed."""
        count = len(self.uses)
        owners = self.features[:, None] % count == np.arange(count)
        return (self.uses.astype(float) @ owners) > 0

    @property
    def is_rich(self) -> Array:
        """(m,): the mask of the members whose regression bends, or looks back."""
        return self.uses[:, len(self.uses) :].sum(axis=1) > 0


class Relations(NamedTuple):
    """What has been learnt.

    Attributes:
        mean, covariance: (f,) and (f, f), the moments of the design's features.
        spread: (m, 1 + 3m), the weights of the `situation` in the size of each member's residual.
        reliance: (m, m), the factor by which a member's lasting residuals grow without another.
    """

    design: Design
    mean: Array
    covariance: Array
    spread: Array
    reliance: Array


class Implied(NamedTuple):
    """Each (m, n).

    Attributes:
        values: what the others imply for each member.
        variances: the variance that its regression left in the history, without the inputs that
            are missing in this row.
        step_spreads, lasting_spreads: the mean size of residual that is to be expected in this
            row. A missing input widens the first by the variance that it explained, and the second
            by the `reliance` on it, since what it explained may be slow or rare.
        has_gaps: whether any input is missing anywhere.
    """

    values: Array
    variances: Array
    step_spreads: Array
    lasting_spreads: Array
    has_gaps: bool

    @property
    def spreads(self) -> Array:
        """The wider of the two."""
        return np.maximum(self.step_spreads, self.lasting_spreads)

    def earlier(self, residuals: Array, lag: int) -> Array:
        """The residuals (m, n) of `lag` slots before, or NaN where other inputs were missing then.

        Those are of another regression, which is told by the variance that it leaves.
        """
        if not self.has_gaps:
            return delayed(residuals, lag)
        is_alike = np.abs(self.variances - delayed(self.variances, lag)) <= 1e-9 * self.variances
        return np.where(is_alike, delayed(residuals, lag), np.nan)


def ridged(covariance: Array) -> Array:
    """Covariances (..., f, f) with the ridge. A constant feature gets a slope of 0."""
    diagonal = np.einsum("...ii->...i", covariance)
    return covariance + (_RIDGE * diagonal + 1e-12)[..., None] * np.eye(covariance.shape[-1])


def _widened(spreads: Array, variances: Array) -> Array:
    """Spreads with more variance. A normal variable's mean size is sqrt(2 / pi) sigma."""
    return np.sqrt(spreads**2 + 2 / np.pi * variances.clip(0))


class Evidence(NamedTuple):
    """All of `Implied` that does not depend on the weights of the spreads.

    Attributes:
        usual_variances: (m, 1), the `variances` without gaps.
        reliance, novelty: (m, n), the factors for a missing input and for a new relation.
        situation: (1 + 3m, n).
    """

    values: Array
    variances: Array
    usual_variances: Array
    reliance: Array
    novelty: Array
    situation: Array
    has_gaps: bool

    def implied(self, spread: Array) -> Implied:
        """With these weights (m, 1 + 3m) of the situation."""
        spreads = spread @ self.situation
        if self.has_gaps:
            usual = self.usual_variances
            step_spreads = self.novelty * _widened(spreads, self.variances - usual)
            lasting_spreads = self.novelty * _widened(spreads, usual * (self.reliance**2 - 1))
        else:
            step_spreads = lasting_spreads = self.novelty * spreads
        return Implied(self.values, self.variances, step_spreads, lasting_spreads, self.has_gaps)


class Regressions:
    """For a member y and its features x: y = mean_y + b' (x - mean_x), with b = C_xx^-1 C_xy.

    Where features are missing, the same formula is solved for the others.
    """

    def __init__(self, relations: Relations) -> None:
        self._relations = relations
        self._covariance = contiguous(ridged(relations.covariance))
        uses = relations.design.uses
        count = len(uses)
        self._features = Features(relations.design.features, count)
        self._slopes = np.zeros(uses.shape)
        for member, used in enumerate(uses):
            if used.any():
                own = self._covariance[used]
                self._slopes[member, used] = solve(own[:, used], own[:, member])
        explained = (self._slopes * self._covariance[:count]).sum(axis=1)
        self._variances = self._covariance.diagonal()[:count] - explained

        # The members that are in a relation: those that are explained, and their inputs.
        is_explained = (self._variances < UNEXPLAINED) & uses.any(axis=1)
        is_input = relations.design.inputs[is_explained].any(axis=0)
        is_related = is_explained | is_input
        self._is_related = contiguous(is_related)

        # In a gap a member falls back on its own features, and on the readings it had no need of.
        fallbacks = uses.copy()
        fallbacks[:, np.flatnonzero(is_related)] = True
        np.fill_diagonal(fallbacks, False)
        self._for_gaps = list(map(contiguous, (uses, fallbacks, relations.reliance)))

    def implied(self, readings: Array) -> Implied:
        """For the readings of consecutive slots, with NaN for those that are not to be used.

        The first `MEMORY` slots serve only as the past of the others, and get NaN.
        """
        return self.evidence(readings).implied(self._relations.spread)

    def values(self, readings: Array) -> Array:
        """The `values` of `implied` alone, past the first `MEMORY` slots."""
        means = self._relations.mean[: len(readings), None]
        return means + self._regressed(self._centred(readings))[0]

    def _centred(self, readings: Array) -> Array:
        centred = self._features.of(readings)
        centred -= self._relations.mean[:, None]
        centred[:, :MEMORY] = 0
        return centred

    def evidence(self, readings: Array) -> Evidence:
        """For readings as in `implied`."""
        centred = self._centred(readings)
        values, variances, reliance = self._regressed(centred)
        values += self._relations.mean[: len(values), None]
        values[:, :MEMORY] = np.nan
        return Evidence(
            values=values,
            variances=variances,
            usual_variances=self._variances[:, None],
            reliance=reliance,
            novelty=self._novelty(centred),
            situation=situation(readings),
            has_gaps=bool(np.isnan(centred).any()),
        )

    def _regressed(self, centred: Array) -> Array:
        """(3, m, n) from centred features (f, n): the values, their variances and their reliance.

        That is the greatest `reliance` on an input that is missing, or else 1.
        """
        found = np.empty((3, len(self._slopes), centred.shape[1]))
        found[1] = self._variances[:, None]
        found[2] = 1
        _kernels.regress(
            contiguous(centred), self._covariance, self._slopes, *self._for_gaps, *found
        )
        return found

    def _novelty(self, centred: Array) -> Array:
        """By how much the spreads widen where the *other* members stand in a new relation.

        With d their squared Mahalanobis distance, that is sqrt((freedom + d) / (freedom + others)).
        """
        factors = np.empty((len(self._slopes), centred.shape[1]))
        _kernels.novelty(
            centred, self._covariance, self._is_related, _FREEDOM, _MOST_NOVELTY, factors
        )
        return factors

    def reliance(self, means: Array) -> Array:
        """`Relations.reliance`, from the features' means (f, k) over k windows of the history."""
        design = self._relations.design
        count = len(design.uses)
        centred = means - self._relations.mean[:, None]

        def largest_residuals(lost: int) -> Array:
            is_lost = design.features % count == lost
            values = self._regressed(np.where(is_lost[:, None], np.nan, centred))[0]
            return np.abs(centred[:count] - values).max(axis=1)

        with_all = largest_residuals(-1)[:, None] + 1e-12
        without_each = np.transpose(list(map(largest_residuals, range(count))))
        return np.where(design.inputs, without_each / with_all, 1)
