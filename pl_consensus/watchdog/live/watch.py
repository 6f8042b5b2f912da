"""One robot under a frozen watchdog: all that the node `watch` does between its topics.

Faults are detected in every row at once, which is cheap. A prediction costs a call for each sensor,
however many rows that has. So a sensor's predictions wait, and are made for many rows together,
unless it has a fault or somebody listens. That changes no result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from pl_consensus.model.family import invalid_cause
from pl_consensus.model.linear import Array
from pl_consensus.signals.slots import NEVER
from pl_consensus.signals.slots.live_rows import Block, LiveRows
from pl_consensus.signals.slots.silence import Silence
from pl_consensus.watchdog.events import EventBook
from pl_consensus.watchdog.live.condition import Condition
from pl_consensus.watchdog.live.health import MUTED, WARN, Finding, of_silence
from pl_consensus.watchdog.verdicts import Detection, Fault, Verdicts
from pl_consensus.watchdog.watchdog import Watchdog

#: The least seconds between two verdicts. Fast rows are then judged a few at a time.
LEAST_INTERVAL = 0.04
# And the least for each member of each neighbourhood. Every call goes over a member's recent slots
# again, so this keeps a large robot's cost to that of a small one's: a twentieth of a slow core.
_INTERVAL_PER_MEMBER = 0.0004
_LONGEST_INTERVAL = 0.2
# Rows for which a sensor's predictions wait. With so many, a call costs little more than its sums.
_MOST_WAITING = 256
# Seconds for which an event that has ended stays in the diagnostics, as on a sensor node.
_SHOWN_FOR = 4.0


class LiveWatch:
    """Times are seconds since the start.

    Args:
        timeout: for so long a sensor may be silent, until its usual interval is known.
        lifetime: for so long a prediction may stand in a repaired message.
        on_verdicts: gets a sensor's name, some slots (n,), and its verdicts (n,) on them.

    Attributes:
        plotted, stood_in: the sensors whose verdicts are wanted at once, for every row or only for
            those without a reading.
        suspects: the sensors whose latest reading is suspect.
        slots: from the first to the last in which any sensor gave a reading that was not held.
    """

    def __init__(
        self,
        watchdog: Watchdog,
        rows: LiveRows,
        *,
        period: float,
        timeout: float,
        lifetime: float,
        on_verdicts: Callable[[str, Array, Verdicts], None],
    ) -> None:
        self.watchdog = watchdog
        self.rows = rows
        self.book = EventBook()
        self.plotted: Collection[str] = ()
        self.stood_in: Collection[str] = ()
        self.suspects: set[str] = set()
        self.slots = range(0)
        self.judged_at = 0.0
        names = watchdog.sensors
        self.conditions = {
            name: Condition(name, names, period, _SHOWN_FOR)
            for name in names
            if name not in watchdog.commands
        }
        self._column = {name: column for column, name in enumerate(names)}
        self._silences = [Silence(period, timeout, 0.0) for _ in names]
        self._is_held = np.array([channel.holds for channel in rows.channels])
        self._lifetime = lifetime
        by_size = _INTERVAL_PER_MEMBER * watchdog.members
        self._interval = min(max(LEAST_INTERVAL, by_size), _LONGEST_INTERVAL)
        self._on_verdicts = on_verdicts
        #: The rows that some sensor has yet to predict, and the slot after them.
        self._waiting: Detection | None = None
        self._end = NEVER
        #: For each sensor, the first slot that it has yet to predict.
        self._next: dict[str, int] = {}
        self._predictions: dict[str, tuple[float, float]] = {}
        self._alarmed: set[str] = set()

    def step(self, now: float, clock: int) -> bool:
        """Judge the rows that have become final. Returns whether there were any."""
        if now - self.judged_at < self._interval:
            return False
        blocks = self.rows.take(now, clock)
        for block in blocks:
            self._judge(block, now)
        return bool(blocks)

    def _judge(self, block: Block, now: float) -> None:
        watchdog = self.watchdog
        assert watchdog.preparer
        if block.first != self._end:
            self._begin_at(block.first)
        was_read = ~np.isnan(block.readings)
        detection = watchdog.detect(watchdog.preparer.of_unwrapped(block.readings))
        self._waiting = Detection.joined([self._waiting, detection]) if self._waiting else detection
        self._end += len(block.readings)
        self.judged_at = now
        is_missing = np.isnan(detection.readings)
        self._count_refused(was_read & is_missing)
        self._note_readings(block.first, ~is_missing, now)

        self.suspects = self._named(detection.alarms.at(-1).suspect)
        faults = detection.alarms.fault
        alarmed = self._named(((faults != 0) & (faults != int(Fault.SILENT))).any(axis=0))
        with_news = alarmed | self._alarmed  # An alarm's end is news too.
        self._alarmed = alarmed
        for name in sorted(with_news | self._also_due(is_missing)):
            self._predict(name)
        oldest = min(self._next.values())
        self._waiting = self._waiting_from(oldest) if oldest < self._end else None

    def _also_due(self, is_missing: Array) -> set[str]:
        """The sensors that somebody listens to, and one whose rows have waited for long enough."""
        due = set(self.plotted)
        if self.stood_in:
            due |= self._named(is_missing.any(axis=0)).intersection(self.stood_in)
        longest_waiting = min(self._next, key=self._next.__getitem__)
        if self._end - self._next[longest_waiting] >= _MOST_WAITING:
            due.add(longest_waiting)
        return due

    def _waiting_from(self, slot: int) -> Detection:
        """The rows from this slot up to the latest."""
        assert self._waiting
        count = self._end - slot
        return self._waiting.at(slice(-count, None))

    def _named(self, mask: Any) -> set[str]:
        return {self.watchdog.sensors[column] for column in np.flatnonzero(mask).tolist()}

    def _begin_at(self, slot: int) -> None:
        """Time has leapt or gone back, so the rows from this slot on follow no others."""
        self.catch_up()
        self.watchdog.restart()
        self._waiting = None
        self._end = slot
        self._next = dict.fromkeys(self.conditions, slot)

    def _count_refused(self, is_refused: Array) -> None:
        """Readings (n, sensors) that are out of their range, or that the family cannot code."""
        for column in np.flatnonzero(is_refused.any(axis=0)).tolist():
            channel = self.rows.channels[column]
            is_limited = not channel.own.changed.keys().isdisjoint({"minimum", "maximum"})
            cause = "out-of-range" if is_limited else invalid_cause(self.watchdog.family)
            channel.dropped[cause] += int(is_refused[:, column].sum())

    def _note_readings(self, first: int, is_read: Array, now: float) -> None:
        for column in np.flatnonzero(is_read.any(axis=0)).tolist():
            self._silences[column].note(now)
        heard = is_read if self._is_held.all() else is_read[:, ~self._is_held]
        if len(rows := np.flatnonzero(heard.any(axis=1))):
            start = min(self.slots.start, first) if self.slots else first
            self.slots = range(start, max(self.slots.stop, first + int(rows[-1]) + 1))

    def _predict(self, name: str) -> None:
        """Bring a sensor's verdicts and events up to the latest row."""
        first = self._next[name]
        if first == self._end:
            return
        verdicts = self.watchdog.predict_for(name, self._waiting_from(first))
        self._next[name] = self._end
        self._predictions[name] = (float(verdicts.predicted[-1]), float(verdicts.spread[-1]))
        for span in self.conditions[name].note(first, verdicts, self.judged_at):
            self.book.note(span)
        self._on_verdicts(name, np.arange(first, self._end), verdicts)

    def catch_up(self) -> None:
        """Bring every sensor's events up to the latest row."""
        for name in self._next:
            self._predict(name)

    def prediction(self, sensor: str, now: float) -> tuple[float, float]:
        """A sensor's latest prediction and its spread, or NaN where there is no fresh one."""
        if not self._next or now - self.judged_at > self._lifetime:
            return math.nan, math.nan
        self._predict(sensor)
        return self._predictions[sensor]

    def mute(self, *, muted: bool) -> None:
        """While it is muted it raises no alarm, and nothing is suspect or faulty."""
        self.watchdog.muted = muted
        if muted:
            self.catch_up()
            self.suspects = set()
            for condition in self.conditions.values():
                condition.clear()

    def _has_stopped(self, name: str, now: float) -> bool:
        """Whether its messages have, or the rows have gone on without a usable reading of it."""
        column = self._column[name]
        silence = self._silences[column]
        last_row = self.judged_at if silence.has_begun else now
        seconds = max(last_row - silence.last_reading, self.rows.quiet_for(column, now))
        return silence.is_too_long(seconds)

    def faulty(self, now: float) -> set[str]:
        """The sensors whose readings are suspect or have stopped, or were or had a moment ago."""
        if self.watchdog.muted:
            return set()
        return {
            name
            for name, condition in self.conditions.items()
            if condition.is_faulty(now, has_stopped=self._has_stopped(name, now))
        }

    @property
    def has_alarms(self) -> bool:
        """Whether a sensor was suspect or unusual in the rows that were judged last."""
        return bool(self._alarmed)

    def shown_faults(self, now: float) -> dict[str, str]:
        """The kind of the event that each sensor's diagnostic shows, if any."""
        shown = ((name, condition.shown(now)) for name, condition in self.conditions.items())
        return {name: span.fault for name, span in shown if span}

    def findings(self, name: str, now: float) -> Iterator[Finding]:
        """What is wrong with a sensor's readings, or keeps them from being judged."""
        if self.watchdog.muted:
            yield MUTED
            return
        if name not in self.conditions:
            return
        column = self._column[name]
        has_begun = self._silences[column].has_begun
        dropped = self.rows.channels[column].dropped
        yield from of_silence(
            dropped, has_begun=has_begun, has_stopped=self._has_stopped(name, now)
        )
        yield from self.conditions[name].findings(now)
        if not self.watchdog.watches(name):
            yield Finding(WARN, "not watched", "its model has no alarms for it")
