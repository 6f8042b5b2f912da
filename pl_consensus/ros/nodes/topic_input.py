"""For a sensor node or the recorder: one numeric field of any topic, in time slots."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pl_consensus.formats.settings.config import Config
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.tap import Tap
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.channel import Channel
from pl_consensus.signals.slots.slotter import Batch
from pl_consensus.watchdog.live.health import Finding, of_channel

# Slots of silence, on top of `max_delay`, after which no reading nearer to a slot is waited for.
# One slot is the usual time between readings, and the second allows for jitter.
_SLOTS_BEFORE_FLUSH = 2


class TopicInput:
    """Takes a sensor's values from its topic, and has its `channel` put them in slots."""

    def __init__(
        self, node: FleetNode, config: Config, own: SensorConfig, dropped: Counter[str]
    ) -> None:
        #: Called when a message has decided a slot.
        self.on_slot: Callable[[], None] | None = None
        #: Whether a slot's value is more than one of the values that the channel is given.
        self.derived = own.sampling != "nearest"
        # A held value is carried on by the node's clock, so its changes are timed by that too.
        timed = replace(own, stamp="receive") if own.sampling == "hold" else own
        self.channel = Channel(timed, config.slot_seconds, config.max_delay, dropped)
        self._node = node
        self._config = config
        self._clock = node.get_clock()
        self._messages_at_decision = 0
        self._last_arrival = 0.0
        self._has_publisher = False
        self._tap = Tap(node, {"": own}, config.missing, self._on_type, self._on_message)

    @property
    def last_message(self) -> float:
        """When one was last noticed, on the node's clock. Infinite if a held value needs none."""
        return math.inf if self.channel.holds else self._last_arrival

    def _on_type(self, tap: Tap, _name: str, _kind: Any) -> None:
        reader = tap.readers[""]
        self.channel.read_by(reader)
        self.derived |= bool(reader.wrap or reader.rate)

    def _on_message(self, _serialised: bytes, stamp: int, values: list[float | str]) -> None:
        self.channel.add(values[0], stamp, self._clock.now().nanoseconds)
        if self.on_slot and self.channel.slotter.has_news:
            self.on_slot()

    def poll(self, now: float) -> list[Batch]:
        """Look after the subscription, and return the slots that have been decided."""
        self._tap.look_after()
        if self.channel.holds:
            self._has_publisher = self._node.count_publishers(self._tap.topic) > 0
        return self.decided(now)

    def decided(self, now: float) -> list[Batch]:
        """The slots that have been decided since the last call."""
        if self.channel.messages > self._messages_at_decision:
            self._messages_at_decision = self.channel.messages
            self._last_arrival = now
            self._has_publisher = True
        self._advance_slotter(now, self._clock.now().nanoseconds)
        return self.channel.slotter.drain()

    def _advance_slotter(self, now: float, clock_ns: int) -> None:
        """The slotter reads no clock, so it is told when waiting for more readings is over."""
        config = self._config
        channel = self.channel
        is_held_by_clock = channel.holds and clock_ns != 0
        if is_held_by_clock:
            # A publisher that has gone may have missed a change.
            channel.slotter.hold_until(clock_ns + channel.offset, good=self._has_publisher)
        channel.slotter.vouch(clock_ns, abs(channel.offset) + round(config.batch_period * 1e9))
        if is_held_by_clock:
            return
        silence = now - self._last_arrival
        if silence > config.max_delay + _SLOTS_BEFORE_FLUSH * config.slot_seconds:
            channel.slotter.flush()
        elif silence > config.max_delay:
            channel.slotter.release()

    def findings(self, tolerance: float) -> Iterator[Finding]:
        """What is wrong with the input. Clocks may be `tolerance` seconds apart."""
        yield from self._tap.findings("")
        yield from of_channel(self.channel, self._tap.topic, tolerance)
