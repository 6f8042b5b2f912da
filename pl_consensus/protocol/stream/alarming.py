"""A sensor's own events as messages and findings, and what it hears of its neighbours'."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.protocol.health import WARN, Finding
from pl_consensus.protocol.messages import NEVER, Alarm, Sender
from pl_consensus.protocol.setup import Setup
from pl_consensus.watchdog.events import EventLog, Span
from pl_consensus.watchdog.faults import SUSPECT_NAMES, Alarms
from pl_consensus.watchdog.pipeline import yield_to_sure

# An event that has ended stays in the diagnostics for so many heartbeats, so that a spike is seen.
_BEATS_TO_SHOW = 2
# Events whose news may wait while others follow without a pause. The topic keeps twice as many.
_MOST_WAITING = 32


class Alarmer:
    """Listens to a neighbour's alarms only once it has doubted that neighbour."""

    def __init__(self, setup: Setup, boot: int) -> None:
        self._setup = setup
        self._boot = boot
        self._sequence = 0
        self._log = EventLog(setup.name, setup.neighbourhood.members)
        #: The neighbours whose `alarm` topic is wanted.
        self.followed: set[str] = set()
        self._aside_since: dict[str, int] = {}
        #: The neighbours that blame themselves, and nobody else.
        self._sure: set[str] = set()
        # Both by an event's first slot: its news, and the gist and the time of its last message.
        self._unsent: dict[int, Span] = {}
        self._sent: dict[int, tuple[tuple[object, ...], float]] = {}
        self._raised: Span | None = None
        self._latest: Span | None = None
        self._latest_at = -math.inf
        self._slot = NEVER

    def watch(self, slots: Array, alarms: Alarms) -> Alarms:
        """Take the alarms (n, members) of consecutive slots, and return the sensor's own."""
        members = self._setup.neighbourhood.members
        aside = list(itertools.compress(members[1:], alarms.at(-1).suspect[1:]))
        self._aside_since = {name: self._aside_since.get(name, int(slots[0])) for name in aside}
        self.followed.update(aside)
        self._slot = int(slots[-1])
        own = alarms.at((slice(None), 0))
        self.followed.update(members[twin] for twin in set(own.could_be.tolist()) if twin >= 0)
        if self._sure:
            sure = [name in self._sure for name in members]
            yield_to_sure(own, np.tile(sure, (len(slots), 1)))
        return own

    def log(self, first: int, own: Alarms, series: Sequence[Array], now: float) -> None:
        """Take the sensor's alarms from slot `first` on, with its readings and their forecasts."""
        self._raised = None
        for span in self._log.update(first, own, series):
            if span.raised:
                self._raised = span
            self._unsent[span.first] = span
            if span.last >= first and span.fault != "silent":
                self._latest = span
                self._latest_at = now
            elif self._latest and span.first == self._latest.first:
                self._latest = span

    def hear(self, name: str, alarm: Alarm) -> bool:
        """Take a neighbour's alarm. Returns whether it has accepted what we have set aside."""
        if alarm.raised and not alarm.could_be and alarm.fault in SUSPECT_NAMES:
            self._sure.add(name)
        else:
            self._sure.discard(name)
        return alarm.accepted and self._aside_since.get(name, math.inf) <= alarm.last

    def forget(self) -> None:
        """Show the latest event no longer."""
        self._latest = None

    def accepted(self) -> Alarm:
        """The message that has the neighbours accept this sensor's readings too."""
        self.forget()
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

    def shown(self, now: float) -> Span | None:
        """The event that lasts, or one so recent that a spike is seen at all."""
        span = self._latest
        if span is None or span.could_be in self._sure:
            return None
        recent = now - self._latest_at <= _BEATS_TO_SHOW * self._setup.heartbeat
        return span if span.raised or recent else None

    def particulars(self, now: float) -> dict[str, str]:
        """The event that is shown, as keys and values. Its start is in seconds."""
        span = self.shown(now)
        return {} if span is None else self._facts(span)

    def _facts(self, span: Span) -> dict[str, str]:
        start = span.first * self._setup.period
        facts = {"fault": span.fault, "size": f"{span.size:.4g}", "start": f"{start:.3f}"}
        if span.could_be:
            facts["could be"] = span.could_be
        return facts

    def findings(self, now: float) -> list[Finding]:
        """Whether this sensor looks faulty."""
        span = self.shown(now)
        if span is None:
            return []
        is_suspect = span.fault in SUSPECT_NAMES
        kind = span.fault if is_suspect else "a difference"
        detail = kind + " of size {size} from {start} s".format_map(self._facts(span))
        if span.could_be:
            detail += f", here or at {span.could_be}, which cannot be told apart"
        seconds = (span.last + 1 - span.first) * self._setup.period
        cause = "suspect sensor" if is_suspect else "unusual readings"
        return [Finding(WARN, cause, f"{detail} ({seconds:.6g} s long)")]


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
