"""Between the protocol's messages and ROS 2's. Nothing here checks: the protocol does."""

from __future__ import annotations

import array
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from pl_consensus import msg
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Array
from pl_consensus.model.network import SEPARATOR, Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol import messages
from pl_consensus.protocol.messages import (
    Combined,
    Message,
    Progress,
    Sender,
)

_STATUSES = {status.value: status for status in Status}
# The same parameters' names come in every message, so they are parsed once. These round figures
# bound the cache, whatever a peer sends: names, and characters in a name.
_CACHE_SIZE = 16_384
_LONGEST_CACHED = 256
#: For each message, its fields that are NumPy arrays in the protocol, with their type codes:
#: q is int64, I is uint32, d is float64 and f is float32.
_ARRAY_FIELDS: dict[str, dict[str, str]] = {
    "Readings": {"slots": "q", "values": "d"},
    "Prediction": {
        "slots": "q",
        "readings": "d",
        "predicted": "d",
        "spreads": "d",
        "surprises": "d",
    },
    "Context": {"numbers": "d", "baseline": "d"},
    "Alarm": {"readings": "d", "predicted": "d", "spreads": "d"},
    "SharedScores": {"run_starts": "q", "run_lengths": "I", "values": "f"},
}
#: Fields that are sequences of floats in the protocol, in any message where they are no arrays.
_FLOAT_FIELDS = frozenset({"values", "std_errors", "weights", "scales", "reflections", "rhos"})
#: Fields that are tuples of sensors' names.
_NAME_FIELDS = frozenset({"members", "judged"})


def packed(code: str, values: Array) -> array.array[Any]:
    """A NumPy array as the `array.array` that rclpy copies without a loop."""
    return array.array(code, np.ascontiguousarray(values, code).tobytes())


def to_ros(message: Message) -> Any:
    """The ROS message of the same name."""
    name = type(message).__name__
    if isinstance(message, Combined):
        fields = _fields_of_combined(message)
    elif isinstance(message, Progress):
        fields = _fields_of_progress(message)
    else:
        fields = dict(vars(message))
    array_codes = _ARRAY_FIELDS.get(name, {})
    for field, value in fields.items():
        if field in array_codes:
            fields[field] = packed(array_codes[field], value)
        elif field in _FLOAT_FIELDS:
            fields[field] = array.array("d", value)
        elif field in _NAME_FIELDS:
            fields[field] = list(value)
        elif field == "parameters":
            fields[field] = [f"{parameter.kind}:{parameter.label}" for parameter in value]
    sender = message.sender
    fields["sender"] = msg.Sender(sensor=sender.sensor, boot=sender.boot, sequence=sender.sequence)
    ros_class = getattr(msg, name)
    return ros_class(**fields)


def _fields_of_combined(message: Combined) -> dict[str, Any]:
    """The protocol has a list of estimates, and the ROS message an array for each column."""
    estimates = message.estimates
    return {
        "parameters": [estimate.parameter for estimate in estimates],
        "values": [estimate.value for estimate in estimates],
        "std_errors": [estimate.std_error for estimate in estimates],
        "samples": array.array("Q", [estimate.samples for estimate in estimates]),
        "statuses": [estimate.status.value for estimate in estimates],
    }


def _fields_of_progress(message: Progress) -> dict[str, Any]:
    """ROS 2 has no mappings, so each becomes an array of keys and one of values."""
    fields = dict(vars(message))
    fields["heard"] = list(message.heard)
    fields["heard_revisions"] = array.array("Q", message.heard.values())
    fields["counters"] = list(message.counters)
    fields["counts"] = array.array("Q", message.counters.values())
    return fields


def from_ros(ros: Any) -> Any:
    """The protocol's message of the same name."""
    name = type(ros).__name__
    sender = Sender(ros.sender.sensor, ros.sender.boot, ros.sender.sequence)
    if name == "Combined":
        return Combined(sender, _estimates_of(ros))
    protocol_class = getattr(messages, name)
    fields = {field: getattr(ros, field) for field in protocol_class.__dataclass_fields__}
    fields["sender"] = sender
    for field, code in _ARRAY_FIELDS.get(name, {}).items():
        fields[field] = np.frombuffer(fields[field], code)
    if "parameters" in fields:
        fields["parameters"] = _parse_parameters(fields["parameters"])
    if name == "Progress":
        fields["heard"] = dict(zip(ros.heard, ros.heard_revisions, strict=False))
        fields["counters"] = dict(zip(ros.counters, ros.counts, strict=False))
    return protocol_class(**fields)


def _estimates_of(combined: Any) -> list[Estimate]:
    """The rows of a ROS `Combined`, as far as its shortest column goes."""
    parameters = _parse_parameters(combined.parameters)
    statuses = [_STATUSES.get(word, Status.OK) for word in combined.statuses]
    columns = (parameters, combined.values, combined.std_errors, combined.samples, statuses)
    return [Estimate._make(row) for row in zip(*columns, strict=False)]


def _parse_parameter(text: str) -> Parameter:
    """The parameter of a name like `coupling:a|b`."""
    kind, _, sensors = text.partition(":")
    return Parameter(kind, tuple(sensors.split(SEPARATOR)))


_parse_cached_parameter = lru_cache(maxsize=_CACHE_SIZE)(_parse_parameter)


def _parse_parameters(texts: Iterable[str]) -> tuple[Parameter, ...]:
    parameters = []
    for text in texts:
        if len(text) < _LONGEST_CACHED:
            parameters.append(_parse_cached_parameter(text))
        else:
            parameters.append(_parse_parameter(text))
    return tuple(parameters)
