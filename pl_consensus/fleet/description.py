"""From a configuration to the fleet that it means: its network, its data and its truth."""

from __future__ import annotations

import copy
import hashlib
import itertools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pl_consensus.compat.surprise import SurpriseRule
from pl_consensus.consensus.graph.learning import LEARN, learn_graph, sampled
from pl_consensus.errors import InputError
from pl_consensus.fleet.carrying import on_spacing, with_saved_settings
from pl_consensus.fleet.remarks import idle_settings, on_dropped, on_marks, on_wraps
from pl_consensus.fleet.thresholds import with_thresholds
from pl_consensus.fleet.topology import network_of
from pl_consensus.formats.clock import Clock
from pl_consensus.formats.inputs import find_recordings
from pl_consensus.formats.joined import JoinedSource
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.results.estimates import read_model
from pl_consensus.formats.results.model import read_stored
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.sources import Source, is_bag, open_source
from pl_consensus.model.family import Array, keyed, parameters_of, takes_any_number
from pl_consensus.model.network import Network, Parameter
from pl_consensus.signals.angles import RowTurns
from pl_consensus.signals.cells import did_you_mean, some
from pl_consensus.signals.coding import Coding
from pl_consensus.watchdog.prediction.local_model import SavedModel

_SIMULATED_SAMPLES = 10_000
_SIMULATED_AT_ONCE = 2048
_ROWS_AT_ONCE = 1 << 14
_CELLS_AT_ONCE = 1 << 20


@dataclass
class Fleet:
    """A checked configuration whose `sensors` and `edges` spell out the whole network."""

    config: Config
    network: Network
    truth: dict[Parameter, float] = field(default_factory=dict)
    recording: Recording | None = None
    notes: list[str] = field(default_factory=list)
    saved: SavedModel = field(default_factory=SavedModel)
    #: Seconds from one recorded row to the next, or 0 if that is not known.
    spacing: float = 0.0

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The rows of `estimates.csv`."""
        return parameters_of(self.config.family, self.network)

    @property
    def known(self) -> dict[Parameter, float]:
        """The parameters that are given rather than estimated."""
        given = self.truth.items() if self.config.known_fields else ()
        return {
            parameter: value
            for parameter, value in given
            if parameter.kind == self.config.family.known_kind
        }

    @property
    def surprise_rule(self) -> SurpriseRule:
        """The rule while the saved model is in force."""
        return self.config.surprise_rule.for_model(self.saved)

    @cached_property
    def absent(self) -> list[str]:
        """The sensors of which the rows hold no reading."""
        empty = np.ones(len(self.network.sensors), bool)
        for block in self.rows():
            empty &= np.isnan(block).all(axis=0)
            if not empty.any():
                break
        return list(itertools.compress(self.network.sensors, empty))

    @cached_property
    def without_input(self) -> list[str]:
        """Those that are `absent`, less the commands: nobody need have commanded."""
        return [name for name in self.absent if not self.config.sensor(name).command]

    @cached_property
    def source_id(self) -> str:
        """The same for the same readings, as far as a file's size and time can tell."""
        facts: object = (self.config.seed, list(self.truth.items()))
        if self.config.data:
            path = Path(self.config.data).resolve()
            files = sorted(path.iterdir()) if path.is_dir() else [path]
            facts = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @property
    def length(self) -> int:
        """How many rows `rows` gives. Absent ones are samples only to a family with a memory."""
        wanted = self.config.samples
        if not self.recording:
            return wanted or _SIMULATED_SAMPLES
        total = self.recording.rows
        if wanted and not self.config.family.has_memory:
            wanted = 1 + int(np.searchsorted(self.clock.shown(0, total).cumsum(), wanted))
        return min(total, wanted or total)

    @property
    def recordings(self) -> list[range]:
        """The rows of each recording. No step in time leads from one to the next."""
        starts = [start for start in self.clock.starts if start < self.length]
        return [range(*ends) for ends in itertools.pairwise([*starts, self.length])]

    def rows(self, of_recording: range | None = None) -> Iterator[Array]:
        """The readings of one of the `recordings` or of all, in blocks (n, sensors).

        They are as measured, but that angles are unwrapped. No block spans two recordings.
        """
        if not self.recording:
            yield from self._simulated_rows()
            return
        sensors = self.network.sensors
        size = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(sensors))
        for rows in self.recordings if of_recording is None else [of_recording]:
            yield from self.recording.chunks(sensors, size, rows)

    @property
    def clock(self) -> Clock:
        """The times of the rows, as far as the data have any."""
        return self.recording.clock if self.recording else Clock()

    @cached_property
    def turns(self) -> Mapping[str, float]:
        """The turn of each sensor whose rows hold unwrapped angles. That takes times."""
        return self.config.options().wraps if len(self.clock.times) else {}

    @cached_property
    def coding(self) -> Coding:
        """That of its `rows`. It is first asked for once the thresholds are settled."""
        return Coding(self.config.family, self.config.sensors, self.turns)

    def _simulated_rows(self) -> Iterator[Array]:
        draw = self.config.family.sampler(self.network.sensors, self.truth)
        rng = np.random.default_rng([self.config.seed, 1])
        for start in range(0, self.length, _SIMULATED_AT_ONCE):
            yield draw(_SIMULATED_AT_ONCE, rng).astype(float)[: self.length - start]

    def coded_rows(self, of_recording: range | None = None) -> Iterator[Array]:
        """`rows`, as the family models them, with each angle on the turn that the model knows."""
        for recording in self.recordings if of_recording is None else [of_recording]:
            blocks = self.rows(recording)
            if self.turns and not self.config.family.binary:
                blocks = map(copy.deepcopy(self._turns_at_start[recording]).shifted, blocks)
            yield from map(self.coding.coded, blocks)

    @cached_property
    def _turns_at_start(self) -> dict[range, RowTurns]:
        """How each recording begins, which takes a pass over those before it."""
        turns = RowTurns(self.network.sensors, self.turns, self.saved.mean_of)
        at_start = {self.recordings[0]: copy.deepcopy(turns)}
        for earlier, recording in itertools.pairwise(self.recordings):
            for block in self.rows(earlier):
                turns.shifted(block)
            turns.restart()
            at_start[recording] = copy.deepcopy(turns)
        return at_start


