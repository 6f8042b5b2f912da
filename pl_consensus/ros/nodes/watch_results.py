"""What `watch` writes: its events as they come, and at its end a whole results folder."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping
from typing import Any

from pl_consensus.fleet.description import Fleet
from pl_consensus.formats.clock import Clock, SlotClock
from pl_consensus.formats.results.events import EVENTS, write_events
from pl_consensus.formats.results.folder import REPORT
from pl_consensus.model.status import Status
from pl_consensus.report.console import Console
from pl_consensus.ros.nodes.results import NodeResults
from pl_consensus.signals.fields.units import units_of
from pl_consensus.watchdog.live.watch import LiveWatch

# Seconds between two writes of the events. It trades writes for what is lost if the node is killed.
_SAVE_PERIOD = 10.0


class WatchResults:
    """`planned_at` is the time, in seconds since 1970, at which the command or the launch began.

    Attributes:
        kinds: the type of each sensor's topic, once that is known.
        samples: those that the model has learnt from.
    """

    def __init__(self, fleet: Fleet, watch: LiveWatch, planned_at: float) -> None:
        self.kinds: dict[str, str] = {}
        self.samples = max(estimate.samples for estimate in fleet.saved.estimates.values())
        self._fleet = fleet
        self._watch = watch
        self._console = Console()
        self._files = NodeResults(fleet.config, fleet.saved, Clock(), self._console, has_log=False)
        self._saved_at = 0.0
        self._saved_news = 0
        self._keep_earlier_life(planned_at)

    def _keep_earlier_life(self, planned_at: float) -> None:
        """A node that is respawned must not write over the events that it found before it died."""
        events = self._files.folder / EVENTS
        with contextlib.suppress(OSError):
            if events.stat().st_mtime >= planned_at:
                names = (events.with_suffix(f".{life}.csv") for life in itertools.count(1))
                events.rename(next(name for name in names if not name.exists()))

    def tick(self, now: float) -> None:
        """Write the events, if it is time and they have changed. A failure is told at the end."""
        book = self._watch.book
        if book.news == self._saved_news or now - self._saved_at < _SAVE_PERIOD:
            return
        self._saved_at = now
        self._saved_news = book.news
        slots = self._watch.slots
        clock = SlotClock(self._fleet.config.slot_seconds, slots.start)
        with contextlib.suppress(OSError):
            write_events(self._files.folder, book.before(slots.stop), clock, slots)

    def finish(self, sensors: Mapping[str, Mapping[str, Any]]) -> bool:
        """Write it all, with each sensor's health at the end. Returns whether that worked."""
        fleet = self._fleet
        watch = self._watch
        watch.catch_up()
        saved = fleet.saved.estimates
        estimates = [
            saved[parameter.key]._replace(parameter=parameter, status=Status.SAVED)
            for parameter in fleet.parameters
            if parameter.key in saved
        ]
        facts = {
            "command": "watch",
            "outcome": "done",
            "notes": fleet.notes,
            "sensors": {name: {"samples": self.samples, **own} for name, own in sensors.items()},
            "files": [REPORT],
            "units": units_of(fleet.config.sensors, self.kinds),
        }
        book = watch.book.before(watch.slots.stop)
        summary = self._files.save(estimates, fleet.saved.contexts, book, watch.slots, facts)
        if summary is not None:
            self._files.finish(summary)
        return summary is not None
