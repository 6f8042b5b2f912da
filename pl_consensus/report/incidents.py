"""Events that overlap are one incident, which gets a sentence in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pl_consensus.formats.clock import ROW
from pl_consensus.report import words
from pl_consensus.report.events import (
    SILENT,
    SUSPECT,
    UNUSUAL,
    Entry,
    in_recording,
    named_by,
    sort_of,
    span_of,
)
from pl_consensus.watchdog.detection.statistics import SHORT


class Incident(NamedTuple):
    """Its events, worst first."""

    events: Sequence[Entry]

    @property
    def worst(self) -> Entry:
        """The event that the sentence is about."""
        return self.events[0]

    def time(self) -> str:
        """Like `20.1 s to 30.1 s`, or `row 7 in drive_2`."""
        spans = list(map(span_of, self.events))
        first = words.moment(spans[0].kind, min(span.values[0] for span in spans))
        last = words.moment(spans[0].kind, max(span.values[-1] for span in spans))
        return in_recording(words.from_to(first, last), self.worst)

    def sentence(self, units: Mapping[str, str]) -> str:
        """What happened. `units` are those of the sensors that have one."""
        sort = sort_of(self.worst)
        if sort == SILENT:
            return f"{words.listed(sensors_of(self.events, SILENT))} gave no readings."
        unusual = sensors_of(self.events, UNUSUAL)
        if sort == UNUSUAL:
            return (
                f"{words.listed(unusual)} read unlike anything that was learnt. "
                "No one sensor is to blame."
            )
        suspects = sensors_of(self.events, SUSPECT)
        text = _of_a_suspect(self.worst, units.get(self.worst["sensor"], ""))
        if len(suspects) > 1:
            text += f" Also suspect: {words.listed(suspects[1:])}."
        if others := [name for name in unusual if name not in suspects]:
            text += f" Unusual at the same time: {words.listed(others)}."
        return text


def incidents_of(worst_first: Sequence[Entry]) -> list[Incident]:
    """Worst first. Silence is kept apart, since one dead sensor overlaps all else that happens."""
    groups: list[list[int]] = []
    # For each recording and for silence or not: its latest group, and the slot at which that ends.
    latest: dict[tuple[str, bool], tuple[list[int], int]] = {}
    for rank in sorted(range(len(worst_first)), key=lambda rank: worst_first[rank]["slots"]):
        event = worst_first[rank]
        first, last = event["slots"]
        key = (event.get("recording", ""), sort_of(event) == SILENT)
        group, end = latest.get(key, ([], first))
        if not group or first > end + SHORT:
            group = []
            groups.append(group)
        group.append(rank)
        latest[key] = (group, max(end, last))
    ranked = sorted(map(sorted, groups))
    return [Incident([worst_first[rank] for rank in group]) for group in ranked]


def sensors_of(events: Iterable[Entry], sort: str) -> list[str]:
    """Those that events of one sort are about, in their order. What is unusual names several."""
    names: list[str] = []
    for event in events:
        if sort_of(event) == sort:
            names += named_by(event) if sort == UNUSUAL else [event["sensor"]]
    return list(dict.fromkeys(names))


def _of_a_suspect(event: Entry, unit: str) -> str:
    name = event["sensor"]
    size = event["size"]
    if event["fault"] == "stuck":
        return f"{name} was stuck at one value{_length(event)}, while its neighbours moved."
    if size is None:
        return f"{name} disagreed with its neighbours{_length(event)}."
    by = words.amount(abs(size), unit)
    if event["fault"] == "noise":
        return f"{name} was noisy{_length(event)}, and strayed by about {by}."
    side = "high" if size > 0 else "low"
    length = " for a moment" if event["fault"] == "spike" else _length(event)
    return f"{name} read {by} too {side}{length}, going by its neighbours."


def _length(event: Entry) -> str:
    kind, (first, last) = span_of(event)
    if first == last:
        return ""
    return (
        f" for {last - first + 1:,.0f} rows"
        if kind == ROW
        else f" for {words.duration(last - first)}"
    )
