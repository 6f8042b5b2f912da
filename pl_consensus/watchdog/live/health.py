"""What is wrong with a live sensor, in words that name the cause."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pl_consensus.signals.slots.channel import Channel

#: The levels of `diagnostic_msgs/DiagnosticStatus`.
OK = 0
WARN = 1
ERROR = 2


class Finding(NamedTuple):
    """A level as in REP 107, a cause from a fixed list, and the particulars."""

    level: int
    cause: str
    detail: str


def summary(findings: Iterable[Finding]) -> tuple[int, str]:
    """The worst level, and every finding in one line, the worst first."""
    ordered = sorted(findings, key=lambda finding: -finding.level)
    if not ordered:
        return OK, "ok"
    text = "; ".join(f"{finding.cause}: {finding.detail}" for finding in ordered)
    return ordered[0].level, text


MUTED = Finding(WARN, "not watched", "it is muted")


def of_silence(dropped: Counter[str], *, has_begun: bool, has_stopped: bool) -> Iterator[Finding]:
    """Whether a sensor's readings come. `dropped` counts those that were of no use, by cause."""
    if has_begun and not has_stopped:
        return
    detail = "readings have stopped" if has_begun else "no usable reading yet"
    if dropped["not-binary"]:
        detail += ", and readings that are not 0 or 1 need a threshold"
    if dropped["out-of-range"]:
        detail += ", and readings outside minimum and maximum are dropped"
    # A driver may still be starting.
    yield Finding(ERROR if has_stopped else WARN, "no input", detail)


def of_channel(channel: Channel, topic: str, tolerance: float) -> Iterator[Finding]:
    """Whether a sensor's messages come too seldom, or by a clock over `tolerance` seconds off."""
    rate = channel.rate
    if rate.is_low:
        detail = f"{topic} has {rate.latest:.2g} messages a second, and usually {rate.usual:.3g}"
        yield Finding(WARN, "low rate", detail)
    lead = channel.lead / 1e9
    if abs(lead) > tolerance:
        side = "ahead of" if lead > 0 else "behind"
        detail = f"stamps on {topic} are {abs(lead):.2g} s {side} the node's clock"
        yield Finding(WARN, "clock offset", detail)
