"""The one place where gross outliers are kept from learning."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.family import Array, restored
from pl_consensus.model.outliers import Extent

#: Rows are screened, and learnt by a family with a memory, so many at a time. A round figure: it is
#: enough to show a sensor's range, and to outweigh the cost of a call.
STRETCH = 256
# The most rows with an outlier that are kept for another hearing, which bounds the memory.
_MOST_HELD = 128
# Plain stretches are looked at together, as far as they fit a processor's cache.
_CELLS_AT_ONCE = 1 << 17


class Rows(NamedTuple):
    """Readings (n, columns) in the time slots (n,)."""

    slots: Array
    readings: Array

    def at(self, index: Any) -> Rows:
        """Some of the rows."""
        return Rows(self.slots[index], self.readings[index])

    def complete(self) -> Rows:
        """The rows that have no NaN. They are copied only if need be."""
        missing = np.isnan(self.readings)
        return self.at(~missing.any(axis=1)) if missing.any() else self

    def followed_by(self, other: Rows) -> Rows:
        """These rows, and then the others."""
        if not len(self.slots):
            return other
        return Rows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def plain_stretches(extent: Extent, readings: Array) -> tuple[Extent, int]:
    """The extent after the first stretches that have no doubtful reading, and their rows."""
    columns = readings.shape[1]
    whole = len(readings) - len(readings) % STRETCH
    most = STRETCH * max(1, _CELLS_AT_ONCE // (STRETCH * columns))
    done = 0
    size = STRETCH  # It doubles, so that an early outlier wastes little work.
    while done < whole:
        block = np.asarray(readings[done : min(done + size, whole)], float)
        extent, count = extent.after_plain(block.reshape(-1, STRETCH, columns))
        done += count * STRETCH
        if count * STRETCH < len(block):
            break
        size = min(2 * size, most)
    return extent, done


class Screen:
    """Lets rows wait until a stretch is full, and passes them on with NaN for each gross outlier.

    The stretches are counted from the first row, so the result does not depend on how the rows are
    batched. With `hold_back`, a row with an outlier is kept, and passed on later if that proves to
    be real. An excursion across the end of a stretch is then learnt whole.
    """

    def __init__(self, columns: int, *, enabled: bool, hold_back: bool) -> None:
        self._enabled = enabled
        self._hold_back = hold_back
        self.extent = Extent.empty(columns)
        self.waiting = Rows(np.empty(0, np.int64), np.empty((0, columns)))
        self._held = self.waiting
        #: The slot of the latest row, if there has been one.
        self.last_slot: int | None = None
        #: The outliers in column 0, and how many of them are in the held rows.
        self.outliers = 0
        self._held_outliers = 0

    @property
    def is_empty(self) -> bool:
        """Whether it has passed on all that it ever will of the rows so far."""
        return not len(self.waiting.slots) and not len(self._held.slots)

    def add(self, rows: Rows) -> Iterator[Rows]:
        """Take the next rows. Yields those of the stretches that are now full."""
        if len(rows.slots):
            self.last_slot = int(rows.slots[-1])
        rows = self.waiting.followed_by(rows)
        while len(rows.slots) >= STRETCH:
            count = STRETCH
            if self._enabled:
                self.extent, count = plain_stretches(self.extent, rows.readings)
            if count:
                yield rows.at(slice(count))
            else:
                count = STRETCH
                yield self._screened(rows.at(slice(count)))
            rows = rows.at(slice(count, None))
        self.waiting = Rows(rows.slots.copy(), rows.readings.astype(float))

    def finished(self) -> tuple[Screen, Rows]:
        """A copy of the screen, and the rows that it would pass on, if no more came."""
        twin = copy.copy(self)
        rows = twin._screened(self.waiting) if self._enabled else self.waiting
        twin.waiting = twin._held = self.waiting.at(slice(0))
        return twin, rows

    def restarted(self) -> Screen:
        """A screen for another recording, which keeps only the count of outliers."""
        fresh = Screen(len(self.extent.low), enabled=self._enabled, hold_back=self._hold_back)
        fresh.outliers = self.outliers
        return fresh

    def _screened(self, new: Rows) -> Rows:
        rows = self._held.followed_by(new)
        slots = rows.slots if self._hold_back else None
        self.extent, gross = self.extent.screened(rows.readings, slots, len(self._held.slots))
        self.outliers += int(gross[:, 0].sum()) - self._held_outliers
        if self._hold_back:
            held = np.flatnonzero(gross.any(axis=1))[-_MOST_HELD:]
            self._held = rows.at(held)
            self._held_outliers = int(gross[held, 0].sum())
        return Rows(rows.slots, np.where(gross, np.nan, rows.readings))

    def state(self) -> dict[str, Array]:
        """For a checkpoint. The held rows stand before the waiting ones."""
        rows = self._held.followed_by(self.waiting)
        return {
            "waiting_slots": rows.slots,
            "waiting_rows": rows.readings,
            "held": np.array([len(self._held.slots), self._held_outliers]),
            "extent": np.array(self.extent),
            "outliers": np.array(self.outliers),
            "last_slot": np.array([] if self.last_slot is None else [self.last_slot], np.int64),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`."""
        self.extent = Extent(*restored(state, "extent", np.shape(self.extent)))
        self.outliers = int(restored(state, "outliers", ()))
        slots = restored(state, "waiting_slots", (-1,))
        shape = (len(slots), len(self.extent.low))
        rows = Rows(slots, restored(state, "waiting_rows", shape, gaps=not self._hold_back))
        held, self._held_outliers = restored(state, "held", (2,)).astype(int).tolist()
        self._held = rows.at(slice(held))
        self.waiting = rows.at(slice(held, None))
        latest = restored(state, "last_slot", (-1,))
        self.last_slot = int(latest[-1]) if len(latest) else None
