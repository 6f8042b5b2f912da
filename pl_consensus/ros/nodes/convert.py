"""Between the protocol's messages and ROS 2's. Nothing here checks: the protocol does."""

from __future__ import annotations

import array
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pl_consensus import msg
from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array
from pl_consensus.model.network import SEPARATOR, Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol import messages
from pl_consensus.protocol.messages import Combined, Message, Progress, Sender, Series

_STATUSES = {status.value: status for status in Status}
_LONGEST_CACHED = 256
#: For each message, its fields that are NumPy arrays in the protocol, with their type codes.
_ARRAYS: dict[str, dict[str, str]] = {
    "Readings": {"slots": "q", "values": "d"},
    "Prediction": {"slots": "q"}
    | dict.fromkeys(("readings", "predicted", "spreads", "surprises"), "d"),
    "Context": {"numbers": "d", "baseline": "d"},
    "Alarm": dict.fromkeys(("readings", "predicted", "spreads"), "d"),
    "SharedScores": {"run_starts": "q", "run_lengths": "I", "values": "f"},
}
_FLOAT_LISTS = frozenset({"values", "std_errors", "weights", "scales", "reflections", "rhos"})


def packed(code: str, values: Array) -> array.array[Any]:
    """A NumPy array as the `array.array` that rclpy copies without a loop."""
    return array.array(code, np.ascontiguousarray(values, code).tobytes())


def _split(text: str) -> Parameter:
    kind, _, sensors = text.partition(":")
    return Parameter(kind, tuple(sensors.split(SEPARATOR)))


_split_cached = lru_cache(maxsize=1 << 14)(_split)


def _parameters(texts: Iterable[str]) -> tuple[Parameter, ...]:
    return tuple((_split_cached if len(t) < _LONGEST_CACHED else _split)(t) for t in texts)


def _texts(parameters: Iterable[Parameter]) -> list[str]:
    return [f"{parameter.kind}:{parameter.label}" for parameter in parameters]


def to_ros(message: Message) -> Any:
    """The ROS message of the same name."""
    name = type(message).__name__
    fields = dict(vars(message))
    if isinstance(message, Combined):
        estimates: Sequence[Estimate] = fields.pop("estimates")
        fields["parameters"] = [estimate.parameter for estimate in estimates]
        fields["values"] = [estimate.value for estimate in estimates]
        fields["std_errors"] = [estimate.std_error for estimate in estimates]
        fields["samples"] = array.array("Q", [estimate.samples for estimate in estimates])
        fields["statuses"] = [estimate.status.value for estimate in estimates]
    elif isinstance(message, Progress):
        for names, numbers in (("heard", "heard_revisions"), ("counters", "counts")):
            fields[numbers] = array.array("Q", fields[names].values())
            fields[names] = list(fields[names])
    arrays = _ARRAYS.get(name, {})
    for field, value in fields.items():
        if field in arrays:
            fields[field] = packed(arrays[field], value)
        elif field in _FLOAT_LISTS:
            fields[field] = array.array("d", value)
        elif field in ("members", "judged"):
            fields[field] = list(value)
        elif field == "parameters":
            fields[field] = _texts(value)
    fields["sender"] = msg.Sender(**message.sender._asdict())
    return getattr(msg, name)(**fields)


def stamped_readings(series: Series, period_ns: int) -> Iterator[Any]:
    """A `Reading` for each slot."""
    for slot, value in zip(series.slots.tolist(), series.values.tolist(), strict=True):
        reading = msg.Reading(sensor=series.sensor, value=value)
        seconds, reading.header.stamp.nanosec = divmod(slot * period_ns, 10**9)
        if abs(seconds) < 2**31:
            reading.header.stamp.sec = seconds
            yield reading


def from_ros(ros: Any) -> Any:
    """The protocol's message of the same name."""
    name = type(ros).__name__
    sender = Sender(ros.sender.sensor, ros.sender.boot, ros.sender.sequence)
    if name == "Combined":
        statuses = (_STATUSES.get(word, Status.OK) for word in ros.statuses)
        columns = (_parameters(ros.parameters), ros.values, ros.std_errors, ros.samples, statuses)
        return Combined(sender, list(map(Estimate, *columns)))
    cls = getattr(messages, name)
    fields = {field: getattr(ros, field) for field in cls.__dataclass_fields__}
    fields["sender"] = sender
    for field, code in _ARRAYS.get(name, {}).items():
        fields[field] = np.frombuffer(fields[field], code)
    if "parameters" in fields:
        fields["parameters"] = _parameters(fields["parameters"])
    if name == "Progress":
        fields["heard"] = dict(zip(ros.heard, ros.heard_revisions, strict=False))
        fields["counters"] = dict(zip(ros.counters, ros.counts, strict=False))
    return cls(**fields)
