"""The Kalman filter and smoother of a `LinearModel` that has a memory.

For m members, with x_t the readings of slot t and s_t their slow mean:

    state       z_t = (x_t, s_t)                                      (2m,)
    features    f_t = (x_t, x_(t-1), s_(t-1))                         (3m,)

    predict     f_t = F z_(t-1) + drift + noise       F is `_to_features`
    update      condition f_t on those of x_t that were read, which have no error of their own
    advance     z_t = G f_t                           G is `_to_state`

The features hold a row together with its past, which is what an autoregression learns from.

After a complete row the state counts as known, which is exact for x and nearly so for s. A run of
complete rows then needs no filtering, but only matrix products.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.conditioning import condition
from pl_consensus.model.linear import Array, invert
from pl_consensus.model.linear_model import LEAST_VARIANCE, LinearModel
from pl_consensus.model.slow_mean import SLOW_RATE, slow_means

# No member is ever less certain than this many times its usual variance, so that an unstable model
# stays finite through any outage. A stable model tends to 1, and 2 is a round margin over that.
_MOST_VARIANCE = 2.0
# The numbers that the smoother keeps at once, which take 32 MB. A slot has up to 6 m^2 of them.
_MOST_UPDATE_NUMBERS = 1 << 22


class State(NamedTuple):
    """The mean (2m,) and the covariance (2m, 2m) of (x, s) for some members."""

    members: tuple[str, ...] = ()
    mean: Array = np.empty(0)
    covariance: Array = np.empty((0, 0))

    def without(self, names: Collection[str]) -> State:
        """The state less some members, which `fitted_to` then infers afresh."""
        stays = np.array([name not in names for name in self.members], bool)
        members = tuple(itertools.compress(self.members, stays))
        kept = np.tile(stays, 2)
        return State(members, self.mean[kept], self.covariance[np.ix_(kept, kept)])

    def fitted_to(self, model: LinearModel) -> State:
        """The state of a model's members.

        A new member is regressed on the others under the model's `spread`. Its x and its s have
        the same slopes, and the same error.
        """
        if self.members == model.members:
            return self
        is_known = np.array([name in self.members for name in model.members])
        known = np.flatnonzero(is_known)
        _, gain, error = condition(model.spread, known)
        # Rounding must not blur a known member.
        gain[:, known] = np.eye(len(known))
        error *= np.outer(~is_known, ~is_known)

        x_places = np.array([self.members.index(model.members[index]) for index in known], int)
        places = np.concatenate([x_places, x_places + len(self.members)])
        known_offsets = self.mean[places] - np.tile(model.mean[known], 2)
        known_covariance = self.covariance[np.ix_(places, places)]

        slopes = np.kron(np.eye(2), gain.T)
        mean = np.tile(model.mean, 2) + slopes @ known_offsets
        covariance = slopes @ known_covariance @ slopes.T + np.tile(error, (2, 2))
        return State(model.members, mean, covariance)


class _Update(NamedTuple):
    """What the smoother needs of one filtered slot, in which k members were read."""

    slot: int
    #: (k,), their indices.
    observed: Array
    #: (k,), the innovation times the inverse of its covariance.
    weighted_innovation: Array
    #: (k, 3m)
    kalman_gain: Array
    #: (m, 3m), of x with the features after the update. None if later rows can add nothing.
    cross_covariance: Array | None


@lru_cache
def _features_to_state(count: int) -> Array:
    """G (2m, 3m), which keeps x_t and makes s_t = r x_t + (1 - r) s_(t-1)."""
    return np.kron([[1, 0, 0], [SLOW_RATE, 0, 1 - SLOW_RATE]], np.eye(count))


class Filtered:
    """One pass over the rows (n, m) of consecutive slots, in which NaN is a missing reading.

    Inside, every reading is taken about its mean and in standard deviations of its noise, so that
    the readings' own units cost no digits. The attributes are in the readings' units.

    Attributes:
        features: (n, 3m), the mean of (x_t, x_(t-1), s_(t-1)) given the rows up to t.
        uncertainty: (k, 3m, 3m), the sums of their covariances under k sets of `weights` (n, k).
        means, variances: (n, m), of each reading given the earlier rows and the row's others.
        state: after the last row.
    """

    def __init__(
        self,
        model: LinearModel,
        state: State,
        rows: Array,
        weights: Array | None = None,
        *,
        smoothing: bool = False,
    ) -> None:
        count = len(model.members)
        self._count = count
        self._centre = model.mean
        self._unit = np.sqrt(model.noise.diagonal())
        state_centre = np.tile(self._centre, 2)
        state_unit = np.tile(self._unit, 2)
        feature_unit = np.tile(self._unit, 3)
        self._standardise(model, state_unit)
        self._rows = (rows - self._centre) / self._unit
        self._weights = weights

        # The pass fills these in.
        weight_sets = 0 if weights is None else weights.shape[1]
        self._features = np.empty((len(rows), 3 * count))
        self._covariance_sums = np.zeros((weight_sets, 3 * count, 3 * count))
        self._weighted_innovations = np.zeros(rows.shape)
        self._variances = np.empty(rows.shape)
        self._updates: list[_Update] | None = [] if smoothing else None

        state = state.fitted_to(model)
        state_scale = np.outer(state_unit, state_unit)
        mean = (state.mean - state_centre) / state_unit
        mean, covariance = self._run(mean, state.covariance / state_scale)

        self.state = State(
            model.members, state_centre + mean * state_unit, covariance * state_scale
        )
        self.features = np.tile(self._centre, 3) + self._features * feature_unit
        self.uncertainty = self._covariance_sums * np.outer(feature_unit, feature_unit)
        # A reading's error given all else is its weighted innovation times its variance given all
        # else. A missing reading has no innovation, and keeps its filtered mean.
        variances = np.maximum(self._variances, LEAST_VARIANCE)
        errors = self._weighted_innovations * variances
        self.means = self.features[:, :count] - errors * self._unit
        self.variances = variances * self._unit**2

    def _standardise(self, model: LinearModel, state_unit: Array) -> None:
        """Set the matrices of the module's equations, in the filter's units."""
        count = self._count
        carry = model.carry * state_unit / self._unit[:, None]
        self._to_features = np.concatenate([carry, np.eye(2 * count)])
        self._to_state = _features_to_state(count)
        self._drift = np.zeros(3 * count)
        self._drift[:count] = model.drift / self._unit
        self._noise = np.zeros((3 * count, 3 * count))
        self._noise[:count, :count] = model.noise / np.outer(self._unit, self._unit)
        # The noise, whose variance is 1 here, must fit under the limit too.
        usual_variances = np.maximum(model.spread.diagonal() / self._unit**2, 1)
        self._variance_limits = _MOST_VARIANCE * usual_variances

    def _run(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Take every row, from the state before the first to the state after the last."""
        complete: Any = ~np.isnan(self._rows).any(axis=1)
        follows_known_state = np.empty_like(complete)
        follows_known_state[:1] = not covariance.any()
        follows_known_state[1:] = complete[:-1]
        certain = complete & follows_known_state
        for begin, end in _runs(certain):
            if certain[begin]:
                mean = self._copy(begin, end, mean)
            else:
                mean, covariance = self._filter(begin, end, mean, covariance)
        self._set_innovations(certain)
        return mean, covariance

    def _copy(self, begin: int, end: int, mean: Array) -> Array:
        """Take complete rows after a known state, whose features need no inference."""
        count = self._count
        rows = self._rows[begin:end]
        states = np.concatenate([rows, slow_means(rows, mean[count:])], axis=1)
        features = self._features[begin:end]
        features[:, :count] = rows
        features[0, count:] = mean
        features[1:, count:] = states[:-1]
        return states[-1]

    def _set_innovations(self, copied: Array) -> None:
        """For all the copied rows at once, since each innovation has the noise's covariance."""
        count = self._count
        features = self._features[copied]
        predicted = features[:, count:] @ self._to_features[:count].T + self._drift[:count]
        innovations = features[:, :count] - predicted
        precision = invert(self._noise[:count, :count])
        self._weighted_innovations[copied] = innovations @ precision
        self._variances[copied] = 1 / precision.diagonal()

    def _filter(self, begin: int, end: int, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Take rows one by one. On such small matrices `dot` is much quicker than `@`."""
        count = self._count
        to_features = self._to_features
        to_state = self._to_state
        rows = self._rows[begin:end]
        is_read = ~np.isnan(rows)
        no_innovation = np.empty(0)
        no_gain = np.empty((0, 3 * count))
        flat_sums = self._covariance_sums.reshape(-1, self._noise.size)
        for slot, (row, read) in enumerate(zip(rows, is_read, strict=True), begin):
            # Predict.
            features = to_features.dot(mean) + self._drift
            feature_covariance = to_features.dot(covariance).dot(to_features.T) + self._noise

            # Update.
            observed = read.nonzero()[0]
            weighted_innovation = no_innovation
            kalman_gain = no_gain
            if len(observed):
                innovation = (row - features[:count]).take(observed)
                precision, kalman_gain, feature_covariance = condition(feature_covariance, observed)
                features += innovation.dot(kalman_gain)
                weighted_innovation = precision.dot(innovation)
            has_gap = len(observed) < count
            limited = False
            if has_gap:
                limited = _limit_variances(features, feature_covariance, self._variance_limits)

            # Record.
            self._features[slot] = features
            self._variances[slot] = feature_covariance.diagonal()[:count]
            if len(observed):
                self._weighted_innovations[slot].put(observed, weighted_innovation)
                self._variances[slot].put(observed, np.reciprocal(precision.diagonal()))
            if self._weights is not None:
                flat_sums += self._weights[slot, :, None].dot(feature_covariance.reshape(1, -1))
            if self._updates is not None:
                cross_covariance = None
                if has_gap and not limited:
                    cross_covariance = feature_covariance[:count].copy()
                self._updates.append(
                    _Update(slot, observed, weighted_innovation, kalman_gain, cross_covariance)
                )

            # Advance.
            mean = to_state.dot(features)
            if has_gap:
                covariance = to_state.dot(feature_covariance).dot(to_state.T)
                covariance = 0.5 * (covariance + covariance.T)  # Rounding would skew it.
            else:
                covariance = np.zeros(covariance.shape)
        return mean, covariance

    def backward_pass(self, adjoint: Array) -> tuple[Array, Array]:
        """Bryson and Frazier's backward pass, which inverts nothing. It needs `smoothing`.

        The adjoint a (3m,) holds what all the later rows say about a slot's features. From the
        last slot to the first:

            a = (F G)' a                                         step back
            smoothed x = filtered x + cross_covariance a
            a[observed] += weighted_innovation - kalman_gain a   take in the slot's own readings

        Takes the adjoint of the slot after the last. Returns the smoothed means (n, m), and the
        adjoint of the first slot.
        """
        assert self._updates is not None
        means = self._features[:, : self._count].copy()
        step_back = (self._to_features @ self._to_state).T
        for update in reversed(self._updates):
            slot, observed, weighted_innovation, kalman_gain, cross_covariance = update
            if cross_covariance is None:
                adjoint = np.zeros(len(adjoint))
            else:
                adjoint = step_back @ adjoint
                means[slot] += cross_covariance @ adjoint
            adjoint[observed] += weighted_innovation - kalman_gain @ adjoint
        return self._centre + means * self._unit, adjoint


def smoothed(
    model: LinearModel, state: State, rows: Array, count: int
) -> tuple[Array, Array, State]:
    """The first `count` of the rows (n, m), given all of them.

    Returns their means, the variances of `Filtered`, and the state after them. A backward pass
    needs every update of the forward one. So the rows are cut into pieces whose updates fit in
    memory, and all but the last are filtered again on the way back.
    """
    size = max(1, _MOST_UPDATE_NUMBERS // (6 * len(model.members) ** 2))
    cuts = sorted({*range(0, len(rows), size), count, len(rows)})
    pieces = list(itertools.pairwise(cuts))
    states = {0: state}
    passes = {}
    for begin, end in pieces:
        is_kept = len(rows) - begin <= size
        filtered = Filtered(model, states[begin], rows[begin:end], smoothing=is_kept)
        states[end] = filtered.state
        if is_kept:
            passes[begin] = filtered

    means = np.empty(rows.shape)
    variances = np.empty(rows.shape)
    adjoint = np.zeros(3 * len(model.members))
    for begin, end in reversed(pieces):
        if begin in passes:
            filtered = passes.pop(begin)
        else:
            filtered = Filtered(model, states[begin], rows[begin:end], smoothing=True)
        means[begin:end], adjoint = filtered.backward_pass(adjoint)
        variances[begin:end] = filtered.variances
    return means[:count], variances[:count], states[count]


def _runs(flags: Array) -> Iterator[tuple[int, int]]:
    """The (begin, end) of each run of equal flags."""
    if len(flags):
        changes = np.flatnonzero(flags[1:] != flags[:-1]) + 1
        yield from itertools.pairwise([0, *changes.tolist(), len(flags)])


def _limit_variances(features: Array, covariance: Array, limits: Array) -> bool:
    """Bring each member's variance down to its limit (m,), in place. Returns whether any was over.

    This is the update by a vague reading at the member's mean, which is 0 here. With the variance
    v, a reading whose own is R = v limit / (v - limit) leaves exactly `limit`, and the gain is the
    member's row of the covariance over v + R.
    """
    if not np.count_nonzero(covariance.diagonal()[: len(limits)] > limits):
        return False
    for member, limit in enumerate(limits.tolist()):
        variance = covariance[member, member]
        if variance > limit:
            gain = covariance[member] * ((1 - limit / variance) / variance)
            features -= gain * features[member]
            covariance -= np.outer(gain, covariance[member])
    return True
