"""One sensor as a state machine. Every event takes the time, and returns the messages to send."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from pl_consensus.consensus.options import Options
from pl_consensus.model.estimates import Estimate, doubted
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network, Term
from pl_consensus.protocol import health
from pl_consensus.protocol.agreement.refitting import Refitter
from pl_consensus.protocol.broadcasting import Broadcaster
from pl_consensus.protocol.messages import Alarm, Message, PeerMessage, Progress, Readings, StandIn
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.intake import ReadingIntake
from pl_consensus.protocol.readings.slot_buffer import STRIDE
from pl_consensus.protocol.reporting import Reporter
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.learning import StreamLearner
from pl_consensus.protocol.stream.predicting import StreamPredictor
from pl_consensus.signals.slots import DEPTH, NEVER
from pl_consensus.watchdog.live.health import MUTED, Finding, of_silence, summary
from pl_consensus.watchdog.prediction.local_model import Context, SavedModel


def _samples(saved: SavedModel) -> int:
    return max((estimate.samples for estimate in saved.estimates.values()), default=0)


class Sensor:
    """Drives the parts that learn, refit, agree, predict, broadcast and report.

    It decides when each of them runs, keeps the passes of a time that goes back apart, and says
    when the sensor has settled and how it is.

    Call `feed` with its own readings, `receive` with each neighbour's message, and `tick` a few
    times a second. `now` is in seconds, on any clock that never goes back. For verdicts that do
    not wait for a tick, call `verdicts` after the first two, and `read_clock` in every slot.
    """

    def __init__(self, setup: Setup, boot: int, now: float = 0.0) -> None:
        self.setup = setup
        self.boot = boot
        self.peers = Neighbours(setup, now)
        self.intake = ReadingIntake(setup, now)
        self.watchdog = setup.new_watchdog()
        self.learning = StreamLearner(setup, self.intake, self.watchdog)
        self._refitter = Refitter(setup, boot, self.peers)
        self.agreement = self._refitter.agreement
        self._predicting = StreamPredictor(setup, boot, self.peers, self.learning, self.watchdog)
        self.alarmer = self._predicting.alarmer
        self.condition = self.alarmer.condition
        self._broadcaster = Broadcaster(setup, boot, self.peers, self._refitter, now)
        self._reporter = Reporter(setup, boot)
        self._contexts: list[Context] = []
        self._outliers = 0
        # What is to be added to `now` for the time on the clock of the stamps.
        self._clock_offset = 0.0
        #: Findings that only the node can make, such as a QoS mismatch.
        self.outside_findings: Callable[[], Iterable[Finding]] = tuple

    @property
    def estimates(self) -> list[Estimate]:
        """Its present belief about each of its parameters."""
        return self._reporter.estimates

    def feed(
        self, slots: Array, values: Array, through: int, now: float, *, last: bool = False
    ) -> list[Message]:
        """Take own readings in increasing time slots.

        No reading up to slot `through` is still to come, and with `last` none at all.
        """
        if self._predicting.first_slot is None and through != NEVER:
            self._predicting.first_slot = int(slots[0]) if len(slots) else through + 1
        slots, values = self.intake.encode(slots, values)
        out: list[Message] = []
        for batch in self._broadcaster.batches(slots, values, through, last, now):
            self.intake.put(self.setup.name, *batch, now)
            out.append(
                self._broadcaster.message(*batch, self._predicting.surprises.level(now), now)
            )
            out += self._keep_pace(now)
        self._predicting.paces[self.setup.name].note(through, now + self._clock_offset)
        return out

    def receive(self, neighbour: str, message: PeerMessage, now: float) -> list[Message]:
        """Take a message that arrived on one of `neighbour`'s topics."""
        peer = self.peers[neighbour]
        fit_before = peer.fit
        boot_before = peer.liveness.boot
        jumps_before = peer.jumps
        is_newest = self.peers.admit(neighbour, message, now, self._broadcaster.horizon(now))
        if is_newest is None:  # It was refused.
            return []
        rebooted = peer.liveness.boot != boot_before
        if rebooted:
            self._broadcaster.beat_soon()

        if isinstance(message, Readings):
            if not rebooted and jumps_before not in (None, peer.jumps):
                self._neighbour_jumped(neighbour, now)
            if message.jumps == peer.jumps:
                self.intake.put(neighbour, message.slots, message.values, now)
            self._predicting.paces[neighbour].note(peer.through, now + self._clock_offset)
            lacks_our_state = is_newest and self.setup.name in message.waiting_for
            repeated = self._refitter.repeat(now) if lacks_our_state else []
            return repeated + self._keep_pace(now)

        if not is_newest:
            return []
        self._reporter.outdated = True
        if rebooted or peer.fit != fit_before:
            self.agreement.peer_refitted()
        return self.agreement.work(now, streaming=self._streaming(now), on_tick=False)

    def _neighbour_jumped(self, neighbour: str, now: float) -> None:
        """Its time has gone back: use what there is of its old pass, and then forget that."""
        self._gather(now)
        self.intake.forget(neighbour)
        peer = self.peers[neighbour]
        peer.passes_ahead = min(1, peer.passes_ahead + 1)

    def hear_offer(self, neighbour: str, offer: StandIn, now: float) -> None:
        """Take an offer that arrived on `neighbour`'s `stand_in` topic."""
        self._predicting.deputies[neighbour].hear(offer, now)

    def hear_alarm(self, neighbour: str, alarm: Alarm) -> bool:
        """Take a message from `neighbour`'s `alarm` topic. Returns whether `accept` is due."""
        return self.alarmer.hear(neighbour, alarm) and self.learning.enabled

    def verdicts(self, now: float) -> list[Message]:
        """The verdicts on the slots that have become final."""
        self._predicting.advance(self.intake.buffer, self._throughs(), now)
        if not self._predicting.has_news:
            return []
        out = self._predicting.take(now)
        if any(isinstance(message, Alarm) for message in out):
            out += self._progress(now)
        return out

    def read_clock(self, now: float, clock: float) -> None:
        """Take the time on the clock by which readings are stamped, and so notice silence."""
        self._clock_offset = clock - now
        self._predicting.read_clock(clock)

    @property
    def first_fresh_slot(self) -> int:
        """By the clock, the slots before this one are old news."""
        tolerance = round(self.setup.clock_tolerance / self.setup.period)
        return self._predicting.present_slot - tolerance

    def is_recent(self, slot: int) -> bool:
        """Whether a slot is about as new as the sensor's own latest."""
        return (self._broadcaster.through - slot) * self.setup.period <= self.setup.clock_tolerance

    def is_faulty(self, now: float) -> bool:
        """Whether its readings have just been suspect, or have stopped."""
        if self.watchdog.muted or self.setup.is_command:
            return False
        has_stopped = self.setup.live and self.intake.has_stopped(now)
        return self.condition.is_faulty(now, has_stopped=has_stopped)

    def mute(self, *, muted: bool) -> None:
        """While it is muted it raises no alarm, replaces no reading, and learns nothing."""
        self.watchdog.muted = muted
        if muted:
            self.condition.clear()

    def tick(self, now: float) -> list[Message]:
        """Let time pass: learn, refit, agree, and show signs of life."""
        self._reporter.outdated |= self.peers.roll_call(now)
        self._gather(now)
        out: list[Message] = []
        if self._refitter.due(self.learning.learner, now, ended=self._ended()):
            out += self._refit(now)
        was_busy = self.agreement.busy
        out += self.agreement.work(now, streaming=self._streaming(now), on_tick=True)
        if out or self._reporter.outdated or was_busy:
            out.append(self._combine())
        out += self._broadcaster.heartbeat(self._predicting.surprises.level(now), now)
        out += self._predicting.take(now, ended=self._ended())
        return [*out, *self._progress(now)]

    def _refit(self, now: float) -> list[Message]:
        """Fit the learner in force. Returns the fit for the neighbours, and its context."""
        learner = self.learning.learner
        out = self._refitter.refit(learner, now, has_read=self.setup.name in self.intake.seen)
        others = [each.learner for each in self.learning.candidates if each.learner is not learner]
        self._contexts = [Context(*each.current().context()) for each in (learner, *others)]
        self._outliers = learner.current().outliers
        baselines = self.learning.baselines
        baseline = baselines.learnt() if self._ended() else baselines.baseline
        context = self._contexts[0]._replace(baseline=baseline)
        return [*out, self._reporter.context(context, learner.samples)]

    def _combine(self) -> Message:
        """Predict with the agreed estimates from now on, and report them."""
        agreed = list(self.agreement.estimates().values())
        self._predicting.adopt(agreed, self._contexts)
        readings = {self.setup.name: self.learning.readings}
        marked = [doubted(estimate, readings) for estimate in agreed]
        return self._reporter.combined(marked, self.learning.saved, self.peers.silent)

    def time_jumped(self, now: float) -> None:
        """Own time has gone back. Readings of two passes must not be paired."""
        self._gather(now)
        self._broadcaster.time_jumps += 1
        self.learning.time_jumped()
        self._predicting.time_jumped()
        self.intake.forget(self.setup.name)
        for name, peer in self.peers.items():
            if peer.passes_ahead <= 0:
                self.intake.forget(name)
            peer.passes_ahead = max(-1, peer.passes_ahead - 1)

    def configure(self, options: Options) -> None:
        """Change the penalty or ADMM's settings. What has been learnt stays."""
        self.agreement.options = options
        self.learning.candidates.configure(options)
        self.watchdog.sensitivity = options.sensitivity
        self._refitter.demand()

    def reset(self) -> None:
        """Forget every reading so far."""
        if self.learning.saved.estimates:
            self.learning.saved = self.setup.saved
        self.learning.reset()
        self._refitter.demand()

    def accept(self) -> None:
        """Take the present readings as normal: forget the old ones, and any saved model too."""
        self.learning.accept()
        self.condition.clear()
        self.reset()

    def state(self, now: float) -> dict[str, Array]:
        """What it has learnt, for a checkpoint."""
        self._gather(now)
        return self.learning.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Resume from a `state`, before any event. A state that does not fit changes nothing."""
        self.learning.restore(state)
        self._predicting.adopt((), ())
        context = Context(*self.learning.learner.current().context())
        self._resume_turn(context.mean_of(self.setup.name))

    def inherit(self, terms: Iterable[Term], state: Mapping[str, Array]) -> None:
        """Start from the model of a `state` that was learnt with other terms, before any event."""
        name = self.setup.name
        setup = replace(self.setup, neighbourhood=Network([name], terms).neighbourhood(name))
        earlier = StreamLearner(setup, ReadingIntake(setup, 0.0), setup.new_watchdog())
        earlier.restore(state)
        saved = earlier.as_saved()
        if _samples(saved) > _samples(self.learning.saved):
            self.learning.start_from(saved)
            self._predicting.adopt((), ())
            self._resume_turn(saved.mean_of(name))

    def _resume_turn(self, learnt_mean: float) -> None:
        """A replay needs none of this: it gives its angles on the same turns as before."""
        if self.intake.turn_keeper and self.setup.live and not math.isnan(learnt_mean):
            self.intake.turn_keeper.learnt = learnt_mean

    def _ended(self) -> bool:
        return self._broadcaster.last and all(peer.last for peer in self.peers.present())

    def _streaming(self, now: float) -> bool:
        return now - self.learning.learnt_at < self.setup.refit_period and not self._ended()

    def _throughs(self) -> dict[str, int]:
        """How far each member that is still talking has got."""
        own = self._broadcaster.through
        throughs = {peer.name: peer.through for peer in self.peers.present()}
        for name, through in throughs.items():
            # Our time has gone back, and this one is still in the old pass.
            lead = (through - own) * self.setup.period
            if self.peers[name].passes_ahead < 0 and lead > self.setup.clock_tolerance:
                throughs[name] = NEVER
        return {self.setup.name: own, **throughs}

    def _keep_pace(self, now: float) -> list[Message]:
        """In a fast stream, gather before the buffer wraps, and tell the source to go on."""
        due = self.learning.frontier.slot + STRIDE
        strode = self._broadcaster.through >= due and min(self._throughs().values()) >= due
        if strode or max(self.intake.backlogs.values(), default=0) >= DEPTH // 4:
            self._gather(now)
        return [*self._predicting.take(now), *self._progress(now)] if strode else []

    def _gather(self, now: float) -> None:
        throughs = self._throughs()
        self._predicting.advance(self.intake.buffer, throughs, now)
        judged = self._predicting.frontier.slot
        if self.learning.gather(throughs, judged, self.peers.silent, now, ended=self._ended()):
            self._refitter.outdated = True

    def settled(self) -> bool:
        """Whether the input has ended, and the estimates are final unless a neighbour moves."""
        return (
            self._ended()
            and not (self._refitter.outdated or self._reporter.outdated or self.intake.backlogs)
            and self.agreement.at_rest
            and not any(peer.behind for peer in self.peers.present())
        )

    def counters(self) -> dict[str, int]:
        """Own readings dropped and peers' messages rejected, by cause."""
        incomplete = self.intake.buffer.unmatched
        if self._ended():
            incomplete += self.intake.buffer.pending()
        groups = {
            "dropped": self.intake.dropped + Counter(incomplete=incomplete, outlier=self._outliers),
            "rejected": self.peers.rejected,
            "time": {"jumps": self._broadcaster.time_jumps},
        }
        return {
            f"{group}/{cause}": count
            for group, counts in groups.items()
            for cause, count in counts.items()
            if count
        }

    def findings(self, now: float) -> list[Finding]:
        """Everything that is wrong."""
        if self.watchdog.muted:  # Its drivers may well be off.
            return [MUTED]
        found = [
            *self.outside_findings(),
            *self._of_silence(now),
            *health.of_neighbours(self.setup, self.intake, self.learning.left_out, self.peers, now),
            *self.condition.findings(now),
            *self.agreement.findings(now, self.setup.peer_timeout),
        ]
        idle = health.of_learning(self.setup, self.intake, self.learning, explained=bool(found))
        blind = health.of_watch(self.setup, self.learning, can_judge=self._predicting.can_judge)
        return [*found, *idle, *(blind if self.setup.live else ())]

    def _of_silence(self, now: float) -> Iterable[Finding]:
        if self.setup.is_command or not self.setup.live:
            return ()
        has_begun = self.setup.name in self.intake.seen
        has_stopped = self.intake.has_stopped(now)
        return of_silence(self.intake.dropped, has_begun=has_begun, has_stopped=has_stopped)

    def _sight(self, now: float) -> tuple[bool, ...]:
        """All that decides whether it is blind."""
        has_begun = self.setup.name in self.intake.seen
        can_judge = self._predicting.can_judge
        return has_begun, self.intake.has_stopped(now), can_judge, self.watchdog.muted

    def _final_slot(self) -> int:
        """The latest that is final for learning, or `NEVER` while that is before its own first.

        Until a neighbour's first reading, the frontier trails far behind a live sensor's start.
        """
        slot = self.learning.frontier.slot
        first = self._predicting.first_slot
        is_before_start = self.setup.live and first is not None and slot < first - 1
        return NEVER if is_before_start else slot

    def _progress(self, now: float) -> list[Progress]:
        """A `Progress`, if there is news in it or a heartbeat is due."""
        settled = self.settled()
        unheard = [name for name, peer in self.peers.items() if not peer.linked]
        event = self.condition.shown(now)
        gist = (
            self.setup.live and self._sight(now),
            self._reporter.combinations if settled else 0,
            self._broadcaster.has_input,
            len(unheard),
            self.peers.silent,
            self._refitter.sequence,
            self.learning.frontier.slot // STRIDE,
            (event.first, event.fault, event.could_be) if event else None,
        )
        sender = self._reporter.next_progress(gist, now)
        if sender is None:
            return []
        level, text = summary(self.findings(now))
        progress = Progress(
            sender=sender,
            samples=self.learning.learner.samples,
            through=self._final_slot(),
            settled=settled,
            revision=self._refitter.revision,
            combined=self._reporter.combinations,
            heard={p.name: p.revision for p in self.peers.present() if not p.incompatible},
            unheard=unheard,
            silent=sorted(self.peers.silent),
            has_input=self._broadcaster.has_input,
            counters=self.counters(),
            level=level,
            health=text,
        )
        return [progress]
