"""The latest rows of a stream, which is all that per-sample scores need."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array

_MAX_PIECES = 64


class Window:
    """The last `size` rows to arrive, each with the number of its time slot."""

    def __init__(self, size: int, width: int, dtype: type) -> None:
        self._size, self._dtype = size, dtype
        self._slots: list[Array] = [np.empty(0, np.int64)]
        self._columns: list[Array] = [np.empty((width, 0), dtype)]
        self._length = 0

    def add(self, slots: Array, rows: Array) -> None:
        """Append rows (n, width)."""
        if not self._size:
            return
        if len(slots) >= self._size:
            self._slots, self._columns, self._length = [], [], 0
        self._slots.append(slots[-self._size :].copy())
        self._columns.append(rows[-self._size :].T.astype(self._dtype, order="C"))
        self._length += len(self._slots[-1])
        if self._length > 1.1 * self._size or len(self._slots) > _MAX_PIECES:
            self.arrivals()

    def __copy__(self) -> Window:
        twin = Window(self._size, 0, self._dtype)
        twin._slots, twin._columns, twin._length = [*self._slots], [*self._columns], self._length
        return twin

    @property
    def latest(self) -> int:
        """The slot of the last row to arrive, or 0."""
        return next((int(slots[-1]) for slots in reversed(self._slots) if len(slots)), 0)

    def arrivals(self) -> tuple[Array, Array]:
        """Slots (n,) and rows (n, width), in order of arrival."""
        if len(self._slots) > 1:
            self._slots = [np.concatenate(self._slots)[-self._size :].copy()]
            self._columns = [np.concatenate(self._columns, axis=1)[:, -self._size :].copy()]
            self._length = len(self._slots[0])
        return self._slots[0], self._columns[0].T

    def rows(self) -> tuple[Array, Array]:
        """Slots and rows in order of time. Of two rows in one slot the later arrival counts."""
        slots, rows = self.arrivals()
        if (slots[1:] > slots[:-1]).all():
            return slots, rows
        distinct, position = np.unique(slots[::-1], return_index=True)
        return distinct, rows[::-1][position]
