"""Whether a neighbour is there, which of its lives is speaking, and whether it says too much."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pl_consensus.protocol.peers.checks import Rejected

# Boots of one name. A round figure that bounds memory when a node restarts again and again. A
# message from a boot that has been forgotten passes for another restart.
_REMEMBERED_BOOTS = 8


class Budget:
    """A token bucket: `rate` events a second, and as many in one burst."""

    def __init__(self, rate: float, now: float) -> None:
        self._rate = rate
        self._tokens = rate
        self._refilled_at = now

    def spend(self, now: float) -> bool:
        """Whether one more event is allowed now."""
        earned = (now - self._refilled_at) * self._rate
        self._tokens = min(self._rate, self._tokens + earned)
        self._refilled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


@dataclass
class _Life:
    """When a boot was first heard, and when another last took the name from it."""

    first_heard: float
    displaced_at: float = math.inf


class Liveness:
    """Follows one name through restarts.

    Boots are random numbers with no order, since a robot's clock may restart too. A new boot takes
    over at once. If the one that it displaced keeps talking, two nodes share the name, and the
    older of them has it for as long as it lives.
    """

    def __init__(self, timeout: float, now: float) -> None:
        self._timeout = timeout
        # Seconds for which a dead node's messages may still arrive, and within which a running
        # one is sure to speak. Half the timeout is two and a half heartbeats.
        self._grace = timeout / 2
        # By boot. The one that had the name longest ago comes first.
        self._lives: dict[int, _Life] = {}
        self._contested_until = -math.inf
        self.boot: int | None = None
        self.last_heard = now

    def silent(self, now: float) -> bool:
        """Whether the neighbour has said nothing for the timeout, counted from our own start."""
        return now - self.last_heard > self._timeout

    def contested(self, now: float) -> bool:
        """Whether two nodes have lately used the name."""
        return now < self._contested_until

    def admit(self, boot: int, now: float) -> bool:
        """Note a message from `boot`, or raise `Rejected`. Returns whether the boot changed."""
        changed = boot != self.boot
        if changed:
            self._check_claim(boot, now)
            self._hand_over(boot, now)
        self.last_heard = now
        return changed

    def _check_claim(self, boot: int, now: float) -> None:
        """Raise `Rejected` unless this boot may take the name from the one that has it."""
        if self.boot is None or now - self.last_heard > self._grace:
            return
        claimant = self._lives.get(boot)
        if not self.contested(now):
            if claimant is None:
                return  # An ordinary restart.
            if now - claimant.displaced_at <= self._grace:
                raise Rejected("late", "it is from before the neighbour's restart")
        self._contested_until = now + self._timeout
        holder = self._lives[self.boot]
        if claimant is None or claimant.first_heard >= holder.first_heard:
            raise Rejected("duplicate-name", "two running nodes have this name")

    def _hand_over(self, boot: int, now: float) -> None:
        if self.boot is not None:
            self._lives[self.boot].displaced_at = now
        life = self._lives.pop(boot, _Life(first_heard=now))
        self._lives[boot] = life
        if len(self._lives) > _REMEMBERED_BOOTS:
            oldest = next(iter(self._lives))
            del self._lives[oldest]
        self.boot = boot
