"""One live sensor's events as they grow, and what `faulty` and its diagnostic make of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pl_consensus.watchdog.events import EventLog, Span
from pl_consensus.watchdog.live.health import WARN, Finding
from pl_consensus.watchdog.verdicts import SUSPECT_NAMES, Verdicts

# Seconds for which `faulty` stays true after its cause has gone. A lock should not chatter, and a
# consumer that looks twice a second should see a spike.
_HOLD = 1.0


class Condition:
    """Times are seconds.

    Args:
        names: those of the columns that `could_be` counts.
        shown_for: how long an event stays in the diagnostic after its end, so that a spike is seen.

    Attributes:
        sure: the sensors on other nodes that blame themselves, and nobody else.
    """

    def __init__(self, sensor: str, names: Sequence[str], period: float, shown_for: float) -> None:
        self.sure: set[str] = set()
        self._log = EventLog(sensor, names)
        self._period = period
        self._shown_for = shown_for
        self._latest: Span | None = None
        self._latest_at = -math.inf
        self._faulty_at = -math.inf

    def note(self, first: int, verdicts: Verdicts, now: float) -> list[Span]:
        """Take the sensor's verdicts (n,) from slot `first` on. Returns the events with news."""
        spans = self._log.update(first, verdicts.alarms, verdicts.series)
        for span in spans:
            if span.last >= first and span.fault != "silent":
                self._latest = span
                self._latest_at = now
                if span.fault in SUSPECT_NAMES:
                    self._faulty_at = now
            elif self._latest and span.first == self._latest.first:
                self._latest = span
        return spans

    def clear(self) -> None:
        """Show the latest event no longer, and be faulty no longer."""
        self._latest = None
        self._faulty_at = -math.inf

    def is_faulty(self, now: float, *, has_stopped: bool) -> bool:
        """Whether its readings are suspect or have stopped, or were or had a moment ago."""
        event = self.shown(now)
        if has_stopped or (event is not None and event.raised and event.fault in SUSPECT_NAMES):
            self._faulty_at = now
        return now - self._faulty_at <= _HOLD

    def shown(self, now: float) -> Span | None:
        """The event that lasts, or one so recent that a spike is seen at all."""
        span = self._latest
        if span is None or span.could_be in self.sure:
            return None
        recent = now - self._latest_at <= self._shown_for
        return span if span.raised or recent else None

    def particulars(self, now: float) -> dict[str, str]:
        """The event that is shown, as keys and values. Its start is in seconds."""
        span = self.shown(now)
        return {} if span is None else self._facts(span)

    def _facts(self, span: Span) -> dict[str, str]:
        start = span.first * self._period
        facts = {"fault": span.fault, "size": f"{span.size:.4g}", "start": f"{start:.3f}"}
        if span.could_be:
            facts["could be"] = span.could_be
        return facts

    def findings(self, now: float) -> list[Finding]:
        """Whether this sensor looks faulty."""
        span = self.shown(now)
        if span is None:
            return []
        is_suspect = span.fault in SUSPECT_NAMES
        kind = span.fault if is_suspect else "a difference"
        detail = kind + " of size {size} from {start} s".format_map(self._facts(span))
        if span.could_be:
            detail += f", here or at {span.could_be}, which cannot be told apart"
        seconds = (span.last + 1 - span.first) * self._period
        cause = "suspect sensor" if is_suspect else "unusual readings"
        return [Finding(WARN, cause, f"{detail} ({seconds:.6g} s long)")]
