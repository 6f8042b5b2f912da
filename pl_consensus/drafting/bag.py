"""The sensors of a bag: which signals, under which names, at which period."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pl_consensus.drafting.messages import is_measurement, offers
from pl_consensus.drafting.signals import Draft, is_switch, objection
from pl_consensus.errors import InputError
from pl_consensus.io.bags.source import BagSource
from pl_consensus.io.bags.writer import READING_TYPE
from pl_consensus.io.field_reader import FieldReader
from pl_consensus.io.fields import element_names, frame_of, header_stamp
from pl_consensus.io.period import comes_on_change, is_fast_stream, period_of_draft
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.rows import usual_interval
from pl_consensus.model.family import Array
from pl_consensus.settings.config import SensorConfig, is_topic

# Of a long topic, so many runs of consecutive messages are looked at.
_RUNS, _RUN = 20, 200
_MOST_SHAPES = 32
# With so many readings in a slot, their mean is taken.
_MANY = 1.8
_GENERIC = re.compile(r"_?(states?|data|raw|msg)$")


@dataclass
class _Signal:
    label: str
    config: SensorConfig
    read: FieldReader
    values: list[float] = field(default_factory=list)
    times: list[tuple[int, int]] = field(default_factory=list)

    @property
    def stamps(self) -> Array:
        recorded, stamps = np.array(self.times).T
        return stamps if stamps.all() and np.ptp(stamps) else recorded

    @property
    def on_change(self) -> bool:
        values = np.array(self.values)
        return comes_on_change(self.stamps, values) and not is_fast_stream(self.stamps, values)


def _survey(bag: BagSource, topic: str, draft: Draft) -> list[_Signal]:
    """Each frame and each set of joints may bring further signals."""
    signals: dict[tuple[str, str], _Signal] = {}
    shapes: set[tuple[str, ...]] = set()
    stride = math.ceil(bag.files.counts[topic] / (_RUNS * _RUN))
    for index, (_, time, data) in enumerate(bag.files.messages([topic])):
        if index // _RUN % stride:
            continue
        message = bag.decode(topic, data)
        joints, stamp = element_names(message), header_stamp(message)
        frame = "" if joints else frame_of(message)
        if (frame, *joints) not in shapes and len(shapes) < _MOST_SHAPES:
            shapes.add((frame, *joints))
            for label, path, reason in offers(message):
                config = SensorConfig(topic, path, frame_id=frame)
                if reason:
                    draft.leave(topic, path, reason)
                elif (frame, path) not in signals:
                    signals[frame, path] = _Signal(label, config, FieldReader(config, message))
        for signal in signals.values():
            if isinstance(value := signal.read(message), float) and math.isfinite(value):
                signal.values.append(value)
                signal.times.append((time, stamp))
    if len({frame for frame, _ in signals}) == 1:
        for signal in signals.values():
            signal.config = replace(signal.config, frame_id="")
    if not signals and topic not in draft.left_out:
        draft.leave(topic, "", "no numbers")
    return list(signals.values())


def _worthwhile(signals: list[_Signal], draft: Draft) -> Iterator[_Signal]:
    fields = {signal.config.field for signal in signals}
    for signal in signals:
        config, values = signal.config, np.array(signal.values)
        joint = re.fullmatch(r"position(\[.*\])", config.field)
        reason = objection(config.field if signal.label else config.topic, values)
        if joint and len(values) and (np.ptp(values) > 2.01 * math.pi or "grows" in reason):
            if f"velocity{joint[1]}" not in fields:
                signal.config = replace(config, field=f"rate({config.field})")
                signal.label, reason = signal.label.removesuffix("position") + "velocity", ""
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
    named: dict[int, str] = {}
    left = signals
    for depth in range(1, 6):
        groups = defaultdict(list)
        for signal in left:
            groups[_name(signal, depth)].append(signal)
        named |= {
            id(g[0]): name
            for name, g in groups.items()
            if len(g) == 1 and name not in named.values()
        }
        left = [signal for signal in left if id(signal) not in named]
    return {named.get(id(s), f"{_name(s, 1)}__{k}"): s for k, s in enumerate(signals, 1)}


def _choose_period(signals: list[_Signal]) -> float:
    if not signals:
        return 0.0
    steady = [signal.stamps for signal in signals if signal.config.sampling != "hold"]
    held = [signal.stamps for signal in signals if signal.config.sampling == "hold"]
    duration = max(np.ptp([time for time, _ in signal.times]) for signal in signals) / 1e9
    return period_of_draft(steady, held, duration)


def draft_of_bag(bag: BagSource, wanted: Callable[[str], bool], period: float) -> Draft:
    """Standard types come first, so that a copy in another is the one to go."""
    draft, signals = Draft(), list[_Signal]()
    kinds = {topic: c.msgtype for topic, c in bag.files.connections.items()}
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
                    signals += _worthwhile(_survey(bag, topic, draft), draft)
                except InputError as error:
                    draft.leave(topic, "", str(error).rpartition(f"{topic}: ")[2])
    for signal in signals:
        signal.config = replace(signal.config, sampling="hold" if signal.on_change else "nearest")
    draft.period = period or bag.recorded_period or _choose_period(signals)
    for name, signal in _named(signals).items():
        config, switch = signal.config, is_switch(np.array(signal.values))
        if (
            config.sampling != "hold"
            and not switch
            and draft.period >= _MANY * usual_interval(signal.stamps)
        ):
            config = replace(config, sampling="mean")
        name = bag.examples[config.topic].sensor if kinds[config.topic] == READING_TYPE else name
        draft.sensors[name] = config
        if switch:
            draft.switches.add(name)
    return draft
