"""The node `watch`: one robot's topics in, and `faulty`, diagnostics and clean topics out."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pl_consensus.fleet.description import describe
from pl_consensus.fleet.watching import frozen_watchdog
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.linear import Array
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.diagnostics import Diagnostics
from pl_consensus.ros.nodes.outputs import FaultyPublisher, SlotPublishers
from pl_consensus.ros.nodes.repair import Repairer
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.nodes.tap import Tap
from pl_consensus.ros.nodes.watch_results import WatchResults
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.names import token
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.channel import Channel
from pl_consensus.signals.slots.live_rows import LiveRows
from pl_consensus.watchdog.live.health import Finding, of_channel, summary
from pl_consensus.watchdog.live.repair import verdict_lifetime
from pl_consensus.watchdog.live.watch import LiveWatch
from pl_consensus.watchdog.verdicts import Verdicts

# Seconds between two lines of the log about one sensor.
_LOG_PERIOD = 2.0


class WatchNode(FleetNode):
    """Subscribes once to each topic, and runs a frozen model. `LiveWatch` does the judging."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.WATCH)
        fleet = describe(load_config(values["config"]))
        self._config = config = fleet.config
        self._clock_of_stamps = self.get_clock()
        watchdog = frozen_watchdog(fleet)
        watchdog.sensitivity = values["sensitivity"]
        self._channels = {
            name: Channel(own, config.slot_seconds, config.max_delay, Counter())
            for name, own in config.sensors.items()
        }
        self._lifetime = verdict_lifetime(config.slot_seconds, config.batch_period)
        self.watch = LiveWatch(
            watchdog,
            LiveRows(list(self._channels.values()), config.slot_seconds, config.max_delay),
            period=config.slot_seconds,
            timeout=config.peer_timeout,
            lifetime=self._lifetime,
            on_verdicts=self._publish_verdicts,
        )
        self._results = WatchResults(fleet, self.watch, plan.parameters["planned_at"])

        self._tap_of: dict[str, Tap] = {}
        self._taps = [self._subscribe(sensors) for sensors in self._by_topic()]
        self._advertise()
        self.trigger_service("mute", partial(self._mute, muted=True))
        self.trigger_service("unmute", partial(self._mute, muted=False))
        self.on_live_settings(self._on_settings)
        self.steady_timer(config.batch_period, self._on_timer)

    def _by_topic(self) -> list[dict[str, SensorConfig]]:
        groups: dict[str, dict[str, SensorConfig]] = defaultdict(dict)
        for name, own in self._config.sensors.items():
            groups[self.resolve_topic_name(own.topic)][name] = own
        return list(groups.values())

    def _subscribe(self, sensors: Mapping[str, SensorConfig]) -> Tap:
        is_repaired = any(own.topic in self._config.repair for own in sensors.values())
        repairer = Repairer(self, self.watch) if is_repaired else None
        channels = [self._channels[name] for name in sensors]
        on_type = partial(self._on_type, repairer)
        on_message = partial(self._on_message, channels, repairer)
        tap = Tap(self, sensors, self._config.missing, on_type, on_message)
        self._tap_of |= dict.fromkeys(sensors, tap)
        return tap

    def _advertise(self) -> None:
        fleet = self.get_namespace().rstrip("/")
        period_ns = round(self._config.slot_seconds * 1e9)
        offered = [*topics.SERIES, topics.VERDICT]
        self._faulty = FaultyPublisher(self)
        self._own_faulty = {}
        self._slots = {}
        for name in self.watch.conditions:
            self._own_faulty[name] = FaultyPublisher(self, topics.FAULTY.of(name, fleet))
            self._slots[name] = SlotPublishers(self, name, fleet, period_ns, offered)
        namespaces = {name: f"{fleet}/{token(name)}" for name in self._channels}
        self._diagnostics = Diagnostics(
            self, namespaces, self._findings, self._diagnostic_values, _LOG_PERIOD
        )
        self._news: object = None

    def _on_type(self, repairer: Repairer | None, tap: Tap, type_name: str, kind: Any) -> None:
        for name, reader in tap.readers.items():
            self._channels[name].read_by(reader)
            self._results.kinds[name] = type_name
        if repairer:
            repairer.on_type(tap, type_name, kind)

    def _on_message(
        self,
        channels: list[Channel],
        repairer: Repairer | None,
        serialised: bytes,
        stamp: int,
        values: list[float | str],
    ) -> None:
        """The clean copy leaves first, and waits for no verdict."""
        if repairer:
            repairer.on_message(serialised, stamp, values)
        clock = self._clock_of_stamps.now().nanoseconds
        arrival = self.watch.rows.arrival(clock)
        for channel, value in zip(channels, values, strict=True):
            channel.add(value, stamp, arrival)
        now = self.now()
        if self.watch.step(now, clock) and self.watch.has_alarms:
            self._tell(now, on_tick=False)

    def _on_timer(self) -> None:
        now = self.now()
        clock = self._clock_of_stamps.now().nanoseconds
        for tap in self._taps:
            tap.look_after()
        for name, channel in self._channels.items():
            if channel.holds and not self.count_publishers(self._tap_of[name].topic):
                channel.let_go(self.watch.rows.arrival(clock))
        self._count_listeners()
        self.watch.step(now, clock)
        self._tell(now, on_tick=True)
        self._results.tick(now)

    def _count_listeners(self) -> None:
        each_row = (topics.VERDICT, topics.CLEAN, topics.CLEAN_VALUE)
        in_gaps = (topics.VIRTUAL, topics.VIRTUAL_VALUE)
        self.watch.plotted = [n for n, own in self._slots.items() if own.is_heard(*each_row)]
        self.watch.stood_in = [n for n, own in self._slots.items() if own.is_heard(*in_gaps)]

    def _tell(self, now: float, *, on_tick: bool) -> None:
        """Publish `faulty` at each tick or as it turns true, and the diagnostics if they change."""
        faulty = self.watch.faulty(now)
        publish = FaultyPublisher.publish if on_tick else FaultyPublisher.turn_true_if
        publish(self._faulty, bool(faulty))
        for name, publisher in self._own_faulty.items():
            publish(publisher, name in faulty)
        news = (faulty, self.watch.shown_faults(now), self.watch.watchdog.muted)
        if news != self._news:
            self._news = news
            self._diagnostics.publish()

    def _publish_verdicts(self, name: str, slots: Array, verdicts: Verdicts) -> None:
        if name not in self.watch.plotted and name not in self.watch.stood_in:
            return
        publishers = self._slots[name]
        publishers.publish_verdicts(slots, verdicts)
        values = verdicts.clean
        clean = np.isfinite(values)
        virtual = clean & np.isnan(verdicts.readings)
        first_fresh = int(slots[-1]) - round(self._lifetime / self._config.slot_seconds)
        publishers.publish_values(topics.VIRTUAL, slots[virtual], values[virtual], first_fresh)
        publishers.publish_values(topics.CLEAN, slots[clean], values[clean], first_fresh)

    def _findings(self, name: str, now: float) -> Iterator[Finding]:
        if not self.watch.watchdog.muted:  # Its drivers may well be off.
            tap = self._tap_of[name]
            yield from tap.findings(name)
            yield from of_channel(self._channels[name], tap.topic, self._lifetime)
        yield from self.watch.findings(name, now)

    def _diagnostic_values(self, name: str, now: float) -> dict[str, object]:
        condition = self.watch.conditions.get(name)
        particulars = condition.particulars(now) if condition else {}
        return {"samples": self._results.samples, **particulars, **self._counters(name)}

    def _counters(self, name: str) -> dict[str, int]:
        return {f"dropped/{cause}": count for cause, count in self._channels[name].dropped.items()}

    def _mute(self, *, muted: bool) -> tuple[bool, str]:
        self.watch.mute(muted=muted)
        return True, "it is muted" if muted else "it is watched again"

    def _on_settings(self, values: Mapping[str, Any]) -> None:
        self.watch.watchdog.sensitivity = values["sensitivity"]

    def close(self) -> None:
        now = self.now()
        sensors = {}
        for name in self._channels:
            level, health = summary(self._findings(name, now))
            sensors[name] = {"level": level, "health": health, "counters": self._counters(name)}
        self.exit_code = 0 if self._results.finish(sensors) else 1
