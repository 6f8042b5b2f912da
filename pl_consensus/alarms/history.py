"""A bounded sample of all the rows so far."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pl_consensus.model.family import restored
from pl_consensus.model.linear import Array

STRETCH = 256
_MOST_STRETCHES, _LEAST_STRETCHES, _HALF_LIVES = 32, 8, 4


class History:
    """Stretches of consecutive rows: the latest, and others spread evenly over the past.

    With a half-life the past is four of them. The sample does not depend on how rows are batched.
    """

    def __init__(self, width: int, half_life: float, *, binary: bool) -> None:
        self.rows = 0
        self._reach = max(_LEAST_STRETCHES, _HALF_LIVES * (half_life or math.inf) / STRETCH)
        self._blank: Array = np.full((STRETCH, width), np.nan, np.float16 if binary else float)
        #: By their numbers: the readings, and how faulty each is.
        self._stretches: dict[int, tuple[Array, Array]] = {}

    def add(self, rows: Array, faulty: Array | None = None) -> None:
        """Take the next rows (n, width)."""
        first, self.rows, numbers = self.rows, self.rows + len(rows), list(self._stretches)
        for number in range(-(-first // STRETCH), -(-self.rows // STRETCH)):
            numbers = [*(old for old in numbers if old >= number - self._reach), number]
            if len(numbers) > _MOST_STRETCHES:
                holes = [
                    after - before for before, after in zip(numbers, numbers[2:], strict=False)
                ]
                del numbers[1 + holes.index(min(holes))]
        self._stretches = {number: self._stretches.get(number) or self._new() for number in numbers}
        for number, (readings, alarms) in self._stretches.items():
            begin, end = max(first, number * STRETCH), min(self.rows, (number + 1) * STRETCH)
            if begin < end:
                here = slice(begin % STRETCH, begin % STRETCH + end - begin)
                readings[here] = rows[begin - first : end - first]
                alarms[here] = 0 if faulty is None else faulty[begin - first : end - first]

    def forgive(self) -> None:
        """Count the latest stretch's readings as sound."""
        readings, alarms = self._stretches[max(self._stretches)]
        alarms[readings == readings] = 0

    def _new(self) -> tuple[Array, Array]:
        return self._blank.copy(), np.ones(self._blank.shape, np.int8)

    def sample(self) -> tuple[Array, Array]:
        """The readings, and how faulty each is. A faulty row parts stretches that do not meet."""
        parts = [tuple(array[:0] for array in self._new())]
        for number, stretch in self._stretches.items():
            if len(parts) > 1 and number - 1 not in self._stretches:
                parts.append(tuple(array[:1] for array in self._new()))
            parts.append(tuple(array[: self.rows - number * STRETCH] for array in stretch))
        readings, alarms = map(np.concatenate, zip(*parts, strict=True))
        return readings.astype(float), alarms

    def state(self) -> dict[str, Array]:
        """The sample as named arrays."""
        shape = (len(self._stretches), *self._blank.shape)
        readings, alarms = (np.array([s[k] for s in self._stretches.values()]) for k in (0, 1))
        numbers = np.array([self.rows, *self._stretches])
        return {
            "numbers": numbers,
            "rows": readings.reshape(shape),
            "faulty": alarms.reshape(shape),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`."""
        rows, *numbers = restored(state, "numbers", (-1,)).astype(int).tolist()
        shape = (len(numbers), *self._blank.shape)
        readings = restored(state, "rows", shape, gaps=True).astype(self._blank.dtype)
        stretches = zip(readings, restored(state, "faulty", shape).astype(np.int8), strict=True)
        self.rows, self._stretches = rows, dict(zip(numbers, stretches, strict=True))
