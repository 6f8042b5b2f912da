"""From a sensor's alarms row by row to events, and the book of a whole fleet's."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.limits import MAX_EVENTS
from pl_consensus.model.linear import Array
from pl_consensus.model.network import SEPARATOR
from pl_consensus.watchdog.detection.statistics import REACH, SHORT
from pl_consensus.watchdog.verdicts import FAULT_NAMES, SUSPECT_NAMES, Alarms, Fault, Verdicts

#: The worst so many events keep their excerpts, which is what fits a report.
MOST_EXCERPTS = 20
# In slots: an excerpt begins so long before its event, ends half as long after it, and is at most
# five times as long.
_BEFORE = 100
_AFTER = _BEFORE // 2
_LONGEST_EXCERPT = 5 * _BEFORE


class Event(NamedTuple):
    """One alarm: a line of `events.csv`. Rows count from 1."""

    sensor: str
    fault: str
    first_row: int
    last_row: int
    start: Any
    end: Any
    size: float
    could_be: str
    alarm: float


class Span(NamedTuple):
    """An event so far, in slots. `excerpt` (3, k) has readings, predictions and their spreads."""

    sensor: str
    fault: str
    first: int
    last: int
    raised: bool
    size: float
    could_be: str
    level: float
    excerpt_first: int = 0
    excerpt: Array = np.empty((3, 0))

    @property
    def named(self) -> list[str]:
        """Its sensor, and those in `could_be`."""
        return [self.sensor, *filter(None, self.could_be.split(SEPARATOR))]


@dataclass
class _Growing:
    """An event that may still get more rows, or more of its excerpt."""

    #: `Fault.SILENT`, `Fault.UNUSUAL`, or `Fault.OFFSET` for any kind of suspect.
    sort: int
    first: int
    last: int
    excerpt_first: int
    excerpt: Array = field(default_factory=lambda: np.empty((3, 0)))
    faults: Counter[int] = field(default_factory=Counter)
    rivals: Counter[int] = field(default_factory=Counter)
    level: float = 0.0
    # Of the sizes: their number, their sum, their sum of squares, and the furthest from 0.
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    furthest: float = 0.0

    def add(self, alarms: Alarms) -> None:
        self.last += len(alarms.fault)
        self.faults.update(alarms.fault.tolist())
        self.rivals.update(alarms.could_be[alarms.could_be >= 0].tolist())
        self.level = float(np.fmax.reduce(alarms.level, initial=self.level))
        sizes = alarms.size[~np.isnan(alarms.size)]
        self.count += len(sizes)
        self.total += sizes.sum()
        self.squares += float(sizes @ sizes)
        self.furthest = max(self.furthest, sizes.min(initial=0), sizes.max(initial=0), key=abs)

    def size(self, fault: int) -> float:
        if not self.count:
            return math.nan
        if fault == Fault.SPIKE:
            return float(self.furthest)
        if fault in (Fault.OFFSET, Fault.UNUSUAL):
            return float(self.total / self.count)
        return math.sqrt(self.squares / self.count)


class EventLog:
    """One sensor's events. `names` are those of the members that `could_be` counts."""

    def __init__(self, sensor: str, names: Sequence[str]) -> None:
        self._sensor = sensor
        self._names = names
        self._growing: list[_Growing] = []
        self._before: Array = np.empty((3, 0))
        self._next = 0

    def update(self, first: int, alarms: Alarms, series: Sequence[Array]) -> list[Span]:
        """Take the alarms (n,) and `Verdicts.series` from slot `first` on. Returns what changed."""
        ended = []
        if first != self._next:  # Slots were skipped, or time has gone back.
            ended = [self._span(each)._replace(raised=False) for each in self._growing]
            self._growing = []
            self._before = self._before[:, :0]
        self._next = first + len(alarms.fault)
        origin = first - self._before.shape[1]
        whole = np.concatenate([self._before, series], axis=1)
        self._before = whole[:, -_BEFORE:].copy()

        if alarms.fault.any():
            sorts = np.where(alarms.suspect, Fault.OFFSET, alarms.fault)
            edges = np.flatnonzero(np.diff(sorts, prepend=0, append=0)).tolist()
            for begin, end in itertools.pairwise(edges):
                if sorts[begin]:
                    event = self._event_at(first + begin, origin, int(sorts[begin]))
                    event.add(alarms.at(slice(begin, end)))
        for event in self._growing:
            begin = event.excerpt_first + event.excerpt.shape[1]
            end = min(event.last + 1 + _AFTER, event.excerpt_first + _LONGEST_EXCERPT)
            if begin < end:
                event.excerpt = np.hstack([event.excerpt, whole[:, begin - origin : end - origin]])

        spans = [*ended, *map(self._span, self._growing)]
        self._growing = [each for each in self._growing if each.last + _AFTER >= self._next]
        return spans

    def _event_at(self, slot: int, origin: int, sort: int) -> _Growing:
        """The event of this sort that reaches up to the slot, or else a new one."""
        latest = self._growing[-1] if self._growing else None
        if latest is None or latest.last != slot - 1 or latest.sort != sort:
            latest = _Growing(sort, slot, slot - 1, excerpt_first=max(origin, slot - _BEFORE))
            self._growing.append(latest)
        return latest

    def _span(self, event: _Growing) -> Span:
        """Its kind is that of most of its rows, and so is its rival."""
        fault = max(event.faults, key=event.faults.__getitem__)
        rival = max(event.rivals, key=event.rivals.__getitem__, default=None)
        return Span(
            sensor=self._sensor,
            fault=FAULT_NAMES[fault],
            first=event.first,
            last=event.last,
            raised=event.last == self._next - 1,
            size=event.size(fault),
            could_be="" if rival is None else self._names[rival],
            level=event.level,
            excerpt_first=event.excerpt_first,
            excerpt=event.excerpt,
        )


