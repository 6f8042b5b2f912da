"""A bag as a table: which topics are sensors, and their readings lined up as a live fleet would."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.formats.bags.decoding import Decoder
from pl_consensus.formats.bags.files import BagFiles
from pl_consensus.formats.bags.lining_up import LiningUp, Values
from pl_consensus.formats.bags.writer import PERIOD_KEY, READING_TYPE, recorded_topic
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.signals.cells import did_you_mean, listed_marks, some
from pl_consensus.signals.fields.contents import (
    frame_of,
    header_stamp,
    numeric_fields,
    obvious_field,
)
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.fields.units import units_of
from pl_consensus.signals.settings import SensorConfig, is_topic

PLUMBING = frozenset({"/rosout", "/parameter_events", "/clock", "/events/write_split"})
_MESSAGES_FOR_FRAMES = 100
# Decoded messages that are kept, and the bytes of each. Together they take a few tens of MB.
_MOST_KEPT = 8192
_LONGEST_KEPT = 4096


class BagSource:
    """Sensors come from the fleet file, or else from the topics with one obvious field."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config = config
        self.period = config.period
        self._decoded: dict[object, Any] = {}
        self.files = BagFiles(Path(config.data), stack)
        self._decoders = {topic: Decoder(c) for topic, c in self.files.connections.items()}
        self.topics: dict[str, SensorConfig] = {}
        self.examples: dict[str, Any] = {}
        self.offers: dict[str, str] = {}
        self._obvious: dict[str, SensorConfig] = {}
        self._frames: dict[str, list[str]] = {}
        for topic in sorted(self.files.counts.keys() - PLUMBING, key=self._order):
            self._survey(topic)

    @property
    def recorded_period(self) -> float:
        """The period in seconds of the fleet that recorded this bag, or 0 for any other bag."""
        nanoseconds = str(self.files.custom.get(PERIOD_KEY, ""))
        return int(nanoseconds) / 1e9 if nanoseconds.isdecimal() else 0.0

    def _order(self, topic: str) -> tuple[int, str]:
        """A recorded fleet keeps its order of sensors."""
        connection = self.files.connections.get(topic)
        return (connection.id if connection and connection.msgtype == READING_TYPE else 0, topic)

    def _survey(self, topic: str) -> None:
        if not self.files.counts[topic]:
            self.offers[topic] = "no messages"
            return
        kind = self.files.connections[topic].msgtype
        try:
            with closing(self.files.messages([topic])) as messages:
                example = self._decoders[topic](next(messages)[2])
                more = itertools.islice(
                    messages, _MESSAGES_FOR_FRAMES if obvious_field(example) else 0
                )
                frames = Counter(
                    map(frame_of, [example, *(self._decoders[topic](m[2]) for m in more)])
                )
        except InputError as error:
            self.offers[topic] = str(error)
            return
        fields = ", ".join(numeric_fields(example)) or "no numeric field"
        self.offers[topic] = f"{self.files.counts[topic]} of {kind}: {fields}"
        self.examples[topic] = example
        name = example.sensor if kind == READING_TYPE else topic.lstrip("/")
        if len(frames) > 1 and all(frames) and min(frames.values()) > 1:
            self._frames[topic] = list(frames)
            self._obvious |= {
                f"{name}/{frame}": SensorConfig(topic, frame_id=frame) for frame in frames
            }
        elif obvious_field(example):
            self._obvious[name] = SensorConfig(topic)

    def sensors(self) -> Sequence[str]:
        names = [name for name, sensor in self._config.sensors.items() if sensor.topic]
        if not names and not self._obvious:
            listing = "".join(f"\n  {topic}: {offer}" for topic, offer in self.offers.items())
            total = sum(self.files.counts.values())
            raise InputError(
                f"{self.files.path}: of its {total} messages, none is on a topic with one obvious "
                "numeric field: let pl-consensus init write a fleet file, or choose from these"
                + (listing or "\n  (it has only logs and events)")
            )
        return names or list(self._obvious)

    def others(self) -> Sequence[str]:
        spellings = (
            n for t in self.offers for n in (t, t.lstrip("/"), t.removeprefix("/readings/"))
        )
        return [*self._obvious, *spellings]

    def has(self, sensor: str) -> bool:
        try:
            self._locate(sensor)
        except InputError:
            return False
        return True

    def _locate(self, name: str) -> SensorConfig:
        sensor, counts = self._config.sensor(name), self.files.counts
        found = sensor if sensor.topic else self._obvious.get(name, SensorConfig(name))
        if (topic := "/" + found.topic.lstrip("/")) in counts:
            return replace(sensor, topic=topic, frame_id=sensor.frame_id or found.frame_id)
        if recorded_topic(name) in counts:
            return SensorConfig(topic=recorded_topic(name))
        hint = did_you_mean(topic, self.offers)
        raise InputError(f"{self.files.path}: no topic {topic} for the sensor {name!r}: {hint}")

    def decode(self, topic: str, data: bytes) -> Any:
        """A message of a topic, which nobody may change. The first ones are asked for twice."""
        key = (topic, bytes(data)) if len(data) <= _LONGEST_KEPT else None
        if key in self._decoded:
            return self._decoded[key]
        try:
            message = self._decoders[topic](data)
        except InputError as error:
            raise self._error(topic, error) from None
        if key and len(self._decoded) < _MOST_KEPT:
            self._decoded[key] = message
        return message

    def _error(self, topic: str, cause: object) -> InputError:
        return InputError(f"{self.files.path}, topic {topic}: {cause}")

    def reader(self, sensor: SensorConfig) -> FieldReader:
        """What reads a sensor from its topic's messages."""
        if sensor.topic not in self.examples:
            raise self._error(sensor.topic, self.offers.get(sensor.topic, "it is no sensor"))
        try:
            return FieldReader(sensor, self.examples[sensor.topic], self._config.missing)
        except InputError as error:
            raise self._error(sensor.topic, error) from None

    def values(self, sensors: Mapping[str, SensorConfig], matched: set[str | float]) -> Values:
        """The readings of some sensors. At the end, `matched` gains the marks that were met."""
        readers: dict[str, dict[str, FieldReader]] = defaultdict(dict)
        for name, sensor in sensors.items():
            readers[sensor.topic][name] = self.reader(sensor)
        with closing(self.files.messages(frozenset(readers))) as messages:
            for topic, time, data in messages:
                message = self.decode(topic, data)
                try:
                    values = [(name, read(message)) for name, read in readers[topic].items()]
                except InputError as error:
                    raise self._error(topic, error) from None
                stamp = header_stamp(message)
                yield from ((name, time, stamp, value) for name, value in values if value != "")
        for topic, group in readers.items():
            matched.update(*(read.matched for read in group.values()))
            for cause in filter(None, (read.never_found() for read in group.values())):
                raise self._error(topic, cause)

    def read(self, sensors: Sequence[str]) -> Recording:
        located = {name: self._locate(name) for name in sensors}
        used = {name: s for name, s in located.items() if self.files.counts[s.topic]}
        self.topics = {
            name: sensor
            for name, sensor in located.items()
            if sensor.topic != recorded_topic(name) and is_topic(sensor.topic)
        }
        period = self.period or self.recorded_period
        with ExitStack() as stack:
            recording = stack.enter_context(Recording(self.files.path, sensors))
            recording.notes += self.files.notes
            recording.marks = listed_marks(self._config.missing)
            topics = dict.fromkeys(sensor.topic for sensor in located.values())
            recording.unused = tuple(t for t in self.offers if t not in topics)
            kinds = {name: self.files.connections[own.topic].msgtype for name, own in used.items()}
            recording.units = units_of(used, kinds)
            if used:
                signals = {name: self.reader(sensor) for name, sensor in used.items()}
                total = sum(self.files.counts[sensor.topic] for sensor in used.values())
                lining = LiningUp(self._config, used, signals, self.values, total)
                self.period = lining.fill(recording, period)
                count = sum(self.files.counts[topic] for topic in topics)
                recording.notes.append(f"read all {count} messages on {some(topics)}")
            for topic in {s.topic for s in used.values() if not s.frame_id} & self._frames.keys():
                frames = some(self._frames[topic])
                recording.notes.append(f"{topic} mixes the frames {frames}: choose a frame_id")
            stack.pop_all()
        return recording
