"""What a sensor knows of one neighbour: its latest state, checked and paired up."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.options import WITH_SCORES
from pl_consensus.consensus.scores import Scores
from pl_consensus.model.estimates import Vote, Votes
from pl_consensus.model.family import Array
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import (
    AdmmState,
    Correction,
    FitPart,
    LocalEstimate,
    PeerMessage,
    Readings,
    Sender,
    SharedScores,
    Weights,
)
from pl_consensus.protocol.peers.checks import Inspector, Rejected
from pl_consensus.protocol.peers.liveness import Budget, Liveness
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import NEVER

#: Messages a second from one neighbour. A round figure: a lower one slows ADMM, which keeps to a
#: share of it, and a higher one lets a broken node take more of our time.
MAX_MESSAGE_RATE = 2000.0
# A leap in sequence numbers that loss cannot explain: over two hours' messages at the highest rate.
# If it were believed, every honest message after it would pass for an old one.
_MAX_SEQUENCE_JUMP = 1 << 24


class Offer(NamedTuple):
    """A neighbour's ADMM iterate for one parameter."""

    value: float
    reflection: float
    rho: float


class Peer:
    """One neighbour. Its last good state stays available after it falls silent.

    A fit arrives in parts with one sequence number: estimates, weights and, for some methods,
    scores. They are used once all are here. Each batch of readings announces the neighbour's latest
    numbers, which shows whether we are `behind` because a message was lost.
    """

    def __init__(self, setup: Setup, name: str, now: float) -> None:
        self.name = name
        self.liveness = Liveness(setup.peer_timeout, now)
        #: From its latest whole fit.
        self.votes: Votes = {}
        self.scores: Scores | None = None
        #: From its latest `Correction`.
        self.corrected: Votes = {}
        #: From its latest `AdmmState`.
        self.offers: dict[Parameter, Offer] = {}
        self.quiet = True
        #: Whether its ADMM state is newer than our last step.
        self.fresh = False
        #: From its latest `Readings`.
        self.through = NEVER
        self.last = False
        self.surprise = 0.0
        #: How far it had got when we met. Its history up to there is handed to a late joiner.
        self.met_through = NEVER
        #: Its graph differs from ours, so no estimate of its will ever be accepted.
        self.incompatible = False
        # The meeting lasts for the clock tolerance, from its first batch.
        self._meeting_ends = math.inf
        self._clock_tolerance = setup.clock_tolerance
        self._inspector = Inspector(setup, name)
        self._budget = Budget(MAX_MESSAGE_RATE, now)
        self._parts_of_fit = 3 if setup.options.method in WITH_SCORES else 2
        self._begin_life(now)

    def _begin_life(self, now: float) -> None:
        """Forget whatever it counts from its own start."""
        # By type of message: the latest sequence number, and the latest part of a fit.
        self._sequences: dict[type, int] = {}
        self._parts: dict[type, FitPart] = {}
        #: The sequence numbers of the fit that we hold, and of the latest state of any kind.
        self.fit = 0
        self.revision = 0
        self._announced_fit = 0
        self._announced_revision = 0
        self._caught_up_at = now
        #: How often its time has gone back, once it has said so.
        self.jumps: int | None = None
        #: +1 if its time has gone back and ours not yet, -1 the other way round.
        self.passes_ahead = 0

    @property
    def linked(self) -> bool:
        """Whether its readings topic has reached us."""
        return Readings in self._sequences

    @property
    def behind(self) -> bool:
        """Whether it has announced state that we do not hold."""
        if self.incompatible:
            return False
        return self.fit < self._announced_fit or self.revision < self._announced_revision

    def overdue(self, now: float, patience: float) -> bool:
        """Whether we have been behind for so long that a message must have been lost."""
        return self.behind and now - self._caught_up_at >= patience

    def admit(self, message: PeerMessage, now: float, horizon: float) -> bool:
        """Check a message and take in its state. Returns whether it is the newest of its kind.

        Raises `Rejected`. `horizon` is the latest time slot that a reading can honestly have.
        """
        self._check_content(message, now, horizon)
        if not self._admit_sender(message, now):
            return False
        if not self.behind:
            self._caught_up_at = now
        if isinstance(message, Readings):
            self._take_announcements(message, now)
        elif isinstance(message, AdmmState):
            self._take_offers(message)
        elif isinstance(message, Correction):
            self.corrected = self._votes(message, message)
            self.revision = max(self.revision, message.sender.sequence)
        else:
            self._take_part_of_fit(message, now)
        return True

    def _check_content(self, message: PeerMessage, now: float, horizon: float) -> None:
        if not self._budget.spend(now):
            raise Rejected("flood", f"over {MAX_MESSAGE_RATE:.0f} messages a second")
        try:
            self._inspector.check(message)
        except Rejected as rejection:
            if rejection.cause == "other-graph":
                self.incompatible = True
            raise
        if isinstance(message, Readings) and len(message.slots) and message.through > horizon:
            raise Rejected("future", "its readings are stamped far ahead of ours")

    def _admit_sender(self, message: PeerMessage, now: float) -> bool:
        """Note the boot and the sequence number. Returns whether they are the newest."""
        sender = message.sender
        latest = self._sequences.get(type(message), -1)
        same_life = sender.boot == self.liveness.boot
        has_leapt = latest >= 0 and sender.sequence - latest > _MAX_SEQUENCE_JUMP
        if same_life and has_leapt and not self.liveness.silent(now):
            raise Rejected("future", "its sequence number has leapt ahead")
        restarted = self.liveness.admit(sender.boot, now)
        if restarted:
            self._begin_life(now)
        elif sender.sequence <= latest:
            return False
        self._sequences[type(message)] = sender.sequence
        return True

    def _take_announcements(self, message: Readings, now: float) -> None:
        self.through = message.through
        self.last = message.last
        self.surprise = message.surprise
        self.jumps = message.jumps
        self._announced_fit = message.fit
        self._announced_revision = message.revision
        self._meeting_ends = min(self._meeting_ends, now + self._clock_tolerance)
        if now <= self._meeting_ends:
            self.met_through = message.through

    def _take_offers(self, message: AdmmState) -> None:
        self.offers = {
            parameter: Offer(message.values[at], message.reflections[at], message.rhos[at])
            for parameter, at in self._inspector.places(message.parameters).items()
        }
        self.quiet = message.quiet
        self.fresh = True
        self.revision = max(self.revision, message.sender.sequence)

    def _take_part_of_fit(self, message: FitPart, now: float) -> None:
        """Put a fit to use once all of its parts are here, and never a part of another fit."""
        self._parts[type(message)] = message
        same_fit = [part for part in self._parts.values() if part.sender == message.sender]
        if len(same_fit) < self._parts_of_fit:
            return
        estimate = self._parts.get(LocalEstimate)
        weights = self._parts.get(Weights)
        if not isinstance(estimate, LocalEstimate) or not isinstance(weights, Weights):
            return
        if estimate.sender != weights.sender:
            return
        self.votes = self._votes(estimate, weights)
        shared = self._parts.get(SharedScores)
        self.scores = self._scores(shared) if isinstance(shared, SharedScores) else None
        self.fit = message.sender.sequence
        self.revision = max(self.revision, self.fit)
        self.incompatible = False
        self._caught_up_at = now

    def _votes(self, estimate: LocalEstimate | Correction, weights: Weights | Correction) -> Votes:
        """Its votes on the parameters that we share."""
        weight_places = self._inspector.places(weights.parameters)
        votes = {}
        for parameter, place in self._inspector.places(estimate.parameters).items():
            status = Status(estimate.statuses[place])
            votes[parameter] = Vote(
                value=estimate.values[place],
                weight=weights.weights[weight_places[parameter]],
                std_error=estimate.std_errors[place],
                samples=0 if status == Status.NO_DATA else estimate.samples,
                status=status,
            )
        return votes

    def _scores(self, message: SharedScores) -> Scores | None:
        """The reverse of `share_scores`."""
        if not message.parameters:
            return None
        parameters = tuple(self._inspector.places(message.parameters))
        slots = _slots_of_runs(message.run_starts, message.run_lengths)
        values = message.values.reshape(len(message.parameters), -1)
        return Scores(parameters, slots, values, np.array(message.scales), message.weight)


