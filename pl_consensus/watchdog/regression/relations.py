"""Each member of a neighbourhood as a ridge regression on features of the others.

Readings are (m, n) here, about each member's centre and in its standard deviations. A member's
*expected error* is the mean absolute residual that is to be expected of it in a row.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous, solve
from pl_consensus.watchdog.regression.features import MEMORY, Features, situation
from pl_consensus.watchdog.regression.running import delayed, weighted_rows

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
        error_weights: (m, 1 + 3m), those of the `situation` in each member's expected error.
        reliance: (m, m), the factor by which a member's lasting residuals grow without another.
    """

    design: Design
    mean: Array
    covariance: Array
    error_weights: Array
    reliance: Array


class Implied(NamedTuple):
    """Each (m, n).

    Attributes:
        values: what the others imply for each member.
        variances: the variance that its regression left in the history, without the inputs that
            are missing in this row.
        step_errors, lasting_errors: two expected errors. A missing input widens the first by the
            variance that it explained, and the second by the `reliance` on it, since what it
            explained may be slow or rare.
        has_gaps: whether any input is missing anywhere.
    """

    values: Array
    variances: Array
    step_errors: Array
    lasting_errors: Array
    has_gaps: bool

    @property
    def expected_errors(self) -> Array:
        """The wider of the two."""
        return np.maximum(self.step_errors, self.lasting_errors)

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


def _widened(errors: Array, variances: Array) -> Array:
    """Expected errors with more variance. A normal variable's mean size is sqrt(2 / pi) sigma."""
    return np.sqrt(errors**2 + 2 / np.pi * variances.clip(0))


class Regressed(NamedTuple):
    """All of `Implied` that does not depend on the `error_weights`.

    Attributes:
        usual_variances: (m, 1), the `variances` without gaps.
        reliance, novelty: (m, n), the factors for a missing input and for a new relation.
    """

    values: Array
    variances: Array
    usual_variances: Array
    reliance: Array
    novelty: Array
    has_gaps: bool

    def implied(self, errors: Array) -> Implied:
        """With the expected errors (m, n) that the situation alone would give."""
        if self.has_gaps:
            usual = self.usual_variances
            step_errors = self.novelty * _widened(errors, self.variances - usual)
            lasting_errors = self.novelty * _widened(errors, usual * (self.reliance**2 - 1))
        else:
            step_errors = lasting_errors = self.novelty * errors
        return Implied(self.values, self.variances, step_errors, lasting_errors, self.has_gaps)


class _Solved(NamedTuple):
    """One neighbourhood's regressions, solved for complete rows.

    Attributes:
        covariance: (f, f), with the ridge.
        slopes: (m, f).
        variances: (m,), what each regression leaves.
        is_related: (m,), the mask of the members that are explained, and of their inputs.
        fallbacks: (m, f), the mask of the features that each member may use in a gap.
    """

    covariance: Array
    slopes: Array
    variances: Array
    is_related: Array
    fallbacks: Array


def _solved(relations: Relations) -> _Solved:
    covariance = ridged(relations.covariance)
    uses = relations.design.uses
    count = len(uses)
    slopes = np.zeros(uses.shape)
    for member, used in enumerate(uses):
        if used.any():
            own = covariance[used]
            slopes[member, used] = solve(own[:, used], own[:, member])
    explained = (slopes * covariance[:count]).sum(axis=1)
    variances = covariance.diagonal()[:count] - explained

    is_explained = (variances < UNEXPLAINED) & uses.any(axis=1)
    is_input = relations.design.inputs[is_explained].any(axis=0)
    is_related = is_explained | is_input

    # In a gap a member falls back on its own features, and on the readings it had no need of.
    fallbacks = uses.copy()
    fallbacks[:, np.flatnonzero(is_related)] = True
    np.fill_diagonal(fallbacks, False)
    return _Solved(covariance, slopes, variances, is_related, fallbacks)


def _stacked(blocks: Sequence[Array]) -> Array:
    """Matrices one under the other, each filled up with zeros to the widest."""
    if len(blocks) == 1:
        return contiguous(blocks[0])
    width = max(block.shape[1] for block in blocks)
    padded = [np.pad(block, [(0, 0), (0, width - block.shape[1])]) for block in blocks]
    return contiguous(np.vstack(padded))


