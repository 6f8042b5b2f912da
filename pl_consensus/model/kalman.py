"""The Kalman filter and smoother of a `LinearModel` that has a memory.

The state after slot t is (x_t, s_t). After a complete row it counts as known, which is exact for x
and nearly so for the slow mean s. A stretch of complete rows then needs only matrix products.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, invert, solve
from pl_consensus.model.linear_model import LinearModel

#: The share of the slow mean that each slot replaces.
SLOW_RATE = 1 / 16
# No member is ever less certain than this many times its usual variance. That keeps an unstable
# model finite through any outage, and leaves a stable one alone.
_MOST_VARIANCE = 2.0
_LAGS = np.subtract.outer(np.arange(64), np.arange(64))
_AVERAGING = np.tril(SLOW_RATE * (1 - SLOW_RATE) ** np.abs(_LAGS))
_FADING = (1 - SLOW_RATE) ** (1 + _LAGS[:, :1])


def slow_means(rows: Array, start: Array) -> Array:
    """The slow mean after each of the rows (n, m), given the one before them."""
    means = np.empty(rows.shape)
    for begin in range(0, len(rows), len(_LAGS)):
        part = rows[begin : begin + len(_LAGS)]
        found = _AVERAGING[: len(part), : len(part)] @ part + _FADING[: len(part)] * start
        means[begin : begin + len(part)], start = found, found[-1]
    return means


class State(NamedTuple):
    """The mean (2m,) and the covariance (2m, 2m) of (x, s) for some members."""

    members: tuple[str, ...] = ()
    mean: Array = np.empty(0)
    covariance: Array = np.empty((0, 0))

    def without(self, names: Collection[str]) -> State:
        """The state less some members, which `fitted_to` then infers afresh."""
        kept = np.tile(np.array([name not in names for name in self.members], bool), 2)
        members = tuple(name for name in self.members if name not in names)
        return State(members, self.mean[kept], self.covariance[np.ix_(kept, kept)])

    def fitted_to(self, model: LinearModel) -> State:
        """The state of a model's members. A new one is inferred from the others' levels."""
        if self.members == model.members:
            return self
        kept = np.array([name in self.members for name in model.members])
        places = np.array([self.members.index(n) for n in model.members if n in self.members], int)
        places = np.r_[places, places + len(self.members)]
        slopes = model.spread[:, kept] @ invert(model.spread[kept][:, kept])
        slopes[kept] = np.eye(len(places) // 2)
        unknown = (model.spread - slopes @ model.spread[kept]) * np.outer(~kept, ~kept)
        mix, mean = np.kron(np.eye(2), slopes), np.tile(model.mean, 2)
        return State(
            model.members,
            mean + mix @ (self.mean[places] - mean[np.tile(kept, 2)]),
            mix @ self.covariance[np.ix_(places, places)] @ mix.T + np.tile(unknown, (2, 2)),
        )


class _Step(NamedTuple):
    """What the way back needs of one filtered slot."""

    slot: int
    present: Array
    pull: Array
    gain: Array
    #: The covariance (m, 3m) of x with the features, or None if nothing passes back through it.
    crossed: Array | None


@lru_cache
def _onwards(count: int) -> Array:
    """From a slot's features to the next state."""
    return np.kron([[1, 0, 0], [SLOW_RATE, 0, 1 - SLOW_RATE]], np.eye(count))


