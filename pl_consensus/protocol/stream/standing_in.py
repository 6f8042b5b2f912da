"""While a sensor is silent, one of its neighbours publishes its virtual and clean readings."""

from __future__ import annotations

import math
from enum import Enum

import numpy as np

from pl_consensus.limits import MAX_DEGREE
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import (
    NEVER,
    CleanReadings,
    Message,
    Sender,
    StandIn,
    VirtualReadings,
)
from pl_consensus.protocol.peers.peer import Peer
from pl_consensus.protocol.readings.slot_buffer import DEPTH
from pl_consensus.protocol.setup import Setup

# Offers begin when this share of `peer_timeout` has passed, so that they have met by its end.
_NOTICE = 0.5
_BEATS_TO_EXPIRE = 3


class _Role(Enum):
    IDLE = "the sensor is there, or cannot be predicted"
    OFFERING = "it is overdue, or another neighbour stands in"
    ACTIVE = "we stand in"


class Deputy:
    """Our side of the choice for one neighbour.

    Whoever is active stays so. Otherwise the least spread wins, and of two active the first name.
    """

    def __init__(self, setup: Setup, boot: int, peer: Peer) -> None:
        self._setup, self._boot, self._peer = setup, boot, peer
        self._role, self._sequence, self._through = _Role.IDLE, 0, NEVER
        self._spread = self._offered_since = self._offered_at = math.nan
        self._others: dict[str, tuple[float, StandIn]] = {}
        # Predictions for the slots since it was last heard, which nobody has published.
        self._slots, self._values, self._heard = np.empty(0, np.int64), np.empty(0), math.nan

    def keep(self, slots: Array, means: Array) -> None:
        """Take predictions of the neighbour, with NaN where it had a reading."""
        self._notice_return()
        new = ~np.isnan(means) & (slots > self._peer.through)
        if new.any():
            self._slots = np.concatenate([self._slots, slots[new]])[-DEPTH:]
            self._values = np.concatenate([self._values, means[new]])[-DEPTH:]

    def _notice_return(self) -> None:
        if self._heard != self._peer.liveness.last_heard:
            self._heard, self._role = self._peer.liveness.last_heard, _Role.IDLE
            self._slots, self._values, self._through = self._slots[:0], self._values[:0], NEVER

    def overdue(self, now: float) -> bool:
        """Whether the neighbour has been quiet for long enough to make an offer."""
        return now - self._peer.liveness.last_heard > _NOTICE * self._setup.peer_timeout

    def hear(self, offer: StandIn, now: float) -> None:
        """Take another neighbour's offer."""
        name = offer.sender.sensor
        if name != self._setup.name and (name in self._others or len(self._others) < MAX_DEGREE):
            self._others[name] = (now, offer)

    def tick(self, spread: float, now: float) -> list[Message]:
        """Offer, take over or step back, while it is `overdue`. `spread` is NaN without a model."""
        self._notice_return()
        if self._role is _Role.IDLE:
            if math.isnan(spread):
                return []
            self._role, self._spread = _Role.OFFERING, spread
            self._offered_since, self._offered_at = now, -math.inf
        was, expiry = self._role, _BEATS_TO_EXPIRE * self._setup.heartbeat
        self._others = {n: pair for n, pair in self._others.items() if now - pair[0] <= expiry}
        self._role = _Role.ACTIVE if self._wins(now) else _Role.OFFERING
        self._sequence += 1
        sender, name = Sender(self._setup.name, self._boot, self._sequence), self._peer.name
        out: list[Message] = []
        active = self._role is _Role.ACTIVE
        done = max((o.through for _, o in self._others.values() if o.active), default=NEVER)
        unpublished = self._slots > done
        self._slots, self._values = self._slots[unpublished], self._values[unpublished]
        if active and len(self._slots):
            out.append(VirtualReadings(sender, name, self._slots, self._values))
            out.append(CleanReadings(sender, name, self._slots, self._values))
            self._through = int(self._slots[-1])
            self._slots, self._values = self._slots[:0], self._values[:0]
        if out or self._role is not was or now - self._offered_at >= self._setup.heartbeat / 2:
            self._offered_at = now
            out.append(StandIn(sender, name, self._spread, active, self._through))
        return out

    def _wins(self, now: float) -> bool:
        name, others = self._setup.name, [offer for _, offer in self._others.values()]
        if self._role is _Role.ACTIVE:
            return not any(other.active and other.sender.sensor < name for other in others)
        met = now - self._offered_since >= (1 - _NOTICE) * self._setup.peer_timeout
        beaten = (o.active or (o.spread, o.sender.sensor) < (self._spread, name) for o in others)
        return met and self._peer.liveness.silent(now) and not any(beaten)
