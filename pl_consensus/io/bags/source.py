"""A bag as a table: which topics are sensors, and their readings lined up as a live fleet would."""

from __future__ import annotations

import itertools
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.estimation.sequence import LONGEST_BLACKOUT
from pl_consensus.io.bags.decoding import Decoder
from pl_consensus.io.bags.files import BagFiles
from pl_consensus.io.bags.times import choose_clocks, choose_period
from pl_consensus.io.bags.writer import PERIOD_KEY, READING_TYPE, recorded_topic
from pl_consensus.io.fields import FieldReader, header_stamp, numeric_fields, obvious_field
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.recording import Recording
from pl_consensus.protocol.slotter import Slotter
from pl_consensus.settings.config import Config, SensorConfig, is_topic
from pl_consensus.text.cells import did_you_mean, some

_PLUMBING = frozenset({"/rosout", "/parameter_events", "/clock", "/events/write_split"})
_MESSAGES_TO_TIME = 200
_MESSAGES_AT_ONCE = 1 << 15
_ROWS_AT_ONCE = 1024


@dataclass
class _Channel:
    """One sensor's way from messages to slots."""

    column: int
    config: SensorConfig
    read: FieldReader
    slotter: Slotter
    passes: int = 0


class BagSource:
    """Sensors come from the fleet file, or else from the topics with one obvious field."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config, self.period = config, config.period
        self._bag = BagFiles(Path(config.data), stack)
        self._decoders = {topic: Decoder(c) for topic, c in self._bag.connections.items()}
        self.topics: dict[str, str] = {}
        self._examples: dict[str, Any] = {}
        self._offers: dict[str, str] = {}
        self._obvious: dict[str, str] = {}
        for topic in sorted(self._bag.counts.keys() - _PLUMBING, key=self._order):
            self._survey(topic)

    def _order(self, topic: str) -> tuple[int, str]:
        """A recorded fleet keeps its order of sensors."""
        connection = self._bag.connections.get(topic)
        return (connection.id if connection and connection.msgtype == READING_TYPE else 0, topic)

    def _survey(self, topic: str) -> None:
        if not self._bag.counts[topic]:
            self._offers[topic] = "no messages"
            return
        kind = self._bag.connections[topic].msgtype
        try:
            with closing(self._bag.messages([topic])) as messages:
                example = self._examples[topic] = self._decoders[topic](next(messages)[2])
        except InputError as error:
            self._offers[topic] = str(error)
            return
        fields = ", ".join(numeric_fields(example)) or "no numeric field"
        self._offers[topic] = f"{self._bag.counts[topic]} of {kind}: {fields}"
        if obvious_field(example):
            self._obvious[example.sensor if kind == READING_TYPE else topic.lstrip("/")] = topic

    def sensors(self) -> Sequence[str]:
        names = [name for name, sensor in self._config.sensors.items() if sensor.topic]
        if not names and not self._obvious:
            listing = "".join(f"\n  {topic}: {offer}" for topic, offer in self._offers.items())
            total = sum(self._bag.counts.values())
            raise InputError(
                f"{self._bag.path}: of its {total} messages, none is on a topic with one obvious "
                "numeric field: choose a topic and a field for each of the sensors in a fleet file"
                + (listing or "\n  (it has only logs and events)")
            )
        return names or list(self._obvious)

    def others(self) -> Sequence[str]:
        spellings = (
            n for t in self._offers for n in (t, t.lstrip("/"), t.removeprefix("/readings/"))
        )
        return [*self._obvious, *spellings]

    def _locate(self, name: str) -> SensorConfig:
        sensor, counts = self._config.sensor(name), self._bag.counts
        topic = "/" + (sensor.topic or self._obvious.get(name, name)).lstrip("/")
        if topic in counts:
            return replace(sensor, topic=topic)
        if recorded_topic(name) in counts:
            return SensorConfig(topic=recorded_topic(name))
        hint = did_you_mean(topic, self._offers)
        raise InputError(f"{self._bag.path}: no topic {topic} for the sensor {name!r}: {hint}")

    def _decoded(self, topics: Sequence[str]) -> Iterator[tuple[str, int, Any]]:
        for topic, time, data in self._bag.messages(frozenset(topics)):
            try:
                yield topic, time, self._decoders[topic](data)
            except InputError as error:
                raise InputError(f"{self._bag.path}, topic {topic}: {error}") from None

    def read(self, sensors: Sequence[str]) -> Recording:
        located = {name: self._locate(name) for name in sensors}
        used = {name: s for name, s in located.items() if self._bag.counts[s.topic]}
        self.topics = {
            n: s.topic
            for n, s in located.items()
            if s.topic != recorded_topic(n) and is_topic(s.topic)
        }
        recording = Recording(self._bag.path, sensors)
        try:
            recording.notes += self._bag.notes
            topics = {sensor.topic for sensor in located.values()}
            recording.unused = tuple(t for t in self._offers if t not in topics)
            if used:
                self._fill(recording, self._timed(used, recording.notes))
        except BaseException:
            recording.close()
            raise
        return recording

    def _timed(self, used: Mapping[str, SensorConfig], notes: list[str]) -> dict[str, SensorConfig]:
        """Choose each sensor's clock, and the period, from the start of its topic."""
        times = {}
        for topic in {sensor.topic for sensor in used.values()}:
            first = itertools.islice(self._decoded([topic]), _MESSAGES_TO_TIME)
            times[topic] = np.array([(time, header_stamp(message)) for _, time, message in first])
        timed, remarks = choose_clocks(used, times)
        notes += remarks
        recorded = str(self._bag.custom.get(PERIOD_KEY, ""))
        if not self.period and recorded.isdecimal():
            self.period = int(recorded) / 1e9
        if not self.period:
            self.period = choose_period(timed.values(), times)
            notes.append(f"readings are lined up every {self.period:g} s (--period changes that)")
        return timed

    def _fill(self, recording: Recording, used: Mapping[str, SensorConfig]) -> None:
        dropped: Counter[str] = Counter()
        channels: dict[str, list[_Channel]] = defaultdict(list)
        for name, sensor in used.items():
            try:
                read = FieldReader(sensor.field, self._examples[sensor.topic])
            except InputError as error:
                raise InputError(f"{self._bag.path}, topic {sensor.topic}: {error}") from None
            slotter = Slotter(
                round(self.period * 1e9), round(self._config.max_delay * 1e9), dropped
            )
            channels[sensor.topic].append(
                _Channel(recording.names.index(name), sensor, read, slotter)
            )
        total = sum(self._bag.counts[topic] for topic in channels)
        every = [channel for group in channels.values() for channel in group]
        # A temporary database sorts the readings on disk, however far apart the topics' times are.
        with closing(sqlite3.connect("")) as cells, progress_bar("reading the bag") as advance:
            cells.execute("CREATE TABLE cells (pass, slot, sensor, value)")
            for count, (topic, time, message) in enumerate(self._decoded(list(channels)), 1):
                for channel in channels[topic]:
                    _take(channel, message, time, dropped)
                if count % _MESSAGES_AT_ONCE == 0:
                    _store(cells, every)
                    advance(count, total)
            for channel in every:
                channel.slotter.flush(final=True)
            _store(cells, every)
            longest = LONGEST_BLACKOUT if self._config.family.has_memory else 1
            _rows(cells, recording, longest, self.period)
        recording.dropped.update(dropped)
        recording.notes.append(f"read all {total} messages on {some(channels)}")
        if jumps := max(channel.passes for channel in every):
            recording.notes.append(f"time jumps back {jumps} time(s), and every pass is used")


