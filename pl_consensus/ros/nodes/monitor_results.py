"""What the monitor writes in the results folder. A disk that fails stops nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.estimation.results import Estimate
from pl_consensus.io.clock import Clock, SlotClock
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.events import write_events
from pl_consensus.prediction.local_model import Context
from pl_consensus.protocol.listener.fleet_events import FleetEvents
from pl_consensus.report.console import Console
from pl_consensus.settings.config import Config


class MonitorResults:
    """`row_clock` has the times of a replay's rows. A live fleet's follow from its slots."""

    def __init__(self, config: Config, row_clock: Clock, console: Console) -> None:
        self.folder = Path(config.out)
        self._config = config
        self._row_clock = row_clock
        self._console = console
        self._has_warned = False
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._log = results.ErrorLog(self.folder)
        except OSError as error:
            raise InputError(f"{self.folder}: cannot hold the results: {error.strerror}") from None

    def log(self, row: results.LogRow) -> None:
        """Add a line to `error.csv`."""
        try:
            self._log.append(row)
        except OSError as error:
            self._warn_once(error)

    def save(
        self,
        estimates: Sequence[Estimate],
        contexts: Mapping[str, Context],
        events: FleetEvents,
        facts: Mapping[str, Any],
    ) -> dict[str, Any] | None:
        """Write the estimates, the model and the events. Returns the summary, if that worked."""
        config = self._config
        slots = events.slots
        clock = SlotClock(config.slot_seconds, slots.start) if config.live else self._row_clock
        try:
            facts = {**facts, "events": write_events(self.folder, events.book, clock, slots)}
            # An earlier run's page must not stand beside these estimates.
            (self.folder / results.REPORT).unlink(missing_ok=True)
            return results.write_results(self.folder, config, estimates, contexts, facts)
        except OSError as error:
            self._warn_once(error)
            return None

    def write_report(self) -> None:
        """Draw the page from what has been saved."""
        # Matplotlib is loaded last, as the fleet has no use for its 50 MB while it runs.
        from pl_consensus.report.page import write_report

        try:
            write_report(self.folder)
        except (OSError, InputError) as error:
            self._console.say(f"warning: no report was written: {error}")

    def _warn_once(self, error: OSError) -> None:
        if not self._has_warned:
            self._console.say(f"warning: cannot write in {self.folder}: {error.strerror}")
        self._has_warned = True
