"""What the monitor or `watch` writes in the results folder. A disk that fails stops nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.fleet.watching import coverages
from pl_consensus.formats.clock import Clock, SlotClock
from pl_consensus.formats.results import folder as results
from pl_consensus.formats.results.events import write_events
from pl_consensus.formats.results.sensors import may_write_sensors, sensor_entry, write_sensors
from pl_consensus.formats.settings.config import Config
from pl_consensus.model.estimates import Estimate
from pl_consensus.report.console import Console, closing_lines
from pl_consensus.report.page import write_report
from pl_consensus.watchdog.events import EventBook
from pl_consensus.watchdog.prediction.local_model import Context, SavedModel, still_saved


class NodeResults:
    """`row_clock` has the times of a replay's rows. A live fleet's follow from its slots."""

    def __init__(
        self,
        config: Config,
        saved: SavedModel,
        row_clock: Clock,
        console: Console,
        *,
        has_log: bool,
    ) -> None:
        self.folder = Path(config.out)
        self._config = config
        self._saved = saved
        self._row_clock = row_clock
        self._console = console
        self._has_warned = False
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._log = results.ErrorLog(self.folder) if has_log else None
        except OSError as error:
            raise InputError(f"{self.folder}: cannot hold the results: {error.strerror}") from None

    def log(self, row: results.LogRow) -> None:
        """Add a line to `error.csv`."""
        assert self._log
        try:
            self._log.append(row)
        except OSError as error:
            self._warn_once(error)

    def save(
        self,
        estimates: Sequence[Estimate],
        contexts: Mapping[str, Context],
        book: EventBook,
        slots: range,
        facts: Mapping[str, Any],
    ) -> dict[str, Any] | None:
        """Write the estimates, the model and the events. Returns the summary, if that worked."""
        config = self._config
        clock = SlotClock(config.slot_seconds, slots.start) if config.live else self._row_clock
        facts = {**facts, "watched": self._watched(estimates, contexts)}
        try:
            facts = {**facts, "events": write_events(self.folder, book, clock, slots)}
            if may_write_sensors(self.folder):
                write_sensors(self.folder, facts["watched"])
            # An earlier run's page must not stand beside these estimates.
            (self.folder / results.REPORT).unlink(missing_ok=True)
            return results.write_results(
                self.folder, config, estimates, contexts, facts, clock.spacing
            )
        except OSError as error:
            self._warn_once(error)
            return None

    def _watched(
        self, estimates: Sequence[Estimate], contexts: Mapping[str, Context]
    ) -> list[dict[str, Any]]:
        """The lines of `sensors.csv`, with no stretches: only a node knows where its rows began."""
        config = self._config
        rule = config.surprise_rule
        if still_saved(estimates):
            rule = rule.for_model(self._saved)
        baselines = SavedModel({}, contexts).baselines
        return list(map(sensor_entry, coverages(config, baselines, rule)))

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Draw the page from what has been saved, and say what came of the run."""
        try:
            write_report(self.folder)
        except (OSError, InputError) as error:
            self._console.say(f"warning: no report was written: {error}")
        self._console.say("\n".join(closing_lines(summary, self.folder)))

    def _warn_once(self, error: OSError) -> None:
        if not self._has_warned:
            self._console.say(f"warning: cannot write in {self.folder}: {error.strerror}")
        self._has_warned = True
