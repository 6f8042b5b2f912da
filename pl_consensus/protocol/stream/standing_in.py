"""While a sensor is silent, one of its neighbours publishes its virtual and clean readings."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from pl_consensus.limits import MAX_DEGREE
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import CleanReadings, Message, Sender, StandIn, VirtualReadings
from pl_consensus.protocol.peers.peer import Peer
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import DEPTH, NEVER

# Offers begin when this share of `peer_timeout` has passed, so that they have met by its end. A
# round figure: earlier, a few lost heartbeats would start offers, and later they might not meet.
_NOTICE = 0.5
# Offers in each heartbeat, and the heartbeats after which a rival's last offer lapses. Round
# figures: about six offers in a row must be lost before a running rival is taken for dead.
_OFFERS_PER_BEAT = 2
_BEATS_TO_EXPIRE = 3


class _Role(Enum):
    IDLE = "the sensor is there, or cannot be predicted"
    OFFERING = "it is overdue, or another neighbour stands in"
    ACTIVE = "we stand in"


class _Rival(NamedTuple):
    """Another neighbour's latest offer, and when it came."""

    offer: StandIn
    heard_at: float


class Deputy:
    """Our side of the choice of who stands in for one neighbour.

    Once it is overdue, each of its neighbours that can predict it offers the spread of its
    predictions. When it has timed out, the least spread wins, and publishes the predictions that
    it has kept. Whoever is active stays so, and of two that are active the first name does.
    """

    def __init__(self, setup: Setup, boot: int, peer: Peer) -> None:
        self._setup = setup
        self._boot = boot
        self._peer = peer
        self._role = _Role.IDLE
        self._sequence = 0
        self._rivals: dict[str, _Rival] = {}
        # When the neighbour last spoke, as far as we have noticed.
        self._peer_heard_at = math.nan
        # Our offer, and when it was first and last made.
        self._spread = math.nan
        self._first_offered_at = math.nan
        self._last_offered_at = math.nan
        # Predictions for the slots since it was last heard, which nobody has published.
        self._slots: Array = np.empty(0, np.int64)
        self._values: Array = np.empty(0)
        self._published_through = NEVER

    def keep(self, slots: Array, means: Array) -> None:
        """Take predictions of the neighbour, with NaN where it had a reading."""
        self._stand_down_if_heard()
        new = ~np.isnan(means) & (slots > self._peer.through)
        if new.any():
            self._slots = np.concatenate([self._slots, slots[new]])[-DEPTH:]
            self._values = np.concatenate([self._values, means[new]])[-DEPTH:]

    def overdue(self, now: float) -> bool:
        """Whether the neighbour has been quiet for long enough to make an offer."""
        if self._peer.name in self._setup.options.commands:
            return False  # Nobody stands in for a command.
        return now - self._peer.liveness.last_heard > _NOTICE * self._setup.peer_timeout

    def hear(self, offer: StandIn, now: float) -> None:
        """Take another neighbour's offer."""
        name = offer.sender.sensor
        has_room = name in self._rivals or len(self._rivals) < MAX_DEGREE
        if name != self._setup.name and has_room:
            self._rivals[name] = _Rival(offer, now)

    def tick(self, spread: float, now: float) -> list[Message]:
        """Offer, take over or step back, while it is `overdue`. `spread` is NaN without a model."""
        self._stand_down_if_heard()
        if self._role is _Role.IDLE:
            if math.isnan(spread):
                return []
            self._begin_offering(spread, now)
        self._expire_rivals(now)
        self._forget_what_rivals_published()

        previous_role = self._role
        active = self._wins(now)
        self._role = _Role.ACTIVE if active else _Role.OFFERING

        self._sequence += 1
        sender = Sender(self._setup.name, self._boot, self._sequence)
        messages = self._publish_predictions(sender) if active else []
        offer_due = now - self._last_offered_at >= self._setup.heartbeat / _OFFERS_PER_BEAT
        if messages or self._role is not previous_role or offer_due:
            self._last_offered_at = now
            offer = StandIn(sender, self._peer.name, self._spread, active, self._published_through)
            messages.append(offer)
        return messages

    def _stand_down_if_heard(self) -> None:
        last_heard = self._peer.liveness.last_heard
        if last_heard != self._peer_heard_at:
            self._peer_heard_at = last_heard
            self._role = _Role.IDLE
            self._published_through = NEVER
            self._forget_predictions()

    def _begin_offering(self, spread: float, now: float) -> None:
        self._role = _Role.OFFERING
        self._spread = spread
        self._first_offered_at = now
        self._last_offered_at = -math.inf

    def _expire_rivals(self, now: float) -> None:
        lifetime = _BEATS_TO_EXPIRE * self._setup.heartbeat
        self._rivals = {
            name: rival for name, rival in self._rivals.items() if now - rival.heard_at <= lifetime
        }

    def _active_offers(self) -> list[StandIn]:
        return [rival.offer for rival in self._rivals.values() if rival.offer.active]

    def _forget_what_rivals_published(self) -> None:
        published_through = max((offer.through for offer in self._active_offers()), default=NEVER)
        unpublished = self._slots > published_through
        self._slots = self._slots[unpublished]
        self._values = self._values[unpublished]

    def _forget_predictions(self) -> None:
        self._slots = self._slots[:0]
        self._values = self._values[:0]

    def _wins(self, now: float) -> bool:
        """Whether it is for us to stand in."""
        own_name = self._setup.name
        active_offers = self._active_offers()
        if self._role is _Role.ACTIVE:
            return not any(offer.sender.sensor < own_name for offer in active_offers)
        if active_offers or not self._peer.liveness.silent(now):
            return False
        time_to_meet = (1 - _NOTICE) * self._setup.peer_timeout
        if now - self._first_offered_at < time_to_meet:
            return False
        own_rank = (self._spread, own_name)
        rival_ranks = [(rival.offer.spread, name) for name, rival in self._rivals.items()]
        return not any(rank < own_rank for rank in rival_ranks)

    def _publish_predictions(self, sender: Sender) -> list[Message]:
        if not len(self._slots):
            return []
        virtual = VirtualReadings(sender, self._peer.name, self._slots, self._values)
        clean = CleanReadings(sender, self._peer.name, self._slots, self._values)
        self._published_through = int(self._slots[-1])
        self._forget_predictions()
        return [virtual, clean]
