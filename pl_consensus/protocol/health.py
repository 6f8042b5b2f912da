"""What is wrong with a sensor, in words that name the cause."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.intake import ReadingIntake
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.learning import StreamLearner

OK, WARN, ERROR = 0, 1, 2
_MISCONFIGURED = ("other-model", "other-method", "other-period", "other-graph", "duplicate-name")
_NAMES_SHOWN = 5


class Finding(NamedTuple):
    """A level as in REP 107, a cause from a fixed list, and the particulars."""

    level: int
    cause: str
    detail: str


def summary(findings: Iterable[Finding]) -> tuple[int, str]:
    """The worst level, and every finding in one line, the worst first."""
    ordered = sorted(findings, key=lambda finding: -finding.level)
    text = "; ".join(f"{finding.cause}: {finding.detail}" for finding in ordered)
    return (ordered[0].level, text) if ordered else (OK, "ok")


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = len(ordered) - _NAMES_SHOWN
    return ", ".join(ordered[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def of_input(setup: Setup, intake: ReadingIntake, now: float) -> Iterator[Finding]:
    """Findings about a live sensor's own readings."""
    if now - intake.last_reading[setup.name] > setup.input_timeout:
        state = "readings have stopped" if setup.name in intake.seen else "no usable reading yet"
        if intake.dropped["not-binary"]:
            state += ", and readings that are not 0 or 1 need a threshold"
        if intake.dropped["out-of-range"]:
            state += ", and readings outside minimum and maximum are dropped"
        yield Finding(ERROR, "no input", state)


def of_learning(
    setup: Setup, intake: ReadingIntake, learning: StreamLearner, *, explained: bool
) -> Iterator[Finding]:
    """Why readings that arrive are not learnt from, unless other findings have `explained` it."""
    idle = intake.last_reading[setup.name] - max(learning.learnt_at, intake.began)
    if not learning.enabled:
        yield Finding(OK, "not learning", "learn is false")
    elif learning.skipping:
        level = WARN if setup.live else OK
        yield Finding(level, "not learning", "its checkpoint has counted the readings of this time")
    elif setup.live and not explained and idle > setup.input_timeout + setup.clock_tolerance:
        yield Finding(WARN, "not learning", f"no row has been complete and sound for {idle:.0f} s")


def of_neighbours(
    setup: Setup, intake: ReadingIntake, left_out: frozenset[str], peers: Neighbours, now: float
) -> Iterator[Finding]:
    """Findings about the neighbours and their messages."""
    ahead = set()
    for name, (time, cause, detail) in peers.complaints.items():
        if now - time > setup.peer_timeout and not peers[name].incompatible:
            continue
        if cause == "future" and setup.live:
            ahead.add(name)
        else:
            level = ERROR if cause in _MISCONFIGURED else WARN
            yield Finding(level, "rejected messages", f"{name}: {detail} ({cause})")
    if ahead:
        yield Finding(WARN, "clock offset", f"the stamps of {_listed(ahead)} are far ahead of ours")
    if peers.silent:
        yield Finding(WARN, "silent neighbour", _listed(peers.silent))
    if unseen := left_out - intake.seen:
        yield Finding(WARN, "neighbour left out", f"never a reading from {_listed(unseen)}")
    if late := left_out - unseen:
        yield Finding(WARN, "neighbour left out", f"the model with {_listed(late)} is not in force")
    if not setup.live:
        return
    talking = [p.name for p in peers.present() if p.name not in left_out]
    idle = intake.idle(now).intersection(talking)
    if idle:
        effect = "goes on without" if setup.family.has_memory else "waits for"
        yield Finding(WARN, "neighbour without input", f"learning {effect} {_listed(idle)}")
    for name in set(talking) - idle:
        if lead := intake.lasting_lead(name):
            side = "ahead of" if lead > 0 else "behind"
            detail = f"the readings of {name} are {math.fabs(lead):.2g} s {side} ours"
            yield Finding(WARN, "clock offset", detail)
