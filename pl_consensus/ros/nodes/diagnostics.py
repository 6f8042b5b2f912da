"""Sensors' health on `/diagnostics`, as in REP 107, and in the log when a cause changes."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.watchdog.live import health
from pl_consensus.watchdog.live.health import Finding

# Seconds. It is the default of ROS 2's own diagnostic_updater.
_PERIOD = 1.0
_NUMBER = re.compile(r"[\d.]+(e[+-]\d+)?")


class Diagnostics:
    """Publishes once a second, and whenever it is told that something has changed.

    Args:
        namespaces: each sensor's, by its name.
        findings, values: give those of a sensor, at a time.
        log_period: the least seconds between two lines of the log about one sensor.
    """

    def __init__(
        self,
        node: FleetNode,
        namespaces: Mapping[str, str],
        findings: Callable[[str, float], Iterable[Finding]],
        values: Callable[[str, float], Mapping[str, object]],
        log_period: float,
    ) -> None:
        self._node = node
        self._namespaces = namespaces
        self._findings = findings
        self._values = values
        self._log_period = log_period
        self._publisher = node.common_publisher(topics.DIAGNOSTICS)
        #: By sensor: the causes that were last published, and those last logged with their time.
        self._causes = dict.fromkeys(namespaces, "ok")
        self._logged = dict.fromkeys(namespaces, ("ok", -math.inf))
        node.steady_timer(_PERIOD, self.publish)

    def note(self, sensor: str, text: str) -> None:
        """Take a sensor's health in words. A change of numbers alone is none."""
        if _NUMBER.sub("", text) != self._causes[sensor]:
            self.publish()

    def publish(self) -> None:
        """Every sensor's status, in one message."""
        now = self._node.now()
        summaries = {name: health.summary(self._findings(name, now)) for name in self._namespaces}
        self._causes = {name: _NUMBER.sub("", text) for name, (_, text) in summaries.items()}
        self._log(summaries, now)
        if not self._publisher.get_subscription_count():
            return
        statuses = [self._status(name, *summary, now) for name, summary in summaries.items()]
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log(self, summaries: Mapping[str, tuple[int, str]], now: float) -> None:
        """Log each change of cause. Sensors with the same news share a line."""
        news = defaultdict(list)
        for name, (level, text) in summaries.items():
            logged, logged_at = self._logged[name]
            # While a driver may still be starting, there is nothing to do.
            is_starting = level == health.WARN and text.startswith("no input")
            if is_starting or self._causes[name] == logged or now - logged_at < self._log_period:
                continue
            self._logged[name] = (self._causes[name], now)
            news[level, "healthy again" if text == "ok" else text].append(name)
        logger = self._node.get_logger()
        for (level, text), names in news.items():
            if level == health.OK:
                logger.info(f"{', '.join(names)}: {text}")
            else:
                logger.warning(f"{', '.join(names)}: {text}")

    def _status(self, name: str, level: int, text: str, now: float) -> Any:
        # An aggregator would take the slashes for levels of its tree.
        place = self._namespaces[name].strip("/").replace("/", " ")
        values = self._values(name, now)
        return DiagnosticStatus(
            level=bytes([level]),
            name=topics.DIAGNOSTIC_PREFIX + place,
            message=text,
            hardware_id=name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
