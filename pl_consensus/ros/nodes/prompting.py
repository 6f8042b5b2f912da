"""Has a live sensor pass each slot on, and judge it, as soon as it can."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.feeds import TopicFeed
from pl_consensus.watchdog.live.watch import LEAST_INTERVAL

#: Seconds. A longer `batch_period` means a slow link, and readings then go out only that often.
SLOW_LINK = 0.5
# A process that has used more than this share of a core, over so many seconds, goes back to batches
# until it has room again. Both are round figures: one refit does not count, and a backlog does.
_MOST_LOAD = 0.85
_LOAD_SECONDS = 2.0


class Prompter:
    """Does between the node's ticks what should not wait. `send_verdicts` takes the time."""

    def __init__(
        self,
        node: FleetNode,
        sensor: Sensor,
        feed: TopicFeed,
        batch_period: float,
        send_verdicts: Callable[[float], None],
    ) -> None:
        self._node = node
        self._sensor = sensor
        self._feed = feed
        self._send_verdicts = send_verdicts
        self._clock = node.get_clock()
        self._has_fast_link = batch_period <= SLOW_LINK
        self._is_on = self._has_fast_link
        self._fed_at = -math.inf
        self._watched_at = -math.inf
        self._load_since = (time.monotonic(), time.process_time())

        self._batch_period = batch_period
        self._watch_period = batch_period
        half_a_slot = max(sensor.setup.period / 2, LEAST_INTERVAL)
        if self._has_fast_link and half_a_slot < batch_period:
            self._watch_period = half_a_slot
            node.steady_timer(half_a_slot, self._on_timer, quick=True)
        feed.input.on_slot = self._on_own_slot

    def _on_own_slot(self) -> None:
        now = self._node.now()
        if self._is_on and now - self._fed_at >= LEAST_INTERVAL:
            self._fed_at = now
            self._feed.pass_on(now)
            self._send_verdicts(now)

    def on_neighbours_slot(self, through: int, now: float) -> None:
        """A neighbour's readings have come. Old ones, as after a restart, are judged in batches."""
        if self._is_on and self._sensor.is_recent(through):
            self._send_verdicts(now)

    def _on_timer(self) -> None:
        if self._is_on:
            now = self._node.now()
            self._fed_at = now
            self._feed.pass_on(now)
            self._watch(now)
            self._send_verdicts(now)

    def tick(self, now: float) -> None:
        """At the node's tick, once the sensor has been fed."""
        self._fed_at = now
        self._watch(now)
        wall, cpu = self._load_since
        seconds = time.monotonic() - wall
        if seconds >= _LOAD_SECONDS:
            load = (time.process_time() - cpu) / seconds
            self._is_on = self._has_fast_link and load < _MOST_LOAD
            self._load_since = (time.monotonic(), time.process_time())

    def _watch(self, now: float) -> None:
        """A timer that comes late proves no silence, as readings may be waiting behind it."""
        interval = now - self._watched_at
        self._watched_at = now
        is_punctual = interval < 2 * (self._watch_period if self._is_on else self._batch_period)
        clock_ns = self._clock.now().nanoseconds
        if is_punctual and clock_ns:  # Simulated time is 0 until it begins.
            self._sensor.read_clock(now, clock_ns / 1e9)
