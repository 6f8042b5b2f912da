"""Each member of a neighbourhood as a ridge regression on features of the others.

Readings are (m, n) here, about each member's centre and in its standard deviations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, invert, solve
from pl_consensus.model.linear_model import rows_by_pattern
from pl_consensus.regression.features import MEMORY, features, situation
from pl_consensus.regression.running import delayed

#: The others explain a member if they leave less than this share of its variance.
UNEXPLAINED = 0.5
# As a share of each feature's variance. It costs a perfect relation 0.1% of its slope, and keeps
# sensors that copy each other from getting huge slopes of opposite signs.
_RIDGE = 1e-3
# Novelty is the scale of a multivariate t with so many degrees of freedom, the usual choice for
# robust work. It is capped, lest a second fault hide the first.
_FREEDOM = 4.0
_MOST_NOVELTY = 4.0
# Rows with gaps are solved together until their matrices hold so many numbers, which take 8 MB.
_NUMBERS_AT_ONCE = 1 << 20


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
    """

    values: Array
    variances: Array
    step_spreads: Array
    lasting_spreads: Array

    @property
    def spreads(self) -> Array:
        """The wider of the two."""
        return np.maximum(self.step_spreads, self.lasting_spreads)

    def earlier(self, residuals: Array, lag: int) -> Array:
        """The residuals (m, n) of `lag` slots before, or NaN where other inputs were missing then.

        Those are of another regression, which is told by the variance that it leaves.
        """
        is_alike = np.abs(self.variances - delayed(self.variances, lag)) <= 1e-9 * self.variances
        return np.where(is_alike, delayed(residuals, lag), np.nan)


def ridged(covariance: Array) -> Array:
    """Covariances (..., f, f) with the ridge. A constant feature gets a slope of 0."""
    diagonal = np.einsum("...ii->...i", covariance)
    return covariance + (_RIDGE * diagonal + 1e-12)[..., None] * np.eye(covariance.shape[-1])


def _widened(spreads: Array, variances: Array) -> Array:
    """Spreads with more variance. A normal variable's mean size is sqrt(2 / pi) sigma."""
    return np.sqrt(spreads**2 + 2 / np.pi * variances.clip(0))


