"""A sensor's own events as messages, and what it hears of its neighbours'."""

from __future__ import annotations

import itertools
import math

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import Alarm, Sender
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import NEVER
from pl_consensus.watchdog.events import Span
from pl_consensus.watchdog.live.condition import Condition
from pl_consensus.watchdog.verdicts import SUSPECT_NAMES, Alarms, Verdicts

# An event that has ended stays in the diagnostics for so many heartbeats.
_BEATS_TO_SHOW = 2
# Events whose news may wait while others follow without a pause. The topic keeps twice as many.
_MOST_WAITING = 32


class Alarmer:
    """Listens to a neighbour's alarms only once it has doubted that neighbour."""

    def __init__(self, setup: Setup, boot: int) -> None:
        self._setup = setup
        self._boot = boot
        self._sequence = 0
        members = setup.neighbourhood.members
        self.condition = Condition(
            setup.name, members, setup.period, _BEATS_TO_SHOW * setup.heartbeat
        )
        #: The neighbours whose `alarm` topic is wanted.
        self.followed: set[str] = set()
        self._aside_since: dict[str, int] = {}
        # Both by an event's first slot: its news, and the gist and the time of its last message.
        self._unsent: dict[int, Span] = {}
        self._sent: dict[int, tuple[tuple[object, ...], float]] = {}
        self._raised: Span | None = None
        self._slot = NEVER

    def settle(self, slots: Array, alarms: Alarms) -> None:
        """Take the alarms (n, members) of consecutive slots, and let its own yield to the sure."""
        members = self._setup.neighbourhood.members
        aside = list(itertools.compress(members[1:], alarms.at(-1).suspect[1:]))
        self._aside_since = {name: self._aside_since.get(name, int(slots[0])) for name in aside}
        self.followed.update(aside)
        self._slot = int(slots[-1])
        own = alarms.at((slice(None), 0))
        self.followed.update(members[rival] for rival in set(own.could_be.tolist()) if rival >= 0)
        if self.condition.sure:
            sure = [name in self.condition.sure for name in members]
            own.yield_to(np.tile(sure, (len(slots), 1)))

    def log(self, first: int, verdicts: Verdicts, now: float) -> None:
        """Take the sensor's verdicts (n,) from slot `first` on."""
        self._raised = None
        for span in self.condition.note(first, verdicts, now):
            if span.raised:
                self._raised = span
            self._unsent[span.first] = span

    def hear(self, name: str, alarm: Alarm) -> bool:
        """Take a neighbour's alarm. Returns whether it has accepted what we have set aside."""
        if alarm.raised and not alarm.could_be and alarm.fault in SUSPECT_NAMES:
            self.condition.sure.add(name)
        else:
            self.condition.sure.discard(name)
        return alarm.accepted and self._aside_since.get(name, math.inf) <= alarm.last

    def accepted(self) -> Alarm:
        """The message that has the neighbours accept this sensor's readings too."""
        no_event = Span("", "", self._slot, self._slot, False, 0.0, "", 0.0)
        return self._message(no_event, accepted=True)

    def take(self, now: float, *, ended: bool) -> list[Alarm]:
        """The events that have news. One that only grows waits for a heartbeat.

        While an event lasts, the news of earlier ones waits too, since a listener may well take
        `raised: false` for the end of the present one.
        """
        messages = []
        waiting = sorted(self._unsent.items())
        if self._raised is not None and not ended and len(waiting) < _MOST_WAITING:
            waiting = [(first, span) for first, span in waiting if first == self._raised.first]
        for first, span in waiting:
            gist = (span.fault, span.raised, span.could_be)
            sent_gist, sent_at = self._sent.get(first, ((), 0.0))
            if ended or gist != sent_gist or now - sent_at >= self._setup.heartbeat:
                messages.append(self._message(self._unsent.pop(first)))
                self._sent[first] = (gist, now)
        if self._raised is not None and messages and not messages[-1].raised:
            messages.append(self._message(self._raised))
        for first, (_, sent_at) in list(self._sent.items()):
            if first not in self._unsent and now - sent_at >= self._setup.heartbeat:
                del self._sent[first]
        return messages

    def _message(self, span: Span, *, accepted: bool = False) -> Alarm:
        self._sequence += 1
        readings, predicted, spreads = span.excerpt
        return Alarm(
            sender=Sender(self._setup.name, self._boot, self._sequence),
            period_ns=self._setup.period_ns,
            fault=span.fault,
            first=span.first,
            last=span.last,
            raised=span.raised,
            size=span.size,
            could_be=span.could_be,
            level=span.level,
            accepted=accepted,
            excerpt_first=span.excerpt_first,
            readings=readings,
            predicted=predicted,
            spreads=spreads,
        )


def span_of(alarm: Alarm) -> Span:
    """The event that a message carries."""
    series = (alarm.readings, alarm.predicted, alarm.spreads)
    length = min(map(len, series))
    return Span(
        sensor=alarm.sender.sensor,
        fault=alarm.fault,
        first=alarm.first,
        last=alarm.last,
        raised=alarm.raised,
        size=alarm.size,
        could_be=alarm.could_be,
        level=alarm.level,
        excerpt_first=alarm.excerpt_first,
        excerpt=np.array([each[:length] for each in series]),
    )
