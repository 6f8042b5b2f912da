"""A fleet's events as a listener has them: the sensors' own, and the silence of dead nodes."""

from __future__ import annotations

import math

from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import Alarm
from pl_consensus.protocol.stream.alarming import span_of
from pl_consensus.signals.slots import NEVER
from pl_consensus.watchdog.events import EventBook, Span
from pl_consensus.watchdog.verdicts import FAULT_NAMES


def _is_event(alarm: Alarm) -> bool:
    """Whether a message tells of a known fault, with sound slots and a sound level."""
    if not alarm.fault or alarm.fault not in FAULT_NAMES:
        return False
    return NEVER < alarm.first <= alarm.last < -NEVER and math.isfinite(alarm.level)


class FleetEvents:
    """Keeps the `book` of events, and the `slots` that it has watched. A replay's begin at 0."""

    def __init__(self, state: FleetState, *, live: bool) -> None:
        self.book = EventBook()
        self._state = state
        self._live = live
        self._first_slot = None if live else 0
        self._last_slot = NEVER

    @property
    def slots(self) -> range:
        """From the first slot heard of to the latest."""
        if self._first_slot is None:
            return range(0)
        end = max(self._first_slot, self._last_slot + 1)
        return range(self._first_slot, end)

    def _widen_slots(self, first: int, last: int) -> None:
        if self._first_slot is None or (self._live and first < self._first_slot):
            self._first_slot = first
        self._last_slot = max(self._last_slot, last)

    def hear(self, sensor: str, alarm: Alarm) -> None:
        """Take a message from `sensor`'s topic, unless it is no event."""
        if _is_event(alarm):
            self._widen_slots(alarm.first, alarm.last)
            self.book.note(span_of(alarm)._replace(sensor=sensor))

    def tick(self, now: float) -> None:
        """A node that has fallen silent is so from its last report up to the others' latest."""
        for progress in self._state.present(now):
            if NEVER < progress.through < -NEVER:
                self._widen_slots(progress.through, progress.through)
        for name in self._state.gone(now):
            last_report = self._state.progress.get(name)
            if last_report is None or not NEVER < last_report.through < self._last_slot:
                continue
            silence = Span(
                sensor=name,
                fault="silent",
                first=last_report.through + 1,
                last=self._last_slot,
                raised=True,
                size=math.nan,
                could_be="",
                level=1.0,
            )
            self.book.note(silence)
