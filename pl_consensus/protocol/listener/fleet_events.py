"""A fleet's events as a listener has them: the sensors' own, and the silence of dead nodes."""

from __future__ import annotations

import math

from pl_consensus.alarms.events import EventBook, Span
from pl_consensus.alarms.faults import FAULT_NAMES
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import NEVER, Alarm
from pl_consensus.protocol.stream.alarming import span_of


class FleetEvents:
    """`slots` are those that it has watched. A replay's begin at 0."""

    def __init__(self, state: FleetState, *, live: bool) -> None:
        self.book, self._state, self._live = EventBook(), state, live
        self._first, self._last = None if live else 0, NEVER

    @property
    def slots(self) -> range:
        """From the first slot heard of to the latest."""
        return (
            range(0)
            if self._first is None
            else range(self._first, max(self._first, self._last + 1))
        )

    def _cover(self, first: int, last: int) -> None:
        if self._live:
            self._first = first if self._first is None else min(self._first, first)
        self._last = max(self._last, last)

    def hear(self, sensor: str, alarm: Alarm) -> None:
        """Take a message from `sensor`'s topic, unless it is no event."""
        sound = NEVER < alarm.first <= alarm.last < -NEVER and math.isfinite(alarm.level)
        if alarm.fault and alarm.fault in FAULT_NAMES and sound:
            self._cover(alarm.first, alarm.last)
            self.book.note(span_of(alarm)._replace(sensor=sensor))

    def tick(self, now: float) -> None:
        """A node that has fallen silent is so from its last report up to the others' latest."""
        for progress in self._state.present(now):
            if NEVER < progress.through < -NEVER:
                self._cover(progress.through, progress.through)
        for name in self._state.gone(now):
            if (said := self._state.progress.get(name)) and NEVER < said.through < self._last:
                self.book.note(
                    Span(name, "silent", said.through + 1, self._last, True, math.nan, "", 1.0)
                )