class Regressions:
    """For a member y and its features x: y = mean_y + b' (x - mean_x), with b = C_xx^-1 C_xy.

    Where features are missing, the same formula is solved for the others. With the relations of
    several neighbourhoods, m counts the members of one after those of the other, and so does f.
    """

    def __init__(self, *relations: Relations) -> None:
        sizes = [each.design.uses.shape for each in relations]
        starts = np.cumsum([(0, 0), *sizes], axis=0)
        total = starts[-1, 0]
        features = []
        terms = []
        for each, (count, _), (first, _) in zip(relations, sizes, starts, strict=False):
            kinds, owners = np.divmod(each.design.features, count)
            features.append(kinds * total + first + owners)
            own_terms = 1 + total * np.arange(3)[:, None] + first + np.arange(count)
            terms.append(np.tile(np.append(0, own_terms), (count, 1)))

        solved = list(map(_solved, relations))
        self._starts = contiguous(starts)
        self._features = Features(np.concatenate(features), total)
        self._feature_means = np.concatenate([each.mean for each in relations])[:, None]
        self._means = np.concatenate([r.mean[: len(r.reliance)] for r in relations])[:, None]
        self._covariance = _stacked([each.covariance for each in solved])
        self._slopes = _stacked([each.slopes for each in solved])
        self._variances = np.concatenate([each.variances for each in solved])[:, None]
        self._is_related = contiguous(np.concatenate([each.is_related for each in solved]))
        self._uses = _stacked([each.design.uses for each in relations])
        self._fallbacks = _stacked([each.fallbacks for each in solved])
        self._reliance = _stacked([each.reliance for each in relations])
        #: Each member's weights, and the rows of the stack's `situation` that they are for.
        self._error_weights = _stacked([each.error_weights for each in relations])
        self._error_terms = _stacked(terms)

    def implied(self, readings: Array) -> Implied:
        """For readings (m, n) of consecutive slots, with NaN for those that are not to be used.

        The first `MEMORY` slots serve only as the past of the others, and get NaN.
        """
        errors = weighted_rows(self._error_weights, self._error_terms, situation(readings))
        return self.regressed(readings).implied(errors)

    def values(self, readings: Array) -> Array:
        """The `values` of `implied` alone, past the first `MEMORY` slots."""
        return self._means + self.of_features(self._centred(readings))[0]

    def _centred(self, readings: Array) -> Array:
        centred = self._features.of(readings)
        centred -= self._feature_means
        centred[:, :MEMORY] = 0
        return centred

    def regressed(self, readings: Array) -> Regressed:
        """For readings as in `implied`."""
        centred = self._centred(readings)
        values, variances, reliance = self.of_features(centred)
        values += self._means
        values[:, :MEMORY] = np.nan
        return Regressed(
            values=values,
            variances=variances,
            usual_variances=self._variances,
            reliance=reliance,
            novelty=self._novelty(centred),
            has_gaps=bool(np.isnan(centred).any()),
        )

    def of_features(self, centred: Array) -> Array:
        """(3, m, n) from centred features (f, n): b' x, its variance, and its reliance.

        That is the greatest `reliance` on an input that is missing, or else 1.
        """
        found = np.empty((3, len(self._slopes), centred.shape[1]))
        found[1] = self._variances
        found[2] = 1
        complete = (self._covariance, self._slopes, self._uses)
        in_gaps = (self._fallbacks, self._reliance)
        _kernels.regress(self._starts, contiguous(centred), *complete, *in_gaps, *found)
        return found

    def _novelty(self, centred: Array) -> Array:
        """(m, n): the factor on the expected errors where the *other* members stand anew.

        With d the squared Mahalanobis distance of k others, it is sqrt((freedom + d) /
        (freedom + k)): the conditional scale of a multivariate t law.
        """
        factors = np.empty((len(self._slopes), centred.shape[1]))
        law = (self._covariance, self._is_related, _FREEDOM, _MOST_NOVELTY)
        _kernels.novelty(self._starts, centred, *law, factors)
        return factors
