"""A sensor's valid range, which a linear model knows nothing of and no published value leaves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.turns import whole_turns


class ValidRange(NamedTuple):
    """The least and the greatest valid readings, and their `turn` if they are angles."""

    low: float = -math.inf
    high: float = math.inf
    turn: float = 0.0

    def nearest(self, values: Array) -> Array:
        """The nearest valid values. In 0 to 360 that is 0 for -8, or 352 if it is an angle."""
        if self.turn:
            # The middle of the nearest whole turn in the range, or of the range if it is shorter.
            reach = min(self.turn, self.high - self.low) / 2
            middle = values.clip(self.low + reach, self.high - reach)
            is_outside = (values < self.low) | (values > self.high)
            values = np.where(is_outside, values + whole_turns(middle - values, self.turn), values)
        return values.clip(self.low, self.high)
