"""One numeric field of any topic, in time slots, by configuration alone."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.formats.settings.config import Config
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.nodes.sharing import Callback
from pl_consensus.ros.nodes.tap import Tap, decoded
from pl_consensus.signals.fields.contents import header_stamp
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.message_rate import MessageRate
from pl_consensus.signals.slots.sampling import Signal
from pl_consensus.signals.slots.slotter import Batch, Slotter

# After this many messages about other joints or frames, and none about ours, the name is reported
# as wrong. A round figure, which leaves room for several publishers that take turns on one topic.
_MESSAGES_BEFORE_COMPLAINT = 20
# Slots of silence, on top of `max_delay`, after which no reading nearer to a slot is waited for.
# One slot is the usual time between readings, and the second allows for jitter.
_SLOTS_BEFORE_FLUSH = 2


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


class TopicInput:
    """Takes a sensor's values from its topic, and puts them in slots.

    `on_reading` gets each value as well, after its stamp in nanoseconds.
    """

    def __init__(
        self,
        node: FleetNode,
        config: Config,
        own: SensorConfig,
        *,
        dropped: Counter[str],
        on_reading: Callable[[int, float], None] | None = None,
    ) -> None:
        #: Called when a message has decided a slot.
        self.on_slot: Callable[[], None] | None = None
        self.rate = MessageRate(own.message_rate)
        #: Messages so far that were about this sensor.
        self.messages = 0
        #: Seconds by which the last header stamp was ahead of the node's clock.
        self.skew = 0.0

        self._node = node
        self._config = config
        self._own = own
        self._dropped = dropped
        self._on_reading = on_reading

        self._clock = node.get_clock()
        self._offset_ns = _nanoseconds(own.offset)
        self._holds = own.sampling == "hold"
        # A held value is carried on by the node's clock, so its changes are timed by that too.
        self._stamp_rule = "receive" if self._holds else own.stamp
        period_ns = _nanoseconds(config.slot_seconds)
        max_delay_ns = _nanoseconds(config.max_delay)
        self._slotter = Slotter(period_ns, max_delay_ns, dropped, own.sampling, eager=True)

        self._messages_at_poll = 0
        self._messages_at_decision = 0
        self._messages_about_others = 0
        self._last_header_stamp = 0
        self._last_arrival = 0.0
        self._read_error = ""
        self._has_publisher = False

        self._reader: FieldReader | None = None
        self.tap = Tap(node, own, self._callback_for)

    @property
    def derived(self) -> bool:
        """Whether a slot's value is more than one of the values that `on_reading` gets."""
        if self._own.sampling != "nearest":
            return True
        if self._reader is None:
            return False
        return bool(self._reader.wrap or self._reader.rate)

    @property
    def last_message(self) -> float:
        """When one was last noticed, on the node's clock. Infinite if a held value needs none."""
        return math.inf if self._holds else self._last_arrival

    def _on_message(self, reader: FieldReader, kind: Any, serialised: bytes) -> None:
        message = decoded(serialised, kind)
        # A text in place of a number is the cause of there being none.
        try:
            value = reader(message)
        except InputError as error:
            value = "no-element"
            self._read_error = f"on {self.tap.topic}, {error}"
        if value == "":
            self._messages_about_others += 1
            return
        self.messages += 1

        # A stamp of 0 is none: the header's was not set, or simulated time has not begun.
        stamp = 0 if self._stamp_rule == "receive" else header_stamp(message)
        self._last_header_stamp = stamp
        if not stamp and self._stamp_rule != "header":
            stamp = self._clock.now().nanoseconds
        if not stamp:
            cause = "no-stamp" if self._stamp_rule == "header" else "no-clock"
            self._dropped[cause] += 1
            return

        stamp += self._offset_ns
        if not self._holds:
            self.rate.note(stamp / 1e9)
        if isinstance(value, str):
            self._slotter.miss(stamp, value)
            return
        self._slotter.add(stamp, value)
        if self._on_reading:
            self._on_reading(stamp, value)
        if self.on_slot and self._slotter.has_news:
            self.on_slot()

    def poll(self, now: float) -> list[Batch]:
        """Look after the subscription, and return the slots that have been decided."""
        tap = self.tap
        has_news = self.messages > self._messages_at_poll
        self._messages_at_poll = self.messages
        if has_news:
            tap.problem = self._read_error
            self.skew = self._skew_from(self._clock.now().nanoseconds)
        tap.look_after(has_messages=self.messages > 0)
        if self._holds:
            self._has_publisher = self._node.count_publishers(tap.topic) > 0
        only_about_others = (
            not self.messages and self._messages_about_others >= _MESSAGES_BEFORE_COMPLAINT
        )
        if self._reader and only_about_others:
            tap.problem = f"on {tap.topic}, {self._reader.never_found()}"
        return self.decided(now)

    def decided(self, now: float) -> list[Batch]:
        """The slots that have been decided since the last call."""
        has_news = self.messages > self._messages_at_decision
        self._messages_at_decision = self.messages
        if has_news:
            self._last_arrival = now
            self._has_publisher = True
        self._advance_slotter(now, self._clock.now().nanoseconds)
        return self._slotter.drain()

    def finish(self) -> None:
        """No more messages will come, so the next `poll` decides the slots that wait."""
        self._slotter.flush(final=True)

    def _skew_from(self, clock_ns: int) -> float:
        if not self._last_header_stamp or not clock_ns:
            return 0.0
        return (self._last_header_stamp + self._offset_ns - clock_ns) / 1e9

    def _advance_slotter(self, now: float, clock_ns: int) -> None:
        """The slotter reads no clock, so it is told when waiting for more readings is over."""
        config = self._config
        is_held_by_clock = self._holds and clock_ns != 0
        if is_held_by_clock:
            # A publisher that has gone may have missed a change.
            self._slotter.hold_until(clock_ns + self._offset_ns, good=self._has_publisher)
        tolerance_ns = abs(self._offset_ns) + _nanoseconds(config.batch_period)
        self._slotter.vouch(clock_ns, tolerance_ns)
        if is_held_by_clock:
            return
        silence = now - self._last_arrival
        if silence > config.max_delay + _SLOTS_BEFORE_FLUSH * config.slot_seconds:
            self._slotter.flush()
        elif silence > config.max_delay:
            self._slotter.release()

    def _callback_for(self, type_name: str) -> Callback:
        kind = message_type(type_name)
        try:
            reader = FieldReader(self._own, kind(), self._config.missing)
        except InputError as error:
            topic = self._node.resolve_topic_name(self._own.topic)
            raise InputError(f"{topic} is a {type_name}, where {error}") from None
        self._reader = reader
        self._slotter.signal = Signal(reader.wrap, rate=reader.rate, valid=self._own.valid_range)
        return partial(self._on_message, reader, kind)