@contextmanager
def open_fleet(config: Config, *, replay: bool = False) -> Iterator[Fleet]:
    """Read and check everything that `config` refers to. A `replay` takes only one recording."""
    config = with_saved_settings(config)
    if not config.data:
        fleet = describe(config)
        fleet.notes += idle_settings(config, table=False)
        yield fleet
        return
    notes: list[str] = []
    paths = find_recordings(config, notes)
    if replay and len(paths) > 1:
        raise InputError(
            f"{config.data_name}: these are {len(paths)} recordings, and run replays one: "
            "choose one with --data, or learn from them all with pl-consensus fit"
        )
    is_table = not any(map(is_bag, paths.values()))
    with ExitStack() as stack:
        source = _source_of(config, paths, stack)
        fleet = describe(config, source)
        fleet.notes += notes + idle_settings(config, table=is_table)
        recording = fleet.recording = stack.enter_context(source.read(fleet.network.sensors))
        fleet.notes += recording.notes + on_marks(recording, config.decimal or None)
        fleet.notes += on_wraps(recording, fleet.config)
        fleet.notes += on_spacing(config, recording.clock.spacing)
        fleet.notes += on_dropped(recording)
        if recording.unused:
            fleet.notes.append(f"left aside: {some(recording.unused, 12)}")
        if len(fleet.absent) == len(fleet.network.sensors):
            raise InputError(f"{config.data_name}: there are no readings of {some(fleet.absent)}")
        if fleet.absent:
            fleet.notes.append(f"no readings at all, so left out: {some(fleet.absent, 12)}")
        if config.samples > recording.rows:
            fleet.notes.append(f"the data have only {recording.rows} rows, and all are used")
        sensors = {
            name: own if own.topic else source.topics.get(name, own)
            for name, own in fleet.config.sensors.items()
        }
        fleet.spacing = source.period
        fleet.config = replace(fleet.config, sensors=sensors)
        # The period paces a replay. A bag plays as it was recorded, but a table's spacing is no
        # pace: hourly rows would take an hour each.
        if not is_table:
            fleet.config = replace(fleet.config, period=fleet.spacing)
        fleet.config = with_thresholds(fleet.config, recording, fleet.notes)
        fleet.notes += _dropped(fleet)
        if config.graph == LEARN:
            _learn_graph(fleet, fleet.network if config.within else None)
        yield fleet


