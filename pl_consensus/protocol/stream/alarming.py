"""A sensor's own events as messages and findings, and what it hears of its neighbours'."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pl_consensus.alarms.events import EventLog, Span
from pl_consensus.alarms.faults import Alarms
from pl_consensus.model.family import Array
from pl_consensus.protocol.health import WARN, Finding
from pl_consensus.protocol.messages import NEVER, Alarm, Sender
from pl_consensus.protocol.setup import Setup

_BEATS_TO_SHOW = 2


class Alarmer:
    """Listens to a neighbour's alarms only once it has set that neighbour aside."""

    def __init__(self, setup: Setup, boot: int) -> None:
        self._setup, self._boot, self._sequence = setup, boot, 0
        self._log = EventLog(setup.name, setup.neighbourhood.members)
        #: The neighbours whose `alarm` topic is wanted.
        self.followed: set[str] = set()
        # The slot since which each neighbour has been set aside, and those that blame themselves.
        self._aside: dict[str, int] = {}
        self._sure: set[str] = set()
        self._unsent: dict[int, Span] = {}
        self._sent: dict[int, tuple[tuple[object, ...], float]] = {}
        self._latest: Span | None = None
        self._latest_at, self._slot = -math.inf, NEVER

    def watch(self, slots: Array, near: Alarms) -> Alarms:
        """Take the alarms (n, members) of consecutive slots, and return the sensor's own."""
        members, suspect = self._setup.neighbourhood.members, near.at(-1).suspect
        aside = [name for name, blamed in zip(members[1:], suspect[1:], strict=True) if blamed]
        self._aside = {name: self._aside.get(name, int(slots[0])) for name in aside}
        self.followed.update(aside)
        self._slot, own = int(slots[-1]), near.at((slice(None), 0))
        if self._sure:
            own.excuse(np.isin(own.could_be, [members.index(name) for name in self._sure]))
        return own

    def log(self, first: int, own: Alarms, series: Sequence[Array], now: float) -> None:
        """Take the sensor's alarms from slot `first` on, with its readings and their forecasts."""
        for span in self._log.update(first, own, series):
            self._unsent[span.first] = span
            if span.last >= first and span.fault != "silent":
                self._latest, self._latest_at = span, now
            elif self._latest and span.first == self._latest.first:
                self._latest = span

    def hear(self, name: str, alarm: Alarm) -> bool:
        """Take a neighbour's alarm. Returns whether it has accepted what we have set aside."""
        sure = alarm.raised and not alarm.could_be and alarm.fault != "silent"
        (self._sure.add if sure else self._sure.discard)(name)
        return alarm.accepted and self._aside.get(name, math.inf) <= alarm.last

    def accepted(self) -> Alarm:
        """The message that has the neighbours accept this sensor's readings too."""
        self._latest, nothing = None, Span("", "", self._slot, self._slot, False, 0.0, "", 0.0)
        return self._message(nothing, accepted=True)

    def take(self, now: float, *, ended: bool) -> list[Alarm]:
        """The events that have news. One that only grows waits for a heartbeat."""
        out = []
        for first, span in list(self._unsent.items()):
            gist, (said, at) = (
                (span.fault, span.raised, span.could_be),
                self._sent.get(first, ((), 0)),
            )
            if ended or gist != said or now - at >= self._setup.heartbeat:
                out.append(self._message(self._unsent.pop(first)))
                self._sent[first] = (gist, now)
        lately = now - self._setup.heartbeat
        self._sent = {k: v for k, v in self._sent.items() if k in self._unsent or v[1] > lately}
        return out

    def _message(self, span: Span, *, accepted: bool = False) -> Alarm:
        self._sequence += 1
        sender = Sender(self._setup.name, self._boot, self._sequence)
        _, fault, first, last, raised, size, could_be, level, excerpt_first, excerpt = span
        facts = (fault, first, last, raised, size, could_be, level, accepted, excerpt_first)
        return Alarm(sender, self._setup.period_ns, *facts, *excerpt)

    def shown(self, now: float) -> Span | None:
        """The event that lasts, or one so recent that a spike is seen at all."""
        span, recent = self._latest, now - self._latest_at <= _BEATS_TO_SHOW * self._setup.heartbeat
        yields = span and span.could_be in self._sure
        return span if span and not yields and (span.raised or recent) else None

    def particulars(self, now: float) -> dict[str, str]:
        """The event that is shown, as keys and values. Its start is in seconds."""
        if not (span := self.shown(now)):
            return {}
        start = f"{span.first * self._setup.period:.3f}"
        facts = {"fault": span.fault, "size": f"{span.size:.4g}", "start": start}
        return facts | {"could be": span.could_be} if span.could_be else facts

    def findings(self, now: float) -> list[Finding]:
        """Whether this sensor looks faulty."""
        if not (facts := self.particulars(now)):
            return []
        detail = "{fault} of size {size} from {start} s".format_map(facts)
        if twin := facts.get("could be"):
            detail += f", here or at {twin}, which cannot be told apart"
        return [Finding(WARN, "suspect sensor", detail)]


def span_of(alarm: Alarm) -> Span:
    """The event that a message carries."""
    series = (alarm.readings, alarm.predicted, alarm.spreads)
    excerpt = np.array([each[: min(map(len, series))] for each in series])
    facts = (alarm.first, alarm.last, alarm.raised, alarm.size, alarm.could_be, alarm.level)
    return Span(alarm.sender.sensor, alarm.fault, *facts, alarm.excerpt_first, excerpt)
