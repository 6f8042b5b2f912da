"""A neighbourhood's vector autoregression, from the moments of its rows.

The moments have three columns for each member, in three blocks: its step x_t - x_(t-1), its level
x_(t-1), and that level's lead over a slow mean. A ridge then shrinks towards "no change".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, scipy_linalg
from pl_consensus.model.linear_model import LinearModel, covariance_of
from pl_consensus.model.moments import Moments

#: In samples, on the regressors, and on the noise that the filter inverts.
RIDGE = 0.1
ROWS_PER_MEMBER = 4
#: Past this ratio of the noise's variance to the levels', the filter's sums lose every digit.
LEAST_NOISE = 1e-12
#: From the filter's features to the blocks of the moments.
FROM_FILTER = np.array([[1.0, -1, 0], [0, 1, 0], [0, 1, -1]])
# The slow mean counts half in a direction where it takes this share off the noise's variance. It
# lengthens the memory, which costs more in long gaps than a slight gain is worth.
_SLOW_GAIN = 0.045


class Summary(NamedTuple):
    """The moments of the columns in a mask: of the rows as they are, and weighted by their calm.

    The levels come from the first. The slopes and the noise come from the second, which a few
    storms cannot rule.
    """

    columns: Array
    plain: Moments
    calm: Moments

    def select(self, columns: Array) -> Summary:
        """The summary of some of its columns, by a mask like its own."""
        kept = columns[self.columns]
        return Summary(columns, self.plain.select(kept), self.calm.select(kept))

    def innovations(self) -> tuple[Array, Moments]:
        """The map (m, 3m) from a row to its innovation, and the innovations' moments.

        Their mean is set to the readings', against which a constant is told.
        """
        count, weight = len(self.plain.mean) // 3, self.plain.weight
        steps, past = np.arange(count), np.arange(count, 3 * count)
        levels = self.plain.select(past[:count])
        # Rounding gives a constant's steps and leads a spread, and only its level shows how slight.
        real, varied = np.tile(levels.varied(), 3), int(levels.varied().sum())
        scatter = self.calm.scatter * np.outer(real, real) * (weight / self.calm.weight)
        calm = Moments.of(weight, self.calm.mean, scatter)

        def left(mix: Array) -> Moments:
            return Moments.of(weight, levels.mean + self.plain.mean[steps], mix @ scatter @ mix.T)

        short, long = np.eye(count, 3 * count), np.eye(count, 3 * count)
        short[:, past[:count]] = -calm.slopes(past[:count], steps, RIDGE).T
        long[:, past] = -calm.slopes(past, steps, RIDGE).T
        shares = _slow_shares(left(short), left(long), varied / weight)
        mix = short + shares @ (long - short)
        innovations = left(mix)
        innovations.scatter *= weight / max(weight - varied - shares.trace(), weight / 2)
        return mix, innovations

    def model(self, members: Sequence[str]) -> LinearModel | None:
        """The autoregression, unless the rows are too few."""
        count = len(members)
        if self.plain.weight < ROWS_PER_MEMBER * count:
            return None
        mix, innovations = self.innovations()
        levels = self.plain.select(np.arange(count, 2 * count))
        spread = covariance_of(levels, RIDGE)
        noise = covariance_of(innovations, RIDGE) + np.diag(LEAST_NOISE * spread.diagonal())
        level, lead = mix[:, count : 2 * count], mix[:, 2 * count :]
        drift = mix @ (self.calm.mean - np.r_[np.zeros(count), levels.mean, np.zeros(count)])
        carry = np.c_[np.eye(count) - level - lead, lead]
        return LinearModel(tuple(members), levels.mean, spread, drift, carry, noise)


def _slow_shares(short: Moments, long: Moments, by_chance: float) -> Array:
    """The map (m, m) that keeps the slow mean's effect in the directions where it gains enough."""
    noise = covariance_of(long, RIDGE)
    units = np.sqrt(noise.diagonal())
    noise, scales = noise / np.outer(units, units), np.outer(units, units) * long.weight
    gained = (short.scatter - long.scatter) * np.outer(long.varied(), long.varied()) / scales
    try:
        gains, directions = scipy_linalg().eigh(gained, noise)
    except ValueError:  # Which includes a noise that rounding has left indefinite.
        return np.zeros(noise.shape)
    gains = (np.maximum(gains - 4 * by_chance, 0) / _SLOW_GAIN) ** 2
    shares = (noise @ directions * (gains / (gains + 1))) @ directions.T
    return shares * np.outer(units, 1 / units)


def random_walks(members: Sequence[str], rows: Array) -> LinearModel:
    """A model to start from, in which each member keeps its last value."""
    count = len(members)
    mean, variance, noise = np.empty((3, count))
    for member, column in enumerate(rows.T):
        at = np.flatnonzero(~np.isnan(column))
        offsets = column[at] - column[at[0]]
        mean[member], variance[member] = column[at[0]] + offsets.mean(), offsets.var()
        noise[member] = (np.diff(offsets) ** 2).sum() / max(1, at[-1] - at[0])
    spread, steps = (covariance_of(Moments.of(1, mean, np.diag(v)), 0) for v in (variance, noise))
    return LinearModel(tuple(members), mean, spread, 0 * mean, np.eye(count, 2 * count), steps)