def _source_of(config: Config, paths: Mapping[str, Path], stack: ExitStack) -> Source:
    if len(paths) > 1:
        return JoinedSource(config, paths)
    (path,) = paths.values()
    return open_source(replace(config, data=str(path)), stack)


def _learn_graph(fleet: Fleet, within: Network | None) -> None:
    sensors = fleet.network.sensors
    rows, breaks = sampled(map(fleet.coded_rows, fleet.recordings), fleet.length, len(sensors))
    network = learn_graph(sensors, rows, within, breaks, commands=fleet.config.options().commands)
    fleet.config = replace(fleet.config, edges=network.terms)
    again = describe(fleet.config)
    fleet.network = network
    fleet.truth = again.truth
    fleet.saved = again.saved
    alone = [name for name in sensors if not network.neighbourhood(name).terms]
    fleet.notes.append(
        f"learnt {len(network.terms)} edge(s)" + f", and none for {some(alone)}" * bool(alone)
    )


def _dropped(fleet: Fleet) -> list[str]:
    """Notes on the readings that are out of range, or that the family refuses."""
    family = fleet.config.family
    coding = fleet.coding
    counts = np.zeros(2, int)
    # Switches have been checked by now.
    refuses = not (family.binary or takes_any_number(family))
    for raw in fleet.rows() if refuses or coding.is_limited else ():
        counts += np.diff(
            [np.isnan(x).sum() for x in (raw, coding.in_range(raw), coding.coded(raw))]
        )
    causes = ("outside their sensor's range", f"that are no {fleet.config.model} readings")
    return [f"dropped: {n} {cause}" for n, cause in zip(counts, causes, strict=True) if n]


def describe(config: Config, source: Source | None = None, *, needs_topics: bool = True) -> Fleet:
    """The fleet without its readings, which is all that a monitor or a robot needs.

    A live one `needs_topics` for all its sensors, unless the caller brings the rows.
    """
    config = with_saved_settings(config)
    model = read_model(Path(config.truth), config.model) if config.truth else None
    if model and "model" not in config.given:
        config = replace(config, model=model[0])
    config.check_family()
    network, notes = network_of(config, source, model[1] if model else None)
    for name in config.sensors:
        if name not in network.sensors and not config.data:
            hint = did_you_mean(name, network.sensors)
            raise InputError(f"{config.origin}: the sensor {name!r} is not in the graph: {hint}")
    notes = [*config.notes, *notes]
    sensors = {name: config.sensor(name) for name in network.sensors}
    if source and (aside := [name for name in config.sensors if name not in sensors]):
        notes.append(f"{config.origin}: not in the graph, so left aside: {some(aside)}")
    lacking = [name for name, own in sensors.items() if not own.topic]
    if config.live and needs_topics and lacking:
        where = config.origin or config.start_from
        raise InputError(f"{where}: give a topic under sensors for {some(lacking)}")
    spelt_out = replace(
        config, sensors=sensors, edges=network.terms, graph="", within="", nearest=0, radius=0.0
    )
    fleet = Fleet(spelt_out, network, notes=notes)
    parameters = fleet.parameters
    if model:
        values = keyed(model[2])
        if lacking := [f"{p.kind} {p.label}" for p in parameters if p.key not in values]:
            raise InputError(f"{config.truth}: this {model[0]} model lacks {some(lacking)}")
        fleet.truth = {parameter: values[parameter.key] for parameter in parameters}
    elif not config.data and not config.live:
        rng = np.random.default_rng([config.seed, 0])
        fleet.truth = config.family.random_model(
            network, rng, config.sigma_pair, config.sigma_single
        )
    if config.start_from:
        fleet.saved = read_stored(config.start_from, config.model).for_network(network)
        if not fleet.saved.estimates:
            raise InputError(f"{config.start_from}: it has no estimate for {some(network.sensors)}")
        if config.live:
            notes += on_spacing(config, config.slot_seconds)
        unsaved = (p for p in parameters if p.key not in fleet.saved.estimates)
        if lacking := [f"{p.kind} {p.label}" for p in unsaved]:
            notes.append(f"{config.start_from}: it has no estimate of {some(lacking)}")
    if config.known_fields and not fleet.known:
        raise InputError("known_fields needs an Ising model, simulated or given as truth")
    if not config.data:
        fleet.config = with_thresholds(fleet.config, None, notes)
    return fleet
