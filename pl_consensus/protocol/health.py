"""What is wrong with a sensor node's learning, and with its neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.intake import ReadingIntake
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.learning import StreamLearner
from pl_consensus.watchdog.live.health import ERROR, OK, WARN, Finding

# Causes of rejection that last until somebody changes a setting.
_MISCONFIGURED = ("other-model", "other-method", "other-period", "other-graph", "duplicate-name")
# Names in one finding. A round figure, which keeps a hub's findings to a readable line.
_NAMES_SHOWN = 5


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    text = ", ".join(ordered[:_NAMES_SHOWN])
    if len(ordered) > _NAMES_SHOWN:
        text += f" and {len(ordered) - _NAMES_SHOWN} more"
    return text


def of_watch(setup: Setup, learning: StreamLearner, *, can_judge: bool) -> Iterator[Finding]:
    """Why a live sensor would raise no alarm, whatever it read."""
    if setup.is_command or can_judge:
        return
    if learning.enabled:
        yield Finding(WARN, "warming up", "it has too few readings yet to learn its alarms")
    else:
        yield Finding(WARN, "not watched", "its model has no alarms for it, and learn is false")


def of_learning(
    setup: Setup, intake: ReadingIntake, learning: StreamLearner, *, explained: bool
) -> Iterator[Finding]:
    """Why readings that arrive are not learnt from, unless other findings have `explained` it."""
    idle_since = max(learning.learnt_at, intake.began)
    idle = intake.last_reading[setup.name] - idle_since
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
    yield from _of_rejections(setup, peers, now)
    if peers.silent:
        yield Finding(WARN, "silent neighbour", _listed(peers.silent))
    yield from _of_left_out(intake, left_out - setup.options.commands)
    if setup.live:
        talking = {peer.name for peer in peers.present()} - left_out
        yield from _of_their_readings(setup, intake, talking, now)


def _of_rejections(setup: Setup, peers: Neighbours, now: float) -> Iterator[Finding]:
    """Recent rejections, and those of a neighbour with another graph, however old."""
    far_ahead = set()
    for name, complaint in peers.complaints.items():
        expired = now - complaint.time > setup.peer_timeout
        if expired and not peers[name].incompatible:
            continue
        if complaint.cause == "future" and setup.live:
            far_ahead.add(name)
            continue
        level = ERROR if complaint.cause in _MISCONFIGURED else WARN
        yield Finding(level, "rejected messages", f"{name}: {complaint.detail} ({complaint.cause})")
    if far_ahead:
        detail = f"the stamps of {_listed(far_ahead)} are far ahead of ours"
        yield Finding(WARN, "clock offset", detail)


def _of_left_out(intake: ReadingIntake, left_out: frozenset[str]) -> Iterator[Finding]:
    """The neighbours that the model in force does without."""
    unseen = left_out - intake.seen
    if unseen:
        yield Finding(WARN, "neighbour left out", f"never a reading from {_listed(unseen)}")
    late = left_out - unseen
    if late:
        yield Finding(WARN, "neighbour left out", f"the model with {_listed(late)} is not in force")


def _of_their_readings(
    setup: Setup, intake: ReadingIntake, talking: set[str], now: float
) -> Iterator[Finding]:
    """Neighbours that are `talking`, but whose readings have stopped or are of another time."""
    idle = intake.idle(now) & talking
    lacking = idle - setup.options.commands
    if lacking:
        effect = "goes on without" if setup.family.has_memory else "waits for"
        yield Finding(WARN, "neighbour without input", f"learning {effect} {_listed(lacking)}")
    for name in sorted(talking - idle):
        lead = intake.lasting_lead(name)
        if lead:
            side = "ahead of" if lead > 0 else "behind"
            detail = f"the readings of {name} are {abs(lead):.2g} s {side} ours"
            yield Finding(WARN, "clock offset", detail)
