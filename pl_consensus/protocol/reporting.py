"""What a sensor tells whoever listens: its estimates, their context, and its progress."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pl_consensus.estimation.results import Estimate, or_saved, stale
from pl_consensus.prediction import local_model
from pl_consensus.prediction.local_model import SavedModel
from pl_consensus.protocol.messages import Combined, Context, Sender
from pl_consensus.protocol.setup import Setup


class Reporter:
    """Numbers these messages, and holds back a `Progress` without news."""

    def __init__(self, setup: Setup, boot: int) -> None:
        self._setup, self._boot = setup, boot
        self.estimates: list[Estimate] = []
        #: Whether a neighbour has changed since the estimates were combined.
        self.outdated = True
        self.combinations = self._contexts = self._reports = 0
        self._gist: tuple[object, ...] = ()
        self._reported_at = -math.inf

    def combined(
        self, agreed: Iterable[Estimate], saved: SavedModel, silent: frozenset[str]
    ) -> Combined:
        """The agreed estimates, with saved ones in place of the immature, and stale ones marked."""
        half_life = self._setup.options.half_life
        found = (or_saved(estimate, saved.estimates, half_life) for estimate in agreed)
        self.estimates = [
            stale(e) if silent.intersection(e.parameter.sensors) else e for e in found
        ]
        self.outdated = False
        self.combinations += 1
        return Combined(Sender(self._setup.name, self._boot, self.combinations), self.estimates)

    def context(self, context: local_model.Context, samples: int) -> Context:
        """The context of a fit, for whoever saves the model."""
        self._contexts += 1
        sender, (values, *models) = Sender(self._setup.name, self._boot, self._contexts), context
        linear, baseline = ((m.members, m.packed()) if m else ((), np.empty(0)) for m in models)
        return Context(sender, samples, tuple(values), list(values.values()), *linear, *baseline)

    def next_progress(self, gist: tuple[object, ...], now: float) -> Sender | None:
        """The sender of a `Progress`, if its gist is new or a heartbeat is due."""
        if gist == self._gist and now - self._reported_at < self._setup.heartbeat:
            return None
        self._gist, self._reported_at = gist, now
        self._reports += 1
        return Sender(self._setup.name, self._boot, self._reports)
