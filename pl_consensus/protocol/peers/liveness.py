"""Whether a neighbour is there, which of its lives is speaking, and whether it says too much."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pl_consensus.protocol.peers.checks import Rejected

_REMEMBERED_BOOTS = 8


class Budget:
    """A token bucket: `rate` events a second, and as many in one burst."""

    def __init__(self, rate: float, now: float) -> None:
        self._rate = self._tokens = rate
        self._time = now

    def spend(self, now: float) -> bool:
        """Whether one more event is allowed now."""
        self._tokens = min(self._rate, self._tokens + (now - self._time) * self._rate)
        self._time = now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed


@dataclass
class _Life:
    first_heard: float
    displaced: float = math.inf


class Liveness:
    """Follows one name through restarts.

    Boots are random numbers with no order, since a robot's clock may restart too. A new boot takes
    over at once. If the one that it displaced keeps talking, two nodes share the name, and the
    older of them has it for as long as it lives.
    """

    def __init__(self, timeout: float, now: float) -> None:
        self._timeout = timeout
        self._grace = timeout / 2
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
            self._challenge(boot, now)
        self.last_heard = now
        return changed

    def _challenge(self, boot: int, now: float) -> None:
        life = self._lives.get(boot)
        if self.boot is not None and now - self.last_heard <= self._grace:
            if life and now - life.displaced <= self._grace and not self.contested(now):
                raise Rejected("late", "it is from before the neighbour's restart")
            if life or self.contested(now):
                self._contested_until = now + self._timeout
                if not life or life.first_heard >= self._lives[self.boot].first_heard:
                    raise Rejected("duplicate-name", "two running nodes have this name")
        if self.boot is not None:
            self._lives[self.boot].displaced = now
        self._lives[boot] = self._lives.pop(boot, _Life(now))
        if len(self._lives) > _REMEMBERED_BOOTS:
            del self._lives[next(iter(self._lives))]
        self.boot = boot
