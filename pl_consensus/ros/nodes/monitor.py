"""The monitor node: listens, logs, and writes the results. The fleet runs without it."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from std_msgs.msg import String

from pl_consensus.fleet.description import describe
from pl_consensus.formats.clock import Clock
from pl_consensus.formats.results import folder as results
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.estimates import Estimate, squared_error
from pl_consensus.model.family import keyed
from pl_consensus.protocol.listener.fleet_events import FleetEvents
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import Alarm, Progress
from pl_consensus.report.console import Console
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.displays import Displays
from pl_consensus.ros.nodes.results import NodeResults
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.fields.units import units_of
from pl_consensus.watchdog.live.health import ERROR

# Seconds between lines of the log at first. A round figure, at which the console looks alive.
_LOG_PERIOD = 1.0
# Later the time between lines is the run's age divided by this round figure. So however long the
# run, the log gains only 500 ln 2, about 350 lines, each time that its age doubles.
_AGE_PER_LOG_PERIOD = 500
# Seconds between saves. A round figure, which trades writes for what is lost if the node is killed.
_SAVE_PERIOD = 60.0
# Missing links that a message names. A round figure: a few lines of a terminal.
_LINKS_NAMED = 20


class MonitorNode(FleetNode):
    """Ends the run once a finite source has been learnt whole, or if discovery never finishes."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.MONITOR)
        fleet = describe(load_config(values["config"]))
        sensors = fleet.network.sensors
        self._config = fleet.config
        self._model_parameters = fleet.parameters
        self._truth = keyed(fleet.truth)
        self._saved_model = fleet.saved

        self._notes = [*fleet.config.notes, *values["notes"]]
        self._files = [*values["files"], results.LOG, results.REPORT]
        #: The type of each sensor's topic.
        self._kinds: dict[str, str] = {}
        self._console = Console(len(sensors), values["rows"])
        row_clock = Clock.load(values["clock"]) if values["clock"] else Clock()
        self._results = NodeResults(
            fleet.config, fleet.saved, row_clock, self._console, has_log=True
        )

        self._fleet_state = FleetState(sensors, fleet.config.peer_timeout)
        self._events = FleetEvents(self._fleet_state, live=fleet.config.live)
        self._subscribe_to_reports()
        self._displays = Displays(self, fleet.config.family, fleet.network)
        self._command_publisher = self.publisher(topics.COMMAND)
        for service in topics.SERVICES:
            self.trigger_service(service, partial(self._on_service, service))

        self._started_at = time.monotonic()
        self._logged_at = 0.0
        self._saved_at = 0.0
        self._is_discovering = True
        self._outcome = "interrupted"
        self.steady_timer(fleet.config.batch_period, self._on_timer)

    def _subscribe_to_reports(self) -> None:
        for name in self._fleet_state.sensors:
            callback = partial(self._on_report, name)
            for topic in topics.FOR_MONITOR:
                self.protocol_subscription(topic, callback, topic.of(name, self.get_namespace()))

    def _on_report(self, name: str, message: Any) -> None:
        if isinstance(message, Alarm):
            self._events.hear(name, message)
        else:
            self._fleet_state.hear(name, message, self.now())

    def _on_service(self, command: str) -> tuple[bool, str]:
        """Pass a service on to every sensor. `save` writes the results too."""
        self._command_publisher.publish(String(data=command))
        if command == "save":
            summary = self._save("running")
            return summary is not None, str(self._results.folder)
        total = len(self._fleet_state.sensors)
        reached = min(self._command_publisher.get_subscription_count(), total)
        return reached == total, f"asked {reached} of {total} sensors"

    def _on_timer(self) -> None:
        if self.exit_code is not None:
            return
        now = self.now()
        self._events.tick(now)
        if self._is_discovering:
            self._check_discovery(now)
        elif not self._config.live:
            self._check_for_end(now)
        log_period = max(_LOG_PERIOD, now / _AGE_PER_LOG_PERIOD)
        if now - self._logged_at >= log_period:
            self._logged_at = now
            self._show_and_log()
        if now - self._saved_at >= _SAVE_PERIOD:
            self._saved_at = now
            self._save("running")

    def _check_discovery(self, now: float) -> None:
        """A replay needs every link. A live fleet goes on without those that are late."""
        missing = self._fleet_state.missing_links()
        if not missing:
            self._is_discovering = False
            return
        if now <= self._config.startup_timeout:
            return
        cause = f"discovery did not finish: {'; '.join(missing[:_LINKS_NAMED])}"
        if len(missing) > _LINKS_NAMED:
            cause += f"; and {len(missing) - _LINKS_NAMED} more"
        if self._config.live:
            self._is_discovering = False
            self._console.say(f"warning: {cause}")
        else:
            self._fail(cause)

    def _check_for_end(self, now: float) -> None:
        if not self._fleet_state.present(now):
            self._fail("every sensor has gone silent")
        elif self._fleet_state.settled(now):
            self._outcome = "settled"
            self.exit_code = 0

    def _fail(self, cause: str) -> None:
        self._outcome = "failed"
        self.exit_code = 1
        self._notes.append(cause)
        self._console.fail(cause)

    def _show_and_log(self) -> None:
        now = self.now()
        estimates = self._fleet_state.estimates(self._model_parameters, now)
        row = self._log_row(estimates, now)
        sensors = self._sensor_summaries(now)
        levels = {name: sensor["level"] for name, sensor in sensors.items()}
        problems = {name: sensor["health"] for name, sensor in sensors.items() if sensor["level"]}
        self._console.show(row, problems)
        self._displays.show(row, estimates, levels)
        self._results.log(row)

    def _log_row(self, estimates: Sequence[Estimate], now: float) -> results.LogRow:
        reports = self._fleet_state.progress.values()
        error = math.nan
        if self._truth and any(estimate.samples for estimate in estimates):
            error = squared_error(estimates, self._truth)
        return results.LogRow(
            time=round(time.monotonic() - self._started_at, 3),
            samples=max((progress.samples for progress in reports), default=0),
            error=error,
            disagreement=self._fleet_state.disagreement(self._model_parameters, now),
            messages=sum(progress.messages_sent for progress in reports),
            bytes=sum(progress.bytes_sent for progress in reports),
            reading_bytes=sum(progress.reading_bytes for progress in reports),
            sensors=len(self._fleet_state.present(now)),
        )

    def _sensor_summaries(self, now: float) -> dict[str, dict[str, Any]]:
        """The `sensors` of `summary.json`."""
        gone = self._fleet_state.gone(now)
        summaries = {}
        for name in self._fleet_state.sensors:
            progress = self._fleet_state.progress.get(name)
            summaries[name] = _sensor_summary(progress, is_gone=name in gone)
        return summaries

    def _units(self) -> dict[str, str]:
        """By the types of the sensors' topics, once these have been seen."""
        sensors = self._config.sensors
        offered = dict(self.get_topic_names_and_types()) if self._config.live else {}
        for name, own in sensors.items():
            kinds = [own.type] if own.type else offered.get("/" + own.topic.lstrip("/"))
            if kinds:
                self._kinds[name] = kinds[0]
        return units_of(sensors, self._kinds)

    def _save(self, outcome: str) -> dict[str, Any] | None:
        """Write the results as they stand. Returns the summary, if that worked."""
        now = self.now()
        estimates = self._fleet_state.estimates(self._model_parameters, now)
        contexts = self._saved_model.in_force(estimates, self._fleet_state.contexts())
        facts: dict[str, Any] = {
            "command": "run",
            "outcome": outcome,
            "notes": self._notes,
            "sensors": self._sensor_summaries(now),
            "files": self._files,
            "units": self._units(),
        }
        if self._truth:
            facts["error"] = squared_error(estimates, self._truth)
        return self._results.save(estimates, contexts, self._events.book, self._events.slots, facts)

    def close(self) -> None:
        self._show_and_log()
        folder = self._results.folder
        summary = self._save(self._outcome)
        if summary is None:
            self._fail(f"the results could not be written in {folder}")
            return
        self._results.finish(summary)


def _sensor_summary(progress: Progress | None, *, is_gone: bool) -> dict[str, Any]:
    if progress is None:
        return {"samples": 0, "level": ERROR, "health": "silent: it has not been heard"}
    if is_gone:
        level = ERROR
        health = "silent: it has stopped talking"
    else:
        level = min(progress.level, ERROR)
        health = progress.health
    # A report that was handed over directly may hold NumPy's integers, which JSON refuses.
    counters = {name: int(count) for name, count in progress.counters.items()}
    return {"samples": progress.samples, "level": level, "health": health, "counters": counters}
