"""Several recordings as one `Source`. Only one of them is open at a time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import JoinedClock
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.sources import Source, open_source
from pl_consensus.signals.cells import some
from pl_consensus.signals.settings import SensorConfig

# Notes on single recordings that are shown. A round figure: about a screenful.
_MOST_NOTES = 20
# Rows that are so many times as far apart as the period are no longer at that period. A table is
# lined up from the same ratio on.
_OTHER_SPACING = 1.5


def each_source(config: Config, paths: Mapping[str, Path]) -> Generator[Source, None, None]:
    """The recordings in turn. Each is closed before the next is opened."""
    for path in paths.values():
        with ExitStack() as stack:
            yield open_source(replace(config, data=str(path), more_data=()), stack)


class JoinedSource:
    """It has every sensor that any of the recordings has, and their rows one after the other."""

    def __init__(self, config: Config, paths: Mapping[str, Path]) -> None:
        self._config = config
        self._paths = paths
        self.period = config.period
        self.topics: dict[str, SensorConfig] = {}
        self._sensors: dict[str, None] = {}
        self._others: dict[str, None] = {}
        #: Why a recording offers no sensors, which matters only if none does.
        self._refusal: InputError | None = None
        for source in each_source(config, paths):
            self._others |= dict.fromkeys(source.others())
            try:
                self._sensors |= dict.fromkeys(source.sensors())
            except InputError as error:
                self._refusal = self._refusal or error

    def sensors(self) -> Sequence[str]:
        if self._refusal and not self._sensors:
            raise self._refusal
        return list(self._sensors)

    def others(self) -> Sequence[str]:
        return list(self._others)

    def has(self, sensor: str) -> bool:
        with closing(each_source(self._config, self._paths)) as sources:
            return any(source.has(sensor) for source in sources)

    def read(self, sensors: Sequence[str]) -> Recording:
        """Without a period, all get that of the slowest, which may take a second reading."""
        given = self._config.period
        recording, spacings = self._read_at(given, sensors)
        slowest = given or max(spacings.values())
        if not given and set(spacings.values()) - {0.0, slowest}:
            recording.close()
            recording, spacings = self._read_at(slowest, sensors)
        slower = [name for name, own in spacings.items() if own > _OTHER_SPACING * slowest]
        if slower:
            recording.notes.append(
                f"the rows of {some(slower)} are further apart than the period: give a longer one"
            )
        return recording

    def _read_at(self, period: float, sensors: Sequence[str]) -> tuple[Recording, dict[str, float]]:
        """All the rows, and each recording's spacing."""
        config = replace(self._config, period=period)
        clocks = {}
        row_counts = []
        held: dict[str, list[str]] = {}
        noted_in: dict[str, list[str]] = defaultdict(list)
        with ExitStack() as stack:
            whole = stack.enter_context(Recording(Path(config.data_name), sensors))
            sources = stack.enter_context(closing(each_source(config, self._paths)))
            for name, source in zip(self._paths, sources, strict=True):
                held[name] = [sensor for sensor in sensors if source.has(sensor)]
                # With none of them, the source's own error says what it has instead.
                with source.read(held[name] or sensors) as part:
                    whole.extend(part, name)
                    clocks[name] = part.clock
                    row_counts.append(part.rows)
                    for note in dict.fromkeys(part.notes + _on_lacking(part, sensors)):
                        noted_in[note].append(name)
                self.period = max(self.period, source.period)
                self.topics = source.topics | self.topics
            self._check_sensors(sensors, held)
            whole.clock = JoinedClock(clocks, row_counts)
            whole.rearranged = True
            whole.notes = _gathered(noted_in, len(clocks))
            stack.pop_all()
        return whole, {name: clock.spacing for name, clock in clocks.items()}

    def _check_sensors(self, sensors: Sequence[str], held: Mapping[str, Sequence[str]]) -> None:
        """Refuse a sensor that no recording has, and recordings that have nothing in common."""
        holders = Counter(sensor for own in held.values() for sensor in own)
        unknown = [sensor for sensor in sensors if not holders[sensor]]
        if unknown:
            with closing(each_source(self._config, self._paths)) as sources:
                next(sources).read(unknown).close()  # Its error has the likely spelling.
        for name, own in held.items():
            if all(holders[sensor] == 1 for sensor in own):
                raise InputError(
                    f"{self._paths[name]}: it shares no sensor with the other recordings: leave it "
                    "out, or if they are the parts of one recording, give their folder"
                )


def _on_lacking(part: Recording, sensors: Sequence[str]) -> list[str]:
    lacking = [sensor for sensor in sensors if not part.counts.get(sensor)]
    return [f"no readings of {some(lacking)}, so missing there"] if lacking else []


def _gathered(noted_in: Mapping[str, Sequence[str]], count: int) -> list[str]:
    """Each note once, with the recordings that it is about unless that is all `count` of them."""
    notes = [f"read {count} recordings"]
    notes += [f"in each: {note}" for note, names in noted_in.items() if len(names) == count]
    partial = [(note, names) for note, names in noted_in.items() if len(names) < count]
    # A missing sensor matters most, so those notes are the last to be cut.
    partial.sort(key=lambda entry: not entry[0].startswith("no readings"))
    notes += [f"in {some(names)}: {note}" for note, names in partial[:_MOST_NOTES]]
    if len(partial) > _MOST_NOTES:
        notes.append(f"{len(partial) - _MOST_NOTES} more note(s) on single recordings are left out")
    return notes
