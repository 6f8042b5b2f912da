"""A sensor's neighbours together: who is there, and what they have sent that was refused."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from pl_consensus.protocol.messages import PeerMessage
from pl_consensus.protocol.peers.checks import Rejected
from pl_consensus.protocol.peers.peer import Peer
from pl_consensus.protocol.setup import Setup


class Complaint(NamedTuple):
    """When a neighbour's message was rejected, and why."""

    time: float
    cause: str
    detail: str


class Neighbours(dict[str, Peer]):
    """Each neighbour by name."""

    def __init__(self, setup: Setup, now: float) -> None:
        super().__init__()
        for name in setup.neighbourhood.neighbours:
            self[name] = Peer(setup, name, now)
        #: Those that had timed out at the last `roll_call`.
        self.silent: frozenset[str] = frozenset()
        #: Rejected messages, by cause.
        self.rejected: Counter[str] = Counter()
        #: Each neighbour's last rejection, other than of a message that was merely late.
        self.complaints: dict[str, Complaint] = {}

    def admit(self, name: str, message: PeerMessage, now: float, horizon: float) -> bool | None:
        """Whether the message is the newest of its kind, or None if it is rejected."""
        try:
            return self[name].admit(message, now, horizon)
        except Rejected as rejection:
            self.rejected[rejection.cause] += 1
            if rejection.cause != "late":
                self.complaints[name] = Complaint(now, rejection.cause, str(rejection))
            return None

    def roll_call(self, now: float) -> bool:
        """Update `silent`, and return whether it changed."""
        before = self.silent
        self.silent = frozenset(name for name, peer in self.items() if peer.liveness.silent(now))
        return self.silent != before

    def present(self) -> list[Peer]:
        """Those that are not silent."""
        return [peer for name, peer in self.items() if name not in self.silent]
