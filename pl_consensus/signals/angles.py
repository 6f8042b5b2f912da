"""Which turn an angle is given on. 340 and -20 degrees are one angle, and a model knows one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.turns import whole_turns

# Slots without a reading, after which the mean tells more of an angle's turn than its last reading
# does. A round figure: too few would put a step of a whole turn into a smooth series.
_LONG_GAP = 64


class TurnKeeper:
    """Shifts one sensor's unwrapped readings by whole turns, onto the turn that the model knows.

    Unwrapping starts on whatever turn the first reading has. That reading, and the first after a
    `restart` or a long gap, goes on the turn nearest to the `learnt` mean. Where that is NaN, the
    mean of the readings so far serves. With a mean of 5, the readings 340 and 362 become -20 and 2.
    """

    def __init__(self, turn: float, learnt: float = math.nan) -> None:
        self.learnt = learnt
        self._turn = turn
        self._shift = 0.0
        self._last_slot = -math.inf
        self._sum = 0.0
        self._count = 0

    def restart(self) -> None:
        """The next reading follows no other."""
        self._last_slot = -math.inf

    def shifted(self, slots: Array, values: Array) -> Array:
        """The next readings (n,), which are finite and in increasing slots (n,)."""
        if not len(slots):
            return values
        follows_gap = slots - np.append(self._last_slot, slots[:-1]) > _LONG_GAP
        self._last_slot = float(slots[-1])
        shifted = np.empty(len(values))
        starts = sorted({0, *follows_gap.nonzero()[0].tolist()})
        for begin, end in itertools.pairwise([*starts, len(values)]):
            if follows_gap[begin]:
                self._shift = self._shift_for(values[begin])
            shifted[begin:end] = values[begin:end] + self._shift
            self._sum += shifted[begin:end].sum()
            self._count += end - begin
        return shifted

    def _shift_for(self, first: float) -> float:
        if not math.isnan(self.learnt):
            return float(whole_turns(self.learnt - first, self._turn))
        if self._count:
            return float(whole_turns(self._sum / self._count - first, self._turn))
        return 0.0


class RowTurns:
    """A `TurnKeeper` for each angle among the columns of consecutive rows.

    Args:
        turns: by the name of each sensor that is an angle.
        learnt: gives a sensor's mean in the model, or NaN.
    """

    def __init__(
        self, sensors: Sequence[str], turns: Mapping[str, float], learnt: Callable[[str], float]
    ) -> None:
        self._keepers = {
            sensors.index(name): TurnKeeper(turn, learnt(name)) for name, turn in turns.items()
        }
        self._rows = 0

    def restart(self) -> None:
        """The next rows follow no others."""
        for keeper in self._keepers.values():
            keeper.restart()

    def shifted(self, rows: Array) -> Array:
        """The next rows (n, sensors), whose unwrapped angles are shifted in place."""
        for column, keeper in self._keepers.items():
            read = np.flatnonzero(~np.isnan(rows[:, column]))
            rows[read, column] = keeper.shifted(self._rows + read, rows[read, column])
        self._rows += len(rows)
        return rows


def start_of_turn(lowest: float, highest: float, turn: float) -> float:
    """Where the turn begins on which a sensor gives its angles, from the extremes of its readings.

    That is 0, or with negative readings half a turn under it, unless they do not fit there.
    """
    usual = -turn / 2 if lowest < 0 else 0.0
    if highest - lowest > turn:
        return usual
    return min(max(usual, highest - turn), lowest)
