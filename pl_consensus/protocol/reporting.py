"""What a sensor tells whoever listens: its estimates, their context, and its progress."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pl_consensus.model.estimates import Estimate, or_saved, stale
from pl_consensus.model.family import Array
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.protocol.messages import Combined, Context, Sender
from pl_consensus.protocol.setup import Setup
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.prediction import local_model
from pl_consensus.watchdog.prediction.local_model import SavedModel


def _packed(model: LinearModel | Baseline | None) -> tuple[Sequence[str], Array]:
    """A model's members and its numbers, both empty if there is no model yet."""
    if model is None:
        return (), np.empty(0)
    return model.members, model.packed()


class Reporter:
    """Numbers these messages, and holds back a `Progress` without news."""

    def __init__(self, setup: Setup, boot: int) -> None:
        self._setup = setup
        self._boot = boot
        self.estimates: list[Estimate] = []
        #: Whether a neighbour has changed since the estimates were combined.
        self.outdated = True
        #: The sequence number of the latest `Combined`.
        self.combinations = 0
        self._context_sequence = 0
        self._progress_sequence = 0
        self._reported_gist: tuple[object, ...] = ()
        self._reported_at = -math.inf

    def combined(
        self, agreed: Iterable[Estimate], saved: SavedModel, silent: frozenset[str]
    ) -> Combined:
        """The agreed estimates, with saved ones in place of the immature, and stale ones marked."""
        self.estimates = []
        for estimate in agreed:
            estimate = or_saved(estimate, saved.estimates, self._setup.options.half_life)
            if not silent.isdisjoint(estimate.parameter.sensors):
                estimate = stale(estimate)
            self.estimates.append(estimate)
        self.outdated = False
        self.combinations += 1
        return Combined(self._sender(self.combinations), self.estimates)

    def context(self, context: local_model.Context, samples: int) -> Context:
        """The context of a fit, for whoever saves the model."""
        self._context_sequence += 1
        members, numbers = _packed(context.linear)
        judged, baseline = _packed(context.baseline)
        return Context(
            sender=self._sender(self._context_sequence),
            samples=samples,
            parameters=tuple(context.values),
            values=list(context.values.values()),
            members=members,
            numbers=numbers,
            judged=judged,
            baseline=baseline,
        )

    def next_progress(self, gist: tuple[object, ...], now: float) -> Sender | None:
        """The sender of a `Progress`, if one is due.

        The `gist` is whatever a listener should learn of at once. While it stays the same, one
        report in each heartbeat is enough.
        """
        if gist == self._reported_gist and now - self._reported_at < self._setup.heartbeat:
            return None
        self._reported_gist = gist
        self._reported_at = now
        self._progress_sequence += 1
        return self._sender(self._progress_sequence)

    def _sender(self, sequence: int) -> Sender:
        return Sender(self._setup.name, self._boot, sequence)
