"""Which fields of a message are not to be used, and what goes in their place."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from pl_consensus.signals.fields.contents import obvious_field
from pl_consensus.signals.fields.writer import FieldWriter, is_writable
from pl_consensus.signals.settings import SensorConfig

#: The variance of a field that is not to be used. A filter gives it no weight, and unlike infinity
#: it spoils no arithmetic.
UNTRUSTED_VARIANCE = 1e9


class LatestVerdicts(Protocol):
    """What a repair goes by. `watch` has it at hand, and the robot node from its sensors."""

    @property
    def suspects(self) -> Collection[str]:
        """The sensors whose latest reading is suspect."""

    def prediction(self, sensor: str, now: float) -> tuple[float, float]:
        """A sensor's latest prediction and its spread, or NaN where there is no fresh one."""


class Repair:
    """For the messages of one topic, whose type `example` has. `sensors` are those that read it."""

    def __init__(
        self, sensors: Mapping[str, SensorConfig], example: Any, latest: LatestVerdicts
    ) -> None:
        self._latest = latest
        #: Of each field that can be written: its place among the sensors, its name and its range.
        self._fields = []
        self._writers = {}
        for place, (name, own) in enumerate(sensors.items()):
            field = own.field or obvious_field(example)
            if field and is_writable(own):
                self._fields.append((place, name, own.minimum, own.maximum))
                self._writers[name] = FieldWriter(replace(own, field=field))

    def faulty(self, values: Sequence[float | str]) -> list[str]:
        """The sensors that are suspect, or whose value cannot be. REP 117's infinities can.

        `values` are what each sensor's `FieldReader` gives for one message.
        """
        suspects = self._latest.suspects
        faulty = []
        for place, name, minimum, maximum in self._fields:
            value = values[place]
            can_be = isinstance(value, str) or minimum <= value <= maximum or math.isinf(value)
            if name in suspects or not can_be:
                faulty.append(name)
        return faulty

    def mend(self, message: Any, faulty: Sequence[str], now: float) -> None:
        """Put in each prediction, or without a fresh one, say that the field is not to be used."""
        for name in faulty:
            predicted, spread = self._latest.prediction(name, now)
            if math.isfinite(predicted + spread):
                self._writers[name].write(message, predicted, min(spread**2, UNTRUSTED_VARIANCE))
            else:
                self._writers[name].write(message, math.nan, UNTRUSTED_VARIANCE)


def verdict_lifetime(period: float, batch_period: float) -> float:
    """Seconds for which a verdict holds: a few late ones pass, and a hang is soon noticed."""
    return max(1.0, 4 * period, 4 * batch_period)