def _take(channel: _Channel, message: Any, time: int, dropped: Counter[str]) -> None:
    value, rule = channel.read(message), channel.config.stamp
    stamp = time if rule == "receive" else header_stamp(message)
    if value is None:
        dropped["no-element"] += 1
    elif not stamp and rule == "header" and time:
        dropped["no-stamp"] += 1
    else:
        channel.slotter.add(stamp + round(channel.config.offset * 1e9), value)


def _store(cells: sqlite3.Connection, channels: Sequence[_Channel]) -> None:
    for channel in channels:
        for slots, values, _, jumped in channel.slotter.drain():
            channel.passes += jumped
            cells.executemany(
                f"INSERT INTO cells VALUES ({channel.passes}, ?, {channel.column}, ?)",
                zip(slots.tolist(), values.tolist(), strict=True),
            )


def _rows(cells: sqlite3.Connection, recording: Recording, longest: int, period: float) -> None:
    """A row for each slot with a reading, and empty ones so that they are up to `longest` apart."""
    block, row, current = np.full((_ROWS_AT_ONCE + longest, len(recording.names)), np.nan), -1, None
    slots = np.zeros(len(block))
    for number, slot, column, value in cells.execute("SELECT * FROM cells ORDER BY pass, slot"):
        if (number, slot) != current:
            if row >= _ROWS_AT_ONCE:
                recording.append(block[: row + 1], times=slots[: row + 1] * period)
                block[:], row = np.nan, -1
            step = 1 if current is None else slot - current[1] if number == current[0] else longest
            for before in reversed(range(min(step, longest))):
                row += 1
                slots[row] = slot - before
            current = (number, slot)
        block[row, column] = value
    recording.append(block[: row + 1], times=slots[: row + 1] * period)
