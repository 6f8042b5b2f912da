"""One sensor as a state machine. Every event takes the time, and returns the messages to send."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from pl_consensus.estimation.options import WITH_SCORES, Options
from pl_consensus.estimation.results import Estimate, abstention, or_saved, stale
from pl_consensus.limits import MAX_BATCH
from pl_consensus.model.family import Array
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol import health
from pl_consensus.protocol.agreement.admm import AdmmAgreement
from pl_consensus.protocol.agreement.neighbourhood import NeighbourhoodAgreement
from pl_consensus.protocol.agreement.one_step import OneStepAgreement
from pl_consensus.protocol.learning import StreamLearner
from pl_consensus.protocol.messages import (
    NEVER,
    Combined,
    LocalEstimate,
    Message,
    PeerMessage,
    Progress,
    Readings,
    Sender,
    Weights,
)
from pl_consensus.protocol.neighbours import Neighbours
from pl_consensus.protocol.peer import share_scores
from pl_consensus.protocol.predicting import StreamPredictor
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.slot_buffer import DEPTH, STRIDE

_AGREEMENTS: dict[str, type[OneStepAgreement]] = {
    "admm": AdmmAgreement,
    "neighbourhood": NeighbourhoodAgreement,
}
_REFIT_GROWTH = 0.25
_LEAST_NEW_SAMPLES = 20
_HURRIED_BEATS = 4
_NO_SLOTS, _NO_VALUES = np.empty(0, np.int64), np.empty(0)


class Sensor:
    """Learns from its own and its neighbours' readings, and agrees with the neighbours.

    Call `feed` with its own readings, `receive` with each neighbour's message, and `tick` a few
    times a second. `now` is in seconds, on any clock that never goes back.
    """

    def __init__(self, setup: Setup, boot: int, now: float = 0.0) -> None:
        self.setup, self.boot = setup, boot
        self.learning = StreamLearner(setup, now)
        self.peers = Neighbours(setup, now)
        method = _AGREEMENTS.get(setup.options.method, OneStepAgreement)
        self.agreement = method(setup.options, self.peers, self._next_revision)
        self.estimates: list[Estimate] = []
        self._watch = StreamPredictor(setup, boot, self.peers)
        self._predictions: list[Message] = []
        self._context: dict[Parameter, float] = {}
        #: Findings that only the node can make, such as a QoS mismatch.
        self.outside_findings: Callable[[], Iterable[health.Finding]] = tuple
        self._through, self._last, self._started = NEVER, False, now
        self._fed_at = self._learnt_at = self._fitted_at = -math.inf
        self._beat_at = self._repeated_at = self._reported_at = -math.inf
        self._revision = self._batches = self._combined = self._reports = self._fitted_on = 0
        self._fit_messages: list[Message] = []
        self._fit_sequence = self._time_jumps = 0
        self._unfitted = self._changed = True
        self._reported: tuple[object, ...] = ()
        self._gathered_through = NEVER

    def feed(
        self, slots: Array, values: Array, through: int, now: float, *, last: bool = False
    ) -> list[Message]:
        """Take own readings in increasing time slots.

        No reading up to slot `through` is still to come, and with `last` none at all.
        """
        slots, values = self.learning.encode(slots, values)
        news = (through, last) != (self._through, self._last)
        self._fed_at, out = now, []
        for begin in range(0, max(len(slots), news), MAX_BATCH):
            part, final = slice(begin, begin + MAX_BATCH), begin + MAX_BATCH >= len(slots)
            self._through = through if final else int(slots[part][-1])
            self._last = last and final
            self.learning.put(self.setup.name, slots[part], values[part], now)
            out.append(self._readings(slots[part], values[part], now))
            out += self._keep_pace(now)
        return out

    def receive(self, neighbour: str, message: PeerMessage, now: float) -> list[Message]:
        """Take a message that arrived on one of `neighbour`'s topics."""
        peer = self.peers[neighbour]
        fit, boot, jumps = peer.fit, peer.liveness.boot, peer.jumps
        newest = self.peers.admit(neighbour, message, now, self._horizon(now))
        if newest is None:
            return []
        if boot != peer.liveness.boot:
            self._beat_at = -math.inf
        if isinstance(message, Readings):
            if jumps not in (None, peer.jumps) and boot == peer.liveness.boot:
                self._gather(now)
                self.learning.forget(neighbour)
                peer.passes_ahead = min(1, peer.passes_ahead + 1)
            if message.jumps == peer.jumps:
                self.learning.put(neighbour, message.slots, message.values, now)
            asked = newest and self.setup.name in message.waiting_for
            return (self._repeat(now) if asked else []) + self._keep_pace(now)
        if not newest:
            return []
        self._changed = True
        if (fit, boot) != (peer.fit, peer.liveness.boot):
            self.agreement.peer_refitted()
        return self.agreement.work(now, streaming=self._streaming(now), on_tick=False)

    def tick(self, now: float) -> list[Message]:
        """Let time pass: learn, refit, agree, and show signs of life."""
        self._changed |= self.peers.roll_call(now)
        self._gather(now)
        out = self._refit(now) if self._refit_due(now) else []
        was_busy = self.agreement.busy
        out += self.agreement.work(now, streaming=self._streaming(now), on_tick=True)
        if out or self._changed or was_busy:
            out += self._combine()
        hurry = now - self._started < self.setup.peer_timeout and self._through == NEVER
        if now - self._beat_at >= self.setup.heartbeat / (_HURRIED_BEATS if hurry else 1):
            out.append(self._readings(_NO_SLOTS, _NO_VALUES, now))
        return out + self._take_predictions() + self._report(now)

    def time_jumped(self, now: float) -> None:
        """Own time has gone back. Readings of two passes must not be paired."""
        self._gather(now)
        self._time_jumps += 1
        self.learning.forget(self.setup.name)
        for name, peer in self.peers.items():
            if peer.passes_ahead <= 0:
                self.learning.forget(name)
            peer.passes_ahead = max(-1, peer.passes_ahead - 1)

    def configure(self, options: Options) -> None:
        """Change the penalty or ADMM's settings. What has been learnt stays."""
        self.learning.learner.options = self.agreement.options = options
        self._unfitted, self._fitted_at = True, -math.inf

    def reset(self) -> None:
        """Forget every reading so far."""
        self.learning.restart(self.learning.left_out)
        self._unfitted, self._fitted_at = True, -math.inf

    def state(self, now: float) -> dict[str, Array]:
        """What it has learnt, for a checkpoint."""
        self._gather(now)
        return self.learning.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Resume from a `state`, before any event. A state that does not fit changes nothing."""
        self.learning.restore(state)

    def _next_revision(self) -> Sender:
        self._revision += 1
        return Sender(self.setup.name, self.boot, self._revision)

    def _horizon(self, now: float) -> float:
        if self._through == NEVER:
            return math.inf
        return self._through + DEPTH + (now - self._fed_at) / self.setup.period

    def _ended(self) -> bool:
        return self._last and all(peer.last for peer in self.peers.present())

    def _streaming(self, now: float) -> bool:
        return now - self._learnt_at < self.setup.refit_period and not self._ended()

    def _complete_through(self) -> int:
        return min([self._through, *(peer.through for peer in self.peers.present())])

    def _keep_pace(self, now: float) -> list[Message]:
        """In a fast stream, gather before the buffer wraps, and tell the source to go on."""
        strode = self._complete_through() - self._gathered_through >= STRIDE
        if strode or self.learning.backlog >= DEPTH // 2:
            self._gather(now)
        return self._take_predictions() + self._report(now) if strode else []

    def _take_predictions(self) -> list[Message]:
        predictions, self._predictions = self._predictions, []
        return predictions

    def _gather(self, now: float) -> None:
        self._gathered_through = self._complete_through()
        if self.learning.gather(now, ended=self._ended()):
            self._unfitted, self._learnt_at = True, now
        self._predictions += self._watch.see(self.learning, self._through, now)

    def _refit_due(self, now: float) -> bool:
        learner = self.learning.learner
        grown = max(_LEAST_NEW_SAMPLES, _REFIT_GROWTH * learner.weight)
        return self._unfitted and (
            abs(learner.samples - self._fitted_on) >= grown
            or now - self._fitted_at >= self.setup.refit_period
            or self._ended()
        )

    def _refit(self, now: float) -> list[Message]:
        learner = self.learning.learner
        fit, nothing = learner.fit(), abstention(Status.NO_DATA)
        own = fit.votes if self.setup.name in self.learning.seen else {}
        votes = {parameter: own.get(parameter, nothing) for parameter in self.setup.parameters}
        self.agreement.refitted(fit, votes)
        self._context = learner.model.context()
        self._unfitted, self._fitted_at, self._fitted_on = False, now, learner.samples
        sender, parameters = self._next_revision(), self.setup.parameters
        values, weights, std_errors, _, statuses = zip(*votes.values(), strict=True)
        words = [str(status) for status in statuses]
        estimate = LocalEstimate(sender, parameters, values, std_errors, words, learner.samples)
        self._fit_sequence = sender.sequence
        self._fit_messages = [estimate, Weights(sender, parameters, weights)]
        if self.setup.options.method in WITH_SCORES:
            self._fit_messages += [share_scores(fit.scores, estimate, name) for name in self.peers]
        return list(self._fit_messages)

    def _repeat(self, now: float) -> list[Message]:
        if now - self._repeated_at < self.setup.heartbeat / 2:
            return []
        self._repeated_at = now
        latest = self.agreement.latest
        return self._fit_messages + ([latest] if latest else [])

    def _combine(self) -> list[Message]:
        self._changed, silent = False, self.peers.silent
        saved, half_life = self.setup.saved, self.setup.options.half_life
        found = (or_saved(e, saved, half_life) for e in self.agreement.estimates().values())
        self.estimates = [
            stale(e) if silent.intersection(e.parameter.sensors) else e for e in found
        ]
        self._watch.adopt(self.estimates, self._context)
        self._combined += 1
        return [Combined(Sender(self.setup.name, self.boot, self._combined), self.estimates)]

    def _readings(self, slots: Array, values: Array, now: float) -> Message:
        self._batches += 1
        self._beat_at = now
        setup = self.setup
        return Readings(
            Sender(setup.name, self.boot, self._batches),
            setup.model,
            setup.options.method,
            setup.period_ns,
            slots,
            values,
            self._through,
            self._last,
            self._fit_sequence,
            self._revision,
            [name for name, peer in self.peers.items() if peer.overdue(now, setup.heartbeat)],
            self._time_jumps,
            self._watch.level(now),
        )

    def settled(self) -> bool:
        """Whether the input has ended, and the estimates are final unless a neighbour moves."""
        return (
            self._ended()
            and not (self._unfitted or self._changed or self.learning.backlog)
            and self.agreement.at_rest
            and not any(peer.behind for peer in self.peers.present())
        )

    def counters(self) -> dict[str, int]:
        """Own readings dropped and peers' messages rejected, by cause."""
        buffer = self.learning.buffer
        incomplete = buffer.unmatched + (buffer.pending() if self._ended() else 0)
        kinds = {
            "dropped": {**self.learning.dropped, "incomplete": incomplete},
            "rejected": self.peers.rejected,
            "time": {"jumps": self._time_jumps},
        }
        return {f"{k}/{cause}": n for k, each in kinds.items() for cause, n in each.items() if n}

    def findings(self, now: float) -> list[health.Finding]:
        """Everything that is wrong."""
        return [
            *self.outside_findings(),
            *(health.of_input(self.setup, self.learning, now) if self.setup.live else ()),
            *health.of_neighbours(self.setup, self.learning, self.peers, now),
            *self._watch.findings(now),
            *self.agreement.findings(now, self.setup.peer_timeout),
        ]

    def _report(self, now: float) -> list[Message]:
        settled, has_input, peers = self.settled(), self._fed_at > -math.inf, self.peers
        unheard = [name for name, peer in peers.items() if not peer.linked]
        final, strides = self._combined if settled else 0, self._gathered_through // STRIDE
        gist = (final, has_input, len(unheard), peers.silent, self._fit_sequence, strides)
        if gist == self._reported and now - self._reported_at < self.setup.heartbeat:
            return []
        self._reported, self._reported_at = gist, now
        self._reports += 1
        return [
            Progress(
                Sender(self.setup.name, self.boot, self._reports),
                self.learning.learner.samples,
                self._gathered_through,
                settled,
                self._revision,
                self._combined,
                {peer.name: peer.revision for peer in peers.present() if not peer.incompatible},
                unheard,
                sorted(peers.silent),
                has_input,
                self.counters(),
                *health.summary(self.findings(now)),
            )
        ]
