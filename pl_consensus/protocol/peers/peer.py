"""What a sensor knows of one neighbour: its latest state, checked and paired up."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pl_consensus.estimation.options import WITH_SCORES
from pl_consensus.estimation.results import Vote, Votes
from pl_consensus.estimation.scores import Scores
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import (
    NEVER,
    AdmmState,
    Correction,
    FitPart,
    LocalEstimate,
    PeerMessage,
    Readings,
    SharedScores,
    Weights,
)
from pl_consensus.protocol.peers.checks import Inspector, Rejected
from pl_consensus.protocol.peers.liveness import Budget, Liveness
from pl_consensus.protocol.setup import Setup

MAX_MESSAGE_RATE = 2000.0
_MAX_SEQUENCE_JUMP = 1 << 24


class Offer(NamedTuple):
    """A neighbour's ADMM iterate for one parameter."""

    value: float
    reflection: float
    rho: float


class Peer:
    """One neighbour. Its last good state stays available after it falls silent."""

    def __init__(self, setup: Setup, name: str, now: float) -> None:
        self.name = name
        self.liveness = Liveness(setup.peer_timeout, now)
        self.votes: Votes = {}
        self.corrected: Votes = {}
        self.scores: Scores | None = None
        self.offers: dict[Parameter, Offer] = {}
        self.quiet = True
        #: Whether its ADMM state is newer than our last step.
        self.fresh = False
        self.through = NEVER
        #: How far it had got when we met. Its history up to there is handed to a late joiner.
        self.met_through = NEVER
        self._meeting_ends, self._tolerance = math.inf, setup.clock_tolerance
        self.last = False
        self.surprise = 0.0
        #: Its graph differs from ours, so no estimate of its will ever be accepted.
        self.incompatible = False
        self._inspector = Inspector(setup, name)
        self._budget = Budget(MAX_MESSAGE_RATE, now)
        self._parts_of_fit = 3 if setup.options.method in WITH_SCORES else 2
        self._begin_life(now)

    def _begin_life(self, now: float) -> None:
        self._sequences: dict[type, int] = {}
        self._parts: dict[type, FitPart] = {}
        self._announced = (0, 0)
        self._caught_up = now
        self.jumps: int | None = None
        #: +1 if its time has gone back and ours not yet, -1 the other way round.
        self.passes_ahead = 0
        self.fit = 0
        self.revision = 0

    @property
    def linked(self) -> bool:
        """Whether its readings topic has reached us."""
        return Readings in self._sequences

    @property
    def behind(self) -> bool:
        """Whether it has announced state that we do not hold."""
        fit, revision = self._announced
        return not self.incompatible and (self.fit < fit or self.revision < revision)

    def overdue(self, now: float, patience: float) -> bool:
        """Whether we have been behind for so long that a message must have been lost."""
        return self.behind and now - self._caught_up >= patience

    def admit(self, message: PeerMessage, now: float, horizon: float) -> bool:
        """Check a message and take in its state. Returns whether it is the newest of its kind.

        Raises `Rejected`. `horizon` is the latest time slot that a reading can honestly have.
        """
        if not self._budget.spend(now):
            raise Rejected("flood", f"over {MAX_MESSAGE_RATE:.0f} messages a second")
        try:
            self._inspector.check(message)
        except Rejected as rejection:
            self.incompatible |= rejection.cause == "other-graph"
            raise
        if isinstance(message, Readings) and len(message.slots) and message.through > horizon:
            raise Rejected("future", "its readings are stamped far ahead of ours")
        _, boot, sequence = message.sender
        held = self._sequences.get(type(message), -1)
        leap = boot == self.liveness.boot and 0 <= held < sequence - _MAX_SEQUENCE_JUMP
        if leap and not self.liveness.silent(now):
            raise Rejected("future", "its sequence number has leapt ahead")
        if self.liveness.admit(boot, now):
            self._begin_life(now)
        elif sequence <= held:
            return False
        self._sequences[type(message)] = sequence
        if not self.behind:
            self._caught_up = now
        if isinstance(message, Readings):
            self.through, self.last, self.surprise = message.through, message.last, message.surprise
            self._meeting_ends = min(self._meeting_ends, now + self._tolerance)
            self.met_through = message.through if now <= self._meeting_ends else self.met_through
            self._announced, self.jumps = (message.fit, message.revision), message.jumps
        elif isinstance(message, AdmmState):
            self._take_offers(message)
        elif isinstance(message, Correction):
            self.corrected = self._votes(message, message)
            self.revision = max(self.revision, sequence)
        else:
            self._pair(message, now)
        return True

    def _take_offers(self, message: AdmmState) -> None:
        self.offers = {
            parameter: Offer(message.values[at], message.reflections[at], message.rhos[at])
            for parameter, at in self._inspector.places(message.parameters).items()
        }
        self.quiet, self.fresh = message.quiet, True
        self.revision = max(self.revision, message.sender.sequence)

    def _pair(self, message: FitPart, now: float) -> None:
        """Put a fit to use once all of its parts are here, and never a part of another fit."""
        self._parts[type(message)] = message
        parts = [part for part in self._parts.values() if part.sender == message.sender]
        if len(parts) < self._parts_of_fit:
            return
        estimate, weights = self._parts.get(LocalEstimate), self._parts.get(Weights)
        if not (isinstance(estimate, LocalEstimate) and isinstance(weights, Weights)):
            return
        if estimate.sender != weights.sender:
            return
        self.votes = self._votes(estimate, weights)
        shared = self._parts.get(SharedScores)
        self.scores = self._unpack(shared) if isinstance(shared, SharedScores) else None
        self.fit, self._caught_up, self.incompatible = message.sender.sequence, now, False
        self.revision = max(self.revision, self.fit)

    def _votes(self, estimate: LocalEstimate | Correction, weights: Weights | Correction) -> Votes:
        weight_at = self._inspector.places(weights.parameters)
        return {
            parameter: Vote(
                estimate.values[at],
                weights.weights[weight_at[parameter]],
                estimate.std_errors[at],
                0 if estimate.statuses[at] == Status.NO_DATA else estimate.samples,
                Status(estimate.statuses[at]),
            )
            for parameter, at in self._inspector.places(estimate.parameters).items()
        }

    def _unpack(self, message: SharedScores) -> Scores | None:
        if not message.parameters:
            return None
        lengths = message.run_lengths.astype(np.int64)
        firsts = message.run_starts - (np.cumsum(lengths) - lengths)
        slots = np.repeat(firsts, lengths) + np.arange(lengths.sum())
        return Scores(
            tuple(self._inspector.places(message.parameters)),
            slots,
            message.values.reshape(len(message.parameters), -1),
            np.array(message.scales),
            message.weight,
        )


def share_scores(scores: Scores | None, estimate: LocalEstimate, receiver: str) -> SharedScores:
    """The message that gives `receiver` the scores of the parameters that it also owns."""
    shared = [p for p in scores.parameters if receiver in p.sensors] if scores else []
    if not scores or not shared:
        none = np.empty(0, np.int64)
        return SharedScores(estimate.sender, receiver, (), none, none, np.empty(0), (), 0.0)
    part = scores.select(shared)
    firsts = np.flatnonzero(np.diff(part.slots, prepend=part.slots[0]) != 1)
    return SharedScores(
        estimate.sender,
        receiver,
        part.parameters,
        part.slots[firsts],
        np.diff(firsts, append=len(part.slots)),
        part.values.ravel(),
        part.scales.tolist(),
        part.weight,
    )
