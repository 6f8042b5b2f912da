"""The sensors of some bags: which signals, under which names, at which period."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.fleet.drafting.messages import is_measurement, offers
from pl_consensus.fleet.drafting.signals import (
    Draft,
    as_command,
    is_command,
    is_fast,
    is_switch,
    objection,
)
from pl_consensus.formats.bags.source import BagSource
from pl_consensus.formats.bags.writer import READING_TYPE
from pl_consensus.formats.period import comes_on_change, is_fast_stream, period_of_draft
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.rows import usual_interval
from pl_consensus.model.family import Array
from pl_consensus.signals.fields.contents import element_names, frame_of, header_stamp
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.settings import SensorConfig, is_topic

# Of a long topic, so many runs of consecutive messages are looked at.
_RUNS = 20
_RUN = 200
# Many bags share this many runs, which bounds the memory. A round figure: ten bags' worth.
_RUNS_IN_ALL = 200
# But each has so many, since a robot often stands still at the start.
_FEWEST_RUNS = 2
_MOST_SHAPES = 32
_GENERIC = re.compile(r"_?(states?|data|raw|msg)$")


class _Sample(NamedTuple):
    """A signal's finite values in one bag, their stamps, and the seconds that they span."""

    values: Array
    stamps: Array
    duration: float

    @classmethod
    def of(cls, readings: Sequence[tuple[float, int, int]]) -> _Sample:
        """From each reading's value, time of recording and header stamp."""
        if not readings:
            return cls(np.empty(0), np.empty(0, np.int64), 0.0)
        values, recorded, stamps = map(np.array, zip(*readings, strict=True))
        advances = stamps.all() and np.ptp(stamps)
        return cls(values, stamps if advances else recorded, np.ptp(recorded) / 1e9)


@dataclass(eq=False)
class _Signal:
    label: str
    config: SensorConfig
    read: FieldReader
    #: One for each bag that has it.
    samples: list[_Sample] = field(default_factory=list)

    @property
    def values(self) -> Array:
        return np.concatenate([sample.values for sample in self.samples])

    @property
    def stamps(self) -> Array:
        """From 0 on, as if each bag began where the one before it ends."""
        steps = [np.diff(sample.stamps) for sample in self.samples]
        return np.concatenate([[0], *steps]).cumsum()

    @property
    def is_command(self) -> bool:
        return is_command(f"{self.config.topic} {self.config.field}")

    @property
    def on_change(self) -> bool:
        values = self.values
        return comes_on_change(self.stamps, values) and not is_fast_stream(self.stamps, values)


def _survey(bag: BagSource, topic: str, runs: int, draft: Draft) -> list[_Signal]:
    """Each frame and each set of joints may bring further signals."""
    signals: dict[tuple[str, str], _Signal] = {}
    readings: dict[tuple[str, str], list[tuple[float, int, int]]] = defaultdict(list)
    shapes: set[tuple[str, ...]] = set()
    stride = math.ceil(bag.files.counts[topic] / (runs * _RUN))
    for index, (_, time, data) in enumerate(bag.files.messages([topic])):
        if index // _RUN % stride:
            continue
        message = bag.decode(topic, data)
        joints = element_names(message)
        stamp = header_stamp(message)
        frame = "" if joints else frame_of(message)
        if (frame, *joints) not in shapes and len(shapes) < _MOST_SHAPES:
            shapes.add((frame, *joints))
            for label, path, reason in offers(message):
                config = SensorConfig(topic, path, frame_id=frame)
                if reason:
                    draft.leave(topic, path, reason)
                elif (frame, path) not in signals:
                    signals[frame, path] = _Signal(label, config, FieldReader(config, message))
        for key, signal in signals.items():
            if isinstance(value := signal.read(message), float) and math.isfinite(value):
                readings[key].append((value, time, stamp))
    for key, signal in signals.items():
        signal.samples.append(_Sample.of(readings[key]))
    if len({frame for frame, _ in signals}) == 1:
        for signal in signals.values():
            signal.config = replace(signal.config, frame_id="")
    if not signals and topic not in draft.left_out:
        draft.leave(topic, "", "no numbers")
    return list(signals.values())


def _signals_of(
    bag: BagSource, wanted: Callable[[str], bool], runs: int, draft: Draft
) -> Iterator[_Signal]:
    kinds = {topic: c.msgtype for topic, c in bag.files.connections.items()}
    # Standard types come first, so that a copy in another is the one to go.
    topics = sorted(
        bag.offers, key=lambda t: not re.match(r"(sensor|nav|geometry)_msgs/", kinds.get(t, ""))
    )
    with progress_bar("looking at topics") as advance:
        for done, topic in enumerate(topics):
            advance(done, len(topics))
            if not wanted(topic):
                draft.leave(topic, "", "not asked for")
            elif topic not in bag.examples:
                draft.leave(topic, "", bag.offers[topic])
            elif not is_measurement(kinds[topic]) or not is_topic(topic):
                draft.leave(topic, "", "no sensor's readings")
            else:
                try:
                    yield from _survey(bag, topic, runs, draft)
                except InputError as error:
                    draft.leave(topic, "", str(error).rpartition(f"{topic}: ")[2])


