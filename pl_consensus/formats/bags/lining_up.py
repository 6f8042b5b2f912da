"""A bag's readings in rows, as a live fleet would line them up."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing

import numpy as np

from pl_consensus.formats.bags.clock_steps import Step, StepFinder, lone_steps, step_notes
from pl_consensus.formats.bags.times import Start, choose_clocks, choose_period
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.rows import RowBuilder, usual_interval
from pl_consensus.formats.settings.config import Config
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.sampling import Signal
from pl_consensus.signals.slots.slotter import jump_size

#: Each reading's sensor, its time of recording, its stamp, and what `FieldReader` gives.
Values = Generator[tuple[str, int, int, float | str], None, None]

_FIRST_MESSAGES = 1000
_MESSAGES_AT_ONCE = 1 << 15


class LiningUp:
    """`values` reads some sensors from the start. There are up to `total` readings."""

    def __init__(
        self,
        config: Config,
        sensors: Mapping[str, SensorConfig],
        readers: Mapping[str, FieldReader],
        values: Callable[[Mapping[str, SensorConfig], set[str | float]], Values],
        total: int,
    ) -> None:
        self._config = config
        self._readers = readers
        self._values = values
        self._total = total
        self._starts: dict[str, Start] = {}
        for topic in {sensor.topic for sensor in sensors.values()}:
            self._read_start({name: s for name, s in sensors.items() if s.topic == topic})
        self._sensors, self._notes = choose_clocks(sensors, self._starts)

    def _read_start(self, sensors: Mapping[str, SensorConfig]) -> None:
        first: dict[str, list[tuple[int, int, float]]] = {name: [] for name in sensors}
        with closing(self._values(sensors, set())) as values:
            for name, time, stamp, value in values:
                if len(first[name]) < _FIRST_MESSAGES:
                    first[name].append((time, stamp, math.nan if isinstance(value, str) else value))
                elif min(map(len, first.values())) == _FIRST_MESSAGES:
                    break
        for name, messages in first.items():
            self._starts[name] = Start(*map(np.array, zip(*messages, strict=True)))

    def fill(self, recording: Recording, period: float) -> float:
        """Append the rows, and return the period, which is chosen here if it is 0."""
        recording.notes += self._notes
        if not period:
            period = choose_period(self._sensors, self._starts)
            recording.notes.append(
                f"readings are lined up every {period:g} s (--period changes that)"
            )
        least = jump_size(round(period * 1e9), round(self._config.max_delay * 1e9))
        samplings = [self._sensors.get(name, SensorConfig()).sampling for name in recording.names]
        steps: dict[str, list[Step]] = {}
        while True:
            with RowBuilder(self._config, period, samplings) as rows:
                found = self._pass(rows, recording, least, steps)
                if not steps and (steps := lone_steps(found, 4 * least)):
                    recording.notes += step_notes(
                        {self._sensors[n].topic: s for n, s in steps.items()}
                    )
                    continue
                rows.finish(recording)
            if jumps := max(rows.passes):
                recording.notes.append(f"time jumps back {jumps} time(s), and every pass is used")
            return period

    def _pass(
        self,
        rows: RowBuilder,
        recording: Recording,
        least: int,
        steps: Mapping[str, Sequence[Step]],
    ) -> dict[str, list[Step]]:
        """Go through the bag with these steps taken out, and return all that it has."""
        slotters = dict(zip(recording.names, rows.slotters, strict=True))
        finders = {}
        for name, sensor in self._sensors.items():
            start = self._starts[name]
            read = self._readers[name]
            slotters[name].signal = Signal(read.wrap, rate=read.rate, valid=sensor.valid_range)
            lead = int((start.times(sensor) - start.recorded)[:3].max())
            finders[name] = StepFinder(
                lead, round(usual_interval(start.times(sensor)) * 1e9), least
            )
        sizes = {(name, step.message): step.size for name, own in steps.items() for step in own}
        counts = Counter[str]()
        shifts = Counter[str]()
        with progress_bar("reading the bag") as advance:
            for done, (name, time, stamp, value) in enumerate(
                self._values(self._sensors, recording.matched), 1
            ):
                sensor = self._sensors[name]
                if sensor.stamp == "header" and time and not stamp:
                    rows.dropped["no-stamp"] += 1
                    continue
                moment = (time if sensor.stamp == "receive" else stamp) + round(sensor.offset * 1e9)
                finders[name].see(time, moment)
                shifts[name] += sizes.get((name, counts[name]), 0)
                counts[name] += 1
                if isinstance(value, str):
                    slotters[name].miss(moment - shifts[name], value)
                else:
                    slotters[name].add(moment - shifts[name], value)
                if done % _MESSAGES_AT_ONCE == 0:
                    rows.store()
                    advance(done, self._total)
        return {name: finder.lasting() for name, finder in finders.items()}
