"""The monitor node: listens, logs, and writes the results. The fleet runs without it."""

from __future__ import annotations

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from pl_consensus.errors import InputError
from pl_consensus.estimation.results import squared_error
from pl_consensus.fleet.description import describe
from pl_consensus.io.clock import Clock, SlotClock
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.events import write_events
from pl_consensus.model.family import keyed
from pl_consensus.protocol.health import ERROR
from pl_consensus.protocol.listener.fleet_events import FleetEvents
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import Alarm
from pl_consensus.report.console import Console, closing_lines
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.displays import Displays
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.settings.fleet_file import load_config

_LOG_PERIOD = 1.0
# However long the run, the log gains only this many lines each time that its age doubles.
_LINES_PER_DOUBLING = 500
_SAVE_PERIOD = 60.0
_LINKS_NAMED = 20


class MonitorNode(FleetNode):
    """Ends the run once a finite source has been learnt whole, or if discovery never finishes."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.MONITOR)
        fleet = describe(load_config(values["config"]))
        self._config, self._rows, self._truth = fleet.config, fleet.parameters, keyed(fleet.truth)
        self._notes, self._files = (
            list(values["notes"]),
            [*values["files"], results.LOG, results.REPORT],
        )
        self._clock_of_rows = Clock.load(values["clock"]) if values["clock"] else Clock()
        self._saved_model = fleet.saved
        self._folder = Path(self._config.out)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._log = results.ErrorLog(self._folder)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot hold the results: {error.strerror}") from None
        self._fleet_state = FleetState(fleet.network.sensors, self._config.peer_timeout)
        self._events = FleetEvents(self._fleet_state, live=self._config.live)
        for name in fleet.network.sensors:
            for topic in topics.FOR_MONITOR:
                hear = partial(self._hear, name)
                self.listen(topic, topic.of(name, self.get_namespace()), hear)
        self._console = Console(len(fleet.network.sensors), values["rows"])
        self._displays = Displays(self, fleet.config.family, fleet.network)
        self._began = time.monotonic()
        self._logged = self._saved = 0.0
        self._linked = self._disk_failed = False
        self._outcome = "interrupted"
        self._commands = self.publisher(topics.COMMAND)
        for service in topics.SERVICES:
            self.trigger(service, partial(self._command, service))
        self.every(self._config.batch_period, self._tick)

    def _command(self, word: str) -> tuple[bool, str]:
        """Pass a service on to every sensor. `save` writes the results too."""
        self._commands.publish(String(data=word))
        if word == "save":
            return bool(self._save("running")), str(self._folder)
        total = len(self._fleet_state.sensors)
        reached = min(self._commands.get_subscription_count(), total)
        return reached == total, f"asked {reached} of {total} sensors"

    def _hear(self, name: str, said: Any) -> None:
        if isinstance(said, Alarm):
            self._events.hear(name, said)
        else:
            self._fleet_state.hear(name, said, self.now())

    def _tick(self) -> None:
        now, config = self.now(), self._config
        if self.exit_code is not None:
            return
        self._events.tick(now)
        if not self._linked:
            self._await_links(now)
        elif not config.live and not self._fleet_state.present(now):
            self._end("failed", "every sensor has gone silent")
        elif not config.live and self._fleet_state.settled(now):
            self._end("settled")
        if now - self._logged >= max(_LOG_PERIOD, now / _LINES_PER_DOUBLING):
            self._logged = now
            self._write_log()
        if now - self._saved >= _SAVE_PERIOD:
            self._saved = now
            self._save("running")

    def _await_links(self, now: float) -> None:
        missing = self._fleet_state.missing_links()
        self._linked = not missing
        if missing and now > self._config.startup_timeout:
            more = f"; and {len(missing) - _LINKS_NAMED} more" * (len(missing) > _LINKS_NAMED)
            cause = f"discovery did not finish: {'; '.join(missing[:_LINKS_NAMED])}{more}"
            if self._config.live:
                self._linked = True
                self._console.say(f"warning: {cause}")
            else:
                self._end("failed", cause)

    def _end(self, outcome: str, cause: str = "") -> None:
        self._outcome, self.exit_code = outcome, int(bool(cause))
        if cause:
            self._notes.append(cause)
            self._console.fail(cause)

    def _write_log(self) -> None:
        now, fleet_state = self.now(), self._fleet_state
        reports = fleet_state.progress.values()
        estimates = fleet_state.estimates(self._rows, now)
        samples = max((progress.samples for progress in reports), default=0)
        learning = self._truth and any(estimate.samples for estimate in estimates)
        row = results.LogRow(
            round(time.monotonic() - self._began, 3),
            samples,
            squared_error(estimates, self._truth) if learning else math.nan,
            fleet_state.disagreement(self._rows, now),
            sum(progress.messages_sent for progress in reports),
            sum(progress.bytes_sent for progress in reports),
            sum(progress.reading_bytes for progress in reports),
            len(fleet_state.present(now)),
        )
        sensors = self._sensors(now)
        self._console.show(row, {name: s["health"] for name, s in sensors.items() if s["level"]})
        self._displays.show(row, estimates, {name: s["level"] for name, s in sensors.items()})
        try:
            self._log.append(row)
        except OSError as error:
            self._complain(error)

    def _sensors(self, now: float) -> dict[str, dict[str, Any]]:
        gone, sensors = self._fleet_state.gone(now), {}
        for name in self._fleet_state.sensors:
            sensors[name] = {
                "samples": 0,
                "level": ERROR,
                "health": "silent: it has not been heard",
            }
            if progress := self._fleet_state.progress.get(name):
                sensors[name] = {
                    "samples": progress.samples,
                    "level": ERROR if name in gone else min(progress.level, ERROR),
                    "health": "silent: it has stopped talking" if name in gone else progress.health,
                    "counters": progress.counters,
                }
        return sensors

    def _save(self, outcome: str) -> dict[str, Any] | None:
        now = self.now()
        estimates = self._fleet_state.estimates(self._rows, now)
        facts: dict[str, Any] = {"command": "run", "outcome": outcome, "notes": self._notes}
        facts |= {"sensors": self._sensors(now), "files": self._files}
        if self._truth:
            facts["error"] = squared_error(estimates, self._truth)
        contexts = self._saved_model.in_force(estimates, self._fleet_state.contexts())
        try:
            slots, config = self._events.slots, self._config
            clock = (
                SlotClock(config.slot_seconds, slots.start) if config.live else self._clock_of_rows
            )
            facts["events"] = write_events(self._folder, self._events.book, clock, slots)
            # An earlier run's page must not stand beside these estimates.
            (self._folder / results.REPORT).unlink(missing_ok=True)
            return results.write_results(self._folder, self._config, estimates, contexts, facts)
        except OSError as error:
            self._complain(error)
            return None

    def _complain(self, error: OSError) -> None:
        if not self._disk_failed:
            self._console.say(f"warning: cannot write in {self._folder}: {error.strerror}")
        self._disk_failed = True

    def close(self) -> None:
        self._write_log()
        summary = self._save(self._outcome)
        if summary is None:
            self._end("failed", f"the results could not be written in {self._folder}")
        else:
            self._report()
            self._console.say("\n".join(closing_lines(summary, self._folder)))

    def _report(self) -> None:
        # Matplotlib is loaded last, as the fleet has no use for its 50 MB while it runs.
        from pl_consensus.report.page import write_report

        try:
            write_report(self._folder)
        except (OSError, InputError) as error:
            self._console.say(f"warning: no report was written: {error}")