def _worthwhile(signals: list[_Signal], draft: Draft) -> Iterator[_Signal]:
    fields = {signal.config.field for signal in signals}
    for signal in signals:
        config = signal.config
        values = signal.values
        joint = re.fullmatch(r"position(\[.*\])", config.field)
        recordings = [sample.values for sample in signal.samples]
        name = config.field if signal.label else config.topic
        reason = objection(name, recordings, command=signal.is_command)
        if joint and len(values) and (np.ptp(values) > 2.01 * math.pi or "grows" in reason):
            if f"velocity{joint[1]}" not in fields:
                signal.config = replace(config, field=f"rate({config.field})")
                signal.label = signal.label.removesuffix("position") + "velocity"
                reason = ""
            else:
                reason = "a wheel's angle, whose velocity is watched"
        elif signal.read.wrap and not reason and np.median(np.abs(values)) > 3:
            reason = "an angle near the point where it wraps"
        if reason:
            draft.leave(config.topic, config.field, reason)
        else:
            yield signal


def _name(signal: _Signal, depth: int) -> str:
    """The last parts of the topic, the frame and the label, with no word twice."""
    parts = [_GENERIC.sub("", part) for part in signal.config.topic.split("/")]
    parts = [part for part in parts if part] or signal.config.topic.split("/")
    depth -= signal.label.startswith("/")
    text = "_".join([*(parts[-depth:] if depth else ()), signal.config.frame_id, signal.label])
    return "_".join(dict.fromkeys(re.findall(r"[^\W_]+", text)))[:100] or "sensor"


def _named(signals: list[_Signal]) -> dict[str, _Signal]:
    """Names that clash take more of their topics, and at last a number."""
    names: dict[_Signal, str] = {}
    for depth in range(1, 6):
        claimants = defaultdict(list)
        for signal in signals:
            if signal not in names:
                claimants[_name(signal, depth)].append(signal)
        for name, (signal, *rivals) in claimants.items():
            if not rivals and name not in names.values():
                names[signal] = name
    return {names.get(s, f"{_name(s, 1)}__{k}"): s for k, s in enumerate(signals, 1)}


def _choose_period(signals: list[_Signal]) -> float:
    if not signals:
        return 0.0
    steady = [signal.stamps for signal in signals if signal.config.sampling != "hold"]
    held = [signal.stamps for signal in signals if signal.config.sampling == "hold"]
    duration = max(sum(sample.duration for sample in signal.samples) for signal in signals)
    return period_of_draft(steady, held, duration)


def _message_rate(stamps: Array) -> float:
    """To two digits. The longest 2% of the steps are outages, or join two samples of the bag."""
    steps = np.sort(np.diff(stamps))
    usual_steps = steps[: len(steps) - len(steps) // 50]
    seconds = usual_steps.sum() / 1e9
    return float(f"{len(usual_steps) / seconds:.2g}") if seconds > 0 else 0.0


def draft_of_bags(
    bags: Iterable[BagSource], count: int, wanted: Callable[[str], bool], period: float
) -> Draft:
    """A signal is judged by its readings in all the `count` bags."""
    draft = Draft()
    runs = max(_FEWEST_RUNS, min(_RUNS, _RUNS_IN_ALL // count))
    by_topic: dict[str, dict[SensorConfig, _Signal]] = defaultdict(dict)
    # What a fleet's recorder has put into its bag.
    recorded_names = {}
    recorded_period = 0.0
    for bag in bags:
        for signal in _signals_of(bag, wanted, runs, draft):
            topic = signal.config.topic
            first = by_topic[topic].setdefault(signal.config, signal)
            if first is not signal:
                first.samples += signal.samples
            if bag.files.connections[topic].msgtype == READING_TYPE:
                recorded_names[topic] = bag.examples[topic].sensor
        recorded_period = max(recorded_period, bag.recorded_period)

    signals: list[_Signal] = []
    for topic, of_topic in by_topic.items():
        draft.keep(topic)
        signals += _worthwhile(list(of_topic.values()), draft)
    for signal in signals:
        if signal.is_command:
            signal.config = as_command(signal.config)
        elif signal.on_change:
            signal.config = replace(signal.config, sampling="hold")
    draft.period = period or recorded_period or _choose_period(signals)
    for name, signal in _named(signals).items():
        config = signal.config
        name = recorded_names.get(config.topic, name)
        if is_switch(signal.values):
            draft.switches.add(name)
        elif config.sampling != "hold" and is_fast(usual_interval(signal.stamps), draft.period):
            config = replace(config, sampling="mean")
        if config.sampling != "hold":
            config = replace(config, message_rate=_message_rate(signal.stamps))
        draft.sensors[name] = config
    return draft
