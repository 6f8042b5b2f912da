"""From a sensor's alarms row by row to events, and the book of a whole fleet's."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.alarms.faults import FAULT_NAMES, Alarms, Fault
from pl_consensus.limits import MAX_EVENTS
from pl_consensus.model.linear import Array

#: The worst so many events keep their excerpts.
MOST_EXCERPTS = 20
_BEFORE, _AFTER, _LONGEST_EXCERPT = 100, 50, 500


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


@dataclass
class _Growing:
    first: int
    last: int
    excerpt_first: int
    silent: bool
    excerpt: Array = field(default_factory=lambda: np.empty((3, 0)))
    faults: Counter[int] = field(default_factory=Counter)
    twins: Counter[int] = field(default_factory=Counter)
    level: float = 0.0
    #: The sizes: their number, sum, sum of squares, and the one that is furthest from 0.
    sizes: tuple[int, float, float, float] = (0, 0.0, 0.0, 0.0)

    def add(self, alarms: Alarms) -> None:
        self.last += len(alarms.fault)
        self.faults.update(alarms.fault.tolist())
        self.twins.update(alarms.could_be.tolist())
        self.level = float(np.fmax.reduce(alarms.level, initial=self.level))
        new, (count, total, squares, most) = alarms.size[alarms.size == alarms.size], self.sizes
        most = max(most, new.min(initial=0), new.max(initial=0), key=abs)
        self.sizes = (count + len(new), total + new.sum(), squares + new @ new, most)

    def size(self, fault: int) -> float:
        count, total, squares, most = self.sizes
        if not count:
            return math.nan
        sizes: dict[int, float] = {Fault.SPIKE: most, Fault.OFFSET: total / count}
        return float(sizes.get(fault, math.sqrt(squares / count)))


class EventLog:
    """One sensor's events. `names` are those of the members that `could_be` counts."""

    def __init__(self, sensor: str, names: Sequence[str]) -> None:
        self._sensor, self._names = sensor, names
        self._growing: list[_Growing] = []
        self._before: Array = np.empty((3, 0))
        self._next = 0

    def update(self, first: int, alarms: Alarms, series: Sequence[Array]) -> list[Span]:
        """Take the alarms (n,) and the three series from slot `first` on. Returns what changed."""
        done = []
        if first != self._next:
            done = [self._span(each)._replace(raised=False) for each in self._growing]
            self._growing, self._before = [], self._before[:, :0]
        self._next, origin = first + len(alarms.fault), first - self._before.shape[1]
        whole = np.concatenate([self._before, series], axis=1)
        self._before = whole[:, -_BEFORE:].copy()
        sorts = np.where(alarms.suspect, 1, alarms.fault)
        edges = np.flatnonzero(np.diff(sorts, prepend=0, append=0)).tolist() if sorts.any() else []
        for begin, end in itertools.pairwise(edges):
            if sorts[begin]:
                self._event_at(first + begin, origin, sorts[begin] == Fault.SILENT).add(
                    alarms.at(slice(begin, end))
                )
        for each in self._growing:
            end = min(each.last + 1 + _AFTER, each.excerpt_first + _LONGEST_EXCERPT)
            if (begin := each.excerpt_first + each.excerpt.shape[1]) < end:
                each.excerpt = np.c_[each.excerpt, whole[:, begin - origin : end - origin]]
        spans = [*done, *map(self._span, self._growing)]
        self._growing = [each for each in self._growing if each.last + _AFTER >= self._next]
        return spans

    def _event_at(self, slot: int, origin: int, silent: bool) -> _Growing:
        if not self._growing or (self._growing[-1].last, self._growing[-1].silent) != (
            slot - 1,
            silent,
        ):
            self._growing.append(_Growing(slot, slot - 1, max(origin, slot - _BEFORE), silent))
        return self._growing[-1]

    def _span(self, event: _Growing) -> Span:
        """Its kind is that of most of its rows, and so is its twin."""
        fault, twin = (counts.most_common(1)[0][0] for counts in (event.faults, event.twins))
        return Span(
            self._sensor,
            FAULT_NAMES[fault],
            event.first,
            event.last,
            event.last == self._next - 1,
            event.size(fault),
            self._names[twin] if twin >= 0 else "",
            event.level,
            event.excerpt_first,
            event.excerpt,
        )


class EventBook:
    """The latest state of every event. Past a limit, the mildest go."""

    def __init__(self) -> None:
        self._spans: dict[tuple[str, int], Span] = {}
        self._pictured: set[tuple[str, int]] = set()
        self.forgotten = 0

    def note(self, span: Span) -> None:
        """Take a new event, or news of one."""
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

    def _severity(self, key: tuple[str, int]) -> tuple[bool, float]:
        return severity(self._spans[key])

    def spans(self) -> list[Span]:
        """In order of time. One that might be another's fault yields if that other is sure."""
        sure: dict[str, list[Span]] = {s.could_be: [] for s in self._spans.values() if s.could_be}
        for span in self._spans.values():
            if (
                span.sensor in sure
                and not span.could_be
                and span.fault != FAULT_NAMES[Fault.SILENT]
            ):
                sure[span.sensor].append(span)
        kept = (
            span
            for span in self._spans.values()
            if not any(
                o.first <= span.last and span.first <= o.last for o in sure.get(span.could_be, ())
            )
        )
        return sorted(kept, key=lambda span: (span.first, span.sensor))


def severity(span: Span) -> tuple[bool, float]:
    """The worst event has the highest level. A wrong reading is worse than none."""
    return span.fault != FAULT_NAMES[Fault.SILENT], span.level


def event_of(span: Span, number: Callable[[int], int], time: Callable[[int], Any]) -> Event:
    """`number` and `time` give a slot's row and its time."""
    rows, times = (number(span.first), number(span.last)), (time(span.first), time(span.last))
    return Event(span.sensor, span.fault, *rows, *times, span.size, span.could_be, span.level)


class TableEvents:
    """The events of rows (n, sensors) that come in blocks."""

    def __init__(self, sensors: Sequence[str]) -> None:
        self.book, self._rows = EventBook(), 0
        self._logs = [EventLog(name, sensors) for name in sensors]

    def add(self, alarms: Alarms, series: Sequence[Array]) -> None:
        """Take the next alarms, with the readings, the predictions and their spreads."""
        for column, log in enumerate(self._logs):
            own = alarms.at((slice(None), column))
            for span in log.update(self._rows, own, [each[:, column] for each in series]):
                self.book.note(span)
        self._rows += len(alarms.fault)