class EventBook:
    """The latest state of every event. Past a limit, the mildest go."""

    def __init__(self) -> None:
        self._spans: dict[tuple[str, int], Span] = {}
        self._pictured: set[tuple[str, int]] = set()
        self.forgotten = 0
        #: How often it has taken news.
        self.news = 0

    def note(self, span: Span) -> None:
        """Take a new event, or news of one."""
        self.news += 1
        key = (span.sensor, span.first)
        self._spans[key] = span
        self._pictured.add(key)
        if len(self._pictured) > 4 * MOST_EXCERPTS:
            for mild in sorted(self._pictured, key=self._severity)[: -2 * MOST_EXCERPTS]:
                self._spans[mild] = Span(*self._spans[mild][:-2])
                self._pictured.remove(mild)
        if len(self._spans) > MAX_EVENTS:
            for mild in sorted(self._spans, key=self._severity)[: MAX_EVENTS // 10]:
                del self._spans[mild]
                self._pictured.discard(mild)
                self.forgotten += 1

    def before(self, end: int) -> EventBook:
        """The events as far as they lie before a slot."""
        book = EventBook()
        book.forgotten = self.forgotten
        for span in self._spans.values():
            if span.first < end:
                book.note(span._replace(last=min(span.last, end - 1)))
        return book

    def _severity(self, key: tuple[str, int]) -> tuple[bool, bool, float]:
        return severity(self._spans[key])

    def spans(self) -> list[Span]:
        """In order of time. What is unusual at several sensors at once is one event."""
        spans = sorted(self._spans.values(), key=lambda span: (span.first, span.sensor))
        suspect: dict[str, list[Span]] = defaultdict(list)
        for span in spans:
            if span.fault in SUSPECT_NAMES:
                suspect[span.sensor].append(span)
        unusual = [s for s in spans if s.fault == "unusual" and not _is_accounted_for(s, suspect)]
        others = [span for span in spans if span.fault != "unusual"]
        return sorted([*others, *_merged(unusual)], key=lambda span: (span.first, span.sensor))


def _is_accounted_for(unusual: Span, suspect: Mapping[str, Sequence[Span]]) -> bool:
    """Whether an unusual stretch is only the fringe of a sure fault, its own or its rival's."""
    faults = [*suspect.get(unusual.sensor, ()), *suspect.get(unusual.could_be, ())]
    return any(
        fault.first <= unusual.last + SHORT
        and unusual.first <= fault.last + SHORT
        and fault.first - REACH <= unusual.first
        and unusual.last <= fault.last + REACH
        for fault in faults
    )


def _merged(spans: Sequence[Span]) -> Iterator[Span]:
    """One span for each run of those that meet: the worst, with the others' names in `could_be`."""
    groups: list[list[Span]] = []
    end = -math.inf
    for span in spans:
        if span.first > end + 1:
            groups.append([])
        groups[-1].append(span)
        end = max(end, span.last)
    for group in groups:
        worst = max(group, key=severity)
        names = {name for span in group for name in span.named} - {worst.sensor}
        yield worst._replace(
            first=group[0].first,
            last=max(span.last for span in group),
            raised=any(span.raised for span in group),
            could_be=SEPARATOR.join(sorted(names)),
        )


def severity(span: Span) -> tuple[bool, bool, float]:
    """A suspect is worst, and silence mildest. Within a sort, the level decides.

    Several may be at the most that a moving mean can reach, and rounding must not tell them apart.
    """
    return span.fault in SUSPECT_NAMES, span.fault != "silent", round(span.level, 9)


def event_of(span: Span, number: Callable[[int], int], time: Callable[[int], Any]) -> Event:
    """`number` and `time` give a slot's row and its time."""
    rows = (number(span.first), number(span.last))
    times = (time(span.first), time(span.last))
    return Event(span.sensor, span.fault, *rows, *times, span.size, span.could_be, span.level)


class TableEvents:
    """The events of rows (n, sensors) that come in blocks."""

    def __init__(self, sensors: Sequence[str]) -> None:
        self.book = EventBook()
        self._rows = 0
        self._logs = [EventLog(name, sensors) for name in sensors]

    def add(self, verdicts: Verdicts) -> None:
        """Take those on the next rows."""
        alarms = verdicts.alarms
        for column, log in enumerate(self._logs):
            own = alarms.at((slice(None), column))
            series = [each[:, column] for each in verdicts.series]
            for span in log.update(self._rows, own, series):
                self.book.note(span)
        self._rows += len(alarms.fault)
