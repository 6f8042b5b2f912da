"""The Kalman filter and smoother of a `LinearModel` that has a memory.

For m members, with x_t the readings of slot t and s_t their slow mean:

    state       z_t = (x_t, s_t)                                      (2m,)
    features    f_t = (x_t, x_(t-1), s_(t-1))                         (3m,)

    predict     f_t = F z_(t-1) + drift + noise       F stacks `carry` on I
    update      condition f_t on those of x_t that were read, which have no error of their own
    advance     z_t = G f_t                           G is `_features_to_state`

The features hold a row together with its past, which is what an autoregression learns from.

After a complete row the state counts as known, which is exact for x and nearly so for s. A run of
complete rows then needs no covariances. The loops over the slots are in `kernels/kalman.hpp`.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.conditioning import condition
from pl_consensus.model.linear import Array, contiguous
from pl_consensus.model.linear_model import LEAST_VARIANCE, LinearModel
from pl_consensus.model.slow_mean import SLOW_RATE

# No member is ever less certain than this many times its usual variance, so that an unstable model
# stays finite through any outage. A stable model tends to 1, and 2 is a round margin over that.
_MOST_VARIANCE = 2.0
# The numbers that the smoother keeps at once, which take 32 MB. A slot has 6 m^2 of them.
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


@lru_cache
def _features_to_state(count: int) -> Array:
    """G (2m, 3m), which keeps x_t and makes s_t = r x_t + (1 - r) s_(t-1)."""
    return np.kron([[1, 0, 0], [SLOW_RATE, 0, 1 - SLOW_RATE]], np.eye(count))


class Scaled(NamedTuple):
    """A model with each reading about its mean, and in standard deviations of its noise.

    So the readings' own units cost no digits. `centres` and `units` (3m,) are the features', and
    their first 2m the state's. `scales` (3m, 3m) is the outer product of the units.
    """

    model: LinearModel
    centres: Array
    units: Array
    scales: Array
    carry: Array
    drift: Array
    noise: Array
    limits: Array

    @classmethod
    def of(cls, model: LinearModel) -> Scaled:
        """Worth keeping, where rows come one by one."""
        count = len(model.members)
        unit = np.sqrt(model.noise.diagonal())
        units = np.concatenate([unit, unit, unit])
        scales = units[:, None] * units
        return cls(
            model=model,
            centres=np.concatenate([model.mean, model.mean, model.mean]),
            units=units,
            scales=scales,
            carry=contiguous(model.carry * units[: 2 * count] / unit[:, None]),
            drift=model.drift / unit,
            noise=contiguous(model.noise / scales[:count, :count]),
            # The noise, whose variance is 1 here, must fit under the limit too.
            limits=_MOST_VARIANCE * np.maximum(model.spread.diagonal() / unit**2, 1),
        )


class Filtered:
    """One pass over the rows (n, m) of consecutive slots, in which NaN is a missing reading.

    It works on the `Scaled` model. What it gives is in the readings' units.

    Attributes:
        state: after the last row.
    """

    def __init__(
        self,
        scaled: Scaled,
        state: State,
        rows: Array,
        weights: Array | None = None,
        *,
        smoothing: bool = False,
    ) -> None:
        model = scaled.model
        count = len(model.members)
        self._model = scaled
        self._centre = model.mean
        self._unit = scaled.units[:count]
        dynamics = (scaled.carry, scaled.drift, scaled.noise, scaled.limits, SLOW_RATE)

        state = state.fitted_to(model)
        state_centre = scaled.centres[: 2 * count]
        state_unit = scaled.units[: 2 * count]
        state_scale = scaled.scales[: 2 * count, : 2 * count]
        mean = (state.mean - state_centre) / state_unit
        covariance = contiguous(state.covariance / state_scale)
        weights = np.empty((len(rows), 0)) if weights is None else contiguous(weights)
        inputs = (mean, covariance, contiguous((rows - self._centre) / self._unit), weights)

        self._features = np.empty((len(rows), 3 * count))
        self._weighted_innovations = np.empty(rows.shape)
        self._variances = np.empty(rows.shape)
        self._sums = np.zeros((weights.shape[1], (3 * count) ** 2))
        outputs = (self._features, self._weighted_innovations, self._variances, self._sums)
        gains, cross_covariances = np.empty((2, len(rows) if smoothing else 0, 3 * count**2))
        self._updates = (gains, cross_covariances, np.empty(len(rows)))
        _kernels.kalman_forward(*dynamics, *inputs, *outputs, *self._updates)
        np.maximum(self._variances, LEAST_VARIANCE, out=self._variances)
        self.state = State(
            model.members, state_centre + mean * state_unit, covariance * state_scale
        )

    @property
    def features(self) -> Array:
        """(n, 3m): the mean of (x_t, x_(t-1), s_(t-1)) given the rows up to t."""
        return self._model.centres + self._features * self._model.units

    @property
    def uncertainty(self) -> Array:
        """(k, 3m, 3m): the sums of their covariances under k sets of `weights` (n, k)."""
        return self._sums.reshape(-1, *self._model.scales.shape) * self._model.scales

    @property
    def means(self) -> Array:
        """(n, m): of each reading, given the earlier rows and the row's others.

        A reading's error given all else is its weighted innovation times its variance given all
        else. A missing reading has no innovation, and keeps its filtered mean.
        """
        filtered = self._centre + self._features[:, : len(self._unit)] * self._unit
        return filtered - self._weighted_innovations * self._variances * self._unit

    @property
    def variances(self) -> Array:
        """(n, m): of each reading, given the earlier rows and the row's others."""
        return self._variances * self._unit**2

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
        count = len(self._unit)
        means = self._features[:, :count].copy()
        to_features = np.concatenate([self._model.carry, np.eye(2 * count)])
        step_back = contiguous((to_features @ _features_to_state(count)).T)
        adjoint = adjoint.copy()
        _kernels.kalman_backward(
            step_back, self._weighted_innovations, *self._updates, means, adjoint
        )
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
    scaled = Scaled.of(model)
    states = {0: state}
    passes = {}
    for begin, end in pieces:
        is_kept = len(rows) - begin <= size
        filtered = Filtered(scaled, states[begin], rows[begin:end], smoothing=is_kept)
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
            filtered = Filtered(scaled, states[begin], rows[begin:end], smoothing=True)
        means[begin:end], adjoint = filtered.backward_pass(adjoint)
        variances[begin:end] = filtered.variances
    return means[:count], variances[:count], states[count]
