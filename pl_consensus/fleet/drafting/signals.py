"""Whether a signal is worth watching, from its name and a sample of its values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.coverage import Coverage

_ID = re.compile(r"id|uid|uuid|seq|sequence|serial|index|idx|version|nanosec|nsecs?|stamp")
_CODE = re.compile(r"status|state|mode|code|flags?|error|type|health|quality|fault|result|label")
_COMMAND = re.compile(r"\b(cmd(s|vel)?|command(s|ed)?|set ?points?|pwms?|desired)\b")
_COPY = 1 - 1e-7
# With so many readings in a slot, their mean is taken. It is two, less a tenth for jitter.
_MANY = 1.8


@dataclass
class Draft:
    """The sensors so far, and what was left out: by topic or file, and then by reason."""

    sensors: dict[str, SensorConfig] = field(default_factory=dict)
    switches: set[str] = field(default_factory=set)
    left_out: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    period: float = 0.0
    #: What can be seen of each sensor, once the edges have been learnt.
    coverages: list[Coverage] = field(default_factory=list)

    def leave(self, where: str, what: str, reason: str) -> None:
        """Note what is left out. `what` is empty for all of `where`."""
        listed = self.left_out.setdefault(where, {}).setdefault(reason, [])
        if what not in listed:
            listed.append(what)

    def keep(self, where: str) -> None:
        """Take back that all of `where` is left out, as another recording has readings of it."""
        reasons = self.left_out.get(where, {})
        for reason in [reason for reason, what in reasons.items() if what == [""]]:
            del reasons[reason]

    def drop(self, name: str, reason: str) -> None:
        """Leave a sensor out after all."""
        sensor = self.sensors.pop(name)
        self.leave(sensor.topic, sensor.field if sensor.topic else name, reason)

    def reasons(self) -> list[str]:
        """A line for each reason at each place."""
        return [
            f"{' '.join(filter(None, (where, ', '.join(filter(None, names)))))}: {reason}"
            for where, reasons in self.left_out.items()
            for reason, names in reasons.items()
        ]


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def is_command(name: str) -> bool:
    """Whether a column, or a topic with its field, is named as what a robot is told to do."""
    return bool(_COMMAND.search(" ".join(_words(name))))


def as_command(sensor: SensorConfig) -> SensorConfig:
    """A command holds until the next one."""
    return replace(sensor, command=True, sampling="hold")


def is_switch(values: Array) -> bool:
    """Whether readings are 0/1 or -1/+1."""
    return np.unique(values).tolist() in ([0, 1], [-1, 1])


def is_fast(interval: float, period: float) -> bool:
    """Whether a sensor that reads at this interval has enough readings in a slot for a mean."""
    return period >= _MANY * interval


def objection(name: str, recordings: Sequence[Array], *, command: bool = False) -> str:
    """Why a signal is not worth watching, given each recording's finite values in order of time."""
    values = np.concatenate(recordings)
    if not len(values):
        return "no valid reading"
    if values.min() == values.max():
        return "constant"
    words = _words(name)
    whole = (values == values.round()).all()
    steps = np.concatenate([np.diff(each) for each in recordings])
    if is_switch(values):
        return ""
    if whole and _ID.fullmatch(words[-1]):
        return "an id or a counter"
    few = len(np.unique(values)) <= 16
    if whole and few and any(map(_CODE.fullmatch, words[-2:])):
        return "a status code"
    if command:
        return ""  # It may well be raised step by step, and never lowered.
    moves = steps[steps != 0]
    one_way = len(moves) >= 10 and max((moves > 0).mean(), (moves < 0).mean()) > 0.99
    if (one_way and (whole or (moves > 0).any())) or "encoder" in words:
        return "a counter, or it only grows"
    return ""


def copies(columns: Mapping[str, Array]) -> dict[str, str]:
    """For each signal that only repeats an earlier one in other units, that one's name."""
    names, rows = list(columns), np.array(list(columns.values()))
    found: dict[str, str] = {}
    read = rows == rows
    patterns: dict[bytes, list[int]] = {}
    for index, mask in enumerate(read):
        patterns.setdefault(mask.tobytes(), []).append(index)
    for group in patterns.values():
        known = rows[group][:, read[group[0]]]
        if len(group) > 1 and known.shape[1] >= 50:
            with np.errstate(all="ignore"):
                same = np.triu(np.abs(np.corrcoef(known)) > _COPY, 1)
            for earlier, later in np.argwhere(same):
                found.setdefault(names[group[later]], names[group[earlier]])
    return found
