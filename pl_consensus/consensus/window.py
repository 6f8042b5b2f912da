"""The latest rows of a stream, which is all that per-sample scores need."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array

# Rows are kept in the pieces in which they came, since joining those copies the whole window. They
# are joined when there are more than this many. A round figure, which trades copying for memory.
_MAX_PIECES = 64
# They are also joined, and cut to size, when they hold this multiple of it. The same trade.
_MAX_OVERFILL = 1.1


class Window:
    """The last `size` rows to arrive, each with the number of its time slot."""

    def __init__(self, size: int, width: int, dtype: type) -> None:
        self._size = size
        self._dtype = dtype
        #: The pieces, oldest first: slots (n,), and rows as columns (width, n). No piece is ever
        #: written to, so a copy of the window can share them.
        self._slots: list[Array] = [np.empty(0, np.int64)]
        self._columns: list[Array] = [np.empty((width, 0), dtype)]
        self._length = 0

    def add(self, slots: Array, rows: Array) -> None:
        """Append rows (n, width)."""
        if not self._size:
            return
        if len(slots) >= self._size:
            self._slots = []
            self._columns = []
            self._length = 0
        self._slots.append(slots[-self._size :].copy())
        self._columns.append(rows[-self._size :].T.astype(self._dtype, order="C"))
        self._length += len(self._slots[-1])
        if self._length > _MAX_OVERFILL * self._size or len(self._slots) > _MAX_PIECES:
            self._join_pieces()

    def _join_pieces(self) -> None:
        """Leave one piece, with the last `size` rows."""
        slots, rows = self.arrivals()
        # Copies, since a view would keep the older rows in memory.
        self._slots = [slots.copy()]
        self._columns = [rows.T.copy()]
        self._length = len(slots)

    def __copy__(self) -> Window:
        twin = Window(self._size, 0, self._dtype)
        twin._slots = list(self._slots)
        twin._columns = list(self._columns)
        twin._length = self._length
        return twin

    @property
    def latest(self) -> int:
        """The slot of the last row to arrive, or 0."""
        for slots in reversed(self._slots):
            if len(slots):
                return int(slots[-1])
        return 0

    def arrivals(self) -> tuple[Array, Array]:
        """Slots (n,) and rows (n, width), in order of arrival.

        The window keeps its pieces, so that a copy of it goes on sharing them.
        """
        if len(self._slots) == 1:
            return self._slots[0], self._columns[0].T
        slots = np.concatenate(self._slots)
        columns = np.concatenate(self._columns, axis=1)
        return slots[-self._size :], columns[:, -self._size :].T

    def rows(self) -> tuple[Array, Array]:
        """Slots and rows in order of time. Of two rows in one slot the later arrival counts."""
        slots, rows = self.arrivals()
        in_order = (slots[1:] > slots[:-1]).all()
        if in_order:
            return slots, rows
        # `unique` finds the first of equal slots, so it is given the latest arrivals first.
        distinct_slots, positions = np.unique(slots[::-1], return_index=True)
        return distinct_slots, rows[::-1][positions]