class Regressions:
    """For a member y and its features x: y = mean_y + b' (x - mean_x), with b = C_xx^-1 C_xy.

    Where features are missing, the same formula is solved for the others.
    """

    def __init__(self, relations: Relations) -> None:
        self._relations = relations
        self._covariance = ridged(relations.covariance)
        uses = relations.design.uses
        count = len(uses)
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
        self._related = np.flatnonzero(is_explained | is_input)

    def implied(self, readings: Array) -> Implied:
        """For the readings of consecutive slots, with NaN for those that are not to be used.

        The first `MEMORY` slots serve only as the past of the others, and get NaN.
        """
        relations = self._relations
        centred = features(readings, relations.design.features) - relations.mean[:, None]
        centred[:, :MEMORY] = 0
        missing = np.isnan(centred)
        centred[missing] = 0
        values = self._slopes @ centred
        usual = self._variances[:, None]
        variances = np.broadcast_to(usual, values.shape)
        step_spreads = lasting_spreads = relations.spread @ situation(readings)
        count = len(values)
        if missing.any():
            variances = variances.copy()
            reliance = self._redo_gaps(centred, missing, values, variances)
            step_spreads = _widened(step_spreads, variances - usual)
            lasting_spreads = _widened(lasting_spreads, usual * (reliance**2 - 1))
        novelty = np.ones(values.shape)
        novelty[self._related] = self._novelty(readings[self._related])
        values += relations.mean[:count, None]
        values[:, :MEMORY] = np.nan
        return Implied(values, variances, step_spreads * novelty, lasting_spreads * novelty)

    def _novelty(self, readings: Array) -> Array:
        """By how much the spreads widen where the *other* members stand in a new relation.

        Their squared Mahalanobis distance is that of all who were read, less the square of the
        member's own standardised residual. The factor is
        sqrt((freedom + that) / (freedom + others)).
        """
        centred = readings.T - self._relations.mean[self._related]
        squared = np.ones(centred.shape)
        for rows, read in rows_by_pattern(centred) if len(self._related) else ():
            members = self._related[read]
            precision = invert(self._covariance[np.ix_(members, members)])
            own = centred[np.ix_(rows, read)]
            weighted = own @ precision
            distance = (weighted * own).sum(axis=1, keepdims=True)
            squared[rows] = (_FREEDOM + distance) / (_FREEDOM + len(read))
            of_others = distance - weighted**2 / precision.diagonal()
            squared[np.ix_(rows, read)] = (_FREEDOM + of_others) / (_FREEDOM + len(read) - 1)
        return np.sqrt(squared.T.clip(1, _MOST_NOVELTY**2))

    def _redo_gaps(self, centred: Array, missing: Array, values: Array, variances: Array) -> Array:
        """Correct `values` and `variances` in the rows in which a member lacks a feature.

        Returns (m, n) the greatest `reliance` on an input that is missing, or else 1.
        """
        design = self._relations.design
        factors = np.ones(values.shape)
        rows = np.flatnonzero(missing.any(axis=0))
        missing = missing[:, rows]
        for member in np.flatnonzero(design.uses[:, missing.any(axis=1)].any(axis=1)).tolist():
            used = self._fallback_features(member)
            lacking = missing[design.uses[member]].any(axis=0)
            here = rows[lacking]
            lost = missing[used].T[lacking]
            slopes, left = self._without(member, used, lost)
            values[member, here] = (slopes.T * centred[np.ix_(used, here)]).sum(axis=0)
            variances[member, here] = left
            # An input counts as lost when its reading is, and not for a gap in its past.
            is_reading = used < len(values)
            reliance = self._relations.reliance[member, used[is_reading]]
            factors[member, here] = (lost[:, is_reading] * reliance).max(axis=1, initial=1)
        return factors

    def reliance(self, means: Array) -> Array:
        """`Relations.reliance`, from the features' means (f, k) over k windows of the history."""
        design = self._relations.design
        count = len(design.uses)
        centred = means - self._relations.mean[:, None]
        factors = np.ones((count, count))
        for member, inputs in enumerate(design.inputs):
            if inputs.any():
                used = self._fallback_features(member)
                # The first mask loses nothing, and each of the others one input.
                lost = (
                    design.features[used] % count == np.append(-1, np.flatnonzero(inputs))[:, None]
                )
                slopes, _ = self._without(member, used, lost)
                slopes[0] = self._slopes[member, used]
                largest = np.abs(centred[member] - slopes @ centred[used]).max(axis=1)
                factors[member, inputs] = largest[1:] / (largest[0] + 1e-12)
        return factors

    def _fallback_features(self, member: int) -> Array:
        """Its own features, and the readings of the members that it had no need of."""
        uses = self._relations.design.uses
        usable = uses[member].copy()
        usable[self._related] = True
        usable[member] = False
        return np.flatnonzero(usable)

    def _without(self, member: int, used: Array, missing: Array) -> tuple[Array, Array]:
        """The slopes (k, used) and the variances left (k,), for k masks of missing features."""
        bits = np.ascontiguousarray(np.packbits(missing, axis=1))
        keys = bits.view(f"V{bits.shape[1]}")[:, 0]
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        present = ~missing[first]
        inner = self._covariance[np.ix_(used, used)]
        cross = self._covariance[member, used] * present
        slopes = np.empty(present.shape)
        step = max(1, _NUMBERS_AT_ONCE // inner.size)
        for begin in range(0, len(present), step):
            part = slice(begin, begin + step)
            # A missing feature is cut loose from the others, and so gets a slope of 0.
            both = present[part, :, None] & present[part, None, :]
            systems = np.where(both, inner, np.eye(len(used)))
            slopes[part] = np.linalg.solve(systems, cross[part, :, None])[:, :, 0]
        left = self._covariance[member, member] - (slopes * cross).sum(axis=1)
        return slopes[pattern], left[pattern]
