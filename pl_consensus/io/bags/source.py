"""A bag as a table: which topics are sensors, and their readings lined up as a live fleet would."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.io.bags.decoding import Decoder
from pl_consensus.io.bags.files import BagFiles
from pl_consensus.io.bags.times import choose_clocks, choose_period
from pl_consensus.io.bags.writer import PERIOD_KEY, READING_TYPE, recorded_topic
from pl_consensus.io.field_reader import FieldReader
from pl_consensus.io.fields import header_stamp, numeric_fields, obvious_field
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.recording import Recording
from pl_consensus.io.rows import RowBuilder
from pl_consensus.model.family import Array
from pl_consensus.protocol.sampling import Signal
from pl_consensus.settings.config import Config, SensorConfig, is_topic
from pl_consensus.text.cells import did_you_mean, some

PLUMBING = frozenset({"/rosout", "/parameter_events", "/clock", "/events/write_split"})
_MESSAGES_TO_TIME = 200
_MESSAGES_AT_ONCE = 1 << 15


class BagSource:
    """Sensors come from the fleet file, or else from the topics with one obvious field."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config, self.period = config, config.period
        self.files = BagFiles(Path(config.data), stack)
        self._decoders = {topic: Decoder(c) for topic, c in self.files.connections.items()}
        self.topics: dict[str, str] = {}
        self.examples: dict[str, Any] = {}
        self.offers: dict[str, str] = {}
        self._obvious: dict[str, str] = {}
        for topic in sorted(self.files.counts.keys() - PLUMBING, key=self._order):
            self._survey(topic)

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
                example = self.examples[topic] = self._decoders[topic](next(messages)[2])
        except InputError as error:
            self.offers[topic] = str(error)
            return
        fields = ", ".join(numeric_fields(example)) or "no numeric field"
        self.offers[topic] = f"{self.files.counts[topic]} of {kind}: {fields}"
        if obvious_field(example):
            self._obvious[example.sensor if kind == READING_TYPE else topic.lstrip("/")] = topic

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

    def _locate(self, name: str) -> SensorConfig:
        sensor, counts = self._config.sensor(name), self.files.counts
        topic = "/" + (sensor.topic or self._obvious.get(name, name)).lstrip("/")
        if topic in counts:
            return replace(sensor, topic=topic)
        if recorded_topic(name) in counts:
            return SensorConfig(topic=recorded_topic(name))
        hint = did_you_mean(topic, self.offers)
        raise InputError(f"{self.files.path}: no topic {topic} for the sensor {name!r}: {hint}")

    def decode(self, topic: str, data: bytes) -> Any:
        """A message of a topic."""
        with self._blaming(topic):
            return self._decoders[topic](data)

    @contextmanager
    def _blaming(self, topic: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.files.path}, topic {topic}: {error}") from None

    def _values(
        self, used: Mapping[str, SensorConfig]
    ) -> Generator[tuple[str, int, int, float | str], None, None]:
        """Each reading's sensor, its time of recording, its stamp, and what `FieldReader` gives."""
        readers: dict[str, dict[str, FieldReader]] = defaultdict(dict)
        for name, sensor in used.items():
            readers[sensor.topic][name] = self._reader(sensor)
        with closing(self.files.messages(frozenset(readers))) as messages:
            for topic, time, data in messages:
                message = self.decode(topic, data)
                with self._blaming(topic):
                    values = [(name, read(message)) for name, read in readers[topic].items()]
                stamp = header_stamp(message)
                yield from ((name, time, stamp, value) for name, value in values if value != "")
        for topic, group in readers.items():
            for cause in filter(None, (read.never_found() for read in group.values())):
                raise InputError(f"{self.files.path}, topic {topic}: {cause}")

    def _reader(self, sensor: SensorConfig) -> FieldReader:
        if sensor.topic not in self.examples:
            cause = self.offers.get(sensor.topic, "it is no sensor")
            raise InputError(f"{self.files.path}, topic {sensor.topic}: {cause}")
        with self._blaming(sensor.topic):
            return FieldReader(sensor, self.examples[sensor.topic])

    def read(self, sensors: Sequence[str]) -> Recording:
        located = {name: self._locate(name) for name in sensors}
        used = {name: s for name, s in located.items() if self.files.counts[s.topic]}
        self.topics = {
            n: s.topic
            for n, s in located.items()
            if s.topic != recorded_topic(n) and is_topic(s.topic)
        }
        recording = Recording(self.files.path, sensors)
        try:
            recording.notes += self.files.notes
            topics = {sensor.topic for sensor in located.values()}
            recording.unused = tuple(t for t in self.offers if t not in topics)
            if used:
                self._fill(recording, self._timed(used, recording.notes))
        except BaseException:
            recording.close()
            raise
        return recording

    def _timed(self, used: Mapping[str, SensorConfig], notes: list[str]) -> dict[str, SensorConfig]:
        """Choose each sensor's clock, and the period, from the start of its topic."""
        times: dict[str, Array] = {}
        for topic in {sensor.topic for sensor in used.values()}:
            group = {name: sensor for name, sensor in used.items() if sensor.topic == topic}
            first: dict[str, list[tuple[int, int]]] = {name: [] for name in group}
            with closing(self._values(group)) as values:
                for name, time, stamp, _ in values:
                    if len(first[name]) < _MESSAGES_TO_TIME:
                        first[name].append((time, stamp))
                    elif min(map(len, first.values())) == _MESSAGES_TO_TIME:
                        break
            times |= {name: np.array(pairs) for name, pairs in first.items()}
        timed, remarks = choose_clocks(used, times)
        notes += remarks
        recorded = str(self.files.custom.get(PERIOD_KEY, ""))
        if not self.period and recorded.isdecimal():
            self.period = int(recorded) / 1e9
        if not self.period:
            self.period = choose_period(timed, times)
            notes.append(f"readings are lined up every {self.period:g} s (--period changes that)")
        return timed

    def _fill(self, recording: Recording, used: Mapping[str, SensorConfig]) -> None:
        samplings = [used.get(name, SensorConfig()).sampling for name in recording.names]
        topics = dict.fromkeys(sensor.topic for sensor in used.values())
        total = sum(self.files.counts[sensor.topic] for sensor in used.values())
        with (
            closing(RowBuilder(self._config, self.period, samplings)) as rows,
            progress_bar("reading the bag") as advance,
        ):
            slotters = dict(zip(recording.names, rows.slotters, strict=True))
            for name, sensor in used.items():
                read = self._reader(sensor)
                slotters[name].signal = Signal(read.wrap, rate=read.rate)
            for count, (name, time, stamp, value) in enumerate(self._values(used), 1):
                sensor = used[name]
                moment = (time if sensor.stamp == "receive" else stamp) + round(sensor.offset * 1e9)
                if sensor.stamp == "header" and time and not stamp:
                    rows.dropped["no-stamp"] += 1
                elif isinstance(value, str):
                    slotters[name].miss(moment, value)
                else:
                    slotters[name].add(moment, value)
                if count % _MESSAGES_AT_ONCE == 0:
                    rows.store()
                    advance(count, total)
            rows.finish(recording)
        read_in_all = sum(self.files.counts[topic] for topic in topics)
        recording.notes.append(f"read all {read_in_all} messages on {some(topics)}")
        if jumps := max(rows.passes):
            recording.notes.append(f"time jumps back {jumps} time(s), and every pass is used")