def _runs_of_slots(slots: Array) -> tuple[Array, Array]:
    """Starts and lengths of the runs: [4, 5, 6, 9, 10] gives [4, 9] and [3, 2]."""
    steps = np.diff(slots, prepend=slots[0])
    first_indices = np.flatnonzero(steps != 1)
    lengths = np.diff(first_indices, append=len(slots))
    return slots[first_indices], lengths


def _slots_of_runs(starts: Array, lengths: Array) -> Array:
    """The reverse of `_runs_of_slots`. Within a run, a slot less its index is constant."""
    lengths = lengths.astype(np.int64)
    first_indices = np.cumsum(lengths) - lengths
    offsets = np.repeat(starts - first_indices, lengths)
    return offsets + np.arange(lengths.sum())


def share_scores(scores: Scores | None, estimate: LocalEstimate, receiver: str) -> SharedScores:
    """The message that gives `receiver` the scores of the parameters that it also owns."""
    if scores is None:
        return _no_scores(estimate.sender, receiver)
    shared = [parameter for parameter in scores.parameters if receiver in parameter.sensors]
    if not shared:
        return _no_scores(estimate.sender, receiver)
    selected = scores.select(shared)
    run_starts, run_lengths = _runs_of_slots(selected.slots)
    return SharedScores(
        sender=estimate.sender,
        receiver=receiver,
        parameters=selected.parameters,
        run_starts=run_starts,
        run_lengths=run_lengths,
        values=selected.values.ravel(),
        scales=selected.scales.tolist(),
        weight=selected.weight,
    )


def _no_scores(sender: Sender, receiver: str) -> SharedScores:
    """An empty message, which is still sent because the receiver waits for every part of a fit."""
    return SharedScores(
        sender=sender,
        receiver=receiver,
        parameters=(),
        run_starts=np.empty(0, np.int64),
        run_lengths=np.empty(0, np.int64),
        values=np.empty(0),
        scales=(),
        weight=0.0,
    )
