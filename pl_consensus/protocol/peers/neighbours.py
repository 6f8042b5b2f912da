"""A sensor's neighbours together: who is there, and what they have sent that was refused."""

from __future__ import annotations

from collections import Counter

from pl_consensus.protocol.messages import PeerMessage
from pl_consensus.protocol.peers.checks import Rejected
from pl_consensus.protocol.peers.peer import Peer
from pl_consensus.protocol.setup import Setup


class Neighbours(dict[str, Peer]):
    """Each neighbour by name."""

    def __init__(self, setup: Setup, now: float) -> None:
        super().__init__((name, Peer(setup, name, now)) for name in setup.neighbourhood.neighbours)
        self.silent: frozenset[str] = frozenset()
        self.rejected: Counter[str] = Counter()
        #: For each neighbour, the time, the cause and the detail of the last rejection.
        self.complaints: dict[str, tuple[float, str, str]] = {}

    def admit(self, name: str, message: PeerMessage, now: float, horizon: float) -> bool | None:
        """Whether the message is the newest of its kind, or None if it is rejected."""
        try:
            return self[name].admit(message, now, horizon)
        except Rejected as rejection:
            self.rejected[rejection.cause] += 1
            if rejection.cause != "late":
                self.complaints[name] = (now, rejection.cause, str(rejection))
            return None

    def roll_call(self, now: float) -> bool:
        """Update `silent`, and return whether it changed."""
        before = self.silent
        self.silent = frozenset(name for name, peer in self.items() if peer.liveness.silent(now))
        return self.silent != before

    def present(self) -> list[Peer]:
        """Those that are not silent."""
        return [peer for name, peer in self.items() if name not in self.silent]