class Filtered:
    """One pass over the rows (n, m) of consecutive slots, in which NaN is a missing reading.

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
        count = self._count = len(model.members)
        # The sums are done about the mean and in units of the noise, whatever the readings' units.
        unit = np.sqrt(model.noise.diagonal())
        self._model, self._unit, units = model, unit, np.tile(unit, 3)
        self._onwards = _onwards(count)
        self._ahead = np.r_[model.carry * units[count:] / unit[:, None], np.eye(2 * count)]
        self._drift, self._noise = np.zeros(3 * count), np.zeros((3 * count, 3 * count))
        self._drift[:count] = model.drift / unit
        self._noise[:count, :count] = model.noise / np.outer(unit, unit)
        self._rows, self._weights = (rows - model.mean) / unit, weights
        self._steps: list[_Step] | None = [] if smoothing else None
        self._features = np.empty((len(rows), 3 * count))
        self._uncertainty = np.zeros(
            (0 if weights is None else weights.shape[1], *self._noise.shape)
        )
        self._pulls, self._variances = np.zeros(rows.shape), np.empty(rows.shape)
        state, scales = state.fitted_to(model), np.outer(units, units)
        centre, pairs = np.tile(model.mean, 3), scales[count:, count:]
        mean, covariance = self._run(
            (state.mean - centre[count:]) / units[count:], state.covariance / pairs
        )
        self.state = State(model.members, centre[count:] + mean * units[count:], covariance * pairs)
        self.features = centre + self._features * units
        self.uncertainty = self._uncertainty * scales
        variances = np.maximum(self._variances, 1e-14)
        self.means = self.features[:, :count] - self._pulls * variances * unit
        self.variances = variances * unit**2

    def _run(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        complete = ~np.isnan(self._rows).any(axis=1)
        plain = complete & np.r_[not covariance.any(), complete][:-1]
        ends = [*(np.flatnonzero(plain[1:] != plain[:-1]) + 1).tolist(), len(plain)]
        for begin, end in zip([0, *ends], ends, strict=False) if len(plain) else ():
            if plain[begin]:
                mean = self._copy(begin, end, mean)
            else:
                mean, covariance = self._filter(begin, end, mean, covariance)
        count, features = self._count, self._features[plain]
        inverse = invert(self._noise[:count, :count])
        expected = features[:, count:] @ self._ahead[:count].T + self._drift[:count]
        self._pulls[plain] = (features[:, :count] - expected) @ inverse
        self._variances[plain] = 1 / inverse.diagonal()
        return mean, covariance

    def _copy(self, begin: int, end: int, mean: Array) -> Array:
        """Complete rows after a known state."""
        count, rows, features = self._count, self._rows[begin:end], self._features[begin:end]
        states = np.concatenate([rows, slow_means(rows, mean[count:])], axis=1)
        features[:, :count], features[0, count:], features[1:, count:] = rows, mean, states[:-1]
        return states[-1]

    def _filter(self, begin: int, end: int, mean: Array, covariance: Array) -> tuple[Array, Array]:
        count, ahead, onwards = self._count, self._ahead, self._onwards
        limits = _MOST_VARIANCE * self._model.spread.diagonal() / self._unit**2
        limits, same = np.maximum(limits, _MOST_VARIANCE), np.eye(count)
        rows, behind, backwards, known = (
            self._rows[begin:end],
            ahead.T,
            onwards.T,
            np.zeros(covariance.shape),
        )
        for slot, (row, read) in enumerate(zip(rows, rows == rows, strict=True), begin):
            # For such small matrices `dot` is much quicker than `@`.
            features = ahead.dot(mean) + self._drift
            spread = ahead.dot(covariance).dot(behind) + self._noise
            present = read.nonzero()[0]
            size, gain = len(present), spread.take(present, 0)
            pull = (row - features[:count]).take(present)
            if size:
                inverse = solve(gain.take(present, 1), same[:size, :size])
                pull, crossed, gain = inverse.dot(pull), gain, inverse.dot(gain)
                features += pull.dot(crossed)
                spread -= crossed.T.dot(gain)
            variances = spread.diagonal()[:count]
            held = size < count and bool(np.count_nonzero(variances > limits))
            if held:
                _hold(features, spread, limits)
            self._features[slot], self._variances[slot] = features, variances
            if size:
                self._pulls[slot].put(present, pull)
                self._variances[slot].put(present, 1 / inverse.diagonal())
            if self._weights is not None:
                flat = self._uncertainty.reshape(-1, spread.size)
                flat += self._weights[slot, :, None].dot(spread.reshape(1, -1))
            if self._steps is not None:
                passed = None if held or size == count else spread[:count].copy()
                self._steps.append(_Step(slot, present, pull, gain, passed))
            mean, covariance = onwards.dot(features), known
            if size < count:
                covariance = onwards.dot(spread).dot(backwards)
                covariance = 0.5 * (covariance + covariance.T)
        return mean, covariance

    def smoothed(self, later: Filtered) -> Array:
        """The mean (n, m) of each reading given all these rows and those of the next pass."""
        found = self._features[:, : self._count].copy()
        self._go_back(found, later._go_back(later._features[:, : self._count].copy()))
        return self._model.mean + found * self._unit

    def _go_back(self, found: Array, adjoint: Array | None = None) -> Array:
        """Bryson and Frazier's backward pass, which inverts nothing. It needs `smoothing`."""
        assert self._steps is not None
        back = (self._ahead @ self._onwards).T
        adjoint = np.zeros(len(back)) if adjoint is None else adjoint
        for slot, present, pull, gain, crossed in reversed(self._steps):
            if crossed is None:
                adjoint = np.zeros(len(back))
            else:
                adjoint = back @ adjoint
                found[slot] += crossed @ adjoint
            adjoint[present] += pull - gain @ adjoint
        return adjoint


def _hold(features: Array, spread: Array, limits: Array) -> None:
    """Draw a member that is too uncertain towards its mean, as a vague reading there would."""
    for member, limit in enumerate(limits.tolist()):
        if (variance := spread[member, member]) > limit:
            gain = spread[member] * ((1 - limit / variance) / variance)
            features -= gain * features[member]
            spread -= np.outer(gain, spread[member])
